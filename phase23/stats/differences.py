"""Each arm's difference from the control, from the totals of the groups.

Arrays end in the axes (group, trial), the control being group 0, and the results in (arm, trial).
What is the same in every trial has a last axis of length 1.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from phase23.stats.arrays import Floats

_TINY = 1e-200
# A log-rank variance counts as at least that of one event, so that an estimate always exists.
_LEAST_VARIANCE = 0.25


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

    def z_against(self, null: Floats | float) -> Floats:
        """A t statistic becomes the Z with the same p-value."""
        t = (self.effect - null) / self.se
        if self.df is None:
            return t
        return np.copysign(ndtri(np.maximum(stdtr(self.df, -np.abs(t)), _TINY)), t)

    def null_at(self, z: Floats | float) -> Floats:
        """The effect against which the statistic is `z`."""
        if self.df is not None:
            z = np.copysign(stdtrit(self.df, np.maximum(ndtr(-np.abs(z)), _TINY)), z)
        return self.effect - z * self.se


class Totals(NamedTuple):
    size: Floats
    total: Floats
    squares: Floats | None = None  # needed only to estimate a variance

    @classmethod
    def of(cls, groups: Sequence[Floats]) -> "Totals":
        """From each group's values by patient and trial."""
        size = np.array([[len(values)] for values in groups], float)
        total = np.array([values.sum(axis=0) for values in groups])
        return cls(size, total, products(groups, groups))

    @classmethod
    def stack(cls, parts: Sequence["Totals"]) -> "Totals":
        return cls(*map(np.array, zip(*parts, strict=True)))

    def apply(self, function: Callable[[Floats], Floats]) -> "Totals":
        squares = None if self.squares is None else function(self.squares)
        return Totals(function(self.size), function(self.total), squares)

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


def products(first: Sequence[Floats], second: Sequence[Floats]) -> Floats:
    """Each group's sum of products over its patients."""
    return np.array([np.einsum("pt,pt->t", *pair) for pair in zip(first, second, strict=True)])


def running_sums(values: Floats) -> Floats:
    """Along the first axis. Where that is short, `cumsum` is much slower."""
    return np.array(list(accumulate(values)))


def _with_control(values: Floats) -> Floats:
    return values[..., 1:, :] + values[..., :1, :]


def _difference(means: Floats, size: Floats, variance: Floats | float) -> Contrast:
    with np.errstate(divide="ignore"):
        se = np.sqrt(np.maximum(variance, _TINY) * _with_control(1 / size))
    return Contrast(means[..., 1:, :] - means[..., :1, :], se)


def _estimated(contrast: Contrast, df: Floats) -> Contrast:
    return contrast._replace(df=np.broadcast_to(np.maximum(df, 1), contrast.effect.shape))


def mean_difference(values: Totals, sigma: float | None, all_groups: bool = False) -> Contrast:
    """Without a known `sigma`, the variance is pooled over all groups or over each pair."""
    if sigma is not None:
        return _difference(values.mean, values.size, sigma**2)
    if all_groups:
        variance, df = values.pooled_variance()
    else:
        df = _with_control(np.maximum(values.size - 1, 0))
        variance = _with_control(values.scatter) / np.maximum(df, 1)
    return _estimated(_difference(values.mean, values.size, variance), df)


def rate_difference(responses: Totals) -> Contrast:
    """With the variance at the pooled rate, so that Z² is Pearson's χ²."""
    patients = np.maximum(_with_control(responses.size), 1)
    # Where all patients respond, or none, Z is 0 anyway; half a patient keeps the error positive.
    rate = _with_control(responses.total).clip(0.5, patients - 0.5) / patients
    return _difference(responses.mean, responses.size, rate * (1 - rate))


def hazard_contrast(sums: Floats) -> Contrast:
    """Cox's estimate of minus the log hazard ratio, with the log-rank test.

    `sums` are the log-rank score and its variance, and the estimate times its information and that
    information. All four grow by independent steps, so their differences give a stage's contrast.
    """
    variance, information = np.maximum(sums[1::2], _LEAST_VARIANCE)
    return Contrast(sums[2] / information, information**-0.5, test=sums[0] / np.sqrt(variance))


class Paired(NamedTuple):
    """A look at which more patients have a short-term outcome than the long-term one."""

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
    x, y = data.both_short, data.both_long
    assert data.products is not None
    cross = (data.products - x.total * y.mean).sum(axis=0)
    slope = cross / np.maximum(x.scatter.sum(axis=0), _TINY)
    variance, df = y.pooled_variance()
    residual = np.maximum(variance * df - slope * cross, _TINY) / np.maximum(df - 1, 1)
    explained = slope**2 * data.short.pooled_variance()[0]
    return Regression(slope, residual + explained, explained / (residual + explained), df - 1)


def effective_size(long: float, short: float, explained: float) -> float:
    """n* = 1 / (1/n - ρ² (1/n - 1/N)): as many long-term outcomes alone would be as precise."""
    return long / (1 - explained * (1 - long / short))


def double_regression(data: Paired, fit: Regression) -> tuple[Contrast, Floats]:
    """The contrasts of Engel and Walstra (1991), and each group's effective size.

    A group's mean is ȳ - slope × (x̄ of the patients with a y, less x̄ of all).
    """
    share = data.both_long.size / data.long.size
    means = data.long.mean - fit.slope * share * (data.both_short.mean - data.short.mean)
    unpaired = 1 - data.both_short.size / np.maximum(data.short.size, 1)
    size = data.long.size / (1 - fit.explained * share * unpaired)
    contrast = _difference(means, size, fit.variance)
    return contrast if fit.df is None else _estimated(contrast, fit.df), size
