"""The pieces of a survival trial simulated patient by patient."""

import math

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.compiled import kernel
from phase23.stats.draws import Stream, exponential
from phase23.stats.logrank import sort_order


@kernel(inline=True)
def piecewise_time(starts: Floats, rates: Floats, amount: float) -> float:
    """When a rate that is constant from each of `starts` on has added up to `amount`.

    With a standard exponential amount and hazards for rates, this is a survival time.
    """
    for piece in range(len(rates) - 1):
        whole = rates[piece] * (starts[piece + 1] - starts[piece])
        if amount < whole:
            return starts[piece] + amount / rates[piece]
        amount -= whole
    return starts[-1] + amount / rates[-1] if rates[-1] > 0 else math.inf


@kernel(inline=True)
def draw_course(
    stream: Stream, starts: Floats, hazards: Floats, dropout: float
) -> tuple[float, bool]:
    """The time from entry to the event or to dropout, and whether it is the event."""
    time = piecewise_time(starts, hazards, exponential(stream))
    lost = exponential(stream) / dropout if dropout > 0 else math.inf
    return min(time, lost), time < lost


@kernel
def event_times(entry: Floats, time: Floats, event: Bools) -> Floats:
    """The calendar times of the events, in order: the cut at d events is item d - 1."""
    times = np.empty(len(entry))
    count = 0
    for patient in range(len(entry)):
        times[count] = entry[patient] + time[patient]
        count += event[patient]
    order = sort_order(times[:count])
    ordered = np.empty(count)
    for index in range(count):
        ordered[index] = times[order[index]]
    return ordered
