"""Simulated patients, what is known of them at a look, and its tally."""

import math
from typing import Any, NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import (
    DROPPED_OUT,
    EXPERIMENTAL,
    FOLLOWED,
    OUTCOME_MISSING,
    ROUNDING,
    STANDARD,
    Attrition,
    SufficientData,
    Tree,
    TrialPlan,
    TrueModel,
)
from phase23.designs.inoue.numerics.nodes import (
    add_to_cell,
    cell_of,
    empty_tally,
    first_share,
    share_of,
)
from phase23.stats.accrual import Accrual, time_to_enrol
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.draws import Stream, exponential, open_stream, subkey, uniform

entry_time = kernel(inline=True, borrow=True)(time_to_enrol)


class Fates(NamedTuple):
    """All that will happen to each patient of a trial."""

    clock: Floats  # the arrival, on the clock that counts expected patients
    arm: Ints
    stratum: Ints
    outcome: Ints  # from 1; drawn even for a patient who dies before it can be seen
    survival: Floats
    dropout: Floats  # from entry; infinite for a patient who stays
    missing: Bools  # the outcome is never obtained


class KnownPatients(NamedTuple):
    """The patients enrolled by a look, as the model sees them then."""

    entry: Floats
    arm: Ints
    stratum: Ints
    state: Ints  # the outcome, or 0 while it has not been seen
    time: Floats
    died: Bools
    lost: Ints  # FOLLOWED, DROPPED_OUT or OUTCOME_MISSING


@kernel(inline=True, borrow=True)
def draw_category(stream: Stream, chances: Floats) -> int:
    left = uniform(stream)
    category = 0
    for index in range(len(chances) - 1):
        left -= chances[index]
        category += left > 0
    return category


@kernel
def draw_fates(tree: Tree, plan: TrialPlan, truth: TrueModel, key: np.uint64) -> Fates:
    """Equations 2, 4 and 5, with permuted blocks in each stratum.

    Every patient takes equally many draws, so a larger trial starts with the same patients.
    """
    size, stream = plan.max_patients, open_stream(subkey(key, 0))
    fates = Fates(
        clock=np.empty(size),
        arm=np.empty(size, np.int64),
        stratum=np.empty(size, np.int64),
        outcome=np.empty(size, np.int64),
        survival=np.empty(size),
        dropout=np.empty(size),
        missing=np.empty(size, np.bool_),
    )
    _draw_patients(tree, plan, truth, fates, np.zeros((len(plan.strata), 2), np.int64), stream)
    if max(truth.losses.dropout) or max(truth.losses.missing):
        _draw_losses(truth.losses, fates, open_stream(subkey(subkey(key, 0), 1)))
    return fates


@kernel(borrow=True)
def _draw_patients(
    tree: Tree, plan: TrialPlan, truth: TrueModel, fates: Fates, slots: Ints, stream: Stream
) -> None:
    """`slots` are those left in each stratum's block, by arm."""
    clock, rounds = 0.0, plan.block_size // (plan.ratio[0] + plan.ratio[1])
    for patient in range(plan.max_patients):
        clock = clock + exponential(stream) if plan.poisson else patient + 0.5
        stratum = draw_category(stream, plan.strata)
        opened = rounds * (slots[stratum, 0] + slots[stratum, 1] == 0)
        standard = slots[stratum, STANDARD] + opened * plan.ratio[STANDARD]
        experimental = slots[stratum, EXPERIMENTAL] + opened * plan.ratio[EXPERIMENTAL]
        arm = int(uniform(stream) * (standard + experimental) < experimental)
        slots[stratum, STANDARD] = standard - (1 - arm)
        slots[stratum, EXPERIMENTAL] = experimental - arm
        fates.clock[patient], fates.arm[patient], fates.stratum[patient] = clock, arm, stratum
        fates.dropout[patient], fates.missing[patient] = math.inf, False
        _draw_course(tree, truth, fates, patient, stream)


@kernel(borrow=True)
def _draw_losses(losses: Attrition, fates: Fates, stream: Stream) -> None:
    """From a stream of their own, so that the patients are the same with and without losses."""
    for patient, arm in enumerate(fates.arm):
        hazard, leaves = losses.dropout[arm], uniform(stream)
        fates.dropout[patient] = -math.log(leaves) / hazard if hazard else math.inf
        fates.missing[patient] = uniform(stream) < losses.missing[arm]


@kernel(inline=True, borrow=True)
def _draw_course(tree: Tree, truth: TrueModel, fates: Fates, patient: int, stream: Stream) -> None:
    """The latent times T0 and T1 each have the survival function exp(-(rate t)^c)."""
    arm, risk = fates.arm[patient], truth.risks[fates.stratum[patient]]
    outcome = fates.outcome[patient] = 1 + draw_category(stream, truth.pi[arm])
    early, late = exponential(stream), exponential(stream)
    if truth.weibull_shape != 1:
        early, late = early ** (1 / truth.weibull_shape), late ** (1 / truth.weibull_shape)
    early /= risk * truth.rates[cell_of(tree, arm, 0)]
    late /= risk * truth.rates[cell_of(tree, arm, outcome)]
    fates.survival[patient] = early if early < tree.outcome_time else tree.outcome_time + late


