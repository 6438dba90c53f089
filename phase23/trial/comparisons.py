"""Each arm against the control on one endpoint: the estimate, its test and its confidence limits.

A comparison holds sums that add up over patients and over time, so `since` gives a stage's own.
Results go by arm and trial.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.differences import Contrast, Totals
from phase23.stats.rates import restricted_rates
from phase23.stats.roots import falling_roots
from phase23.trial.endpoints import Endpoint

NO_INFORMATION = 1e40  # a standard error this large stands for an infinite one

_TINY = 1e-200
_LARGEST_Z = 50  # of a score test: it grows without limit as the difference nears 1


@dataclass(frozen=True)
class Comparison(ABC):
    endpoint: Endpoint
    sums: Floats  # the last two axes are the arm or the group, and the trial

    @property
    @abstractmethod
    def contrast(self) -> Contrast:
        """The effect θ with its standard error, and the test against the endpoint's margin."""

    @property
    def effect(self) -> Floats:
        return self.contrast.effect

    @property
    def estimate(self) -> Floats:
        """The difference, experimental less control, or the hazard ratio."""
        return self.endpoint.estimate_of(self.effect)

    @property
    def information(self) -> Floats:
        return self.contrast.se**-2

    @property
    def score_variance(self) -> Floats:
        """Of the sum over the strata of which Z is the standardized value."""
        return self.information

    @property
    def has_data(self) -> Bools:
        return self.contrast.se < NO_INFORMATION

    @cached_property
    def z(self) -> Floats:
        """Positive for a benefit, and 0 where the data hold no information."""
        return self.contrast.z()

    def z_against(self, effect: Floats | float) -> Floats:
        return self.contrast.z_against(effect)

    def limit(self, z: Floats | float) -> Floats:
        """The effect against which the statistic is `z`: at 1.96, a lower confidence limit."""
        return self.contrast.null_at(z)

    @property
    def invertible(self) -> "Invertible":
        """Of a single arm, by trial."""
        return self.contrast.at(0)

    def since(self, earlier: Self) -> Self:
        return replace(self, sums=self.sums - earlier.sums)

    def of_arm(self, arm: Ints) -> Self:
        """Of one arm in each trial, counted from 0."""
        rows = self._rows(arm).reshape((1,) * (self.sums.ndim - 2) + (-1, len(arm)))
        return replace(self, sums=np.take_along_axis(self.sums, rows, axis=-2))

    def _rows(self, arm: Ints) -> Ints:
        return arm


@dataclass(frozen=True)
class Hazards(Comparison):
    """The log-rank test, or with a margin Cox's score test, from the sums of `hazard_sums`."""

    least_variance: float = _TINY

    @cached_property
    def contrast(self) -> Contrast:
        score, variance, weighted, information = self.sums
        information = np.maximum(information, self.least_variance)
        test = np.where(variance > 0, score, 0) / np.sqrt(np.maximum(variance, self.least_variance))
        benefit = -self.endpoint.sign
        return Contrast(benefit * weighted / information, information**-0.5, test=benefit * test)

    @property
    def score_variance(self) -> Floats:
        return np.maximum(self.sums[1], self.least_variance)

    def since(self, earlier: Self) -> Self:
        """An increment of the variance can be next to 0, so it counts as at least one event's."""
        return replace(super().since(earlier), least_variance=0.25)


@dataclass(frozen=True)
class Measurements(Comparison):
    """`sums` are the number, sum and sum of squares about `origin`, by stratum, group and trial.

    Strata are weighted by n₀ n₁ / (n₀ + n₁), as by Cochran, Mantel and Haenszel.
    """

    origin: float = 0

    @cached_property
    def totals(self) -> Totals:
        """By group and trial, over all strata."""
        return Totals(*self.sums.sum(axis=1))

    @property
    def means(self) -> Floats:
        """By group and trial; NaN for a group with no outcome."""
        return np.where(self.totals.size > 0, self.origin + self.totals.mean, np.nan)

    @property
    def arm_means(self) -> Floats:
        return self.means[1:]

    @cached_property
    def _by_stratum(self) -> Totals:
        return Totals(*self.sums)

    @cached_property
    def is_stratified(self) -> Bools:
        """By trial: whether more than one stratum has outcomes."""
        return np.asarray(self._by_stratum.size.any(axis=1).sum(axis=0) > 1)

    @cached_property
    def _weights(self) -> Floats:
        control, arms = _split(self._by_stratum.size)
        return control * arms / np.maximum(control + arms, 1)

    @cached_property
    def _weight(self) -> Floats:
        return np.maximum(self._weights.sum(axis=0), _TINY)

    @cached_property
    def _effect(self) -> Floats:
        control, arms = _split(self._by_stratum.mean)
        return self.endpoint.sign * (self._weights * (arms - control)).sum(axis=0) / self._weight

    @property
    def score_variance(self) -> Floats:
        return np.where(self.has_data, self._weight * self.contrast.se, 0) ** 2

    def _rows(self, arm: Ints) -> Ints:
        return np.array([np.zeros_like(arm), arm + 1])


