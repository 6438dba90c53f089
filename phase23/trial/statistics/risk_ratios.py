"""The score test of a ratio of two rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.stats.rates import rates_in_ratio
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.measurements import control_and_arms
from phase23.trial.statistics.rates import Rates
from phase23.trial.statistics.small_samples import too_few_patients

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

LARGEST_RATIO = 1e6
_ENOUGH = 50  # patients in a group, below which a level of 0.025 can be 0.04


@dataclass(frozen=True)
class RiskRatios(Rates):
    """Without a margin it is the test of the difference. With one it is Farrington and Manning's,
    or within strata Miettinen and Nurminen's. The estimate is Mantel and Haenszel's."""

    reach = math.log(LARGEST_RATIO)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        if endpoint.null_effect:
            return "Farrington and Manning's score statistic for the ratio of the rates"
        return super().in_words(endpoint)

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        if endpoint.null_effect:
            test = "On a margin, the score test of a ratio"
            yield from too_few_patients(test, fewest, allocation, _ENOUGH)

    def _over_strata(self, control: Floats, arms: Floats) -> Floats:
        return (
            np.array([(self._weights * one).sum(axis=0) for one in (control, arms)]) / self.weight
        )

    @cached_property
    def _rates(self) -> Floats:
        """The control's and the arm's."""
        return self._over_strata(*self._observed[:2])

    @property
    def is_extreme(self) -> Bools:
        """Whether just one of the groups has no response, so that the ratio is 0 or infinite."""
        return np.asarray(np.count_nonzero(self._rates, axis=0) == 1)

    @cached_property
    def _padded(self) -> tuple[Floats, Floats]:
        """The rates by stratum, from which the estimate and its limits come.

        An extreme ratio gains one response, shared by the groups' sizes: half each, if equal.
        """
        share = self.is_extreme / np.maximum(np.add(*control_and_arms(self.totals.size)), 1)
        control, arms, _ = self._observed
        return (control + share) / (1 + share), (arms + share) / (1 + share)

    @cached_property
    def _effect(self) -> Floats:
        control, arms = np.log(np.maximum(self._over_strata(*self._padded), TINY))
        return self.endpoint.sign * (arms - control)

    @cached_property
    def _log_variance(self) -> Floats:
        """Greenland and Robins's (1985), which in one stratum is Katz's. It is 0 if a group has no
        response, or if all patients have one."""
        (n0, n1), (yes0, yes1) = map(control_and_arms, self.sums[:2])
        terms = (n0 * n1 * (yes0 + yes1) - yes0 * yes1 * (n0 + n1)) / np.maximum(n0 + n1, 1) ** 2
        product = self._rates.prod(axis=0) * self.weight**2
        return np.divide(terms.sum(axis=0), product, out=np.zeros_like(product), where=product > 0)

    @cached_property
    def contrast(self) -> Contrast:
        # Where that variance is 0, half a patient of each kind in a group keeps it positive.
        sizes = np.maximum(np.broadcast_arrays(*control_and_arms(self.totals.size)), 1)
        rates = (self._rates * sizes + 0.5) / (sizes + 1)
        padded = ((1 - rates) / (rates * sizes)).sum(axis=0)
        variance = np.where(self._log_variance > 0, self._log_variance, padded)
        se = np.sqrt(np.where(self._rates.any(axis=0), variance, 1 / TINY))
        test = self._z_from(*self._observed[:2], self.endpoint.null_effect)
        return Contrast(self._effect, se, test=test)

    def _score(
        self, control: Floats, arms: Floats, effect: Floats | float
    ) -> tuple[Floats, Floats]:
        """The arm's rate less this ratio times the control's, and its variance at the likeliest
        rates in that ratio."""
        ratio = self.endpoint.estimate_of(np.clip(effect, -self.reach, self.reach))
        p0, p1 = rates_in_ratio(control, arms, self._observed[2], ratio)
        of_control, of_arms = self._variance_weights
        variance = ratio**2 * p0 * (1 - p0) * of_control + p1 * (1 - p1) * of_arms
        control, arms = self._over_strata(control, arms)
        return arms - ratio * control, variance.sum(axis=0)

    def _z_from(self, control: Floats, arms: Floats, effect: Floats | float) -> Floats:
        gap, variance = self._score(control, arms, effect)
        return self.endpoint.sign * gap / np.sqrt(np.maximum(variance, 1e-24)) + 0.0

    def z_against(self, effect: Floats | float) -> Floats:
        return self._z_from(*self._padded, effect)

    @property
    def score_variance(self) -> Floats:
        return self.weight**2 * self._score(*self._observed[:2], self.endpoint.null_effect)[1]
