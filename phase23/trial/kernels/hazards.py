"""The log-rank test and Cox's estimate of each arm against the control, with strata and ties."""

import math
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel

_MAX_STEPS = 20  # of Newton's method, each at most 1 on the log hazard ratio
_LAST_STEP = 1e-7


class FollowUp(NamedTuple):
    """By trial and patient."""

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
    times, codes = np.empty((2, size + 1)), np.empty((3, size + 1), np.int64)
    places, risk_sets = np.empty(2 * size + 2, np.int32), np.empty((3, size + 1))
    for trial in range(len(cut)):
        for stratum in range(len(strata)):
            count = _follow(patients, trial, strata[stratum, trial], cut[trial], times[0], codes[0])
            _sort(times, codes, count, ends[stratum], places)
            ends[stratum + 1] = ends[stratum] + count
        for arm in range(len(compared)):
            if not compared[arm, trial]:
                continue
            events, observed = _risk_sets(times[1], codes[1], ends, arm + 1, False, risk_sets)
            expected, variance = _expected(risk_sets, events, margin, margin == 1)
            if efron:
                _risk_sets(times[1], codes[1], ends, arm + 1, efron, risk_sets)
            theta, information = _cox(risk_sets, events, observed)
            sums[0, arm, trial], sums[1, arm, trial] = expected - observed, variance
            sums[2, arm, trial], sums[3, arm, trial] = theta * information, information
    return sums


@kernel(borrow=True)
def _follow(
    patients: FollowUp, trial: int, included: Bools, cut: float, times: Floats, codes: Ints
) -> int:
    """Each patient's follow-up at the cut, and twice the group plus 1 for an event."""
    count = 0
    for patient in range(len(included)):
        entry, time = patients.entry[trial, patient], patients.time[trial, patient]
        ended = entry + time <= cut
        times[count] = time if ended else cut - entry
        codes[count] = 2 * patients.group[trial, patient] + (ended & patients.event[trial, patient])
        count += included[patient]
    return count


@kernel(borrow=True, reorder=True)
def _sort(times: Floats, codes: Ints, count: int, start: int, places: Ints) -> None:
    """Sort row 0 by time into row 1, from `start` on: by buckets, and then by insertion."""
    total = longest = 0.0
    for index in range(count):
        total += times[0, index]
        longest = max(longest, times[0, index])
    mean = total / count if total > 0 else 1.0
    # x / (x + mean) spreads survival times nearly evenly.
    buckets = 2 * count * (longest + mean) / max(longest, mean)
    for index in range(count):
        codes[2, index] = np.int32(buckets * times[0, index] / (times[0, index] + mean))
    for bucket in range(2 * count + 2):
        places[bucket] = 0
    for index in range(count):
        places[np.uint64(codes[2, index] + 1)] += 1
    running = start
    for bucket in range(2 * count + 1):
        running += places[bucket]
        places[bucket] = running
    for index in range(count):
        own = np.uint64(codes[2, index])
        place = np.uint64(places[own])
        places[own] += 1
        times[1, place], codes[1, place] = times[0, index], codes[0, index]
    for index in range(start + 1, start + count):
        time, code, hole = times[1, index], codes[1, index], index
        while hole > start and times[1, hole - 1] > time:
            times[1, hole], codes[1, hole] = times[1, hole - 1], codes[1, hole - 1]
            hole -= 1
        times[1, hole], codes[1, hole] = time, code


@kernel(borrow=True)
def _risk_sets(
    times: Floats, codes: Ints, ends: Ints, group: int, efron: bool, table: Floats
) -> tuple[int, int]:
    """The events of the pair, and of the arm alone.

    For each event, `table` gets those at risk on the control and on the arm, and the log-rank
    variance's correction for ties.
    """
    events = observed = 0
    for stratum in range(len(ends) - 1):
        controls = treated = control_events = treated_events = 0
        first = ends[stratum]
        for index in range(ends[stratum + 1] - 1, first - 1, -1):
            code = codes[np.uint64(index)]
            controls += code < 2
            treated += code >> 1 == group
            control_events += code == 1
            treated_events += code == 2 * group + 1
            if index > first and times[np.uint64(index - 1)] == times[np.uint64(index)]:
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
