"""Simulated trials with a survival endpoint, patient by patient.

Accrual never pauses. Patients who enter after the selection are randomized among the selected arms
and the control, and those of stage 1 stay in follow-up. Arrays of patients go by trial and patient.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.conduct import Evidence, Interim, select, weigh_survival
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.accrual import entry_times
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.closed_test import Choice
from phase23.stats.compiled import kernel
from phase23.stats.cox import cox_at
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
def survival_sums(patients: Patients, arms: Ints, cuts: Floats) -> Floats:
    """What `hazard_contrast` takes, by look, slot and trial, for each slot's arm."""
    sums = np.empty((4, len(cuts), len(arms), len(patients.entry)))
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
                sums[0, look, slot, trial] = test.score
                sums[1, look, slot, trial] = test.variance
                theta, information = cox_at(pair, cuts[look, trial])
                sums[2, look, slot, trial] = theta * information
                sums[3, look, slot, trial] = information
    return sums


def _randomize(setup: Setup, lots: Floats, choice: Choice) -> Ints:
    """The groups of patients who are shared among the chosen arms and the control."""
    slot = (lots * setup.groups(choice.filled)[:, None]).astype(np.int64)
    arm = np.take_along_axis(choice.arm.T, np.minimum(slot, len(choice.arm) - 1), axis=1)
    return np.where(slot < choice.filled[:, None], arm + 1, 0)


def _date_of(patients: Patients, dates: Floats, due: Ints) -> tuple[Floats, Bools]:
    """When `due` events are in, or else when follow-up ends; and whether it is the latter."""
    date = dates[np.arange(len(dates)), np.minimum(due, dates.shape[1]) - 1]
    unreached = (date == np.inf) | (due > dates.shape[1])
    date[unreached] = (patients.entry[unreached] + patients.time[unreached]).max(axis=1)
    return date, unreached


class _Population(NamedTuple):
    """Patients before they are randomized."""

    entry: Floats
    lots: Floats  # in (0, 1), which decide their groups
    amounts: Floats  # standard exponential: their survival, in units of their group's mean
    lost: Floats  # when they would drop out
    means: Floats  # of survival, by trial and group

    def enrol(self, group: Ints) -> Patients:
        time = self.amounts * np.take_along_axis(self.means, group, axis=1)
        return Patients(self.entry, np.minimum(time, self.lost), time < self.lost, group)


def _draw_population(
    setup: Setup, truth: Truth, effects: Floats, trials: int, rng: Generator
) -> _Population:
    enrolment, (arrivals, courses) = setup.enrolment(), rng.spawn(2)
    size = int(enrolment.patients)
    amounts, stays = courses.standard_exponential((size, 2, trials)).transpose(1, 2, 0).copy()
    return _Population(
        entry_times(enrolment.accrual, size, trials, arrivals),
        (rng.random((trials, 1)) + _GOLDEN * np.arange(size)) % 1,
        amounts,
        stays / truth.dropout_hazard if truth.dropout_hazard else np.full_like(stays, np.inf),
        np.exp(np.insert(effects, 0, 0, axis=0).T) * (truth.median_control or 1) / math.log(2),
    )


def _in_comparison(patients: Patients, choice: Choice, arms: int) -> Bools:
    """Who is on the control or on a selected arm."""
    compared = np.zeros((len(choice.filled), arms + 1), bool)
    np.put_along_axis(compared, choice.arm.T + 1, choice.is_filled.T, axis=1)
    compared[:, 0] = True
    return np.take_along_axis(compared, patients.group, axis=1)


def run_trials(setup: Setup, truth: Truth, effects: Floats, trials: int, rng: Generator) -> Run:
    population, arms = _draw_population(setup, truth, effects, trials, rng), setup.trial.arms

    # Until the selection, the trial runs as if no arm would ever be dropped.
    everyone = Choice(np.tile(np.arange(arms)[:, None], trials), np.full(trials, arms))
    early = population.enrol(_randomize(setup, population.lots, everyone))
    due = setup.events_due(setup.n[0], everyone.filled)
    selection, unreached = _date_of(early, early.event_dates(), due)
    sums = survival_sums(early, everyone.arm, selection.reshape(1, -1))[:, 0]
    interim = Interim(hazard_contrast(sums), np.array([float(setup.n[0])]))
    choice = select(setup, interim.contrast, rng)

    is_late = early.entry > selection[:, None]
    group = np.where(is_late, _randomize(setup, population.lots, choice), early.group)
    patients = population.enrol(group)
    compared = _in_comparison(patients, choice, arms)
    dates = patients.event_dates(compared)
    ends = [_date_of(patients, dates, setup.events_due(n, choice.filled)) for n in setup.n[1:]]
    cuts = np.maximum([selection, *(date for date, _ in ends)], selection)
    sums = survival_sums(patients, choice.arm.copy(), cuts)

    in_dropped_arms = _counts(patients.event_dates(~compared), cuts[:1])
    costs = {
        "patients": _counts(patients.entry, cuts),
        "events": _counts(dates, cuts) + in_dropped_arms,
        "duration": cuts,
        "unreached": np.array([unreached, *(short for _, short in ends)]),
    }
    return Run(patients, cuts, weigh_survival(setup, interim, choice, sums)._replace(costs=costs))


def _counts(dates: Floats, cuts: Floats) -> Ints:
    """By look and trial, how many of the dates have come."""
    return np.array([np.count_nonzero(dates <= cut[:, None], axis=1) for cut in cuts])
