"""The log-rank test and Cox's estimate of each arm against the control, with strata and ties."""

import math
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel

_MAX_STEPS = 20  # of Newton's method, each at most 1 on the log hazard ratio
_LAST_STEP = 1e-7
# The rows of the work arrays `times` and `codes`. A code is twice the group, plus 1 for an event.
_ENDED, _SORTED, _FOLLOWED, _ALL, _BUCKET = range(5)


class FollowUp(NamedTuple):
    """By trial and patient, in order of entry."""

    entry: Floats
    time: Floats
    event: Bools
    group: Ints


@kernel
def hazard_sums(
    patients: FollowUp, strata: Bools, cut: Floats, compared: Bools, margin: float, efron: bool
) -> Floats:
    """Four sums by arm and trial, which all grow by independent increments.

    They are the score against the hazard ratio `margin` (expected less observed events on the
    arm), its variance, Cox's estimate of minus the log hazard ratio times its information, and
    that information. `strata` marks the patients of each stratum, by trial. Arms that are not
    `compared` get zeros.
    """
    size = patients.entry.shape[1]
    sums = np.zeros((4, len(compared), len(cut)))
    ends = np.zeros(len(strata) + 1, np.int64)
    times, codes = np.empty((4, size + 2)), np.empty((5, size + 2), np.int64)
    places, risk_sets = np.empty(2 * size + 2, np.int32), np.empty((3, size + 1))
    everyone, is_read = (times[_ALL], codes[_ALL]), np.ones(len(compared) + 1, np.bool_)
    for trial in range(len(cut)):
        for arm in range(len(compared)):
            is_read[arm + 1] = compared[arm, trial]
        has_ties = False
        for stratum in range(len(strata)):
            included = strata[stratum, trial]
            ended, followed = _divide(patients, trial, included, is_read, cut[trial], times, codes)
            _sort(times, codes, ended, places)
            has_ties |= _merge(times, codes, ended, followed, ends[stratum])
            ends[stratum + 1] = ends[stratum] + ended + followed
        for arm in range(len(compared)):
            if not compared[arm, trial]:
                continue
            if has_ties:
                events, observed = _tied_risk_sets(*everyone, ends, arm + 1, False, risk_sets)
            else:
                events, observed = _risk_sets(codes[_ALL], ends, arm + 1, risk_sets)
            expected, variance = _expected(risk_sets, events, margin, has_ties and margin == 1)
            if efron:
                _tied_risk_sets(*everyone, ends, arm + 1, efron, risk_sets)
            theta, information = _cox(risk_sets, events, observed)
            sums[0, arm, trial], sums[1, arm, trial] = expected - observed, variance
            sums[2, arm, trial], sums[3, arm, trial] = theta * information, information
    return sums


@kernel(borrow=True)
def _divide(
    patients: FollowUp,
    trial: int,
    included: Bools,
    is_read: Bools,
    cut: float,
    times: Floats,
    codes: Ints,
) -> tuple[int, int]:
    """List those whose follow-up has ended by the cut, and those who are still followed.

    The latter come in order of entry, so with the longest follow-up first, and need no sort.
    """
    ended = followed = np.uint64(0)
    for patient in range(np.uint64(np.searchsorted(patients.entry[trial], cut, "right"))):
        entry, time = patients.entry[trial, patient], patients.time[trial, patient]
        group, is_over = patients.group[trial, patient], entry + time <= cut
        times[_ENDED, ended] = time
        codes[_ENDED, ended] = 2 * group + patients.event[trial, patient]
        times[_FOLLOWED, followed], codes[_FOLLOWED, followed] = cut - entry, 2 * group
        counts = included[patient] & is_read[np.uint64(group)]
        ended += np.uint64(counts & is_over)
        followed += np.uint64(counts & (not is_over))
    return int(np.int64(ended)), int(np.int64(followed))


@kernel(borrow=True, reorder=True)
def _sort(times: Floats, codes: Ints, count: int, places: Ints) -> None:
    """Those who have ended, by time, from place 1 on: by buckets, and then by insertion."""
    total = longest = 0.0
    for index in range(count):
        total += times[_ENDED, index]
        longest = max(longest, times[_ENDED, index])
    mean = total / count if total > 0 else 1.0
    # x / (x + mean) spreads survival times nearly evenly.
    buckets = 2 * count * (longest + mean) / max(longest, mean)
    for index in range(count):
        time = times[_ENDED, index]
        codes[_BUCKET, index] = np.int32(buckets * time / (time + mean))
    for bucket in range(2 * count + 2):
        places[bucket] = 0
    for index in range(count):
        places[np.uint64(codes[_BUCKET, index] + 1)] += 1
    running = 1
    for bucket in range(2 * count + 1):
        running += places[bucket]
        places[bucket] = running
    for index in range(count):
        own = np.uint64(codes[_BUCKET, index])
        place = np.uint64(places[own])
        places[own] += 1
        times[_SORTED, place], codes[_SORTED, place] = times[_ENDED, index], codes[_ENDED, index]
    for index in range(2, count + 1):
        time, code, hole = times[_SORTED, index], codes[_SORTED, index], index
        while hole > 1 and times[_SORTED, hole - 1] > time:
            times[_SORTED, hole] = times[_SORTED, hole - 1]
            codes[_SORTED, hole] = codes[_SORTED, hole - 1]
            hole -= 1
        times[_SORTED, hole], codes[_SORTED, hole] = time, code


