"""The kernels of the conventional designs."""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import EXPERIMENTAL, Tree, TrialPlan, TrueModel
from phase23.designs.inoue.patients import Fates, count_responses, draw_fates
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.logrank import Cohort, Logrank, cohort, logrank_at, sort_order, z_value


class LogrankBounds(NamedTuple):
    events: Ints  # that trigger each look; empty for looks at fixed times
    upper: Floats  # bounds on |Z|
    lower: Floats


class Stops(NamedTuple):
    """How each trial stood at its last look."""

    z: Floats
    duration: Floats
    look: Ints
    patients: Ints
    events: Ints
    responses: Ints


def logrank_trials(
    tree: Tree, plan: TrialPlan, truth: TrueModel, schedule: LogrankBounds, keys: Array
) -> Stops:
    stops = Stops(*np.zeros((2, len(keys))), *np.zeros((4, len(keys)), np.int64))
    _run_trials(tree, plan, truth, schedule, keys, stops)
    return stops


@kernel
def _run_trials(
    tree: Tree,
    plan: TrialPlan,
    truth: TrueModel,
    schedule: LogrankBounds,
    keys: Array,
    stops: Stops,
) -> None:
    """A look whose deaths do not come in time is the last, and takes the last look's bound."""
    last = len(plan.looks) - 1
    for trial in range(len(keys)):
        fates = draw_fates(tree, plan, truth, keys[trial])
        strata = _strata(plan, fates)
        cuts = _look_times(plan, fates, schedule.events)
        for look in range(last + 1):
            test = _stratified_test(strata, cuts[look])
            stops.look[trial] = last if cuts[look] == plan.looks[last] else look
            stops.z[trial], stops.duration[trial] = z_value(test), cuts[look]
            stops.patients[trial], stops.events[trial] = test.patients, test.events
            if not schedule.lower[look] <= abs(stops.z[trial]) < schedule.upper[look]:
                break
        stops.responses[trial] = count_responses(tree, fates, stops.patients[trial])


@kernel
def _strata(plan: TrialPlan, fates: Fates) -> list[Cohort]:
    return [_stratum(plan, fates, stratum) for stratum in range(len(plan.strata))]


@kernel
def _stratum(plan: TrialPlan, fates: Fates, stratum: int) -> Cohort:
    entry, time = np.empty_like(fates.clock), np.empty_like(fates.clock)
    died, treated, size = np.empty(len(entry), np.bool_), np.empty(len(entry), np.bool_), 0
    for patient in range(len(entry)):
        survival, dropout = fates.survival[patient], fates.dropout[patient]
        entry[size] = fates.clock[patient] / plan.phase2_rate
        time[size], died[size] = min(survival, dropout), survival <= dropout
        treated[size] = fates.arm[patient] == EXPERIMENTAL
        size += fates.stratum[patient] == stratum
    return cohort(entry[:size], time[:size], died[:size], treated[:size])


@kernel(inline=True, borrow=True)
def _death_seen(fates: Fates, patient: int) -> float:
    """From entry; infinite if the patient drops out first."""
    survival = fates.survival[patient]
    return survival if survival <= fates.dropout[patient] else math.inf


@kernel
def _look_times(plan: TrialPlan, fates: Fates, events: Ints) -> Floats:
    if not len(events):
        return plan.looks
    deaths, cuts = np.empty_like(fates.clock), np.empty_like(plan.looks)
    for patient in range(len(deaths)):
        deaths[patient] = fates.clock[patient] / plan.phase2_rate + _death_seen(fates, patient)
    order = sort_order(deaths)
    for look, count in enumerate(events):
        reached = deaths[order[count - 1]] if count <= len(deaths) else math.inf
        cuts[look] = min(reached, plan.looks[look])
    return cuts


@kernel
def _stratified_test(strata: list[Cohort], cut: float) -> Logrank:
    score = variance = 0.0
    events = patients = 0
    for stratum in strata:
        test = logrank_at(stratum, cut)
        score, variance = score + test.score, variance + test.variance
        events, patients = events + test.events, patients + test.patients
    return Logrank(score, variance, events, patients)


class SingleArm(NamedTuple):
    """By trial and patient."""

    clock: Floats
    good: Bools  # the outcome is a response, if the patient lives to have it
    survival: Floats
    dropout: Floats
    missing: Bools


def single_arm(tree: Tree, plan: TrialPlan, truth: TrueModel, keys: Array) -> SingleArm:
    clock, survival, dropout = np.empty((3, len(keys), plan.max_patients))
    good, missing = np.empty((2, *clock.shape), bool)
    patients = SingleArm(clock, good, survival, dropout, missing)
    _fill_single_arm(tree, plan, truth, keys, patients)
    return patients


@kernel
def _fill_single_arm(
    tree: Tree, plan: TrialPlan, truth: TrueModel, keys: Array, patients: SingleArm
) -> None:
    for trial in range(len(keys)):
        fates = draw_fates(tree, plan, truth, keys[trial])
        for patient in range(plan.max_patients):
            patients.clock[trial, patient] = fates.clock[patient]
            patients.good[trial, patient] = fates.outcome[patient] > 1
            patients.survival[trial, patient] = fates.survival[patient]
            patients.dropout[trial, patient] = fates.dropout[patient]
            patients.missing[trial, patient] = fates.missing[patient]