@kernel(inline=True, borrow=True)
def accrual_if_expanded(plan: TrialPlan, decided_at: float) -> Accrual:
    """With pairs in place of arrays, a loop over the patients' times is vectorized."""
    starts: Any = 0.0, decided_at + plan.organize
    rates: Any = plan.phase2_rate, plan.phase3_rate
    return Accrual(starts, rates, plan.poisson)


@kernel
def entry_times(accrual: Accrual, clock: Floats) -> Floats:
    entry = np.empty(len(clock))
    for patient in range(len(clock)):
        entry[patient] = entry_time(accrual, clock[patient])
    return entry


@kernel
def observe(tree: Tree, fates: Fates, entry: Floats, now: float) -> KnownPatients:
    size = 0
    for time in entry:
        size += time <= now
    patients = KnownPatients(
        entry=entry[:size],
        arm=fates.arm[:size],
        stratum=fates.stratum[:size],
        state=np.empty(size, np.int64),
        time=np.empty(size),
        died=np.empty(size, np.bool_),
        lost=np.empty(size, np.int64),
    )
    _follow(tree.outcome_time, fates, patients, now)
    return patients


@kernel(borrow=True)
def _follow(outcome_time: float, fates: Fates, patients: KnownPatients, now: float) -> None:
    for patient in range(len(patients.entry)):
        survival, dropout = fates.survival[patient], fates.dropout[patient]
        followed = min(now - patients.entry[patient], dropout)
        time, missing = min(survival, followed), fates.missing[patient]
        cut_off = missing & (time > outcome_time * (1 + ROUNDING))
        lost = DROPPED_OUT if time == dropout else FOLLOWED
        patients.state[patient] = fates.outcome[patient] * ((time >= outcome_time) & (not missing))
        patients.time[patient] = outcome_time if cut_off else time
        patients.died[patient] = (survival <= followed) & (not cut_off)
        patients.lost[patient] = OUTCOME_MISSING if cut_off else lost


@kernel(borrow=True)
def estimate_losses(patients: KnownPatients) -> Attrition:
    """The rates seen so far, which future data sets go on at."""
    losses = 0
    for lost in patients.lost:
        losses += lost != FOLLOWED
    if not losses:
        return Attrition((0.0, 0.0), (0.0, 0.0))
    standard, experimental = _arm_losses(patients, STANDARD), _arm_losses(patients, EXPERIMENTAL)
    return Attrition((standard[0], experimental[0]), (standard[1], experimental[1]))


@kernel(borrow=True)
def _arm_losses(patients: KnownPatients, arm: int) -> tuple[float, float]:
    dropouts = missing = seen = 0
    exposure = 0.0
    for patient, lost in enumerate(patients.lost):
        on_arm = patients.arm[patient] == arm
        dropouts += on_arm & (lost == DROPPED_OUT)
        missing += on_arm & (lost == OUTCOME_MISSING)
        seen += on_arm & (patients.state[patient] > 0)
        exposure += on_arm * patients.time[patient]
    return dropouts / exposure if exposure else 0.0, missing / max(missing + seen, 1)


@kernel(borrow=True)
def trial_size(tree: Tree, fates: Fates, entry: Floats, now: float) -> tuple[int, int, int]:
    """Of the patients with these entries: their number, the deaths seen, and the responses."""
    deaths = 0
    for patient in range(len(entry)):
        deaths += fates.survival[patient] <= min(now - entry[patient], fates.dropout[patient])
    return len(entry), deaths, count_responses(tree, fates, len(entry))


@kernel(borrow=True)
def count_responses(tree: Tree, fates: Fates, enrolled: int) -> int:
    """The patients who live to have an outcome other than the first, seen yet or not."""
    count = 0
    for patient in range(enrolled):
        count += (fates.outcome[patient] > 1) & (fates.survival[patient] >= tree.outcome_time)
    return count


@kernel
def tally_patients(tree: Tree, patients: KnownPatients) -> SufficientData:
    """The sufficient statistics of the likelihood in equation 3."""
    tally = empty_tally(tree)
    sums = np.zeros((first_share(tree), tally.exposure.shape[1], 3))  # patients, deaths, time
    _add_patients(tree, patients, sums, tally)
    return tally


@kernel(borrow=True)
def _add_patients(tree: Tree, patients: KnownPatients, sums: Floats, tally: SufficientData) -> None:
    """`sums` is work space, by cell and stratum."""
    for patient in range(len(patients.arm)):
        cell = cell_of(tree, patients.arm[patient], patients.state[patient])
        group = sums[cell, patients.stratum[patient]]
        group[0] += 1
        group[1] += patients.died[patient]
        group[2] += patients.time[patient]
    for cell in range(len(sums)):
        arm, state = divmod(cell, tree.states)
        for stratum in range(sums.shape[1]):
            count, time = sums[cell, stratum, 0], sums[cell, stratum, 2]
            if state:
                tally.counts[share_of(tree, arm, state)] += count
                tally.exposure[cell_of(tree, arm, 0), stratum] += count * tree.outcome_time
                time = max(time - count * tree.outcome_time, 0.0)
            add_to_cell(tree, tally, cell, stratum, sums[cell, stratum, 1], time)
