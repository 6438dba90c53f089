"""Each arm's difference from the control, and its estimate with the help of an early outcome.

Arrays end in the axes (group, trial), the control being group 0, and the results in (arm, trial).
What is the same in every trial has a last axis of length 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.student import t_of_z, z_of_t

_TINY = 1e-200


class Contrast(NamedTuple):
    effect: Floats
    se: Floats  # infinite where there are no data
    df: Floats | None = None  # of an estimated variance
    test: Floats | None = None  # the Z against no effect, where it is not effect / se

    def apply(self, function: Callable[..., Floats], *others: "Contrast") -> "Contrast":
        """To each array, along with the matching arrays of `others`."""
        parts: list[Any] = [
            None if values[0] is None else function(*values)
            for values in zip(self, *others, strict=True)
        ]
        return Contrast(*parts)

    def at(self, index: Any) -> "Contrast":
        return self.apply(lambda values: values[index])

    def z(self) -> Floats:
        return self.z_against(0) if self.test is None else self.test

    def against(self, null: float) -> "Contrast":
        """With the test against a margin."""
        return self._replace(test=self.z_against(null)) if null else self

    def z_against(self, null: Floats | float) -> Floats:
        """A t statistic becomes the Z with the same p-value."""
        t = (self.effect - null) / self.se
        return t if self.df is None else z_of_t(t, self.df)

    def null_at(self, z: Floats | float) -> Floats:
        """The effect against which the statistic is `z`."""
        return self.effect - (z if self.df is None else t_of_z(z, self.df)) * self.se


class Totals(NamedTuple):
    size: Floats
    total: Floats
    squares: Floats | None = None  # needed only to estimate a variance

    def over_strata(self) -> "Totals":
        """With each group of each stratum, on the first axis, as a group of its own."""
        size, total = (values.reshape(-1, values.shape[-1]) for values in self[:2])
        return Totals(
            size, total, None if self.squares is None else self.squares.reshape(total.shape)
        )

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.size, 1)

    @property
    def scatter(self) -> Floats:
        """The sum of squares about the mean."""
        assert self.squares is not None
        return np.maximum(self.squares - self.total * self.mean, 0)

    def pooled_variance(self) -> tuple[Floats, Floats]:
        """Over all groups, with its degrees of freedom."""
        df = np.maximum(self.size - 1, 0).sum(axis=-2, keepdims=True)
        return self.scatter.sum(axis=-2, keepdims=True) / np.maximum(df, 1), df


class Paired(NamedTuple):
    """A look at which more patients have a short-term outcome than the long-term one.

    Its arrays go by stratum, group and trial.
    """

    long: Totals
    short: Totals
    both_long: Totals  # of the patients who have both outcomes
    both_short: Totals
    products: Floats | None = None  # of their two outcomes; needed only to estimate the slope


class Regression(NamedTuple):
    """Of the long-term outcome on the short-term one."""

    slope: Floats | float
    variance: Floats | float  # of the long-term outcome
    explained: Floats | float  # ρ²
    df: Floats | None = None


def fit_regression(data: Paired) -> Regression:
    """Within the groups. The long-term variance is the residual one plus the part explained."""
    x, y = data.both_short.over_strata(), data.both_long.over_strata()
    assert data.products is not None
    cross = (data.products.reshape(x.total.shape) - x.total * y.mean).sum(axis=0)
    slope = cross / np.maximum(x.scatter.sum(axis=0), _TINY)
    variance, df = y.pooled_variance()
    residual = np.maximum(variance * df - slope * cross, _TINY) / np.maximum(df - 1, 1)
    explained = slope**2 * data.short.over_strata().pooled_variance()[0]
    return Regression(slope, residual + explained, explained / (residual + explained), df - 1)


def effective_size(long: float, short: float, explained: float) -> float:
    """n* = 1 / (1/n - ρ² (1/n - 1/N)): as many long-term outcomes alone would be as precise."""
    return long / (1 - explained * (1 - long / short))


def double_regression(data: Paired, fit: Regression) -> tuple[Contrast, Floats]:
    """The contrasts of Engel and Walstra (1991), and each group's effective size.

    A group's mean is ȳ - slope × (x̄ of the patients with a y, less x̄ of all). Strata are
    weighted by their precision.
    """
    share = data.both_long.size / np.maximum(data.long.size, 1)
    means = data.long.mean - fit.slope * share * (data.both_short.mean - data.short.mean)
    unpaired = 1 - data.both_short.size / np.maximum(data.short.size, 1)
    size = data.long.size / (1 - fit.explained * share * unpaired)
    weights = size[:, 1:] * size[:, :1] / np.maximum(size[:, 1:] + size[:, :1], _TINY)
    weight = np.maximum(weights.sum(axis=0), _TINY)
    effect = (weights / weight * (means[:, 1:] - means[:, :1])).sum(axis=0)
    df = None if fit.df is None else np.broadcast_to(np.maximum(fit.df, 1), effect.shape)
    return Contrast(effect, np.sqrt(np.maximum(fit.variance, _TINY) / weight), df), size.sum(axis=0)
