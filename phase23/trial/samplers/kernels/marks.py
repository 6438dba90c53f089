"""Patients in order of the time for which they have been followed, within each stratum.

A patient at a cut is one integer, a mark: the bits of the time followed, which sort as the times
do, with the last of them given over to a code. The code is twice the group, plus 1 for an event.
That leaves 13 digits of the time.
"""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.samplers.kernels.counts import by_stratum
from phase23.trial.samplers.strata import Strata

CODE = 127  # the bits of a mark that hold it
_TIME = 2**63 - 1 - CODE
_LONGEST = 1e150  # stands for any longer time
_LEFT_OUT = -1  # in place of a mark
_SWEEPS = 2  # of neighbours' exchanges, after which few marks are out of place


class FollowUp(NamedTuple):
    """By trial and patient, in order of entry."""

    entry: Floats
    time: Floats
    event: Bools
    group: Ints


class Cut(NamedTuple):
    patients: FollowUp
    included: Bools  # by trial and patient
    strata: Strata
    date: Floats  # by trial
    compared: Bools  # by arm and trial


class Sorting(NamedTuple):
    """Stratum s is `marks[ends[s] : ends[s + 1]]`, the longest first. The rest is scratch."""

    marks: Ints
    ends: Ints
    unsorted: Ints
    buckets: Array
    places: Array


@kernel
def room_to_sort(cut: Cut) -> Sorting:
    size, strata = cut.patients.entry.shape[1], cut.strata.number
    marks, unsorted = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    buckets, places = np.empty(size, np.uint32), np.empty(size + 1, np.uint32)
    return Sorting(marks, np.zeros(strata + 1, np.int64), unsorted, buckets, places)


@kernel(borrow=True)
def sort_marks(cut: Cut, trial: int, sorting: Sorting) -> bool:
    """Those of one trial's control and of its arms that are `compared`, if there are any."""
    marks, ends, unsorted, buckets, places = sorting
    strata, compared = cut.strata, cut.compared
    groups = 1  # a bit for each that is read
    for arm in range(len(compared)):
        groups |= compared[arm, trial] << (arm + 1)
    if groups == 1:
        return False
    entered = _mark(cut, trial, groups, marks)
    _keep_by_stratum(marks[:entered], strata, trial, cut.included[trial], unsorted, ends)
    for stratum in range(strata.number):
        start, end = ends[stratum], ends[stratum + 1]
        _by_buckets(unsorted[start:end], marks[start:end], buckets, places)
        _finish_sort(marks[start:end])
    return True


@kernel(borrow=True)
def time_of(mark: int) -> float:
    return float(np.int64(mark & _TIME).view(np.float64))


@kernel(borrow=True)
def _mark(cut: Cut, trial: int, groups: int, marks: Ints) -> int:
    """Of those who are included and in these groups. Gives the number who have entered."""
    patients, included, date = cut.patients, cut.included[trial], cut.date[trial]
    entry, time = patients.entry[trial], patients.time[trial]
    event, group = patients.event[trial], patients.group[trial]
    entered = np.searchsorted(entry, date, "right")
    for patient in range(entered):
        is_over = entry[patient] + time[patient] <= date
        followed = min(time[patient] if is_over else date - entry[patient], _LONGEST)
        code = 2 * group[patient] + (is_over & event[patient])
        mark = np.float64(followed).view(np.int64) & _TIME | code
        counts = included[patient] & (groups >> group[patient]) & 1
        marks[patient] = mark if counts else _LEFT_OUT
    return int(entered)


@kernel(borrow=True)
def _keep(marks: Ints, kept: Ints) -> int:
    """Those that are not left out. Gives their number."""
    left_out = 0
    for index in range(len(marks)):
        kept[index] = marks[index]
        left_out += marks[index] == _LEFT_OUT
    count = np.uint64(0)
    for index in range(len(marks) if left_out else 0):
        kept[count] = marks[index]
        count += np.uint64(marks[index] != _LEFT_OUT)
    return len(marks) - left_out


@kernel(borrow=True)
def _keep_by_stratum(
    marks: Ints, strata: Strata, trial: int, included: Bools, kept: Ints, ends: Ints
) -> None:
    """The same, with those of stratum s in `kept[ends[s] : ends[s + 1]]`."""
    if strata.number == 1:
        ends[1] = _keep(marks, kept)
        return
    by_stratum(strata, trial, included[: len(marks)], kept, ends)
    count, start = np.uint64(0), np.uint64(0)
    for stratum in range(1, len(ends)):
        for index in range(start, np.uint64(ends[stratum])):
            kept[count] = mark = marks[np.uint64(kept[index])]
            count += np.uint64(mark != _LEFT_OUT)
        start, ends[stratum] = np.uint64(ends[stratum]), count


@kernel(borrow=True, reorder=True)
def _by_buckets(marks: Ints, nearly_sorted: Ints, buckets: Array, places: Array) -> None:
    """Longest first. A bucket keeps the order of entry, which is right for those still followed."""
    count, total, greatest = len(marks), 0.0, 0
    for index in range(count):
        total += np.int64(marks[index]).view(np.float64)
        greatest = max(greatest, marks[index])
    # x / (x + scale) spreads survival times nearly evenly.
    scale, longest = 2 * total / max(count, 1) + 1 / _LONGEST, np.int64(greatest).view(np.float64)
    stretch = count * (longest + scale) / (longest + 1 / _LONGEST)
    for index in range(count):
        time = np.int64(marks[index]).view(np.float64)
        buckets[index] = count - np.int32(stretch * (time / (time + scale)))
    for bucket in range(count + 1):
        places[bucket] = 0
    for index in range(count):
        places[buckets[index]] += 1
    before = 0
    for bucket in range(count + 1):
        places[bucket], before = before, before + places[bucket]
    for index in range(count):
        bucket = buckets[index]
        place = places[bucket]
        nearly_sorted[place], places[bucket] = marks[index], place + 1


@kernel(borrow=True)
def _finish_sort(marks: Ints) -> None:
    """Exchanges of neighbours, which vectorize, leave little for an insertion sort to do."""
    for sweep in range(2 * _SWEEPS):
        pairs = marks[sweep % 2 :]
        for pair in range(len(pairs) // 2):
            first, second = pairs[2 * pair], pairs[2 * pair + 1]
            pairs[2 * pair], pairs[2 * pair + 1] = max(first, second), min(first, second)
    one = np.uint64(1)
    for index in range(one, np.uint64(len(marks))):
        mark, hole = marks[index], np.uint64(index)
        if marks[hole - one] >= mark:
            continue
        while hole and marks[hole - one] < mark & _TIME:
            marks[hole] = marks[hole - one]
            hole -= one
        marks[hole] = mark
