"""One trial's patients, enrolled one by one through the two stages (sections 4.2 and 4.5).

Patient i's arrival, subgroup and coin come from a stream of their own. The rest comes from the
stream of the k-th patient of that subgroup in that arm. So where other event counts reshuffle
the allocation, each arm still sees nearly the same outcomes.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.minimization import allocate
from phase23.designs.thall.numerics.inputs import UNKNOWN, Data
from phase23.stats import accrual
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.draws import Stream, exponential, gamma, normal, subkey, uniform

ALL_ARMS = 0  # in place of a selected arm

_enrolled_by = kernel(inline=True, borrow=True)(accrual.enrolled_by)
_time_to_enrol = kernel(inline=True, borrow=True)(accrual.time_to_enrol)


class StagePlan(NamedTuple):
    arms: int  # with the standard
    stage1_events: int
    stage2_events: int
    accrual: accrual.Accrual
    allocation: float
    bias: float  # of the minimization coin
    window: float
    accrue_stage1: bool  # while waiting for the decision
    accrue_stage2: bool
    toxicity_known: bool  # for patients who entered during the wait
    count_all_arms: bool
    max_patients: int
    max_duration: float


class Subgroups(NamedTuple):
    cumulative: Floats  # shares
    levels: Ints  # by subgroup and factor, numbered through all factors
    level_count: int
    origin: Floats  # by subgroup and covariate
    scale: Floats
    normal: Bools  # by covariate: the draw that is scaled is normal, not uniform


class Terms(NamedTuple):
    covariate: Ints
    binary: Bools
    power: Floats
    effect: Floats
    for_event: int  # so many come first and act on the event time; the rest act on toxicity


class TrueModel(NamedTuple):
    """The truth from which patients are drawn."""

    subgroups: Subgroups
    terms: Terms
    log_time: Floats  # intercepts, by arm
    log_odds: Floats
    sigma: float
    shift: float
    noise_sd: float
    dropout: Floats  # hazards, by arm
    missing: Floats  # chances of never obtaining a toxicity


class Roster(NamedTuple):
    """Room for one trial's patients. It is used again for the next trial."""

    arm: Ints
    entry: Floats
    time: Floats  # from entry to the event or to dropout
    event: Bools  # whether the event comes first
    toxicity: Ints  # UNKNOWN where it is never obtained
    covariates: Floats
    terms: Floats
    balance: Ints  # patients by level and arm
    cells: Ints  # patients by subgroup and arm
    stream: Stream


class StageEnd(NamedTuple):
    """How a stage ended."""

    patients: int  # enrolled since the start of the trial
    clock: float  # the last arrival, in expected patients
    trigger: float  # the time of the event that ended it
    decision: float  # the time of the analysis
    reached: bool  # whether it had its events


def empty_roster(plan: StagePlan, truth: TrueModel) -> Roster:
    room, subgroups = plan.max_patients, truth.subgroups
    return Roster(
        arm=np.empty(room, np.int64),
        entry=np.empty(room),
        time=np.empty(room),
        event=np.empty(room, np.bool_),
        toxicity=np.empty(room, np.int64),
        covariates=np.empty((room, len(subgroups.normal))),
        terms=np.empty((room, len(truth.terms.effect))),
        balance=np.empty((subgroups.level_count, plan.arms), np.int64),
        cells=np.empty((len(subgroups.cumulative), plan.arms), np.int64),
        stream=np.empty(1, np.uint64),
    )


@kernel(inline=True, borrow=True)
def opening(plan: StagePlan, roster: Roster) -> StageEnd:
    """Clear the roster, and stand at the start of a trial."""
    roster.balance.fill(0)
    roster.cells.fill(0)
    return StageEnd(0, 0.0 if plan.accrual.poisson else -0.5, 0.0, 0.0, True)


@kernel
def run_stage(
    plan: StagePlan,
    truth: TrueModel,
    roster: Roster,
    key: np.uint64,
    before: StageEnd,
    selected: int,
) -> StageEnd:
    """Enrol in all arms, or in the standard and the selected one, until the stage's events."""
    first = selected == ALL_ARMS
    arms = np.arange(plan.arms if first else 2)
    arms[-1] = arms[-1] if first else selected
    overrun = plan.window if (plan.accrue_stage1 if first else plan.accrue_stage2) else 0.0
    earliest = _events_to_come(plan, roster, before, selected)
    patients, clock, stream = before.patients, before.clock, roster.stream
    while patients < plan.max_patients:
        stream[0] = subkey(key, 2 * patients)
        arrival = clock + (exponential(stream) if plan.accrual.poisson else 1.0)
        entry = _time_to_enrol(plan.accrual, arrival)
        if entry > max(min(earliest[0], plan.max_duration), before.decision) + overrun:
            break
        _enrol(plan, truth, roster, key, patients, arms)
        roster.entry[patients] = entry
        if roster.event[patients]:
            _keep_if_early(earliest, entry + roster.time[patients])
        patients, clock = patients + 1, arrival
    reached = earliest[0] <= plan.max_duration and earliest[0] < np.inf
    trigger = min(earliest[0], plan.max_duration)
    if trigger == np.inf:
        trigger = max(_last_finite(earliest), roster.entry[patients - 1])
    trigger = max(trigger, before.decision)
    decision = trigger + plan.window
    # A pause postpones all later arrivals.
    clock += _enrolled_by(plan.accrual, decision) - _enrolled_by(plan.accrual, trigger + overrun)
    return StageEnd(patients, clock, trigger, decision, reached)


