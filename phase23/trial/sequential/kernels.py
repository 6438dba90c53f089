"""The log-rank test of two arms at every look of simulated trials.

`Snapshot.compare` sorts again at each look, allows for ties and strata, and fits
Cox's model. A simulated two-arm trial needs none of that, so one sort serves all its looks here.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.sorting import sort_order
from phase23.trial.samplers.kernels.hazards import FollowUp


class LogrankLooks(NamedTuple):
    """By trial and look."""

    z: Floats  # positive where the experimental arm has fewer events than the margin implies
    events: Ints
    patients: Ints
    time: Floats


class _Courses(NamedTuple):
    time: Floats  # from entry to the event or to dropout
    date: Floats  # of that
    code: Ints  # twice the group, plus 1 for an event


class _Lists(NamedTuple):
    """The patients at a cut, from the longest follow-up to the shortest. A time of -1 ends a row.

    Those still followed are in order of entry, so neither row needs a sort of its own.
    """

    times: Floats
    codes: Ints


_FOLLOWED, _ENDED = 0, 1


@kernel
def logrank_looks(
    patients: FollowUp, sizes: Ints, counts: Ints, limit: float, margin: float
) -> LogrankLooks:
    """Of each trial's first `sizes` patients, when `counts` events are in or else at `limit`."""
    shape = len(sizes), len(counts)
    looks = LogrankLooks(
        np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape)
    )
    most = patients.entry.shape[1] + 1
    dates = np.empty(most)
    by_time = _Courses(np.empty(most), np.empty(most), np.empty(most, np.int64))
    lists = _Lists(np.empty((2, most)), np.empty((2, most), np.int64))
    for trial, size in enumerate(sizes):
        entry, time = patients.entry[trial, :size], patients.time[trial, :size]
        event, group = patients.event[trial, :size], patients.group[trial, :size]
        events = np.uint64(0)
        for place, index in enumerate(sort_order(time)):
            patient = np.uint64(index)
            by_time.time[place] = time[patient]
            by_time.date[place] = dates[events] = entry[patient] + time[patient]
            by_time.code[place] = 2 * group[patient] + event[patient]
            events += np.uint64(event[patient])
        for look, date in enumerate(_order_statistics(dates[:events], counts)):
            cut = min(date, limit)
            enrolled = _list_followed(entry, time, group, cut, lists)
            _list_ended(by_time, size, cut, lists)
            looks.z[trial, look], looks.events[trial, look] = _test(lists, enrolled, margin)
            looks.patients[trial, look], looks.time[trial, look] = enrolled, cut
    return looks


@kernel(reorder=True)
def _order_statistics(dates: Floats, ranks: Ints) -> Floats:
    """The dates with these ranks, from 1; infinite past the last. Only a few bins need sorting."""
    mean = dates.sum() / max(len(dates), 1) + 1e-300
    count = len(dates) // 2 + 1
    bins, sizes = np.empty(len(dates), np.uint32), np.zeros(count + 1, np.int64)
    for index in range(len(dates)):
        bins[index] = np.int32(count * dates[index] / (dates[index] + mean))
    for each in bins:
        sizes[each] += 1
    found, members = np.full(len(ranks), math.inf), np.empty(len(dates))
    own = passed = 0
    for look, rank in enumerate(ranks):
        if rank > len(dates):
            break
        while passed + sizes[own] < rank:
            passed += sizes[own]
            own += 1
        listed = 0
        for index in range(len(dates)):
            if bins[index] == own:
                place = listed
                while place > 0 and members[place - 1] > dates[index]:
                    members[place] = members[place - 1]
                    place -= 1
                members[place] = dates[index]
                listed += 1
        found[look] = members[rank - passed - 1]
    return found


@kernel(borrow=True)
def _list_followed(entry: Floats, time: Floats, group: Ints, cut: float, lists: _Lists) -> int:
    """Returns the number enrolled."""
    enrolled, listed = np.searchsorted(entry, cut, "right"), np.uint64(0)
    for patient in range(enrolled):
        lists.times[_FOLLOWED, listed] = cut - entry[patient]
        lists.codes[_FOLLOWED, listed] = 2 * group[patient]
        listed += np.uint64(entry[patient] + time[patient] > cut)
    lists.times[_FOLLOWED, listed] = -1.0
    return int(enrolled)


@kernel(borrow=True)
def _list_ended(by_time: _Courses, size: int, cut: float, lists: _Lists) -> None:
    listed = np.uint64(0)
    for index in range(size):
        place = np.uint64(size - 1 - index)
        lists.times[_ENDED, listed] = by_time.time[place]
        lists.codes[_ENDED, listed] = by_time.code[place]
        listed += np.uint64(by_time.date[place] <= cut)
    lists.times[_ENDED, listed] = -1.0


@kernel(borrow=True)
def _test(lists: _Lists, enrolled: int, margin: float) -> tuple[float, int]:
    """Z and the events. Merging the lists builds each risk set; sums stand in for branches."""
    times, codes = lists
    followed = ended = np.uint64(0)
    score = variance = 0.0
    treated = events = 0
    for at_risk in range(1, enrolled + 1):
        is_followed = times[_FOLLOWED, followed] >= times[_ENDED, ended]
        code = codes[_ENDED, ended]
        code += is_followed * (codes[_FOLLOWED, followed] - code)
        followed += np.uint64(is_followed)
        ended += np.uint64(not is_followed)
        arm, event = code >> 1, code & 1
        treated += arm
        share = margin * treated / (margin * treated + (at_risk - treated))
        score += event * (share - arm)
        variance += event * share * (1 - share)
        events += event
    return (score / math.sqrt(variance) if variance > 0 else 0.0), events
