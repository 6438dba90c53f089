"""The future data sets X1 and X2 of section 5, drawn in vectorized loops.

Hazards are constant, so all that matters of a living patient is the arm, stratum and state, and
the time left until the outcome. Patients who share the first three form a *cohort*, and a data set
is drawn one cohort after another. The draw is exact: no sum is replaced by its expectation.
Patients go on dropping out, and outcomes go on being missed, at the rates seen so far on each arm.
"""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import (
    FOLLOW_UP,
    FOLLOWED,
    Attrition,
    SufficientData,
    Tree,
    TrialPlan,
)
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.lanes import ONE, ZERO, Single, Singles, single
from phase23.designs.inoue.numerics.nodes import add_to_cell, cell_of, share_of, stratum_risk
from phase23.designs.inoue.patients import KnownPatients, entry_time, estimate_losses
from phase23.stats.accrual import Accrual, enrolled_by
from phase23.stats.arrays import Floats, Ints
from phase23.stats.draws import subkey

_PADDING = 16  # a cohort is filled up to a multiple of this, so that no loop has a scalar remainder
_TO_COME = -1  # stands for the state of the future patients
_LEAST_RATE = 1e-30
_DROPOUT_PART = 2**40  # of a data set's key; the patients' own parts lie below it
_enrolled_by = kernel(inline=True, borrow=True)(enrolled_by)


class Cohorts(NamedTuple):
    """The living and the future patients, sorted by stratum, arm and cohort.

    An arm's cohorts hold the states from the last down to 0, and then the future patients.
    """

    edges: Ints  # where each cohort begins, and where the last one ends
    arrival: Singles  # from now; 0 for those enrolled, and infinite for padding
    start: Singles  # of the time at risk: `arrival` itself, or work space if patients drop out
    wait: Singles  # from the start until the outcome; infinite once that is known
    hazard: Singles  # work space: the cumulative hazard at which the patient dies
    chance: Singles  # work space: a uniform draw that picks the outcome
    losses: Attrition


class Continuation(NamedTuple):
    time: float  # from now
    enrols: bool


class Span(NamedTuple):
    """Some patients, and the time until which they are followed."""

    first: int
    stop: int
    until: Single


@kernel(borrow=True)
def horizon_of(plan: TrialPlan, now: float, which: int) -> Continuation:
    if which == FOLLOW_UP:
        return Continuation(plan.follow_up, False)
    return Continuation(max(plan.max_duration - now, 0.0), True)


@kernel(inline=True, borrow=True)
def _cohort(tree: Tree, arm: int, stratum: int, state: int) -> int:
    return (2 * stratum + arm) * (tree.states + 1) + tree.states - 1 - state


@kernel
def form_cohorts(
    tree: Tree, plan: TrialPlan, patients: KnownPatients, accrual: Accrual, now: float
) -> Cohorts:
    """Future patients come at their expected times, and in their expected shares."""
    to_come = max(plan.max_patients - len(patients.arm), 0)
    sizes = np.zeros(2 * len(plan.strata) * (tree.states + 1), np.int64)
    _count_cohorts(tree, plan, patients, to_come, sizes)
    edges = np.zeros(len(sizes) + 1, np.int64)
    for cohort in range(len(sizes)):
        edges[cohort + 1] = edges[cohort] + (sizes[cohort] + _PADDING - 1) // _PADDING * _PADDING
    losses, rows = estimate_losses(patients), np.empty((5, edges[-1] + _PADDING), np.float32)
    start = rows[1] if max(losses.dropout) else rows[0]
    cohorts = Cohorts(edges, rows[0], start, rows[2], rows[3], rows[4], losses)
    for slot in range(rows.shape[1]):
        rows[0, slot] = rows[1, slot] = np.inf
        rows[2, slot] = tree.outcome_time
    _add_arrivals(tree, cohorts, sizes, to_come, accrual, now)
    _add_enrolled(tree, cohorts, sizes, patients)
    return cohorts


@kernel(inline=True, borrow=True)
def _is_at_risk(patients: KnownPatients, patient: int) -> bool:
    return (not patients.died[patient]) & (patients.lost[patient] == FOLLOWED)


@kernel(inline=True, borrow=True)
def _cohort_of(tree: Tree, patients: KnownPatients, patient: int) -> int:
    return _cohort(tree, patients.arm[patient], patients.stratum[patient], patients.state[patient])


