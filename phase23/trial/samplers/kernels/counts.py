"""Counting patients, outcomes and events. Arrays of patients go by trial and patient."""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.strata import Strata

# Of dates as `_ordinal` gives them: infinity, less than any, and the step to twice a date.
_NEVER, _LEAST, _OCTAVE = 2047 << 52, -2047 << 52, 1 << 52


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
def stratum_counts(group: Ints, strata: Strata, counted: Bools, groups: int) -> Ints:
    """By stratum, group and trial."""
    counts = np.zeros((len(group), groups, strata.number), np.int64)
    for trial in range(len(group)):
        for patient in range(group.shape[1]):
            stratum = strata.of_patient[trial, patient]
            counts[trial, group[trial, patient], stratum] += counted[trial, patient]
    return counts.T


@kernel
def group_sums(
    group: Ints, strata: Strata, counted: Bools, value: Floats, origin: float, groups: int
) -> Floats:
    """The values' number, sum and sum of squares about `origin`, by stratum, group and trial."""
    sums = np.zeros((len(group), groups, strata.number, 3))
    listed = np.empty(group.shape[1], np.uint64)
    for trial in range(len(group)):
        count = np.uint64(0)
        for patient in range(group.shape[1]):  # with no branch, which a subgroup would make dear
            listed[count] = patient
            count += np.uint64(counted[trial, patient])
        for index in range(count):
            own = listed[index]
            each = np.uint64(group[trial, own])
            stratum = np.uint64(strata.of_patient[trial, own])
            deviation = value[trial, own] - origin
            sums[trial, each, stratum, 0] += 1
            sums[trial, each, stratum, 1] += deviation
            sums[trial, each, stratum, 2] += deviation * deviation
    return sums.T


@kernel(borrow=True)
def by_stratum(strata: Strata, trial: int, counted: Bools, order: Ints, ends: Ints) -> None:
    """Sort one trial's `counted` patients: stratum s is `order[ends[s] : ends[s + 1]]`.

    Within a stratum they stay in order of entry. `counted` may end before the last patient.
    """
    stratum = strata.of_patient[trial]
    for each in range(strata.number + 1):
        ends[each] = 0
    for patient in range(len(counted)):
        ends[np.uint64(stratum[patient] + 1)] += counted[patient]
    before = 0
    for each in range(1, strata.number + 1):
        ends[each], before = before, before + ends[each]
    for patient in range(len(counted)):
        if counted[patient]:
            own = np.uint64(stratum[patient] + 1)
            order[np.uint64(ends[own])] = patient
            ends[own] += 1


@kernel
def patients_needed(group: Ints, counted: Bools, quota: Ints, wanted: Ints) -> Ints:
    """How many must enter for every quota to be filled; one more than there are, if too few.

    By group and trial, `quota` is the row of `wanted` toward which the group's patients count.
    """
    needed, size = np.zeros(len(group), np.int64), group.shape[1]
    for trial in range(len(group)):
        for row in range(len(wanted)):
            groups = 0  # a bit for each that counts
            for each in range(len(quota)):
                groups |= (quota[each, trial] == row) << each
            lacking, entered = wanted[row, trial], 0
            while lacking > 0 and entered < size:  # each that lacks takes a patient at least
                start, entered = entered, min(entered + lacking, size)
                for patient in range(np.uint64(start), np.uint64(entered)):
                    lacking -= counted[trial, patient] & (groups >> group[trial, patient]) & 1
            needed[trial] = max(needed[trial], entered + (lacking > 0))
    return needed


@kernel
def event_dates(
    entry: Floats, time: Floats, group: Ints, counted: Bools, in_count: Bools, wanted: Ints
) -> Floats:
    """When `wanted` events are in, in the groups `in_count`; infinite if they never are."""
    dates, ordinals, guess = np.empty(len(group)), np.empty(group.shape[1], np.int64), 0
    for trial in range(len(group)):
        groups = 0  # a bit for each that counts
        for each in range(len(in_count)):
            groups |= in_count[each, trial] << each
        for patient in range(group.shape[1]):
            date = np.float64(entry[trial, patient] + time[trial, patient]).view(np.int64)
            counts = counted[trial, patient] & (groups >> group[trial, patient]) & 1
            ordinals[patient] = _ordinal(int(date)) if counts else _NEVER
        guess = order_statistic(ordinals, wanted[trial], guess)
        dates[trial] = np.int64(_ordinal(guess)).view(np.float64)
    return dates


@kernel(inline=True)
def _ordinal(bits: int) -> int:
    """From the bits of a float to an integer that sorts as the float does, and back."""
    return bits ^ ((bits >> 63) & (2**63 - 1))


@kernel(borrow=True)
def order_statistic(values: Ints, rank: int, guess: int) -> int:
    """The `rank`-th smallest, by interpolation between counts. A good guess only saves time."""
    up_to, high, _ = _split(values, _NEVER - 1)
    if not 0 < rank <= up_to:
        return _NEVER
    below, low, tries = 0, _LEAST, 0  # it is from `low` to `high`, and so many lie below those
    while rank < up_to and low < high:
        tries += 1
        if tries % 6 == 0 or not low <= guess < high:
            guess = (low >> 1) + (high >> 1)
        count, before, after = _split(values, guess)
        if count >= rank:
            up_to, high = count, before
        elif count == rank - 1:
            return after
        else:
            below, low = count, after
        share = (rank - below - 0.5) / (up_to - below)
        start = max(low, high - _OCTAVE)
        guess = start + int(share * (high - start))
    return high


@kernel(borrow=True)
def _split(values: Ints, at: int) -> tuple[int, int, int]:
    """How many are at most `at`, the greatest of those, and the least of the others."""
    count, before, after = 0, _LEAST, _NEVER
    for index in range(len(values)):
        value = values[index]
        count += value <= at
        before = max(before, value if value <= at else _LEAST)
        after = min(after, _NEVER if value <= at else value)
    return count, before, after
