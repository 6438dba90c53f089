"""Random numbers by trial and patient. More patients leave the earlier ones as they were.

Each trial has a key, and each `part` of it, such as the arrivals or one endpoint, its own stream.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import Stream, bits, open_stream, subkey, uniform

Keys = NDArray[np.uint64]


_LAYERS = 256


def _ziggurat(edge: float, area: float, power: int) -> Floats:
    """The widths and heights of layers of equal area under exp(-x^power / power).

    The lowest reaches to `edge`, and holds the tail too (Marsaglia and Tsang, 2000).
    """
    widths, heights = [edge], [math.exp(-(edge**power) / power)]
    for _ in range(_LAYERS - 2):
        heights.append(heights[-1] + area / widths[-1])
        widths.append((-power * math.log(heights[-1])) ** (1 / power))
    return np.array([[area / heights[0], *widths, 0], [0, *heights, 1]])


_EXPONENTIAL = _ziggurat(7.69711747013104972, 0.0039496598225815572, 1)
_NORMAL = _ziggurat(3.6541528853610088, 0.00492867323397465524, 2)


@kernel(inline=True, borrow=True)
def _under_curve(stream: Stream, layers: Floats, power: int) -> float:
    """A draw with the density of `_ziggurat`. Nearly all end at the first test."""
    while True:
        random = bits(stream)
        layer = random & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = (np.int64(random >> np.uint64(12)) + 0.5) * 2.0**-52 * layers[0, layer]
        if x < layers[0, above]:
            return x
        if layer > 0:
            height = layers[1, layer] + uniform(stream) * (layers[1, above] - layers[1, layer])
            if height < math.exp(-(x**power) / power):
                return x
            continue
        while True:  # the tail
            x = (layers[0, 1] ** power - power * math.log(uniform(stream))) ** (1 / power)
            if power == 1 or uniform(stream) * x < layers[0, 1]:
                return x


@kernel(inline=True, borrow=True)
def standard_exponential(stream: Stream) -> float:
    return _under_curve(stream, _EXPONENTIAL, 1)


@kernel
def exponentials(keys: Keys, part: int, size: int, running_total: bool) -> Floats:
    draws = np.empty((len(keys), size))
    stream = open_stream(keys[0])
    for trial in range(len(keys)):
        stream[0], row = subkey(keys[trial], part), draws[trial]
        for patient in range(size):
            row[patient] = standard_exponential(stream)
        total = 0.0
        for patient in range(size if running_total else 0):
            row[patient] = total = total + row[patient]
    return draws


@kernel
def normals(keys: Keys, part: int, size: int) -> Floats:
    draws = np.empty((len(keys), size))
    stream = open_stream(keys[0])
    for trial in range(len(keys)):
        stream[0] = subkey(keys[trial], part)
        for patient in range(size):
            distance = _under_curve(stream, _NORMAL, 2)
            draws[trial, patient] = math.copysign(distance, float(np.int64(bits(stream))))
    return draws


_REACH, _STEPS = 6.0, 128  # the table spans normals up to this size, with so many steps in a unit


def _exponential_table() -> Floats:
    """For each step, the coefficients of Hermite's cubic. It is good to eight digits."""
    z = np.linspace(-_REACH, _REACH, round(2 * _REACH * _STEPS) + 1)
    amount = -log_ndtr(-z)
    slope = np.exp(amount - z**2 / 2) / math.sqrt(2 * math.pi) / _STEPS
    rise, start, end = np.diff(amount), slope[:-1], slope[1:]
    return np.column_stack([amount[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise])


_CUBICS = _exponential_table()


@kernel
def normal_to_exponential(noise: Floats) -> Floats:
    """The standard exponential of the same rank."""
    amounts = np.empty(noise.shape)
    for trial in range(noise.shape[0]):
        for patient in range(noise.shape[1]):
            z = noise[trial, patient]
            place = (z + _REACH) * _STEPS
            if 0 <= place < len(_CUBICS):
                step = np.uint64(place)
                x = place - step
                upper = _CUBICS[step, 2] + x * _CUBICS[step, 3]
                amounts[trial, patient] = _CUBICS[step, 0] + x * (_CUBICS[step, 1] + x * upper)
            else:
                amounts[trial, patient] = -math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return amounts


@kernel
def randomize(
    group: Ints, keys: Keys, part: int, first: Ints, shares: Floats, is_open: Bools
) -> None:
    """Assign each trial's patients from `first` on to its open groups, as small blocks do.

    The k-th place of a group with the share w falls due at (k + u) / w, with u uniform, and each
    patient takes the place that is due next. With equal shares these are permuted blocks, and in
    any ratio each group stays within about one patient of its share.

    All trials take their next patient together, so that the inner loops vectorize.
    """
    trials, size = group.shape
    streams, draws = np.empty((trials, 1), np.uint64), np.empty(trials)
    for trial in range(trials):
        streams[trial, 0] = subkey(keys[trial], part)
    due, filled = np.full(is_open.shape, math.inf), np.zeros(is_open.shape)
    for each in range(len(shares)):
        for trial in range(trials):
            if is_open[each, trial]:
                due[each, trial] = uniform(streams[trial]) * (1 / shares[each])
    chosen, soonest = np.empty(trials, np.int64), np.empty(trials)
    for step in range(size - first.min()):
        _next_uniforms(streams, draws)
        _due_next(due, chosen, soonest)
        for each in range(len(shares)):
            spacing = 1 / shares[each]
            for trial in range(trials):
                is_taken = chosen[trial] == each
                places = filled[each, trial] = filled[each, trial] + is_taken
                following = (places + draws[trial]) * spacing
                due[each, trial] = following if is_taken else due[each, trial]
        for trial in range(trials):
            if first[trial] + step < size:
                group[trial, np.uint64(first[trial] + step)] = chosen[trial]


@kernel(inline=True, borrow=True)
def _next_uniforms(streams: Keys, draws: Floats) -> None:
    for trial in range(len(streams)):
        draws[trial] = uniform(streams[trial])


@kernel(inline=True, borrow=True)
def _due_next(due: Floats, chosen: Ints, soonest: Floats) -> None:
    """By trial, the group whose place is due first, and when."""
    for trial in range(len(chosen)):
        chosen[trial], soonest[trial] = 0, due[0, trial]
    for each in range(1, len(due)):
        for trial in range(len(chosen)):
            chosen[trial] = each if due[each, trial] < soonest[trial] else chosen[trial]
            soonest[trial] = min(soonest[trial], due[each, trial])


@kernel
def survival_times(
    noise: Floats, cell: Ints, table: Floats, shapes: Floats, cures: Floats
) -> Floats:
    """When the cumulative hazard reaches the noise.

    `table` has each curve's `accumulated`, `knots` and `rates`, filled up with +∞.
    """
    times = np.empty(noise.shape)
    for trial in range(noise.shape[0]):
        for patient in range(noise.shape[1]):
            curve, amount = cell[trial, patient], noise[trial, patient]
            if cures[curve] > 0:
                uncured = (math.exp(-amount) - cures[curve]) / (1 - cures[curve])
                if uncured <= 0:
                    times[trial, patient] = math.inf
                    continue
                amount = -math.log(uncured)
            period, span = 0, table.shape[2]
            while span > 1:
                half = span // 2
                period += half * (table[curve, 0, period + half] <= amount)
                span -= half
            within = (amount - table[curve, 0, period]) / table[curve, 2, period]
            time = table[curve, 1, period] + within
            times[trial, patient] = time if shapes[curve] == 1 else time ** (1 / shapes[curve])
    return times


@kernel
def exponential_times(noise: Floats, cell: Ints, means: Floats) -> Floats:
    """`survival_times`, where each cell has one constant hazard."""
    times = np.empty(noise.shape)
    for trial in range(noise.shape[0]):
        for patient in range(noise.shape[1]):
            times[trial, patient] = noise[trial, patient] * means[np.uint64(cell[trial, patient])]
    return times


@kernel
def censor(times: Floats, noise: Floats, group: Ints, mean_stays: Floats) -> Bools:
    """End each of the `times` at dropout, if that comes first. Gives those that end in an event."""
    events = np.empty(times.shape, np.bool_)
    for trial in range(times.shape[0]):
        for patient in range(times.shape[1]):
            lost_at = noise[trial, patient] * mean_stays[np.uint64(group[trial, patient])]
            events[trial, patient] = times[trial, patient] < lost_at
            times[trial, patient] = min(times[trial, patient], lost_at)
    return events
