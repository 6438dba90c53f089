"""The root of an increasing function.

scipy's solvers need a bracket and finite values, and importing them takes longer than solving a
design. The functions met here are nearly straight on the probit scale, with a slope known roughly,
so secant steps from a good start need about five values.
"""

import math
from collections.abc import Callable

import numpy as np

from phase23.stats.arrays import Floats

_MAX_STEPS = 200


def increasing_root(
    function: Callable[[float], float], start: float, slope: float = 1, tolerance: float = 1e-10
) -> float:
    """Secant steps, kept within the bracket found so far. NaN if there is no root.

    `function` may return infinities. `slope` is a guess at its derivative near `start`.
    """
    low, high = -math.inf, math.inf
    x, value = float(start), float(function(start))
    stride, last_step = 1 / slope, math.inf
    for _ in range(_MAX_STEPS):
        if value == 0:
            return x
        if math.isnan(value):
            break
        low, high = (x, high) if value < 0 else (low, x)
        step = -value / slope if 0 < slope < math.inf else math.nan
        if abs(step) < tolerance and abs(value) < math.sqrt(tolerance):
            return x + step
        if high - low < tolerance:
            return (low + high) / 2
        if high - low == math.inf:
            stride *= 2
            step = step if 0 < abs(step) < stride else math.copysign(stride, -value)
        elif not (low < x + step < high and abs(step) < last_step):
            step = (low + high) / 2 - x
        earlier, value = value, float(function(x + step))
        x, slope, last_step = x + step, (value - earlier) / step, abs(step)
    return math.nan


def falling_roots(function: Callable[[Floats], Floats], x: Floats, unit: Floats) -> Floats:
    """Secant steps for many trials at once, each kept within the bracket that it has found.

    `unit` is about the run in x over which the function falls by 1. A trial bisects while its
    steps gain little, as they do at the cliff where Bonferroni's p-value reaches 1.
    """
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    value, run = function(x), unit
    least, stalled = np.abs(value), np.zeros(x.shape, bool)
    for _ in range(_MAX_STEPS):
        going = (np.abs(value) > 1e-7) & (high - low > 1e-7 * unit)
        if not going.any():
            break
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        target = np.where(going, x + value * run, x)
        astray = going & ((target < low) | (target > high) | (stalled & (high - low < np.inf)))
        target[astray] = (low[astray] + high[astray]) / 2
        reached = function(target)
        step, fall = target - x, value - reached
        run = np.divide(step, fall, out=2 * run, where=step * fall > 0)
        x, value = target, reached
        stalled, least = np.abs(value) > least / 2, np.minimum(least, np.abs(value))
    return x
