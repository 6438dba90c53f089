"""Each reading's regression on the outcome, and whether it is the same on every dose.

A reading r has the regression a + b y on the outcome y, with the residual variance s². So (r - a)/b
is an outcome with extra noise, and counts as the fraction b²σ² / (b²σ² + s²) of one. That is biased
if the reading also depends on the dose, so a reading that is seen to do so is set aside.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from phase23.designs.dose_ranging.plan import DOSE_TEST_LEVEL, MIN_PAIRS
from phase23.stats.arrays import Floats

# A sum of squared deviations below this share of the sum of squares is only rounding.
ROUNDING = 1e-12


class PairSums(NamedTuple):
    """Over the patients who have both the outcome, x, and the reading, y. By trial and reading."""

    patients: Floats  # these three go by dose too
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats


class Regressions(NamedTuple):
    """By trial and reading."""

    intercept: Floats
    slope: Floats
    weight: Floats  # 0 if the reading has too few pairs, or is set aside
    p_value: Floats  # the lesser of the two tests that it depends on the dose; NaN if not tested


@np.errstate(divide="ignore", invalid="ignore")
def regressions(sums: PairSums, sigma: Floats) -> Regressions:
    pairs, x, y = (one.sum(axis=-1) for one in (sums.patients, sums.x, sums.y))
    of_x, of_y = sums.xx - x * x / pairs, sums.yy - y * y / pairs
    slope = (sums.xy - x * y / pairs) / of_x
    intercept, residual = (y - slope * x) / pairs, np.abs(of_y - slope * slope * of_x)
    varies = (of_x > ROUNDING * sums.xx) & (of_y > ROUNDING * sums.yy)
    is_fitted = (pairs >= MIN_PAIRS) & varies & (sigma[:, None] > 0)

    # A reading that is the outcome on another scale leaves nothing to test.
    is_tested = is_fitted & (residual > ROUNDING * sums.yy)
    by_trend = _f_test(residual, _left_by_a_trend(sums, intercept, slope, residual), 1, pairs - 3)
    doses = np.count_nonzero(sums.patients, axis=-1)
    by_dose = _f_test(residual, _left_within_doses(sums), doses - 1, pairs - doses - 1)
    p_value = np.where(is_tested, np.fmin(by_trend, by_dose), np.nan)

    explained = np.square(slope * sigma[:, None])
    weight = explained / (explained + residual / (pairs - 2))
    is_used = is_fitted & ~(p_value < DOSE_TEST_LEVEL)
    intercept, slope, weight = np.where(is_used, [intercept, slope, weight], 0)
    return Regressions(intercept, slope, weight, p_value)


def _left_within_doses(sums: PairSums) -> Floats:
    """The residual sum of squares with an intercept for each dose."""
    mean_x, mean_y = (one / np.maximum(sums.patients, 1) for one in (sums.x, sums.y))
    of_x = sums.xx - np.vecdot(mean_x, sums.x)
    of_both = sums.xy - np.vecdot(mean_x, sums.y)
    return sums.yy - np.vecdot(mean_y, sums.y) - of_both * of_both / of_x


def _left_by_a_trend(sums: PairSums, intercept: Floats, slope: Floats, residual: Floats) -> Floats:
    """The residual sum of squares with the dose's level as a second regressor."""
    level = np.arange(sums.patients.shape[-1], dtype=float)
    pairs, x, levels = sums.patients.sum(axis=-1), sums.x.sum(axis=-1), sums.patients @ level
    with_x = sums.x @ level - levels * x / pairs
    of_level = sums.patients @ level**2 - levels**2 / pairs - with_x**2 / (sums.xx - x * x / pairs)
    with_residuals = sums.y @ level - intercept * levels - slope * (sums.x @ level)
    is_free = of_level > ROUNDING * (sums.patients @ level**2)
    return np.where(is_free, residual - with_residuals**2 / of_level, np.nan)


def _f_test(before: Floats, after: Floats, terms: Floats | int, df: Floats) -> Floats:
    """The p-value of the added terms, from the residual sums of squares."""
    return fdtrc(terms, df, np.maximum(before - after, 0) / terms / (np.abs(after) / df))
