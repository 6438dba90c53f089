"""The log-rank test and Cox's estimate of each arm against the control, with strata and ties.

A patient at a cut is one integer, a mark: the bits of the time followed, which sort as the times
do, with the last of them given over to a code. The code is twice the group, plus 1 for an event.
That leaves 13 digits of the time.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.samplers.kernels.counts import by_stratum
from phase23.trial.samplers.strata import Strata

_MAX_STEPS = 20  # of Halley's method, each at most 1 on the log hazard ratio
_LAST_STEP = 1e-4  # it leaves an error near its cube
_CODE = 127  # the bits of a mark that hold it
_TIME = 2**63 - 1 - _CODE
_LONGEST = 1e150  # stands for any longer time
_LEFT_OUT = -1  # in place of a mark
_SWEEPS = 2  # of neighbours' exchanges, after which few marks are out of place
_ON_ARM = 32  # a risk set is one integer, with the arm's patients from this bit on


class FollowUp(NamedTuple):
    """By trial and patient, in order of entry."""

    entry: Floats
    time: Floats
    event: Bools
    group: Ints


@kernel
def hazard_sums(
    patients: FollowUp,
    unlisted: Ints,
    included: Bools,
    strata: Strata,
    cut: Floats,
    compared: Bools,
    margin: float,
    efron: bool,
) -> Floats:
    """Four sums by arm and trial, which all grow by independent increments.

    They are the score against the hazard ratio `margin` (expected less observed events on the
    arm), its variance, Cox's estimate of minus the log hazard ratio times its information, and
    that information. Arms that are not `compared` get zeros.
    With one arm and stratum and no ties, `unlisted` adds to the risk sets.
    """
    size = patients.entry.shape[1]
    sums = np.zeros((4, len(compared), len(cut)))
    ends = np.zeros(strata.number + 1, np.int64)
    unsorted, marks = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    buckets, places = np.empty(size, np.uint32), np.empty(size + 1, np.uint32)
    table = np.empty((3, size + 1))
    for trial in range(len(cut)):
        groups = 1  # a bit for each that is read
        for arm in range(len(compared)):
            groups |= compared[arm, trial] << (arm + 1)
        if groups == 1:
            continue
        entered = _mark(patients, trial, included[trial], groups, cut[trial], marks)
        _keep_by_stratum(marks[:entered], strata, trial, included[trial], unsorted, ends)
        for stratum in range(strata.number):
            start, end = ends[stratum], ends[stratum + 1]
            _by_buckets(unsorted[start:end], marks[start:end], buckets, places)
            _finish_sort(marks[start:end])
        has_ties = _has_ties(marks[: ends[-1]])
        for arm in range(len(compared)):
            if not compared[arm, trial]:
                continue
            if has_ties:
                events, observed = _tied_risk_sets(marks, ends, arm + 1, False, table)
            else:
                events, observed = _risk_sets(marks, ends, arm + 1, unsorted, table)
            for event in range(min(events, unlisted.shape[2])):
                table[0, event] += unlisted[0, trial, event]
                table[1, event] += unlisted[1, trial, event]
            moments = _moments(table, events, margin)
            expected, variance, _ = moments
            if has_ties and margin == 1:
                variance = _tied_variance(table, events)
            if has_ties and efron:
                _tied_risk_sets(marks, ends, arm + 1, efron, table)
            if margin != 1 or (has_ties and efron):
                moments = _moments(table, events, 1.0)
            theta, information = _cox(table, events, observed, moments)
            sums[0, arm, trial], sums[1, arm, trial] = expected - observed, variance
            sums[2, arm, trial], sums[3, arm, trial] = theta * information, information
    return sums


@kernel(borrow=True)
def _mark(
    patients: FollowUp, trial: int, included: Bools, groups: int, cut: float, marks: Ints
) -> int:
    """Of those who are included and in these groups. Gives the number who have entered."""
    entry, time = patients.entry[trial], patients.time[trial]
    event, group = patients.event[trial], patients.group[trial]
    entered = np.searchsorted(entry, cut, "right")
    for patient in range(entered):
        is_over = entry[patient] + time[patient] <= cut
        followed = min(time[patient] if is_over else cut - entry[patient], _LONGEST)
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


@kernel(borrow=True)
def _has_ties(marks: Ints) -> bool:
    """Whether an event has the time of its neighbour."""
    ties = 0
    for index in range(len(marks) - 1):
        first, second = marks[index], marks[index + 1]
        ties += (first ^ second <= _CODE) & (first | second)
    return ties > 0


@kernel(borrow=True)
def _risk_sets(marks: Ints, ends: Ints, group: int, sets: Ints, table: Floats) -> tuple[int, int]:
    """The events of the pair, and of the arm alone.

    For each event, `table` gets those at risk on the control and on the arm.
    """
    observed = 0
    for index in range(ends[-1]):
        code = marks[index] & _CODE
        is_control, is_treated = code < 2, code >> 1 == group
        observed += is_treated & code
        # What the patient adds to a risk set, doubled, and 1 for an event of the pair.
        sets[index] = 2 * (is_control + (is_treated << _ON_ARM)) + (
            (is_control | is_treated) & code
        )
    events = np.uint64(0)
    for stratum in range(len(ends) - 1):
        at_risk = 0
        for index in range(np.uint64(ends[stratum]), np.uint64(ends[stratum + 1])):
            added = sets[index]
            sets[events] = at_risk = at_risk + (added >> 1)
            events += np.uint64(added & 1)
    for event in range(np.int64(events)):
        table[0, event], table[1, event] = sets[event] & (2**_ON_ARM - 1), sets[event] >> _ON_ARM
    return int(np.int64(events)), observed


@kernel(borrow=True)
def _tied_risk_sets(
    marks: Ints, ends: Ints, group: int, efron: bool, table: Floats
) -> tuple[int, int]:
    """The same, and in a third row the log-rank variance's correction for ties."""
    events = observed = 0
    for stratum in range(len(ends) - 1):
        controls = treated = control_events = treated_events = 0
        last = ends[stratum + 1] - 1
        for index in range(ends[stratum], last + 1):
            code = marks[index] & _CODE
            controls += code < 2
            treated += code >> 1 == group
            control_events += code == 1
            treated_events += code == 2 * group + 1
            if index < last and marks[index] ^ marks[index + 1] <= _CODE:
                continue
            tied, at_risk = control_events + treated_events, controls + treated
            for earlier in range(tied):
                gone = efron * earlier / tied
                table[0, events + earlier] = controls - gone * control_events
                table[1, events + earlier] = treated - gone * treated_events
                table[2, events + earlier] = (at_risk - tied) / (at_risk - 1) if tied > 1 else 1.0
            events += tied
            observed += treated_events
            control_events = treated_events = 0
    return events, observed


