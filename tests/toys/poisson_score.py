"""The score test of two Poisson means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.stats.differences import Contrast
from phase23.trial.statistics.measurements import Measurements, control_and_arms


@dataclass(frozen=True)
class PoissonScore(Measurements):
    name = "poisson_score"
    serves = ("episodes",)

    @classmethod
    def in_words(cls, endpoint):
        return "the score statistic of two Poisson means"

    @cached_property
    def contrast(self):
        size, total = (np.add(*control_and_arms(one)) for one in self.totals[:2])
        variance = np.where(total > 0, total / np.maximum(size, 1), 1e100)
        return Contrast(self._effect, np.sqrt(variance / self.weight))
