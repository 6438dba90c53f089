"""The root of an increasing function.

scipy's solvers need a bracket and finite values, and importing them takes longer than solving a
design. The functions met here are nearly straight on the probit scale, with a slope known roughly,
so secant steps from a good start need about five values.
"""

import math
from collections.abc import Callable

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
