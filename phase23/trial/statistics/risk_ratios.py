"""The score test of a ratio of two rates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.differences import Contrast
from phase23.stats.rates import rates_in_ratio
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.measurements import control_and_arms
from phase23.trial.statistics.rates import Rates

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

LARGEST_RATIO = 1e6  # stands for an infinite one, and its inverse for 0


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

    @cached_property
    def _rates(self) -> Floats:
        """The control's and the arm's, over the strata."""
        weighted = [(self._weights * rates).sum(axis=0) for rates in self._observed[:2]]
        return np.array(weighted) / self.weight

    @cached_property
    def _effect(self) -> Floats:
        return self.endpoint.sign * np.log(self.risk_ratio).clip(-self.reach, self.reach)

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
        return Contrast(self._effect, se, test=self.z_against(self.endpoint.null_effect))

    def _variance(self, effect: Floats | float) -> Floats:
        """Of the arm's rate less this ratio times the control's, at the likeliest such rates."""
        ratio = self.endpoint.estimate_of(effect)
        p0, p1 = rates_in_ratio(*self._observed, ratio)
        control, arms = self._variance_weights
        return (ratio**2 * p0 * (1 - p0) * control + p1 * (1 - p1) * arms).sum(axis=0)

    def z_against(self, effect: Floats | float) -> Floats:
        effect, (control, arms) = np.clip(effect, -self.reach, self.reach), self._rates
        gap = self.endpoint.sign * (arms - self.endpoint.estimate_of(effect) * control)
        return gap / np.sqrt(np.maximum(self._variance(effect), 1e-24)) + 0.0

    @property
    def score_variance(self) -> Floats:
        return self.weight**2 * self._variance(self.endpoint.null_effect)
