"""Two-arm survival trials with looks at event counts, simulated patient by patient."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import exponential, open_stream, uniform
from phase23.stats.logrank import Cohort, cohort, logrank_at, z_value
from phase23.stats.survival import Enrolment, Hazards
from phase23.stats.survival_draws import draw_course, event_times, piecewise_time


class Schedule(NamedTuple):
    events: Ints  # at each look
    limit: float  # the calendar time at which a look is held if its events have not come
    branch_events: Ints  # the looks of a second path, on which enrolment stops
    branch_after: int  # the look, from 0, at which it stops


class Looks(NamedTuple):
    """By trial and look: the looks of the main path, then those of the branch."""

    z: Floats
    events: Ints
    patients: Ints
    time: Floats


@kernel
def draw_cohort(key: np.uint64, enrolment: Enrolment, hazards: Hazards) -> Cohort:
    """More patients leave the earlier ones as they were.

    Arms take turns in their ratio from a random start, which balances them as small blocks do.
    """
    stream = open_stream(key)
    accrual, size = enrolment.accrual, int(enrolment.patients)
    entry, time = np.empty(size), np.empty(size)
    event, treated = np.empty(size, np.bool_), np.empty(size, np.bool_)
    control, experimental = hazards.rates[0], hazards.rates[1]
    clock, turn = 0.0, uniform(stream)
    for patient in range(size):
        clock = clock + exponential(stream) if accrual.poisson else patient + 0.5
        entry[patient] = piecewise_time(accrual.starts, accrual.rates, clock)
        turn += enrolment.share
        treated[patient] = turn >= 1
        if turn >= 1:
            turn -= 1
            course = draw_course(stream, hazards.starts, experimental, hazards.dropout)
        else:
            course = draw_course(stream, hazards.starts, control, hazards.dropout)
        time[patient], event[patient] = course
    return cohort(entry, time, event, treated)


@kernel
def _first_patients(patients: Cohort, count: int) -> Cohort:
    entry, time, event, treated, _ = patients
    return cohort(entry[:count], time[:count], event[:count], treated[:count])


@kernel
def _hold_looks(
    patients: Cohort, counts: Ints, limit: float, looks: Looks, place: tuple[int, int]
) -> None:
    """Fill in `looks` from `place`, a trial and a look, onward."""
    trial, first = place
    times = event_times(patients.entry, patients.time, patients.event)
    for index, count in enumerate(counts):
        cut = min(times[count - 1] if count <= len(times) else math.inf, limit)
        test = logrank_at(patients, cut)
        looks.z[trial, first + index] = z_value(test)
        looks.events[trial, first + index] = test.events
        looks.patients[trial, first + index] = test.patients
        looks.time[trial, first + index] = cut


@kernel
def simulate_looks(
    keys: NDArray[np.uint64], enrolment: Enrolment, hazards: Hazards, schedule: Schedule
) -> Looks:
    """Every look of every trial, whatever its bounds would say."""
    shape = len(keys), len(schedule.events) + len(schedule.branch_events)
    looks = Looks(
        np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape)
    )
    for trial, key in enumerate(keys):
        patients = draw_cohort(key, enrolment, hazards)
        _hold_looks(patients, schedule.events, schedule.limit, looks, (trial, 0))
        if len(schedule.branch_events):
            enrolled = _first_patients(patients, looks.patients[trial, schedule.branch_after])
            place = trial, len(schedule.events)
            _hold_looks(enrolled, schedule.branch_events, schedule.limit, looks, place)
    return looks
