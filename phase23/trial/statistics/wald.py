"""Wald's tests of two rates, whose variance is that at the rates observed.

Where that is 0, or a ratio has no logarithm, the score test takes their place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.measurements import control_and_arms
from phase23.trial.statistics.rates import Rates
from phase23.trial.statistics.risk_ratios import RiskRatios
from phase23.trial.statistics.small_samples import unpooled_gaps

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

# In each of two equal groups. Z is then the score test's over the root of 1 - Z²/n, so that a level
# of 0.025 becomes 0.0256.
_ENOUGH = 200


@dataclass(frozen=True)
class WaldRates(Rates):
    name = "wald"

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "the difference in rates over its unpooled standard error"

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return unpooled_gaps("Wald's test of two rates", endpoint, fewest, allocation, _ENOUGH)

    @cached_property
    def _unpooled(self) -> Floats:
        """Sato's (1989), which holds in small strata too, and in one stratum is the usual one."""
        (n0, n1), (yes0, yes1) = map(control_and_arms, self.sums[:2])
        size = np.maximum(n0 + n1, 1)
        slope = (n1**2 * yes0 - n0**2 * yes1 + n0 * n1 * (n0 - n1) / 2) / size**2
        discordant = (yes1 * (n0 - yes0) + yes0 * (n1 - yes1)) / (2 * size)
        total = (self.endpoint.sign * self._effect * slope + discordant).sum(axis=0)
        return np.where(total > 1e-9, total, 0) / self.weight / self.weight

    def _variance(self, effect: Floats | float) -> Floats:
        return np.where(self._unpooled > 0, self._unpooled, super()._variance(effect))


@dataclass(frozen=True)
class WaldRatios(RiskRatios):
    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "the logarithm of the risk ratio over its standard error"

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return WaldRates.gaps(endpoint, fewest, allocation)

    def _z_from(self, control: Floats, arms: Floats, effect: Floats | float) -> Floats:
        wald = (self._effect - effect) / np.sqrt(np.maximum(self._log_variance, TINY))
        return np.where(self._log_variance > 0, wald, super()._z_from(control, arms, effect))
