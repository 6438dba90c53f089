"""exp, log and sin without calls or branches, so that a loop over them runs on vector registers.

All are good to 1e-11. They are for inner loops only: none knows infinity or NaN.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel

_LOG_2 = math.log(2)
_MANTISSA = 52
_BIAS = 1023
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel(inline=True, reorder=True)
def exp(x: float) -> float:
    """2^k e^r with |r| < 0.35, and e^r by its series. x is held within ±700."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * (1 / _LOG_2) + 0.5)
    r = x - k * _LOG_2
    late = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * late))))
    return series * np.int64((np.int32(k) + _BIAS) << _MANTISSA).view(np.float64)


@kernel(inline=True, reorder=True)
def log(x: float) -> float:
    """k log 2 + log m with m within a factor √2 of 1, and log m by the series of artanh.

    0 gives about -709, and infinity about 710.
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _MANTISSA
    m = np.int64(bits - (k << _MANTISSA)).view(np.float64)
    s = (m - 1) / (m + 1)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return np.int32(k) * _LOG_2 + 2 * s * series


@kernel(inline=True, reorder=True)
def sin(x: float) -> float:
    """By its series, for x within ±π/2."""
    q = x * x
    late = 1 / 362880 - q * (1 / 39916800 - q * (1 / 6227020800 - q / 1307674368000))
    return x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * late))))
