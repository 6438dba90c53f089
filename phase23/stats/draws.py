"""Random draws inside kernels, from a stream for each trial.

A kernel cannot split or skip ahead a numpy Generator. With one Generator for a chunk, a trial that
takes one patient more would shift the numbers of every trial after it, and candidates would no
longer share random numbers. So the chunk's Generator gives each trial a key, and the key starts a
SplitMix64 stream (Steele, Lea and Flood, 2014).
"""

import math

import numpy as np
from numpy.typing import NDArray

from phase23.compiler.kernels import kernel

Stream = NDArray[np.uint64]  # one item: the state

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)


def trial_keys(rng: np.random.Generator, trials: int) -> NDArray[np.uint64]:
    return rng.integers(0, 2**64, trials, dtype=np.uint64)


@kernel(inline=True)
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel(inline=True)
def subkey(key: np.uint64, part: int) -> np.uint64:
    """The key of an independent stream for one part of a trial: a patient, a look, a data set."""
    return _mix(_mix(key) + np.uint64(part) * _GOLDEN)


@kernel
def open_stream(key: np.uint64) -> Stream:
    stream = np.empty(1, np.uint64)
    stream[0] = key
    return stream


@kernel(inline=True)
def bits(stream: Stream) -> np.uint64:
    stream[0] += _GOLDEN
    return _mix(stream[0])


@kernel(inline=True)
def uniform(stream: Stream) -> float:
    """Strictly between 0 and 1."""
    return _as_uniform(bits(stream))


@kernel(inline=True)
def uniform_at(key: np.uint64, index: int) -> float:
    """Any one of the stream that this key starts, from 0. A loop over these vectorizes."""
    return _as_uniform(_mix(key + np.uint64(index + 1) * _GOLDEN))


@kernel(inline=True)
def _as_uniform(bits: np.uint64) -> float:
    """By way of a float from 1 to 2, since few processors convert integers in vectors."""
    return float(np.uint64(bits >> np.uint64(12) | _ONE).view(np.float64)) - (1 - 2.0**-53)


@kernel(inline=True)
def exponential(stream: Stream) -> float:
    return -math.log(uniform(stream))


@kernel
def normal(stream: Stream) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)


@kernel
def gamma(stream: Stream, shape: float) -> float:
    """With rate 1, by Marsaglia and Tsang's method."""
    boost = 1.0
    if shape < 1:
        boost = uniform(stream) ** (1 / shape)
        shape += 1
    mode = shape - 1 / 3
    spread = 1 / math.sqrt(9 * mode)
    while True:
        z = normal(stream)
        cube = (1 + spread * z) ** 3
        if cube <= 0:
            continue
        u = uniform(stream)
        if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + mode * (1 - cube + math.log(cube)):
            return boost * mode * cube
