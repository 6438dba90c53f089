"""Random numbers by trial and patient. More patients leave the earlier ones as they were.

Each trial has a key, and each `part` of it, such as the arrivals or one endpoint, its own stream.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.draws import subkey, uniform_at
from phase23.stats.elementary import log, sin
from phase23.trial.samplers.strata import Strata

Keys = NDArray[np.uint64]


@kernel
def subkeys(keys: Keys, part: int) -> Keys:
    own = np.empty_like(keys)
    for trial in range(len(keys)):
        own[trial] = subkey(keys[trial], part)
    return own


@kernel(borrow=True)
def fill_exponentials(key: np.uint64, draws: Floats, running_total: bool) -> None:
    for index in range(len(draws)):
        draws[index] = -log(uniform_at(key, index))
    total = 0.0
    for index in range(len(draws) if running_total else 0):
        draws[index] = total = total + draws[index]


@kernel
def exponentials(keys: Keys, part: int, size: int, running_total: bool) -> Floats:
    draws = np.empty((len(keys), size))
    for trial in range(len(keys)):
        fill_exponentials(subkey(keys[trial], part), draws[trial], running_total)
    return draws


@kernel
def categories(keys: Keys, part: int, size: int, shares: Floats) -> NDArray[np.int32]:
    """From 0, each with its share as chance."""
    starts = np.cumsum(shares) - shares
    starts[np.flatnonzero(shares)[-1] + 1 :] = np.inf
    draws, uniforms = np.zeros((len(keys), size), np.int32), np.empty(size)
    for trial in range(len(keys)):
        key, row, span = subkey(keys[trial], part), draws[trial], len(shares)
        for patient in range(size):
            uniforms[patient] = uniform_at(key, patient)
        while span > 1:  # all patients' bisections in step, so that they vectorize
            half = span // 2
            for patient in range(size):
                row[patient] += half * (starts[np.uint64(row[patient] + half)] <= uniforms[patient])
            span -= half
    return draws


@kernel(inline=True)
def normal_at(key: np.uint64, index: int) -> float:
    """By Box and Muller's method."""
    angle = math.pi * (uniform_at(key, 2 * index + 1) - 0.5)
    return math.sqrt(-2 * log(uniform_at(key, 2 * index))) * sin(angle)


@kernel
def normals(keys: Keys, part: int, size: int) -> Floats:
    draws = np.empty((len(keys), size))
    for trial in range(len(keys)):
        key, row = subkey(keys[trial], part), draws[trial]
        for patient in range(size):
            row[patient] = normal_at(key, patient)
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
    """
    room = _room(len(shares), group.shape[1])
    for trial in range(len(group)):
        key = subkey(keys[trial], part)
        _fill_list(group[trial, first[trial] :], key, shares, is_open[:, trial], room)


@kernel
def randomize_within(
    strata: Strata, group: Ints, keys: Keys, part: int, first: Ints, shares: Floats, is_open: Bools
) -> None:
    """The same, from a list of its own for each stratum."""
    size = group.shape[1]
    room, lists = _room(len(shares), size), np.empty(size, np.int64)
    taken, counts = np.empty(strata.number, np.uint64), np.empty(strata.number, np.uint64)
    for trial in range(len(group)):
        later, stratum = group[trial, first[trial] :], strata.of_patient[trial, first[trial] :]
        key, start = subkey(keys[trial], part), np.uint64(0)
        for each in range(strata.number):
            counts[each] = 0
        for patient in range(len(later)):
            counts[np.uint64(stratum[patient])] += np.uint64(1)
        for each in range(strata.number):
            taken[each], start = start, start + counts[each]
            if counts[each]:
                own = lists[taken[each] : start]
                _fill_list(own, subkey(key, each), shares, is_open[:, trial], room)
        for patient in range(len(later)):
            its = np.uint64(stratum[patient])
            later[patient] = lists[taken[its]]
            taken[its] += np.uint64(1)


@kernel
def _room(groups: int, size: int) -> tuple[Floats, Ints, Ints]:
    return np.empty((groups, size + 1)), np.empty(size + 1, np.int64), np.empty(groups, np.int64)


@kernel(borrow=True)
def _fill_list(
    listed: Ints, key: np.uint64, shares: Floats, is_open: Bools, room: tuple[Floats, Ints, Ints]
) -> None:
    (due, turns, places), groups, total = room, len(shares), 0.0
    for each in range(groups):
        total += shares[each] * is_open[each]
    end = (len(listed) + groups) / total  # by when enough places have fallen due
    for each in range(groups):
        places[each] = is_open[each] * (min(int(end * shares[each]), len(listed)) + 1)
        for place in range(places[each]):
            due[each, place] = due_at(key, shares, each, place)
    for each in range(groups):
        _find_turns(due, places, shares, each, turns)
        for place in range(places[each]):
            if turns[place] < len(listed):
                listed[np.uint64(turns[place])] = each


@kernel(inline=True, borrow=True)
def due_at(key: np.uint64, shares: Floats, group: int, place: int) -> float:
    """When a group's place falls due, in the randomization list that has this key."""
    return (float(np.int32(place)) + uniform_at(key, place * len(shares) + group)) / shares[group]


@kernel(borrow=True)
def _find_turns(due: Floats, places: Ints, shares: Floats, group: int, turns: Ints) -> None:
    """For each of a group's places, how many of all groups' fall due before it."""
    own, count = due[group], places[group]
    for place in range(count):
        turns[place] = place
    for other in range(len(shares)):
        if other == group or places[other] == 0:
            continue
        theirs, share, last, wins_ties = due[other], shares[other], places[other] - 1, other < group
        is_alike = share == shares[group]  # and then the loop vectorizes
        for place in range(count):
            in_doubt = place if is_alike else min(int(own[place] * share), last)
            time = theirs[np.uint64(in_doubt)]
            turns[place] += in_doubt + ((time < own[place]) | (wins_ties & (time == own[place])))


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
def censor(times: Floats, lost_at: Floats) -> Bools:
    """End each of the `times` at dropout, if that comes first. Gives those that end in an event."""
    events = np.empty(times.shape, np.bool_)
    for trial in range(times.shape[0]):
        for patient in range(times.shape[1]):
            events[trial, patient] = times[trial, patient] < lost_at[trial, patient]
            times[trial, patient] = min(times[trial, patient], lost_at[trial, patient])
    return events
