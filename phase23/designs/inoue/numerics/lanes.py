"""Single-precision functions that the compiler can apply to many values at once.

A call to the C library's `log` or `exp` stops a loop from being vectorized. These are polynomials
without branches, good to a few units in the last place of a float32, and a loop over them runs 8
or 16 lanes wide. Every constant is a float32, since one Python float would widen the whole loop.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phase23.compiler.kernels import kernel

Singles = NDArray[np.float32]
Single = Any  # a float32 inside a kernel
single: Any = np.float32

ZERO, HALF, ONE, TWO = (single(value) for value in (0, 0.5, 1, 2))

_LINE = 16  # float32 values in a cache line
_LOG_2 = single(np.log(2))
_ROOT_HALF_BITS = single(np.sqrt(0.5)).view(np.int32)
# Coefficients, the highest power first.
_LOG_SERIES = tuple(single(2 / power) for power in (9, 7, 5, 3, 1))
_EXP_SERIES = tuple(single(1 / divisor) for divisor in (720, 120, 24, 6, 2, 1, 1))
_MILLS_RATIO = tuple(
    single(term / np.sqrt(2 * np.pi))
    for term in (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0)
)


def zeros(*shape: int) -> Singles:
    """An array that starts on a cache line, so that no vector has to straddle two."""
    size = math.prod(shape)
    padded = np.zeros(size + _LINE, np.float32)
    start = -padded.ctypes.data // padded.itemsize % _LINE
    return padded[start : start + size].reshape(shape)


@kernel(inline=True, reorder=True)
def log(x: Single) -> Single:
    """For x = 2^e m with m near 1, log x = e log 2 + 2 artanh((m - 1) / (m + 1)). Needs x > 0."""
    bits = single(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (mantissa - ONE) / (mantissa + ONE)
    series = ZERO
    for term in _LOG_SERIES:
        series = series * (s * s) + term
    return single(np.int32(exponent)) * _LOG_2 + s * series


@kernel(inline=True, reorder=True)
def exp(x: Single) -> Single:
    """2^n exp(x - n log 2), with x held within ±80 so that nothing overflows or is subnormal."""
    x = min(max(x, single(-80)), single(80))
    power = np.floor(x / _LOG_2 + HALF)
    rest = x - power * _LOG_2
    series = ZERO
    for term in _EXP_SERIES:
        series = series * rest + term
    return series * np.int32((np.int32(power) + np.int32(127)) << np.int32(23)).view(np.float32)


@kernel(inline=True, reorder=True)
def normal_cdf(z: Single) -> Single:
    """Abramowitz and Stegun's formula 26.2.17, good to 2e-7."""
    t = ONE / (ONE + single(0.2316419) * abs(z))
    series = ZERO
    for term in _MILLS_RATIO:
        series = series * t + term
    tail = series * exp(-HALF * min(z * z, single(100)))
    return tail if z < ZERO else ONE - tail


@kernel(inline=True, reorder=True)
def uniform(bits: np.uint64) -> Single:
    """Strictly between 0 and 1, from the lowest 23 bits."""
    return (single(np.int32(bits & np.uint64(2**23 - 1))) + HALF) * single(2.0**-23)


@kernel(inline=True, borrow=True)
def largest(values: Singles) -> Single:
    """The maximum. That of floats is not vectorized, so it is taken of integers in their order."""
    most = np.int32(-(2**31))
    for index in range(len(values)):
        most = max(most, _in_order(single(values[index]).view(np.int32)))
    return np.int32(_in_order(most)).view(np.float32)


@kernel(inline=True)
def _in_order(bits: np.int32) -> np.int32:
    """Reverse the order of the negative floats' bit patterns. It is its own inverse."""
    return np.int32(bits ^ ((bits >> np.int32(31)) & np.int32(2**31 - 1)))
