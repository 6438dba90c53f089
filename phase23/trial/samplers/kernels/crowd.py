"""Any one of a trial's patients, without those before. Arrays go by trial and then by question.

A patient's *place* is the number who enter earlier. Poisson arrivals come in blocks: the length of
each has a gamma law, and given that, its gaps are exponentials scaled to fill it.
"""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.draws import gamma, open_stream, subkey, uniform_at
from phase23.trial.samplers.kernels.draws import Keys, due_at, fill_exponentials

_BLOCK = 32  # patients
_LENGTHS, _GAPS, _RANDOMIZATION, _ENDINGS = range(4)  # a trial's streams; causes count on


@kernel
def block_edges(keys: Keys, patients: int) -> Floats:
    """On the clock of expected patients, from 0."""
    edges = np.zeros((len(keys), (patients - 1) // _BLOCK + 2))
    stream = open_stream(keys[0])
    for trial in range(len(keys)):
        stream[0] = subkey(keys[trial], _LENGTHS)
        for block in range(1, edges.shape[1]):
            edges[trial, block] = edges[trial, block - 1] + gamma(stream, float(_BLOCK))
    return edges


@kernel(borrow=True)
def _fill_block(key: np.uint64, edges: Floats, block: int, clocks: Floats) -> None:
    fill_exponentials(subkey(subkey(key, _GAPS), block), clocks, True)
    start, scale = edges[block], (edges[block + 1] - edges[block]) / clocks[-1]
    for index in range(_BLOCK):
        clocks[index] = start + scale * clocks[index]


@kernel
def clocks_at(keys: Keys, edges: Floats, places: Ints) -> Floats:
    """When the patients at these places arrive."""
    clocks, within = np.empty(places.shape), np.empty(_BLOCK)
    for trial in range(len(keys)):
        filled = -1
        for index in range(places.shape[1]):
            block = places[trial, index] // _BLOCK
            if block != filled:
                _fill_block(keys[trial], edges[trial], block, within)
                filled = block
            clocks[trial, index] = within[places[trial, index] % _BLOCK]
    return clocks


@kernel
def arrived_by(keys: Keys, edges: Floats, clocks: Floats) -> Ints:
    """Each trial's `clocks` must not fall."""
    counts, within = np.empty(clocks.shape, np.int64), np.empty(_BLOCK)
    blocks = edges.shape[1] - 1
    for trial in range(len(keys)):
        block, filled = 0, -1
        for index in range(clocks.shape[1]):
            clock = clocks[trial, index]
            while block < blocks and edges[trial, block + 1] <= clock:
                block += 1
            count = block * _BLOCK
            if block < blocks:
                if block != filled:
                    _fill_block(keys[trial], edges[trial], block, within)
                    filled = block
                for each in range(_BLOCK):
                    count += within[each] <= clock
            counts[trial, index] = count
    return counts


@kernel
def treated_among(keys: Keys, shares: Floats, counts: Ints) -> Ints:
    """Of the first so many patients, where one arm and the control are randomized by `randomize`.

    The arm is within one patient of its share, so only one of its places is in doubt.
    """
    treated, share = np.empty(counts.shape, np.int64), shares[1] / (shares[0] + shares[1])
    for trial in range(len(keys)):
        key = subkey(keys[trial], _RANDOMIZATION)
        for index in range(counts.shape[1]):
            on_arm = int(share * counts[trial, index])
            on_control = counts[trial, index] - 1 - on_arm
            is_earlier = due_at(key, shares, 1, on_arm) < due_at(key, shares, 0, on_control)
            treated[trial, index] = on_arm + is_earlier
    return treated


@kernel
def least_noise(keys: Keys, cause: int, patients: int, count: int) -> tuple[Ints, Floats]:
    """The places and values of the first `count` points, when each patient has a Poisson process.

    A patient's first point is a standard exponential. Those with none have one beyond the last.
    """
    places, noise = np.empty((len(keys), count), np.int64), np.empty((len(keys), count))
    for trial in range(len(keys)):
        key = subkey(keys[trial], _ENDINGS + cause)
        fill_exponentials(subkey(key, 0), noise[trial], True)
        for point in range(count):
            noise[trial, point] /= patients
            place = int(uniform_at(subkey(key, 1), point) * patients)
            places[trial, point] = min(place, patients - 1)
    return places, noise


@kernel
def listed_before(places: Ints, group: Ints, counted: Bools, limits: Ints) -> Ints:
    """By group first. Neither a trial's `places` nor its `limits` may fall."""
    counts = np.empty((2, len(limits), limits.shape[1]), np.int64)
    for trial in range(len(limits)):
        patient = both = treated = 0
        for index in range(limits.shape[1]):
            while patient < places.shape[1] and places[trial, patient] < limits[trial, index]:
                both += counted[trial, patient]
                treated += counted[trial, patient] * group[trial, patient]
                patient += 1
            counts[0, trial, index], counts[1, trial, index] = both - treated, treated
    return counts
