"""The log-rank test of two arms at every look of simulated trials.

`Snapshot.compare` sorts the patients again at each look, allows for ties and strata, and fits
Cox's model. A simulated two-arm trial needs none of that, so one sort serves all its looks here.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.logrank import sort_order
from phase23.trial.kernels.hazards import FollowUp


class Looks(NamedTuple):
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
) -> Looks:
    """Of each trial's first `sizes` patients, when `counts` events are in or else at `limit`."""
    shape = len(sizes), len(counts)
    looks = Looks(
        np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape)
    )
    most = patients.entry.shape[1] + 1
    dates = np.empty(most)
    by_time = _Courses(np.empty(most), np.empty(most), np.empty(most, np.int64))
    lists = _Lists(np.empty((2, most)), np.empty((2, most), np.int64))
    for trial, size in enumerate(sizes):
        entry, time = patients.entry[trial, :size], patients.time[trial, :size]
        event, group = patients.event[trial, :size], patients.group[trial, :size]
        events = 0
        for place, patient in enumerate(sort_order(time)):
            by_time.time[place] = time[patient]
            by_time.date[place] = dates[events] = entry[patient] + time[patient]
            by_time.code[place] = 2 * group[patient] + event[patient]
            events += event[patient]
        order = sort_order(dates[:events])
        for look, count in enumerate(counts):
            cut = min(dates[order[count - 1]] if count <= events else math.inf, limit)
            enrolled = _list_followed(entry, time, group, cut, lists)
            _list_ended(by_time, size, cut, lists)
            looks.z[trial, look], looks.events[trial, look] = _test(lists, enrolled, margin)
            looks.patients[trial, look], looks.time[trial, look] = enrolled, cut
    return looks


@kernel(borrow=True)
def _list_followed(entry: Floats, time: Floats, group: Ints, cut: float, lists: _Lists) -> int:
    """Returns the number enrolled."""
    enrolled, listed = 0, np.uint64(0)
    while enrolled < len(entry) and entry[enrolled] <= cut:
        lists.times[_FOLLOWED, listed] = cut - entry[enrolled]
        lists.codes[_FOLLOWED, listed] = 2 * group[enrolled]
        listed += np.uint64(entry[enrolled] + time[enrolled] > cut)
        enrolled += 1
    lists.times[_FOLLOWED, listed] = -1.0
    return enrolled


@kernel(borrow=True)
def _list_ended(by_time: _Courses, size: int, cut: float, lists: _Lists) -> None:
    listed = np.uint64(0)
    for place in range(size - 1, -1, -1):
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
