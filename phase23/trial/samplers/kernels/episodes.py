"""Recurrent events: a Poisson process for each patient. Arrays go by trial and patient.

A patient's number of events is drawn for the whole exposure. Given that, their times are
independent and uniform, so the patient's key gives them again wherever a cut needs them.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.draws import subkey, uniform_at
from phase23.stats.elementary import exp
from phase23.trial.samplers.kernels.counts import order_statistic
from phase23.trial.samplers.kernels.draws import Keys

_LARGE_MEAN = 30.0  # from which the search for a count starts at the mode


class Episodes(NamedTuple):
    events: Floats
    exposure: Floats
    keys: Keys


@kernel
def draw_episodes(
    keys: Keys, cell: Ints, noise: Floats, exposure: Floats, rates: Floats, reach: float
) -> tuple[Floats, Keys]:
    """`rates` go by cell, and then by the normal noise, in equal steps from -reach to reach."""
    count, own = np.empty(noise.shape), np.empty(noise.shape, np.uint64)
    size, steps = noise.shape[1], rates.shape[1] - 1
    mean, none, luck = np.empty(size), np.empty(size), np.empty(size)
    for trial in range(len(keys)):
        for patient in range(size):
            place = min(max((noise[trial, patient] / reach + 1) / 2, 0.0), 1 - 1e-12) * steps
            row, step = np.uint64(cell[trial, patient]), np.uint64(np.int64(place))
            low, high = rates[row, step], rates[row, step + np.uint64(1)]
            rate = low + (place - np.floor(place)) * (high - low)
            mean[patient] = rate * exposure[trial, patient]
        key = keys[trial]
        for patient in range(size):
            own[trial, patient] = subkey(key, patient)
            luck[patient], none[patient] = uniform_at(own[trial, patient], 0), exp(-mean[patient])
        for patient in range(size):
            if mean[patient] < _LARGE_MEAN:
                count[trial, patient] = _from_zero(mean[patient], none[patient], luck[patient])
            else:
                count[trial, patient] = _from_mode(mean[patient], luck[patient])
    return count, own


@kernel(inline=True)
def _from_zero(mean: float, chance: float, luck: float) -> float:
    """A Poisson count by inversion, given the chance of 0. The first steps do not branch."""
    count = 0.0
    for step in range(1, 5):
        luck -= chance
        count += luck > 0
        chance *= mean * (1 / step)
    while luck > chance > 1e-20:
        luck -= chance
        count += 1
        chance *= mean / count
    return count


@kernel
def _from_mode(mean: float, luck: float) -> float:
    """The same, with the counts taken in turn below and above the mode."""
    low = high = np.floor(mean)
    below = above = math.exp(low * math.log(mean) - mean - math.lgamma(low + 1))
    while luck > below and above > 1e-20:
        luck -= below
        high += 1
        above *= mean / high
        if luck <= above:
            return high
        luck -= above
        below *= low / mean
        low = max(low - 1, 0.0)
    return low


@kernel(inline=True)
def _time(key: np.uint64, exposure: float, event: int) -> float:
    return exposure * uniform_at(key, event + 1)


@kernel
def seen_by(
    episodes: Episodes, entry: Floats, included: Bools, cut: Floats
) -> tuple[Floats, Floats]:
    """The count and the exposure."""
    count, exposure, keys = episodes
    seen, exposed = np.empty(count.shape), np.empty(count.shape)
    for trial in range(len(cut)):
        date = cut[trial]
        for patient in range(count.shape[1]):
            start, span = entry[trial, patient], exposure[trial, patient]
            so_far = span if start + span <= date else date - start
            exposed[trial, patient] = so_far if included[trial, patient] else 0
            seen[trial, patient] = count[trial, patient] * included[trial, patient]
        for patient in range(count.shape[1]):
            start, span = entry[trial, patient], exposure[trial, patient]
            if (start + span > date) & included[trial, patient]:
                key, come = keys[trial, patient], 0
                for event in range(int(count[trial, patient])):
                    come += start + _time(key, span, event) <= date
                seen[trial, patient] = come
    return seen, exposed


@kernel
def episode_dates(episodes: Episodes, entry: Floats, counted: Bools, wanted: Ints) -> Floats:
    """When the `counted` patients have had `wanted` events; infinite if they never do."""
    count, exposure, keys = episodes
    found, guess = np.empty(len(wanted), np.int64), 0
    for trial in range(len(wanted)):
        total = 0
        for patient in range(count.shape[1]):
            total += int(count[trial, patient]) * counted[trial, patient]
        dates, filled = np.empty(total, np.int64), 0  # positive floats sort as their bits do
        for patient in range(count.shape[1]):
            key, span = keys[trial, patient], exposure[trial, patient]
            for event in range(int(count[trial, patient]) * counted[trial, patient]):
                date = entry[trial, patient] + _time(key, span, event)
                dates[filled] = np.float64(date).view(np.int64)
                filled += 1
        found[trial] = guess = order_statistic(dates, wanted[trial], guess)
    return found.view(np.float64)


@kernel
def episode_times(episodes: Episodes, most: int) -> Floats:
    """Of one trial: by patient, the times from entry, in no order, and then NaN."""
    count, exposure, keys = episodes
    times = np.empty((len(count), most))
    for patient in range(len(count)):
        for event in range(most):
            time = _time(keys[patient], exposure[patient], event)
            times[patient, event] = time if event < count[patient] else np.nan
    return times
