"""The future data sets X1 and X2 of section 5, drawn in vectorized loops.

Hazards are constant, so all that matters of a living patient is the arm, stratum and state, and
the time left until the outcome. Patients who share the first three form a *cohort*, and a data set
is drawn one cohort after another. The draw is exact: no sum is replaced by its expectation.
Patients go on dropping out, and outcomes go on being missed, at the rates seen so far on each arm.
"""

from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import FOLLOW_UP, FOLLOWED, Losses, Plan, Tally, Tree
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.lanes import HALF, ONE, ZERO, Single, Singles, single
from phase23.designs.inoue.numerics.nodes import add_to_cell, cell_of, share_of, stratum_risk
from phase23.designs.inoue.patients import Patients, estimate_losses
from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import subkey

_PADDING = 16  # a cohort is filled up to a multiple of this, so that no loop has a scalar remainder
_LEAST_RATE = 1e-30
_DROPOUT_PART = 2**40  # of a data set's key; the patients' own parts lie below it
_enrolled_by = kernel(inline=True, borrow=True)(enrolled_by)
_entry_time = kernel(inline=True, borrow=True)(time_to_enrol)


class Cohorts(NamedTuple):
    """The living and the future patients, sorted by arm, stratum and place.

    The places of a stratum hold the states from the last down to 0, and then the future patients.
    """

    edges: Ints  # where each place begins, and where the last one ends
    arrival: Singles  # from now; 0 for those enrolled, and infinite for padding
    start: Singles  # of the time at risk: `arrival` itself, or work space if patients drop out
    wait: Singles  # from the start until the outcome; infinite once that is known
    hazard: Singles  # work space: the cumulative hazard at which the patient dies
    chance: Singles  # work space: a uniform draw that picks the outcome
    losses: Losses


class Horizon(NamedTuple):
    time: float  # from now
    enrols: bool


class Span(NamedTuple):
    """Some patients, and the time until which they are followed."""

    first: int
    stop: int
    until: Single


@kernel(borrow=True)
def horizon_of(plan: Plan, now: float, which: int) -> Horizon:
    if which == FOLLOW_UP:
        return Horizon(plan.follow_up, False)
    return Horizon(max(plan.max_duration - now, 0.0), True)


@kernel(inline=True, borrow=True)
def _place(tree: Tree, arm: int, stratum: int, state: int) -> int:
    """State -1 stands for the future patients."""
    return (2 * stratum + arm) * (tree.states + 1) + tree.states - 1 - state


@kernel
def form_cohorts(
    tree: Tree, plan: Plan, patients: Patients, accrual: Accrual, now: float
) -> Cohorts:
    """Future patients come at their expected times, and in their expected shares."""
    to_come = max(plan.max_patients - len(patients.arm), 0)
    sizes = _cohort_sizes(tree, plan, patients, to_come)
    edges = np.zeros(len(sizes) + 1, np.int64)
    for place in range(len(sizes)):
        edges[place + 1] = edges[place] + (sizes[place] + _PADDING - 1) // _PADDING * _PADDING
    start = np.full(edges[-1], np.inf, np.float32)
    wait = np.full(edges[-1], tree.outcome_time, np.float32)

    free = edges.copy()
    for patient in range(len(patients.arm)):
        if _is_at_risk(patients, patient):
            place = _place_of(tree, patients, patient)
            start[free[place]] = 0.0
            left = max(tree.outcome_time - patients.time[patient], 0.0)
            wait[free[place]] = np.inf if patients.state[patient] else left
            free[place] += 1
    clock = _enrolled_by(accrual, now)
    for place in range(tree.states, len(sizes), tree.states + 1):
        for index in range(sizes[place]):
            arrival = clock + (index + 0.5) * to_come / sizes[place]
            start[edges[place] + index] = _entry_time(accrual, arrival) - now
    losses = estimate_losses(patients)
    delayed = start.copy() if max(losses.dropout) else start
    return Cohorts(edges, start, delayed, wait, np.empty_like(start), np.empty_like(start), losses)


@kernel(inline=True, borrow=True)
def _is_at_risk(patients: Patients, patient: int) -> bool:
    return not patients.died[patient] and patients.lost[patient] == FOLLOWED


@kernel(inline=True, borrow=True)
def _place_of(tree: Tree, patients: Patients, patient: int) -> int:
    return _place(tree, patients.arm[patient], patients.stratum[patient], patients.state[patient])


@kernel
def _cohort_sizes(tree: Tree, plan: Plan, patients: Patients, to_come: int) -> Ints:
    sizes = np.zeros(2 * len(plan.strata) * (tree.states + 1), np.int64)
    for patient in range(len(patients.arm)):
        sizes[_place_of(tree, patients, patient)] += _is_at_risk(patients, patient)
    due, placed, block = 0.0, 0, plan.ratio[0] + plan.ratio[1]
    for stratum in range(len(plan.strata)):
        for arm in range(2):
            due += to_come * plan.strata[stratum] * plan.ratio[arm] / block
            sizes[_place(tree, arm, stratum, -1)] = int(due + 0.5) - placed
            placed = int(due + 0.5)
    return sizes


