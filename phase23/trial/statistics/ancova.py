"""The analysis of covariance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.trial.statistics.means import Means
from phase23.trial.statistics.regression import Regression, least_squares
from phase23.trial.statistics.stages import OfOwnPatients

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot


@dataclass(frozen=True)
class Ancova(OfOwnPatients, Regression):
    """The arm and the control have one slope for each covariate, and an intercept by stratum."""

    serves = ("normal",)
    fails_when = "the patients are too few to leave a residual variance"

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        return cls(endpoint, np.array(least_squares(endpoint, snapshot)[0]), snapshot=snapshot)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "the t statistic of an analysis of covariance, on the normal scale"

    @property
    def means(self) -> Floats:
        """As they are observed."""
        return Means.of(self.endpoint, self.snapshot, self.snapshot.arms).means
