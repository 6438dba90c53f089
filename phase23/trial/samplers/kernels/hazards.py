"""The log-rank test and Cox's estimate of each arm against the control, with strata and ties."""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.kernels.marks import CODE, Cut, room_to_sort, sort_marks

_MAX_STEPS = 20  # of Halley's method, each at most 1 on the log hazard ratio
_LAST_STEP = 1e-4  # it leaves an error near its cube
_ON_ARM = 32  # a risk set is one integer, with the arm's patients from this bit on


@kernel
def hazard_sums(cut: Cut, unlisted: Ints, margin: float, efron: bool) -> Floats:
    """Four sums by arm and trial, which all grow by independent increments.

    They are the score against the hazard ratio `margin` (expected less observed events on the
    arm), its variance, Cox's estimate of minus the log hazard ratio times its information, and
    that information. Arms that are not `compared` get zeros.
    With one arm and stratum and no ties, `unlisted` adds to the risk sets.
    """
    (trials, size), compared = cut.patients.entry.shape, cut.compared
    sums = np.zeros((4, len(compared), trials))
    sorting = room_to_sort(cut)
    marks, ends, unsorted = sorting.marks, sorting.ends, sorting.unsorted
    table = np.empty((3, size + 1))
    for trial in range(trials):
        if not sort_marks(cut, trial, sorting):
            continue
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
def _has_ties(marks: Ints) -> bool:
    """Whether an event has the time of its neighbour."""
    ties = 0
    for index in range(len(marks) - 1):
        first, second = marks[index], marks[index + 1]
        ties += (first ^ second <= CODE) & (first | second)
    return ties > 0


@kernel(borrow=True)
def _risk_sets(marks: Ints, ends: Ints, group: int, sets: Ints, table: Floats) -> tuple[int, int]:
    """The events of the pair, and of the arm alone.

    For each event, `table` gets those at risk on the control and on the arm.
    """
    observed = 0
    for index in range(ends[-1]):
        code = marks[index] & CODE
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
            code = marks[index] & CODE
            controls += code < 2
            treated += code >> 1 == group
            control_events += code == 1
            treated_events += code == 2 * group + 1
            if index < last and marks[index] ^ marks[index + 1] <= CODE:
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