@kernel(borrow=True)
def _count_cohorts(
    tree: Tree, plan: TrialPlan, patients: KnownPatients, to_come: int, sizes: Ints
) -> None:
    for patient in range(len(patients.arm)):
        sizes[np.uint64(_cohort_of(tree, patients, patient))] += _is_at_risk(patients, patient)
    due, placed, block = 0.0, 0, plan.ratio[0] + plan.ratio[1]
    for stratum in range(len(plan.strata)):
        for arm in range(2):
            due += to_come * plan.strata[stratum] * plan.ratio[arm] / block
            sizes[_cohort(tree, arm, stratum, _TO_COME)] = int(due + 0.5) - placed
            placed = int(due + 0.5)


@kernel(borrow=True)
def _add_arrivals(
    tree: Tree, cohorts: Cohorts, sizes: Ints, to_come: int, accrual: Accrual, now: float
) -> None:
    clock = _enrolled_by(accrual, now)
    for cohort in range(tree.states, len(sizes), tree.states + 1):
        arrival, gap = cohorts.arrival[cohorts.edges[cohort] :], to_come / sizes[cohort]
        for index in range(sizes[cohort]):
            arrival[index] = entry_time(accrual, clock + (index + 0.5) * gap) - now


@kernel(borrow=True)
def _add_enrolled(tree: Tree, cohorts: Cohorts, sizes: Ints, patients: KnownPatients) -> None:
    """It uses up `sizes`. Those not at risk go to a spare slot, which is quicker than a branch."""
    spare = len(cohorts.wait) - 1
    for patient in range(len(patients.arm)):
        cohort, at_risk = (
            np.uint64(_cohort_of(tree, patients, patient)),
            _is_at_risk(patients, patient),
        )
        sizes[cohort] -= at_risk
        slot = np.uint64(max(cohorts.edges[cohort] + sizes[cohort], spare * (not at_risk)))
        left = max(tree.outcome_time - patients.time[patient], 0.0)
        cohorts.arrival[slot] = 0.0
        cohorts.wait[slot] = np.inf if patients.state[patient] else left


@kernel(borrow=True)
def add_future(
    tree: Tree,
    cohorts: Cohorts,
    horizon: Continuation,
    values: Floats,
    tally: SufficientData,
    key: np.uint64,
) -> None:
    """Add to the tally what happens by the horizon, if the nodes have these values."""
    time, edges = single(horizon.time), cohorts.edges
    for stratum in range(tally.exposure.shape[1]):
        risk = stratum_risk(tree, values, stratum)
        for arm in range(2):
            cohort = _cohort(tree, arm, stratum, 0)
            waiting = Span(edges[cohort], edges[cohort + 1 + horizon.enrols], time)
            everyone = Span(edges[cohort + 1 - tree.states], waiting.stop, time)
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
                known = Span(edges[cohort - state], edges[cohort - state + 1], time)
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
        cohorts.hazard[patient] = -lanes.log(lanes.uniform(bits))
        cohorts.chance[patient] = lanes.uniform(bits >> np.uint64(32))


@kernel(borrow=True, reorder=True)
def _draw_dropout(cohorts: Cohorts, span: Span, hazard: Single, key: np.uint64) -> None:
    """Only the length of a follow-up matters, so leaving early is the same as starting late."""
    key = subkey(key, _DROPOUT_PART)
    for patient in _indices(span.first, span.stop):
        stay = -lanes.log(lanes.uniform(subkey(key, patient))) / hazard
        cohorts.start[patient] = max(cohorts.arrival[patient], span.until - stay)


@kernel(inline=True, borrow=True, reorder=True)
def _within_state(cohorts: Cohorts, span: Span, rate: Single) -> tuple[Single, Single]:
    """The deaths and exposure of patients in the state that they start in."""
    deaths = exposure = ZERO
    mean = ONE / rate
    for patient in _indices(span.first, span.stop):
        window = max(min(span.until - cohorts.start[patient], cohorts.wait[patient]), ZERO)
        life = cohorts.hazard[patient] * mean
        deaths += ONE if life < window else ZERO
        exposure += min(life, window)
    return deaths, exposure


@kernel(inline=True, borrow=True, reorder=True)
def _after_outcome(
    cohorts: Cohorts, span: Span, early: Single, late: Single, low: Single, high: Single
) -> tuple[Single, Single, Single]:
    """How many go on from state 0 to one outcome, and their deaths and exposure there."""
    seen = deaths = exposure = ZERO
    mean = ONE / late
    for patient in _indices(span.first, span.stop):
        wait, chance = cohorts.wait[patient], cohorts.chance[patient]
        window = span.until - cohorts.start[patient] - wait
        life = (cohorts.hazard[patient] - early * wait) * mean
        arrives = (low <= chance) & (chance < high) & (life >= ZERO) & (window >= ZERO)
        seen += ONE if arrives else ZERO
        deaths += ONE if arrives & (life < window) else ZERO
        exposure += min(life, window) if arrives else ZERO
    return seen, deaths, exposure
