"""The score test of a difference or a ratio of two rates (Farrington and Manning, 1990)."""

from typing import Any

import numpy as np

from phase23.stats.arrays import Floats


def restricted_rates(
    control: Floats, experimental: Floats, ratio: Floats | float, difference: Floats | float
) -> tuple[Floats, Floats]:
    """The most likely rates, the control's first, among those that differ by `difference`.

    `control` and `experimental` are the observed rates, and `ratio` is the control's patients over
    the experimental arm's. The likelihood equation is a cubic, and this is its one valid root.
    """
    if not np.any(difference):
        pooled = (experimental + ratio * control) / (1 + ratio)
        return pooled, pooled
    a = 1 + ratio
    b = -(a + experimental + ratio * control + difference * (ratio + 2))
    c = difference**2 + difference * (2 * experimental + a) + experimental + ratio * control
    d = -experimental * difference * (1 + difference)
    third = b / (3 * a)
    v = third * third**2 - b * c / (6 * a**2) + d / (2 * a)
    u = np.sqrt(np.maximum(third**2 - c / (3 * a), 1e-30))
    angle = (np.pi + np.arccos(np.clip(v / (u * u**2), -1, 1))) / 3
    rate = np.clip(
        2 * u * np.cos(angle) - third, np.maximum(difference, 0), np.minimum(1 + difference, 1)
    )
    return rate - difference, rate


def rates_in_ratio(control: Any, experimental: Any, ratio: Any, risk_ratio: Any) -> tuple[Any, Any]:
    """The same among those in this `risk_ratio`: the lesser root of a quadratic."""
    b = risk_ratio * (1 + ratio * control) + experimental + ratio
    c = experimental + ratio * control
    rate = 2 * c / (b + np.sqrt(np.maximum(b**2 - 4 * (1 + ratio) * risk_ratio * c, 0)))
    return np.minimum(rate, 1), np.minimum(risk_ratio * rate, 1)


def difference_variance(control: Any, experimental: Any, share: float) -> Any:
    """Of the difference in rates, times n₀ n₁ / (n₀ + n₁). `share` is the experimental arm's."""
    return share * control * (1 - control) + (1 - share) * experimental * (1 - experimental)


def null_variance(control: Any, experimental: Any, share: float, margin: float) -> Any:
    """The same as the score test has it: at the likeliest rates on the margin."""
    rates = restricted_rates(control, experimental, (1 - share) / share, margin)
    return difference_variance(*rates, share)
