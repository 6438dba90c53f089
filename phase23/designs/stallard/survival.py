"""Simulated trials with a survival endpoint, patient by patient.

Accrual never pauses. Patients who enter after the selection are randomized among the selected arms
and the control, and those of stage 1 stay in follow-up. Arrays of patients go by trial and patient.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.conduct import Evidence, Interim, select, weigh_logranks
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.accrual import entry_times
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.differences import hazard_contrast
from phase23.stats.logrank import cohort, logrank_at

# Multiples of this, taken modulo 1, fill the unit interval most evenly: the arms stay within a few
# patients of their shares, as with small blocks, whatever the allocation ratio.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Patients(NamedTuple):
    entry: Floats  # in order
    time: Floats  # from entry to the event or to dropout
    event: Bools
    group: Ints  # 0 is the control

    def event_dates(self, counted: Bools | bool = True) -> Floats:
        """Sorted, and filled up with +∞."""
        return np.sort(np.where(self.event & counted, self.entry + self.time, np.inf), axis=1)


class Run(NamedTuple):
    patients: Patients
    cuts: Floats  # by look and trial
    evidence: Evidence

    def snapshot(self, trial: int, look: int) -> tuple[dict[str, Array], float]:
        """One trial's data file at a look, and the date of that look."""
        cut = float(self.cuts[look, trial])
        enrolled = self.patients.entry[trial] <= cut
        entry, time, event, group = (values[trial, enrolled] for values in self.patients)
        over = entry + time <= cut
        return {
            "arm": group,
            "entry": entry,
            "time": np.where(over, time, cut - entry),
            "event": (event & over).astype(np.int64),
            "stage": 1 + self.cuts[:look, trial].searchsorted(entry),
        }, cut


@kernel
def logranks(patients: Patients, arms: Ints, cuts: Floats) -> Floats:
    """The score and the variance, by look, slot and trial, of each slot's arm against control."""
    tests = np.empty((2, len(cuts), len(arms), len(patients.entry)))
    size = patients.entry.shape[1]
    entry, time = np.empty(size), np.empty(size)
    event, treated = np.empty(size, np.bool_), np.empty(size, np.bool_)
    for trial in range(len(patients.entry)):
        for slot in range(len(arms)):
            count = 0
            for patient in range(size):
                if patients.entry[trial, patient] > cuts[-1, trial]:
                    break
                group = patients.group[trial, patient]
                entry[count] = patients.entry[trial, patient]
                time[count] = patients.time[trial, patient]
                event[count], treated[count] = patients.event[trial, patient], group > 0
                count += group == 0 or group == arms[slot, trial] + 1
            pair = cohort(entry[:count], time[:count], event[:count], treated[:count])
            for look in range(len(cuts)):
                test = logrank_at(pair, cuts[look, trial])
                tests[0, look, slot, trial] = test.score
                tests[1, look, slot, trial] = test.variance
    return tests


def all_arms_at(patients: Patients, arms: int, cut: Floats) -> Floats:
    """The score and the variance by arm and trial."""
    every_arm = np.tile(np.arange(arms)[:, None], len(cut))
    return logranks(patients, every_arm, cut[None].copy())[:, 0]


def _randomize(setup: Setup, lots: Floats, arms: Ints, count: Ints) -> Ints:
    """The groups of patients who are shared among the first `count` of `arms` and the control."""
    slot = (lots * setup.groups(count)[:, None]).astype(np.int64)
    arm = np.take_along_axis(arms.T, np.minimum(slot, len(arms) - 1), axis=1)
    return np.where(slot < count[:, None], arm + 1, 0)


def _date_of(patients: Patients, dates: Floats, due: Ints) -> tuple[Floats, Bools]:
    """When `due` events are in, or else when follow-up ends; and whether it is the latter."""
    date = dates[np.arange(len(dates)), np.minimum(due, dates.shape[1]) - 1]
    unreached = (date == np.inf) | (due > dates.shape[1])
    date[unreached] = (patients.entry[unreached] + patients.time[unreached]).max(axis=1)
    return date, unreached


def run_trials(setup: Setup, truth: Truth, effects: Floats, trials: int, rng: Generator) -> Run:
    trial = setup.trial
    assert trial.accrual
    assert trial.max_patients
    assert truth.median_control
    arrivals, courses = rng.spawn(2)
    entry = entry_times(trial.accrual.process(), trial.max_patients, trials, arrivals)
    lots = (rng.random((trials, 1)) + _GOLDEN * np.arange(trial.max_patients)) % 1
    amounts, stays = courses.standard_exponential((trial.max_patients, 2, trials)).transpose(
        1, 2, 0
    )
    lost = stays / truth.dropout_hazard if truth.dropout_hazard else np.inf
    means = np.exp(np.insert(effects, 0, 0, axis=0).T) * truth.median_control / math.log(2)

    def enrol(group: Ints) -> Patients:
        time = np.ascontiguousarray(amounts * np.take_along_axis(means, group, axis=1))
        event = np.ascontiguousarray(time < lost)
        return Patients(entry, np.ascontiguousarray(np.minimum(time, lost)), event, group)

    # Until the selection, the trial runs as if no arm would ever be dropped.
    unselected = enrol(
        _randomize(setup, lots, np.arange(trial.arms)[:, None], np.array([trial.arms]))
    )
    due = np.full(trials, setup.events_due(setup.n[0], trial.arms))
    selection, unreached = _date_of(unselected, unselected.event_dates(), due)
    tests = all_arms_at(unselected, trial.arms, selection)
    interim = Interim(hazard_contrast(*tests), np.array([float(setup.n[0])]))
    choice = select(setup, interim.contrast, rng)

    later = _randomize(setup, lots, choice.arm, choice.filled)
    patients = enrol(np.where(entry > selection[:, None], later, unselected.group))
    compared = np.zeros((trials, trial.arms + 1), bool)
    filled = np.arange(trial.slots) < choice.filled[:, None]
    np.put_along_axis(compared, choice.arm.T + 1, filled, axis=1)
    compared[:, 0] = True
    counted = np.take_along_axis(compared, patients.group, axis=1)
    dates = patients.event_dates(counted)
    ends = [
        _date_of(patients, dates, setup.events_due(size, choice.filled)) for size in setup.n[1:]
    ]
    cuts = np.maximum([selection, *(date for date, _ in ends)], selection)

    tests = logranks(patients, np.ascontiguousarray(choice.arm), cuts[1:].copy())
    dropped = (~counted & patients.event & (entry + patients.time <= selection[:, None])).sum(
        axis=1
    )
    costs = {
        "patients": np.array([(entry <= cut[:, None]).sum(axis=1) for cut in cuts]),
        "events": np.array([(dates <= cut[:, None]).sum(axis=1) for cut in cuts]) + dropped,
        "duration": cuts,
        "unreached": np.array([unreached, *(short for _, short in ends)]),
    }
    evidence = weigh_logranks(setup, interim, choice, tests)._replace(costs=costs)
    return Run(patients, cuts, evidence)
