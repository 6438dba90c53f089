"""The kernels of the conventional designs."""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import Tree, TrialPlan, TrueModel
from phase23.designs.inoue.patients import Fates, count_responses, draw_fates
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.samplers.kernels.counts import event_counts, event_dates
from phase23.trial.samplers.kernels.hazards import hazard_sums
from phase23.trial.samplers.kernels.marks import Cut, FollowUp
from phase23.trial.samplers.strata import Strata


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
        patients, strata = _followed(plan, fates)
        for look in range(last + 1):
            cut = _look_time(plan, patients, schedule.events, look)
            stops.look[trial] = last if cut[0] == plan.looks[last] else look
            stops.z[trial] = _stratified_z(patients, strata, cut)
            if not schedule.lower[look] <= abs(stops.z[trial]) < schedule.upper[look]:
                break
        entry, time, died, arm = patients
        deaths = event_counts(entry, time, arm, died, cut, 2)
        stops.duration[trial], stops.events[trial] = cut[0], deaths[0, 0] + deaths[1, 0]
        stops.patients[trial] = np.searchsorted(entry[0], cut[0], "right")
        stops.responses[trial] = count_responses(tree, fates, stops.patients[trial])


@kernel
def _followed(plan: TrialPlan, fates: Fates) -> tuple[FollowUp, Strata]:
    """As a batch of one trial."""
    shape = 1, len(fates.clock)
    patients = FollowUp(
        np.empty(shape), np.empty(shape), np.empty(shape, np.bool_), np.empty(shape, np.int64)
    )
    strata = Strata(np.empty(shape, np.int32), len(plan.strata))
    for patient in range(len(fates.clock)):
        survival, dropout = fates.survival[patient], fates.dropout[patient]
        patients.entry[0, patient] = fates.clock[patient] / plan.phase2_rate
        patients.time[0, patient] = min(survival, dropout)
        patients.event[0, patient] = survival <= dropout
        patients.group[0, patient] = fates.arm[patient]
        strata.of_patient[0, patient] = fates.stratum[patient]
    return patients, strata


@kernel
def _look_time(plan: TrialPlan, patients: FollowUp, events: Ints, look: int) -> Floats:
    cut = np.full(1, plan.looks[look])
    if len(events):
        (entry, time, died, arm), both_arms = patients, np.ones((2, 1), np.bool_)
        reached = event_dates(entry, time, arm, died, both_arms, events[look : look + 1])
        cut[0] = min(cut[0], reached[0])
    return cut


@kernel
def _stratified_z(patients: FollowUp, strata: Strata, cut: Floats) -> float:
    """0 where the data hold no information."""
    nobody, the_arm = np.empty((2, 1, 0), np.int64), np.ones((1, 1), np.bool_)
    everyone = np.ones(patients.entry.shape, np.bool_)
    sums = hazard_sums(Cut(patients, everyone, strata, cut, the_arm), nobody, 1.0, False)
    score, variance = sums[0, 0, 0], sums[1, 0, 0]
    return float(score / math.sqrt(variance)) if variance > 0 else 0.0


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
