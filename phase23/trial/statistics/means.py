"""The Z test and the t test of two means."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.measurements import Measurements, control_and_arms

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint


@dataclass(frozen=True)
class Means(Measurements):
    """The Z test with a known standard deviation, or else the normal score of the pair's t test."""

    name = "t"
    serves = ("normal",)

    @classmethod
    def moments(cls, endpoint: "Endpoint") -> int:
        return 2 if endpoint.sigma else 3

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        if endpoint.sigma:
            return "the difference in means over its standard error"
        return "the t statistic, on the normal scale"

    @cached_property
    def is_sparse(self) -> Bools:
        """Whether a stratum that compares the arm with the control has one patient on either."""
        is_single = np.minimum(*control_and_arms(self._by_stratum.size)) == 1
        return np.asarray(is_single.any(axis=0) & self.is_stratified)

    @cached_property
    def pooled_variance(self) -> tuple[Floats, Floats]:
        """Of each arm and the control, with its degrees of freedom.

        It is that within the groups of each stratum. In sparse strata it is the residual variance
        of the additive model, which for strata of two gives the paired t test.
        """
        cells = self._by_stratum
        scatter, squares, df = (
            np.add(*control_and_arms(values)).sum(axis=0)
            for values in (cells.scatter, self.sums[2], np.maximum(cells.size - 1, 0))
        )
        if self.is_sparse.any():
            control, arms = control_and_arms(cells.mean)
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
            se = np.sqrt(np.where(variance > 0, variance, 1e100) / self.weight)
            contrast = Contrast(self._effect, se, np.maximum(df, 1))
        else:
            contrast = Contrast(self._effect, sigma / np.sqrt(self.weight))
        return contrast.against(null)
