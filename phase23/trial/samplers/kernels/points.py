"""A few points of each trial's random sequences, drawn given the points that it has already."""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints
from phase23.stats.draws import Stream, exponential, gamma, open_stream, subkey, uniform_at
from phase23.trial.samplers.kernels.draws import Keys, fill_exponentials, normal_at

Arrival = tuple[float, float]  # a patient's number, and the clock then

_REACH = 9  # standard deviations, beyond which a binomial has no chance that a float can hold


@kernel
def subkeys(keys: Keys, part: int) -> Keys:
    found = np.empty_like(keys)
    for trial in range(len(keys)):
        found[trial] = subkey(keys[trial], part)
    return found


# A Poisson process of rate 1. `known` has its arrivals by point, number or clock, and trial.


@kernel(inline=True, borrow=True)
def _around(known: Floats, trial: int, side: int, value: float) -> tuple[Arrival, Arrival]:
    """The last arrival whose number (`side` 0) or clock (1) is at most this, and the next."""
    lower, upper = (0.0, 0.0), (math.inf, math.inf)
    for point in range(len(known)):
        arrival = known[point, 0, trial], known[point, 1, trial]
        is_before = known[point, side, trial] <= value
        lower = arrival if is_before & (arrival[0] > lower[0]) else lower
        upper = arrival if (not is_before) & (arrival[0] < upper[0]) else upper
    return lower, upper


@kernel(inline=True, borrow=True)
def _wait(stream: Stream, patients: float) -> float:
    return exponential(stream) if patients == 1 else gamma(stream, patients)


@kernel(inline=True, borrow=True)
def _clock_between(stream: Stream, lower: Arrival, upper: Arrival, number: float) -> float:
    wait = _wait(stream, number - lower[0])
    if upper[0] == math.inf:
        return lower[1] + wait
    return lower[1] + (upper[1] - lower[1]) * wait / (wait + _wait(stream, upper[0] - number))


@kernel
def arrival_of(keys: Keys, part: int, known: Floats, numbers: Ints) -> Floats:
    """Of one patient in each trial, as a point of `known`."""
    found, stream = np.empty((1, 2, len(keys))), open_stream(keys[0])
    for trial in range(len(keys)):
        number = float(numbers[trial])
        lower, upper = _around(known, trial, 0, number)
        stream[0] = subkey(keys[trial], part)
        clock = lower[1] if lower[0] == number else _clock_between(stream, lower, upper, number)
        found[0, 0, trial], found[0, 1, trial] = number, clock
    return found


@kernel
def arrivals_around(keys: Keys, part: int, known: Floats, clocks: Floats, most: Ints) -> Floats:
    """The last patient by each trial's clock, up to `most`, and the next one that is drawn."""
    found, stream = np.empty((2, 2, len(keys))), open_stream(keys[0])
    for trial in range(len(keys)):
        clock, stream[0] = clocks[trial], subkey(keys[trial], part)
        lower, upper = _around(known, trial, 1, clock)
        while upper[0] > lower[0] + 1 and lower[0] < most[trial]:
            rate = 1 if upper[0] == math.inf else (upper[0] - lower[0]) / (upper[1] - lower[1])
            guess = lower[0] + max(math.floor(min(rate * (clock - lower[1]), 1e15) + 0.5), 1)
            number = min(guess, upper[0] - 1, float(most[trial]))
            arrival = number, _clock_between(stream, lower, upper, number)
            lower, upper = (arrival, upper) if arrival[1] <= clock else (lower, arrival)
        upper = lower if upper[0] == math.inf else upper
        found[0, 0, trial], found[0, 1, trial] = lower
        found[1, 0, trial], found[1, 1, trial] = upper
    return found


# Random subsets


@kernel
def subset_places(keys: Keys, chances: Floats, count: int) -> Floats:
    """By trial and group, the numbers of its first so many members. Gaps are geometric."""
    places = np.empty((len(keys), len(chances), count))
    mean_gaps = np.abs(1 / np.log1p(-chances))
    for trial in range(len(keys)):
        for group in range(len(chances)):
            row, place = places[trial, group], 0.0
            fill_exponentials(subkey(keys[trial], group), row, False)
            for index in range(count):
                row[index] = place = place + (np.floor(row[index] * mean_gaps[group]) + 1)
    return places


@kernel
def counts_up_to(places: Floats, sizes: Ints) -> Ints:
    """By group and trial. Some of the places lie beyond its size."""
    counts = np.empty_like(sizes)
    for trial in range(len(places)):
        for group in range(len(sizes)):
            count, span = 0, places.shape[2]
            while span > 1:
                half = span // 2
                place = places[trial, group, np.uint64(count + half - 1)]
                count, span = count + half * (place <= sizes[group, trial]), span - half
            counts[group, trial] = count
    return counts