@kernel
def _events_to_come(plan: StagePlan, roster: Roster, before: StageEnd, selected: int) -> Floats:
    """A heap of the earliest events that count for a stage. Its top is the one that ends it."""
    earliest = np.full(plan.stage1_events if selected == ALL_ARMS else plan.stage2_events, np.inf)
    since = before.trigger if plan.count_all_arms else before.decision
    for patient in range(before.patients):
        arm, time = roster.arm[patient], roster.entry[patient] + roster.time[patient]
        counted = plan.count_all_arms or arm == 0 or arm == selected
        if counted and roster.event[patient] and time > since:
            _keep_if_early(earliest, time)
    return earliest


@kernel(inline=True, borrow=True)
def _keep_if_early(heap: Floats, time: float) -> None:
    """Put a time in place of the heap's latest, if it is earlier."""
    if time >= heap[0]:
        return
    place = 0
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        child += heap[min(child + 1, len(heap) - 1)] > heap[child]
        if heap[child] <= time:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = time


@kernel(inline=True, borrow=True)
def _last_finite(times: Floats) -> float:
    last = 0.0
    for time in times:
        if last < time < np.inf:
            last = time
    return last


@kernel(inline=True, borrow=True)
def _enrol(
    plan: StagePlan, truth: TrueModel, roster: Roster, key: np.uint64, patient: int, arms: Ints
) -> None:
    subgroups, stream = truth.subgroups, roster.stream
    draw, subgroup = uniform(stream), 0
    for place in range(len(subgroups.cumulative)):
        subgroup += subgroups.cumulative[place] < draw
    levels = subgroups.levels[subgroup]
    arm = allocate(roster.balance, levels, arms, plan.allocation, plan.bias, stream)
    roster.arm[patient] = arm
    cell = subgroup * plan.arms + arm + roster.cells.size * roster.cells[subgroup, arm]
    roster.cells[subgroup, arm] += 1
    stream[0] = subkey(key, 2 * cell + 1)
    for covariate in range(len(subgroups.normal)):
        value, scale = subgroups.origin[subgroup, covariate], subgroups.scale[subgroup, covariate]
        if scale:
            value += scale * (normal(stream) if subgroups.normal[covariate] else uniform(stream))
        roster.covariates[patient, covariate] = value
    _draw_outcomes(truth, roster, patient)
    _draw_losses(truth, roster, patient, plan.window)


@kernel(inline=True, borrow=True)
def _draw_outcomes(truth: TrueModel, roster: Roster, patient: int) -> None:
    """Toxicity by equation 3, then the event time given it by equation 2."""
    terms, stream, arm = truth.terms, roster.stream, roster.arm[patient]
    log_time, log_odds = truth.log_time[arm], truth.log_odds[arm]
    for term in range(len(terms.effect)):
        value = roster.covariates[patient, terms.covariate[term]]
        value = 2 * value - 1 if terms.binary[term] else _power(value, terms.power[term])
        roster.terms[patient, term] = value
        if term < terms.for_event:
            log_time += terms.effect[term] * value
        else:
            log_odds += terms.effect[term] * value
    toxicity = uniform(stream) * (1 + math.exp(-log_odds)) < 1
    time = math.exp(log_time + truth.shift * toxicity + truth.sigma * normal(stream))
    if truth.noise_sd:
        time *= gamma(stream, 1 / truth.noise_sd**2) * truth.noise_sd**2
    roster.toxicity[patient] = toxicity
    roster.time[patient] = min(max(time, 1e-100), 1e100)


@kernel(inline=True, borrow=True)
def _draw_losses(truth: TrueModel, roster: Roster, patient: int, window: float) -> None:
    """Dropout and a missing toxicity, which are independent of the outcomes and of each other."""
    hazard, missing = truth.dropout[roster.arm[patient]], truth.missing[roster.arm[patient]]
    roster.event[patient] = True
    if hazard or missing:
        stay = exponential(roster.stream) / hazard  # infinite without dropout
        if stay < roster.time[patient]:
            roster.time[patient], roster.event[patient] = stay, False
        if uniform(roster.stream) < missing or stay < window:
            roster.toxicity[patient] = UNKNOWN


@kernel(inline=True)
def _power(value: float, power: float) -> float:
    if power == 0:
        return math.log(value)
    if power == 0.5:
        return math.sqrt(value)
    return value if power == 1 else value**power


@kernel
def observe(plan: StagePlan, roster: Roster, stage: StageEnd, selected: int) -> Data:
    """The data at a stage's decision. Stage 2 compares the selected arm alone, as arm 1."""
    patients = stage.patients
    data = Data(
        plan.arms if selected == ALL_ARMS else 2,
        np.empty(patients, np.int64),
        np.empty(patients),
        np.empty(patients, np.bool_),
        np.empty(patients, np.int64),
        roster.terms[:patients],
    )
    for patient in range(patients):
        arm, entry, time = roster.arm[patient], roster.entry[patient], roster.time[patient]
        if selected != ALL_ARMS and arm:
            arm = 1 if arm == selected else -1
        known = plan.toxicity_known or entry <= stage.trigger
        data.arm[patient] = arm
        ended = entry + time <= stage.decision
        data.event[patient] = ended and roster.event[patient]
        data.time[patient] = time if ended else stage.decision - entry
        data.toxicity[patient] = roster.toxicity[patient] if known else UNKNOWN
    return data