@kernel(borrow=True)
def add_future(
    tree: Tree, cohorts: Cohorts, horizon: Horizon, values: Floats, tally: Tally, key: np.uint64
) -> None:
    """Add to the tally what happens by the horizon, if the nodes have these values."""
    time, edges = single(horizon.time), cohorts.edges
    for stratum in range(tally.exposure.shape[1]):
        risk = stratum_risk(tree, values, stratum)
        for arm in range(2):
            place = _place(tree, arm, stratum, 0)
            waiting = Span(edges[place], edges[place + 1 + horizon.enrols], time)
            everyone = Span(edges[place + 1 - tree.states], waiting.stop, time)
            _draw_noise(cohorts, everyone.first, everyone.stop, key)
            if cohorts.losses.dropout[arm]:
                _draw_dropout(cohorts, everyone, _rate(cohorts.losses.dropout[arm]), key)
            cell = cell_of(tree, arm, 0)
            early = _rate(values[cell] * risk)
            deaths, exposure = _within_state(cohorts, waiting, early)
            add_to_cell(tree, tally, cell, stratum, deaths, exposure)

            low, obtained = ZERO, 1 - cohorts.losses.missing[arm]
            for state in range(1, tree.states):
                share, late = share_of(tree, arm, state), _rate(values[cell + state] * risk)
                high = low + single(obtained * values[share])
                seen, deaths, exposure = _after_outcome(cohorts, waiting, early, late, low, high)
                tally.counts[share] += seen
                add_to_cell(tree, tally, cell + state, stratum, deaths, exposure)
                known = Span(edges[place - state], edges[place - state + 1], time)
                deaths, exposure = _within_state(cohorts, known, late)
                add_to_cell(tree, tally, cell + state, stratum, deaths, exposure)
                low = high


@kernel(inline=True)
def _rate(rate: float) -> Single:
    return single(min(max(rate, _LEAST_RATE), 1 / _LEAST_RATE))


@kernel(inline=True)
def _indices(first: int, stop: int) -> range:
    """Unsigned, which spares each access a test for a negative index that would not vectorize."""
    return range(np.uint64(first), np.uint64(stop))


@kernel(inline=True, borrow=True, reorder=True)
def _draw_noise(cohorts: Cohorts, first: int, stop: int, key: np.uint64) -> None:
    for patient in _indices(first, stop):
        bits = subkey(key, patient)
        cohorts.hazard[patient] = _exponential(bits)
        cohorts.chance[patient] = single(np.int32(bits >> np.uint64(41))) * single(2.0**-23)


@kernel(inline=True, reorder=True)
def _exponential(bits: np.uint64) -> Single:
    """From the lowest 23 bits."""
    return -lanes.log((single(np.int32(bits & np.uint64(2**23 - 1))) + HALF) * single(2.0**-23))


@kernel(borrow=True, reorder=True)
def _draw_dropout(cohorts: Cohorts, span: Span, hazard: Single, key: np.uint64) -> None:
    """Only the length of a follow-up matters, so leaving early is the same as starting late."""
    key = subkey(key, _DROPOUT_PART)
    for patient in _indices(span.first, span.stop):
        stay = _exponential(subkey(key, patient)) / hazard
        cohorts.start[patient] = max(cohorts.arrival[patient], span.until - stay)


@kernel(inline=True, borrow=True, reorder=True)
def _within_state(cohorts: Cohorts, span: Span, rate: Single) -> tuple[Single, Single]:
    """The deaths and exposure of patients in the state that they start in."""
    deaths = exposure = ZERO
    for patient in _indices(span.first, span.stop):
        window = max(min(span.until - cohorts.start[patient], cohorts.wait[patient]), ZERO)
        life = cohorts.hazard[patient] / rate
        deaths += ONE if life < window else ZERO
        exposure += min(life, window)
    return deaths, exposure


@kernel(inline=True, borrow=True, reorder=True)
def _after_outcome(
    cohorts: Cohorts, span: Span, early: Single, late: Single, low: Single, high: Single
) -> tuple[Single, Single, Single]:
    """How many go on from state 0 to one outcome, and their deaths and exposure there."""
    seen = deaths = exposure = ZERO
    for patient in _indices(span.first, span.stop):
        wait, chance = cohorts.wait[patient], cohorts.chance[patient]
        window = span.until - cohorts.start[patient] - wait
        life = (cohorts.hazard[patient] - early * wait) / late
        arrives = (low <= chance) & (chance < high) & (life >= ZERO) & (window >= ZERO)
        seen += ONE if arrives else ZERO
        deaths += ONE if arrives & (life < window) else ZERO
        exposure += min(life, window) if arrives else ZERO
    return seen, deaths, exposure