# Sums over each group's patients. `sizes` go by group and trial, and each group has its stream.


@kernel
def normal_sums(keys: Keys, sizes: Floats, moments: int) -> Floats:
    """Of so many standard normals: their sum, and for 2 `moments` their squares about the mean."""
    found, stream = np.zeros((moments, len(sizes), len(keys))), open_stream(keys[0])
    for group in range(len(sizes)):
        for trial in range(len(keys)):
            found[0, group, trial] = math.sqrt(sizes[group, trial]) * normal_at(keys[trial], group)
        for trial in range(len(keys) if moments > 1 else 0):
            if sizes[group, trial] > 1:
                stream[0] = subkey(keys[trial], group)
                found[1, group, trial] = 2 * gamma(stream, (sizes[group, trial] - 1) / 2)
    return found


@kernel
def normal_walk_at(keys: Keys, known_sizes: Floats, known_sums: Floats, sizes: Floats) -> Floats:
    """The sum of the first so many standard normals, given those at other sizes: a Brownian bridge.

    The loops over trials are the inner ones, so that they vectorize.
    """
    found, trials = np.empty(sizes.shape), len(keys)
    for group in range(len(sizes)):
        size, row = sizes[group], found[group]
        lower, lower_sum = np.zeros(trials), np.zeros(trials)
        upper, upper_sum = np.full(trials, math.inf), np.zeros(trials)
        for point in range(len(known_sizes)):
            known, total = known_sizes[point, group], known_sums[point, group]
            for trial in range(trials):
                is_lower = (lower[trial] < known[trial]) & (known[trial] <= size[trial])
                lower[trial] = known[trial] if is_lower else lower[trial]
                lower_sum[trial] = total[trial] if is_lower else lower_sum[trial]
            for trial in range(trials):
                is_upper = (size[trial] < known[trial]) & (known[trial] < upper[trial])
                upper[trial] = known[trial] if is_upper else upper[trial]
                upper_sum[trial] = total[trial] if is_upper else upper_sum[trial]
        for trial in range(trials):
            row[trial] = normal_at(keys[trial], group)
        for trial in range(trials):
            gain = size[trial] - lower[trial]
            share = gain / (upper[trial] - lower[trial])
            mean = lower_sum[trial] + share * (upper_sum[trial] - lower_sum[trial])
            row[trial] = mean + math.sqrt(gain * (1 - share)) * row[trial]
    return found


@kernel
def binomials(keys: Keys, sizes: Floats, rates: Floats) -> Floats:
    """By inversion, so that other sizes and rates share their random numbers."""
    found = np.zeros(sizes.shape)
    following = np.empty(len(keys), np.int64)  # the next trial of the same size
    for group in range(len(sizes)):
        least, most = int(sizes[group].min()), int(sizes[group].max())
        first = np.full(most - least + 1, -1)  # by size
        for trial in range(len(keys)):
            row = int(sizes[group, trial]) - least
            following[trial], first[row] = first[row], trial
        for size in range(max(least, 1), most + 1):
            trial = first[size - least]
            if trial < 0:
                continue
            fewest, up_to = _binomial_table(size, rates[group])
            while trial >= 0:
                chance, count, span = uniform_at(keys[trial], group) * up_to[-1], 0, len(up_to)
                while span > 1:
                    half = span // 2
                    count += half * (up_to[np.uint64(count + half - 1)] < chance)
                    span -= half
                found[group, trial], trial = fewest + count, following[trial]
    return found


@kernel
def _binomial_table(size: int, rate: float) -> tuple[int, Floats]:
    """The least count that can come, and from it on a multiple of the distribution function."""
    mode = min(int((size + 1) * rate), size)
    reach = int(_REACH * math.sqrt(size * rate * (1 - rate))) + 3 * _REACH
    fewest, most = max(mode - reach, 0), min(mode + reach, size)
    chances, odds = np.ones(most - fewest + 1), rate / (1 - rate)
    for count in range(mode, most):
        ratio = odds * (size - count) / (count + 1)
        chances[count + 1 - fewest] = chances[count - fewest] * ratio
    for count in range(mode, fewest, -1):
        ratio = count / (odds * (size - count + 1))
        chances[count - 1 - fewest] = chances[count - fewest] * ratio
    for index in range(1, len(chances)):
        chances[index] += chances[index - 1]
    return fewest, chances
