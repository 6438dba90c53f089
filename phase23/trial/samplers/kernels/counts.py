"""Counting patients, outcomes and events. Arrays of patients go by trial and patient."""

import math

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel


@kernel
def group_counts(group: Ints, counted: Bools, groups: int) -> Ints:
    counts = np.zeros((groups, len(group)), np.int64)
    for trial in range(len(group)):
        for each in range(groups):
            count = 0
            for patient in range(group.shape[1]):
                count += counted[trial, patient] & (group[trial, patient] == each)
            counts[each, trial] = count
    return counts


@kernel
def entered_by(entry: Floats, cut: Floats) -> Ints:
    entered = np.empty(len(cut), np.int64)
    for trial in range(len(cut)):
        entered[trial] = np.searchsorted(entry[trial], cut[trial], "right")
    return entered


@kernel
def event_counts(
    entry: Floats, time: Floats, group: Ints, counted: Bools, cut: Floats, groups: int
) -> Ints:
    """The events by the cut, by group and trial."""
    counts, seen = np.zeros((groups, len(cut)), np.int64), np.empty(group.shape[1], np.int32)
    for trial in range(len(cut)):
        entered, date = np.searchsorted(entry[trial], cut[trial], "right"), cut[trial]
        for patient in range(entered):
            has_come = entry[trial, patient] + time[trial, patient] <= date
            seen[patient] = (has_come & counted[trial, patient]) * (group[trial, patient] + 1)
        for each in range(groups):
            count = 0
            for patient in range(entered):
                count += seen[patient] == each + 1
            counts[each, trial] = count
    return counts


@kernel
def group_sums(group: Ints, counted: Bools, value: Floats, origin: float, groups: int) -> Floats:
    """The number, sum and sum of squares of the values about `origin`, by group and trial."""
    sums = np.zeros((len(group), groups, 3))
    for trial in range(len(group)):
        for patient in range(group.shape[1]):
            if counted[trial, patient]:
                each, deviation = group[trial, patient], value[trial, patient] - origin
                sums[trial, each, 0] += 1
                sums[trial, each, 1] += deviation
                sums[trial, each, 2] += deviation * deviation
    return sums.T


@kernel
def patients_needed(group: Ints, counted: Bools, quota: Ints, wanted: Ints) -> Ints:
    """How many must enter for every quota to be filled; one more than there are, if too few.

    By group and trial, `quota` is the row of `wanted` toward which the group's patients count.
    """
    needed, left = np.empty(len(group), np.int64), np.empty(len(wanted), np.int64)
    for trial in range(len(group)):
        lacking = patient = 0
        for row in range(len(wanted)):
            left[row] = wanted[row, trial]
            lacking += left[row]
        while lacking > 0 and patient < group.shape[1]:
            row = quota[np.uint64(group[trial, patient]), trial]
            counts = counted[trial, patient] & (left[np.uint64(row)] > 0)
            left[np.uint64(row)] -= counts
            lacking -= counts
            patient += 1
        needed[trial] = patient + (lacking > 0)
    return needed


@kernel
def event_dates(
    entry: Floats, time: Floats, group: Ints, counted: Bools, in_count: Bools, wanted: Ints
) -> Floats:
    """When `wanted` events are in, in the groups `in_count`; infinite if they never are."""
    dates, buffer = np.empty(len(group)), np.empty(group.shape[1])
    for trial in range(len(group)):
        count = np.uint64(0)
        for patient in range(group.shape[1]):
            buffer[count] = entry[trial, patient] + time[trial, patient]
            in_group = in_count[np.uint64(group[trial, patient]), trial]
            count += np.uint64(counted[trial, patient] & in_group)
        rank, size = wanted[trial], int(np.int64(count))
        dates[trial] = _order_statistic(buffer, size, rank) if 0 < rank <= size else math.inf
    return dates


@kernel(borrow=True)
def _order_statistic(values: Floats, size: int, rank: int) -> float:
    """The `rank`-th smallest of the first `size`, which it overwrites: Hoare's selection."""
    while True:
        first, middle, last = (
            values[(rank - 1) // 2],
            values[rank - 1],
            values[(rank + size) // 2 - 1],
        )
        pivot = max(min(first, middle), min(max(first, middle), last))
        below = up_to = 0
        for index in range(size):
            below += values[index] < pivot
            up_to += values[index] <= pivot
        if below < rank <= up_to:
            return pivot
        side, kept = (1.0 if rank > up_to else -1.0), np.uint64(0)
        for index in range(size):
            values[kept] = value = values[index]
            kept += np.uint64(side * value > side * pivot)
        size, rank = int(np.int64(kept)), rank - up_to * (rank > up_to)
