"""Student's t and the Z with the same p-value.

Hill's (1970) expansion is twenty times as quick as the distribution function. It is used where it
is good to seven decimals: from 20 degrees of freedom on, while Z² is below their number.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from phase23.stats.arrays import Floats

_TINY = 1e-200
_LEAST_DF = 20


def z_of_t(t: Floats, df: Floats) -> Floats:
    t, df = np.broadcast_arrays(t, df)
    with np.errstate(over="ignore", invalid="ignore"):
        square = (df - 0.5) * np.log1p(t * t / df)
        z = np.asarray(np.sqrt(square) * _stretch(square, df))
    if (far := (df < _LEAST_DF) | ~(square < df)).any():
        z[far] = ndtri(np.maximum(stdtr(df[far], -np.abs(t[far])), _TINY))
    return np.copysign(z, t)


def t_of_z(z: Floats | float, df: Floats) -> Floats:
    z, df = np.broadcast_arrays(z, df)
    with np.errstate(over="ignore", invalid="ignore"):
        square = z * z
        for _ in range(3):
            square = (z / _stretch(square, df)) ** 2
        t = np.asarray(np.sqrt(df * np.expm1(square / (df - 0.5))))
    if (far := (df < _LEAST_DF) | ~(z * z < df)).any():
        t[far] = stdtrit(df[far], np.maximum(ndtr(-np.abs(z[far])), _TINY))
    return np.copysign(t, z)


def _stretch(y: Floats, df: Floats) -> Floats:
    """Z over √y, where y = (df - ½) ln(1 + t² / df)."""
    b = 48 * (df - 0.5) ** 2
    return ((((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b) + y + 3) / b + 1
