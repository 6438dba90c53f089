"""The score test of two rates, and its confidence limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.differences import Contrast
from phase23.stats.rates import restricted_rates
from phase23.stats.roots import falling_roots
from phase23.trial.statistics.comparison import TINY, Invertible
from phase23.trial.statistics.measurements import Measurements, control_and_arms

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

_LARGEST_Z = 50  # the statistic grows without limit as the difference nears 1


@dataclass(frozen=True)
class Rates(Measurements):
    """The score test: the root of Pearson's χ², or with a margin Farrington and Manning's test.

    Within strata it is Mantel and Haenszel's test, or with a margin Miettinen and Nurminen's.
    """

    name = "score"
    serves = ("binary",)
    reach: ClassVar[float] = 1  # no effect lies beyond it

    @classmethod
    def moments(cls, endpoint: "Endpoint") -> int:
        return 2

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        if endpoint.null_effect:
            return "Farrington and Manning's score statistic"
        return "the difference in rates over its pooled standard error"

    @cached_property
    def contrast(self) -> Contrast:
        null = self.endpoint.null_effect
        # Where all patients respond, or none, half a patient keeps the standard error positive.
        patients = np.maximum(np.add(*control_and_arms(self.totals.size)), 1)
        least = 0.5 / patients * (1 - 0.5 / patients) / self.weight
        variance = self._variance(null)
        se = np.sqrt(np.maximum(variance, least))
        return Contrast(self._effect, se, test=self._z(null, variance))

    @cached_property
    def _observed(self) -> tuple[Floats, Floats, Floats]:
        """By stratum: the control's rate, the arms', and the control's patients over an arm's."""
        sizes = control_and_arms(np.maximum(self._by_stratum.size, 1))
        return *control_and_arms(self._means), np.divide(*sizes)

    @cached_property
    def _variance_weights(self) -> tuple[Floats, Floats]:
        """By stratum: of the variance of one outcome on the control, and on an arm."""
        n0, n1 = control_and_arms(np.maximum(self._by_stratum.size, 1))
        squares = (self._weights / self.weight) ** 2
        if self.is_stratified.any():
            # Estimated rates understate the variance: in a stratum of two, by half.
            squares = squares * np.where(self.is_stratified, (n0 + n1) / (n0 + n1 - 1), 1)
        return squares / n0, squares / n1

    def _variance(self, effect: Floats | float) -> Floats:
        """Of the estimate, at the rates that are most likely if this is the true effect."""
        p0, p1 = restricted_rates(*self._observed, self.endpoint.sign * effect)
        control, arms = self._variance_weights
        return (p0 * (1 - p0) * control + p1 * (1 - p1) * arms).sum(axis=0)

    def _z(self, effect: Floats | float, variance: Floats) -> Floats:
        gap = np.where(self.weight > TINY, self._effect - effect, 0)
        return gap / np.sqrt(np.maximum(variance, 1e-24))

    def z_against(self, effect: Floats | float) -> Floats:
        effect = np.clip(effect, -1 + 1e-12, 1 - 1e-12)
        return self._z(effect, self._variance(effect))

    def limit(self, z: Floats | float) -> Floats:
        """A score limit, which lies within its `reach`."""
        return ScoreTest(self, self.effect, self.contrast.se).null_at(z)

    @property
    def invertible(self) -> Invertible:
        return ScoreTest(self, self.effect[0], self.contrast.se[0])

    @property
    def odds_ratio(self) -> Floats:
        """Mantel and Haenszel's, which in one stratum is the plain one; 1 if it is 0 over 0."""
        size, responses = self.sums[:2]
        (yes0, yes1), (no0, no1) = control_and_arms(responses), control_and_arms(size - responses)
        patients = np.maximum(np.add(*control_and_arms(size)), 1)
        above, below = ((odds / patients).sum(axis=0) for odds in (yes1 * no0, yes0 * no1))
        return np.maximum(above, 1e-100) / np.maximum(below, 1e-100)

    @property
    def risk_ratio(self) -> Floats:
        """Mantel and Haenszel's, likewise."""
        below, above = ((self._weights * rates).sum(axis=0) for rates in self._observed[:2])
        return np.maximum(above, 1e-100) / np.maximum(below, 1e-100)


class ScoreTest(NamedTuple):
    """In place of a Contrast for two rates, whose variance depends on the effect tested."""

    rates: Rates
    effect: Floats
    se: Floats

    def z(self) -> Floats:
        return self.rates.z.reshape(self.se.shape)

    def z_against(self, null: Floats | float) -> Floats:
        """It goes on falling beyond its reach, so that every value has its root."""
        beyond = (null - np.clip(null, -self.rates.reach, self.rates.reach)) / self.se
        z = self.rates.z_against(null).reshape(self.se.shape)
        return z.clip(-_LARGEST_Z, _LARGEST_Z) - _LARGEST_Z * beyond

    def null_at(self, z: Floats | float) -> Floats:
        return self.root(lambda null: self.z_against(null) - z, self.effect - z * self.se)

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        """Of a function that falls as Z does. It lies within the reach."""
        reach = self.rates.reach
        start = start.clip(-0.9 * reach, 0.9 * reach)
        return falling_roots(function, start, self.se).clip(-reach, reach)