@kernel(borrow=True)
def _tied_variance(table: Floats, events: int) -> float:
    variance = 0.0
    for event in range(events):
        share = table[1, event] / (table[0, event] + table[1, event])
        variance += share * (1 - share) * table[2, event]
    return variance


@kernel(borrow=True, reorder=True)
def _moments(table: Floats, events: int, ratio: float) -> tuple[float, float, float]:
    """The mean, variance and third central moment of the arm's events, at this hazard ratio."""
    mean = variance = third = 0.0
    for event in range(events):
        weight = ratio * table[1, event]
        share = weight / (weight + table[0, event])
        mean += share
        variance += share * (1 - share)
        third += share * (1 - share) * (1 - 2 * share)
    return mean, variance, third


@kernel(borrow=True)
def _cox(
    table: Floats, events: int, observed: int, at_no_effect: tuple[float, float, float]
) -> tuple[float, float]:
    """Minus the log hazard ratio, and its information.

    Where the partial likelihood has no maximum, as when an arm has no events, half an event is
    added to each arm (the log-F prior of Greenland and Mansournia, 2015).
    """
    theta = information = 0.0
    for added in (0.0, 1.0):
        theta, ratio, (expected, variance, third) = 0.0, 1.0, at_no_effect
        for _ in range(_MAX_STEPS):
            share = ratio / (1 + ratio)
            information = variance + added * share * (1 - share)
            if information <= 0:
                break
            third += added * share * (1 - share) * (1 - 2 * share)
            step = (expected - observed + added * (share - 0.5)) / information
            step = min(max(step, -1.0), 1.0)
            step /= 1 - step * third / (2 * information)
            theta += min(max(step, -1.0), 1.0)
            if abs(step) < _LAST_STEP:
                return theta, information - step * third
            ratio = math.exp(-theta)
            expected, variance, third = _moments(table, events, ratio)
    return theta, information
