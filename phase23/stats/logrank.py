"""The log-rank test of two arms, with ties, for use within other kernels."""

import math
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel


class Logrank(NamedTuple):
    """Add up `score` and `variance` over strata for the stratified test."""

    score: float  # expected less observed events on the experimental arm: positive is benefit
    variance: float
    events: int
    patients: int


class Cohort(NamedTuple):
    """Patients in order of entry, with their whole course. `cohort` makes one."""

    entry: Floats
    time: Floats  # from entry to the event or to dropout; infinite if neither ever comes
    event: Bools
    treated: Bools
    order: Ints  # of increasing `time`


@kernel(inline=True)
def z_value(test: Logrank) -> float:
    """0 where the data hold no information."""
    return 0.0 if test.variance == 0 else test.score / math.sqrt(test.variance)


@kernel
def sort_order(values: Floats) -> Ints:
    """An argsort of times, in linear time where they are spread as survival times are."""
    size = len(values)
    total, finite = 0.0, 0
    for value in values:
        if value < math.inf:
            total += value
            finite += 1
    mean = total / finite if total > 0 else 1.0
    # x / (x + mean) spreads such times nearly evenly over the buckets.
    buckets = np.empty(size, np.int64)
    starts = np.zeros(2 * size + 2, np.int64)
    for index in range(size):
        buckets[index] = int(2 * size * (1 - mean / (values[index] + mean)))
    for bucket in buckets:
        starts[bucket + 1] += 1
    for index in range(2 * size):
        starts[index + 1] += starts[index]
    order = np.empty(size, np.int64)
    for index in range(size):
        order[starts[buckets[index]]] = index
        starts[buckets[index]] += 1
    _finish_sort(values, order)
    return order


@kernel
def _finish_sort(values: Floats, order: Ints) -> None:
    """Insertion sort, which is quick on an order that is nearly right."""
    for index in range(1, len(order)):
        item, place = order[index], index
        while place > 0 and values[order[place - 1]] > values[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item


@kernel
def cohort(entry: Floats, time: Floats, event: Bools, treated: Bools) -> Cohort:
    return Cohort(entry, time, event, treated, sort_order(time))


@kernel
def _ended_by(patients: Cohort, cut: float) -> Ints:
    """Those whose event or dropout has come by `cut`, in order of their `time`."""
    ended = np.empty(len(patients.order), np.int64)
    count = 0
    for patient in patients.order:
        ended[count] = patient
        count += patients.entry[patient] + patients.time[patient] <= cut
    return ended[:count]


@kernel
def logrank_at(patients: Cohort, cut: float, ratio: float = 1.0) -> Logrank:
    """The test on the data as they stand at the finite calendar time `cut`.

    At a hazard `ratio` other than 1, it is Cox's score and information, with Breslow's ties.

    A patient leaves the risk set either at their own time, which `order` has sorted, or at the
    cut, the latest to enter first. So no look needs a sort of its own.
    """
    entry, time, event, treated, _ = patients
    at_risk = treated_at_risk = 0
    while at_risk < len(entry) and entry[at_risk] <= cut:
        treated_at_risk += treated[at_risk]
        at_risk += 1
    enrolled, latest = at_risk, at_risk - 1
    ended = _ended_by(patients, cut)
    score = variance = 0.0
    events = index = 0
    while index < len(ended):
        now = time[ended[index]]
        while entry[latest] + now > cut:
            censored = entry[latest] + time[latest] > cut
            at_risk -= censored
            treated_at_risk -= censored & treated[latest]
            latest -= 1
        weight, size = ratio * treated_at_risk, at_risk
        share = weight / (weight + (at_risk - treated_at_risk))
        deaths = treated_deaths = 0
        while index < len(ended) and time[ended[index]] == now:
            patient = ended[index]
            deaths += event[patient]
            treated_deaths += event[patient] & treated[patient]
            at_risk -= 1
            treated_at_risk -= treated[patient]
            index += 1
        ties = (size - deaths) / (size - 1) if deaths > 1 and ratio == 1 else 1.0
        score += deaths * share - treated_deaths
        variance += deaths * share * (1 - share) * ties
        events += deaths
    return Logrank(score, variance, events, enrolled)