@kernel(borrow=True)
def _merge(times: Floats, codes: Ints, ended: int, followed: int, start: int) -> bool:
    """Both lists into one from `start` on, longest first. Says whether any two times are equal."""
    times[_SORTED, 0], times[_FOLLOWED, followed] = -1.0, -2.0  # past their ends
    down, up, before, has_ties = np.uint64(ended), np.uint64(0), -1.0, False
    for place in range(np.uint64(start), np.uint64(start + ended + followed)):
        is_followed = times[_FOLLOWED, up] >= times[_SORTED, down]
        code, time = codes[_SORTED, down], max(times[_FOLLOWED, up], times[_SORTED, down])
        has_ties |= time == before
        times[_ALL, place] = before = time
        codes[_ALL, place] = code + is_followed * (codes[_FOLLOWED, up] - code)
        up += np.uint64(is_followed)
        down -= np.uint64(not is_followed)
    return has_ties


@kernel(borrow=True)
def _risk_sets(codes: Ints, ends: Ints, group: int, table: Floats) -> tuple[int, int]:
    """The events of the pair, and of the arm alone.

    For each event, `table` gets those at risk on the control and on the arm.
    """
    events, observed = np.uint64(0), 0
    for stratum in range(len(ends) - 1):
        controls = treated = 0
        for code in codes[ends[stratum] : ends[stratum + 1]]:
            controls += code < 2
            treated += code >> 1 == group
            table[0, events], table[1, events] = controls, treated
            events += np.uint64((code == 1) | (code == 2 * group + 1))
            observed += code == 2 * group + 1
    return int(np.int64(events)), observed


@kernel(borrow=True)
def _tied_risk_sets(
    times: Floats, codes: Ints, ends: Ints, group: int, efron: bool, table: Floats
) -> tuple[int, int]:
    """The same, and in a third row the log-rank variance's correction for ties."""
    events = observed = 0
    for stratum in range(len(ends) - 1):
        controls = treated = control_events = treated_events = 0
        last = ends[stratum + 1] - 1
        for index in range(ends[stratum], last + 1):
            code = codes[np.uint64(index)]
            controls += code < 2
            treated += code >> 1 == group
            control_events += code == 1
            treated_events += code == 2 * group + 1
            if index < last and times[np.uint64(index + 1)] == times[np.uint64(index)]:
                continue
            row, tied = np.uint64(events), control_events + treated_events
            table[0, row], table[1, row], table[2, row] = controls, treated, 1.0
            if tied > 1:
                for earlier in range(tied):
                    gone = efron * earlier / tied
                    table[0, events + earlier] = controls - gone * control_events
                    table[1, events + earlier] = treated - gone * treated_events
                    at_risk = controls + treated
                    table[2, events + earlier] = (at_risk - tied) / (at_risk - 1)
            events += tied
            observed += treated_events
            control_events = treated_events = 0
    return events, observed


@kernel(borrow=True, reorder=True)
def _expected(table: Floats, events: int, ratio: float, correct_ties: bool) -> tuple[float, float]:
    """The mean and the variance of the arm's events, at this hazard ratio."""
    mean = variance = 0.0
    for event in range(events):
        weight = ratio * table[1, event]
        share = weight / (weight + table[0, event])
        mean += share
        variance += share * (1 - share) * (table[2, event] if correct_ties else 1.0)
    return mean, variance


@kernel(borrow=True)
def _cox(table: Floats, events: int, observed: int) -> tuple[float, float]:
    """Minus the log hazard ratio, and its information.

    Where the partial likelihood has no maximum, as when an arm has no events, half an event is
    added to each arm (the log-F prior of Greenland and Mansournia, 2015).
    """
    theta = information = 0.0
    for added in (0.0, 1.0):
        theta = 0.0
        for _ in range(_MAX_STEPS):
            ratio = math.exp(-theta)
            expected, variance = _expected(table, events, ratio, False)
            share = ratio / (1 + ratio)
            information = variance + added * share * (1 - share)
            if information <= 0:
                break
            step = (expected - observed + added * (share - 0.5)) / information
            theta += min(max(step, -1.0), 1.0)
            if abs(step) < _LAST_STEP:
                return theta, information
    return theta, information