@dataclass(frozen=True)
class Means(Measurements):
    """The Z test with a known standard deviation, or else the normal score of the pair's t test."""

    @cached_property
    def is_sparse(self) -> Bools:
        """Whether a stratum that compares the arm with the control has one patient on either."""
        is_single = np.minimum(*_split(self._by_stratum.size)) == 1
        return np.asarray(is_single.any(axis=0) & self.is_stratified)

    @cached_property
    def pooled_variance(self) -> tuple[Floats, Floats]:
        """Of each arm and the control, with its degrees of freedom.

        It is that within the groups of each stratum. In sparse strata it is the residual variance
        of the additive model, which for strata of two gives the paired t test.
        """
        cells = self._by_stratum
        scatter, squares, df = (
            np.add(*_split(values)).sum(axis=0)
            for values in (cells.scatter, self.sums[2], np.maximum(cells.size - 1, 0))
        )
        if self.is_sparse.any():
            control, arms = _split(cells.mean)
            residuals = self.endpoint.sign * (arms - control) - self._effect
            scatter = scatter + self.is_sparse * (self._weights * residuals**2).sum(axis=0)
            df = df + self.is_sparse * (np.count_nonzero(self._weights, axis=0) - 1)
        # What rounding leaves of equal values is no variance.
        return np.where(scatter > 1e-13 * squares, scatter, 0) / np.maximum(df, 1), df

    @cached_property
    def contrast(self) -> Contrast:
        sigma, null = self.endpoint.sigma, self.endpoint.null_effect
        if sigma is None:
            variance, df = self.pooled_variance
            se = np.sqrt(np.where(variance > 0, variance, 1e100) / self._weight)
            contrast = Contrast(self._effect, se, np.maximum(df, 1))
        else:
            contrast = Contrast(self._effect, sigma / np.sqrt(self._weight))
        return contrast.against(null)


@dataclass(frozen=True)
class Rates(Measurements):
    """The score test: the root of Pearson's χ², or with a margin Farrington and Manning's test.

    Within strata it is Mantel and Haenszel's test, or with a margin Miettinen and Nurminen's.
    """

    @cached_property
    def contrast(self) -> Contrast:
        null = self.endpoint.null_effect
        # Where all patients respond, or none, half a patient keeps the standard error positive.
        patients = np.maximum(np.add(*_split(self.totals.size)), 1)
        least = 0.5 / patients * (1 - 0.5 / patients) / self._weight
        se = np.sqrt(np.maximum(self._variance(null), least))
        return Contrast(self._effect, se, test=self.z_against(null))

    def _variance(self, effect: Floats | float) -> Floats:
        """Of the estimate, at the rates that are most likely if this is the true effect."""
        n0, n1 = _split(np.maximum(self._by_stratum.size, 1))
        control, arms = _split(self._by_stratum.mean)
        p0, p1 = restricted_rates(control, arms, n0 / n1, self.endpoint.sign * effect)
        shares = self._weights / self._weight
        variances = p0 * (1 - p0) / n0 + p1 * (1 - p1) / n1
        if self.is_stratified.any():
            # Estimated rates understate the variance: in a stratum of two, by half.
            variances = variances * np.where(self.is_stratified, (n0 + n1) / (n0 + n1 - 1), 1)
        return (shares**2 * variances).sum(axis=0)

    def z_against(self, effect: Floats | float) -> Floats:
        effect = np.clip(effect, -1 + 1e-12, 1 - 1e-12)
        variance = self._variance(effect)
        gap = np.where(self._weight > _TINY, self._effect - effect, 0)
        return gap / np.sqrt(np.maximum(variance, 1e-24))

    def limit(self, z: Floats | float) -> Floats:
        """A score limit, which lies between -1 and 1."""
        return ScoreTest(self, self.effect, self.contrast.se).null_at(z)

    @property
    def invertible(self) -> "Invertible":
        return ScoreTest(self, self.effect[0], self.contrast.se[0])

    @property
    def odds_ratio(self) -> Floats:
        """Mantel and Haenszel's, which in one stratum is the plain one; 1 if it is 0 over 0."""
        size, responses = self.sums[:2]
        (yes0, yes1), (no0, no1) = _split(responses), _split(size - responses)
        patients = np.maximum(np.add(*_split(size)), 1)
        above, below = ((odds / patients).sum(axis=0) for odds in (yes1 * no0, yes0 * no1))
        return np.maximum(above, 1e-100) / np.maximum(below, 1e-100)


class ScoreTest(NamedTuple):
    """In place of a Contrast for two rates, whose variance depends on the effect tested."""

    rates: Rates
    effect: Floats
    se: Floats

    def z(self) -> Floats:
        return self.rates.z.reshape(self.se.shape)

    def z_against(self, null: Floats | float) -> Floats:
        """It goes on falling beyond ±1, so that every value has its root."""
        beyond = (null - np.clip(null, -1, 1)) / self.se
        z = self.rates.z_against(null).reshape(self.se.shape)
        return z.clip(-_LARGEST_Z, _LARGEST_Z) - _LARGEST_Z * beyond

    def null_at(self, z: Floats | float) -> Floats:
        return self.root(lambda null: self.z_against(null) - z, self.effect - z * self.se)

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        """Of a function that falls as Z does. It lies between -1 and 1."""
        return falling_roots(function, start.clip(-0.9, 0.9), self.se).clip(-1, 1)


Invertible = Contrast | ScoreTest


def _split(values: Floats) -> tuple[Floats, Floats]:
    """The control's and the arms'."""
    return values[..., :1, :], values[..., 1:, :]


def comparison_of(endpoint: Endpoint, sums: Floats, origin: float = 0) -> Comparison:
    if endpoint.is_survival:
        return Hazards(endpoint, sums)
    return (Rates if endpoint.kind == "binary" else Means)(endpoint, sums, origin)
