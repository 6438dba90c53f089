"""Error spending functions: how much of `total` is spent by each information fraction."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, exprel, logit, ndtr, ndtri

from phase23.stats.arrays import Floats

_Function = Callable[[Floats], Floats]
Points = Sequence[tuple[float, float]]  # (information fraction, share of the total spent by then)

# The distribution and quantile functions of the two-parameter families (Anderson and Clark, 2010).
_DISTRIBUTIONS: dict[str, tuple[_Function, _Function]] = {
    "logistic": (expit, logit),
    "normal": (ndtr, ndtri),
    "cauchy": (lambda x: np.arctan2(1, -x) / np.pi, lambda p: -1 / np.tan(np.pi * p)),
}

_FORMULAS: dict[str, Callable[[Floats, float, float], Floats]] = {
    # The lower tail keeps its digits at early looks, where 1 - Φ would round to 0.
    "ld_obf": lambda t, total, _: 2 * ndtr(ndtri(total / 2) / np.sqrt(t)),
    "ld_pocock": lambda t, total, _: total * np.log1p((np.e - 1) * t),
    "hsd": lambda t, total, gamma: total * t * exprel(-gamma * t) / exprel(-gamma),
    "power": lambda t, total, rho: total * t**rho,
    "exponential": lambda t, total, nu: total ** (t**-nu),
    "final": lambda t, total, _: np.zeros_like(t),
}


def spent(
    family: str, fractions: ArrayLike, total: float, parameter: float = 0, points: Points = ()
) -> Floats:
    """The cumulative error. It is `total` from the fraction 1 on.

    The family `user` runs straight from 0 through the `points` to 1.
    """
    t = np.asarray(fractions, float)
    inside = (t > 0) & (t < 1)
    error = np.where(t < 1, 0.0, total)
    if family in _FORMULAS:
        error[inside] = _FORMULAS[family](t[inside], total, parameter)
    elif family in _DISTRIBUTIONS:
        error[inside] = total * _through_two_points(family, t[inside], points)
    else:
        error[inside] = total * np.interp(t[inside], *np.array([(0, 0), *points, (1, 1)]).T)
    return error


def _through_two_points(family: str, t: Floats, points: Points) -> Floats:
    """F(c + d F⁻¹(t)), with c and d set by the points."""
    distribution, quantile = _DISTRIBUTIONS[family]
    (x1, y1), (x2, y2) = quantile(np.array(points))
    return distribution(y1 + (y2 - y1) / (x2 - x1) * (quantile(t) - x1))
