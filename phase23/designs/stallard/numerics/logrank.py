"""Follow-up and log-rank sums of simulated trials, as the trial layer has them, only faster.

Simulated times have no ties and no strata. So only the patients whose follow-up has ended need a
sort: the others are in order of entry. Arrays of patients go by trial and patient.
"""

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel
from phase23.trial.kernels.hazards import FollowUp, _cox, _expected, _sort


@kernel
def follow_up(patients: FollowUp, first: Ints, amount: Floats, stay: Floats, means: Floats) -> None:
    """Fill in times and events. By group, `means` scale `amount` to death and `stay` to loss."""
    for trial in range(len(first)):
        for patient in range(np.uint64(first[trial]), np.uint64(amount.shape[1])):
            own = np.uint64(patients.group[trial, patient])
            death = amount[trial, patient] * means[0, own]
            loss = stay[trial, patient] * means[1, own]
            patients.time[trial, patient] = min(death, loss)
            patients.event[trial, patient] = death < loss


@kernel
def look_sums(
    patients: FollowUp, cut: Floats, is_open: Bools, margin: float
) -> tuple[Floats, Ints, Ints]:
    """The sums of `hazard_sums`, the patients enrolled, and the events of the open groups."""
    (trials, size), groups = patients.entry.shape, len(is_open)
    sums, events = np.zeros((4, groups - 1, trials)), np.zeros((groups, trials), np.int64)
    times, codes = np.empty((3, size + 2)), np.empty((4, size + 2), np.int64)
    places, table = np.empty(2 * size + 2, np.int32), np.ones((3, size + 1))
    enrolled = np.empty(trials, np.int64)
    for trial in range(trials):
        enrolled[trial] = np.searchsorted(patients.entry[trial], cut[trial], "right")
        ended, followed = _divide(
            patients, trial, enrolled[trial], cut[trial], is_open, times, codes
        )
        _sort(times, codes, ended, 1, places)
        _merge(times, codes, ended, followed)
        for arm in range(1, groups):
            if is_open[arm, trial]:
                pair, observed = _risk_sets(codes, ended + followed, arm, table)
                expected, variance = _expected(table, pair, margin, False)
                theta, information = _cox(table, pair, observed)
                events[0, trial], events[arm, trial] = pair - observed, observed
                sums[0, arm - 1, trial], sums[1, arm - 1, trial] = expected - observed, variance
                sums[2, arm - 1, trial], sums[3, arm - 1, trial] = theta * information, information
    return sums, enrolled, events


@kernel(borrow=True)
def _divide(
    patients: FollowUp,
    trial: int,
    enrolled: int,
    cut: float,
    is_open: Bools,
    times: Floats,
    codes: Ints,
) -> tuple[int, int]:
    """Row 0 gets those whose follow-up has ended, and the last row the others, longest first.

    A code is twice the group, plus 1 for an event.
    """
    ended = followed = np.uint64(0)
    for patient in range(np.uint64(enrolled)):
        entry, time = patients.entry[trial, patient], patients.time[trial, patient]
        group, is_over = patients.group[trial, patient], entry + time <= cut
        times[0, ended], codes[0, ended] = time, 2 * group + patients.event[trial, patient]
        times[2, followed], codes[3, followed] = cut - entry, 2 * group
        counts = is_open[np.uint64(group), trial]
        ended += np.uint64(counts & is_over)
        followed += np.uint64(counts & (not is_over))
    return int(np.int64(ended)), int(np.int64(followed))


@kernel(borrow=True)
def _merge(times: Floats, codes: Ints, ended: int, followed: int) -> None:
    """The codes of row 1, sorted from its second place on, and of the last row: longest first."""
    times[1, 0], times[2, followed] = -1.0, -2.0
    down, up = np.uint64(ended), np.uint64(0)
    for place in range(np.uint64(ended + followed)):
        is_followed = times[2, up] >= times[1, down]
        codes[0, place] = codes[1, down] + is_followed * (codes[3, up] - codes[1, down])
        up += np.uint64(is_followed)
        down -= np.uint64(not is_followed)


@kernel(borrow=True)
def _risk_sets(codes: Ints, count: int, arm: int, table: Floats) -> tuple[int, int]:
    """The events of the pair, and of the arm. For each, `table` gets those at risk in both."""
    events, controls, treated, observed = np.uint64(0), 0, 0, 0
    for place in range(np.uint64(count)):
        code = codes[0, place]
        controls += code < 2
        treated += code >> 1 == arm
        table[0, events], table[1, events] = controls, treated
        events += np.uint64((code == 1) | (code == 2 * arm + 1))
        observed += code == 2 * arm + 1
    return int(np.int64(events)), observed
