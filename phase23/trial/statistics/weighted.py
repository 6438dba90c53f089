"""What the weighted log-rank tests share. They report Cox's hazard ratio."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY, Comparison, Invertible, Planned
from phase23.trial.statistics.logrank import Hazards, at_cut
from phase23.trial.statistics.small_samples import too_few_events

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.snapshot import Snapshot
    from phase23.trial.testing.growth import Outlook


class Weights(NamedTuple):
    """S^ρ (1 - S)^γ, where S is survival just before the event."""

    powers: tuple[tuple[float, float], ...]  # ρ and γ of each
    until: float = np.inf  # S falls no further after this time


@dataclass(frozen=True)
class Weighted(Hazards):
    """`sums` are those of the log-rank test, with a weighted score and its variance."""

    has_planned_growth = True
    tests_its_estimate = False

    @classmethod
    @abstractmethod
    def weights(cls, endpoint: "Endpoint") -> Weights: ...

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.kaplan_meier import weighted_scores

        (powers, until), margin = cls.weights(endpoint), float(endpoint.margin or 1)
        cut = at_cut(endpoint, snapshot, arms)
        scores, covariance = weighted_scores(cut, np.array(powers, float), float(until), margin)
        found = super().of(endpoint, snapshot, arms)
        found.sums[:2] = cls._as_one(endpoint, scores, covariance)
        return found

    @classmethod
    def _as_one(
        cls, endpoint: "Endpoint", scores: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The score that is tested and its variance, from those of the weights."""
        return scores[..., 0], covariance[..., 0, 0]

    @classmethod
    def planned(cls, endpoint: "Endpoint", outlook: "Outlook") -> Planned:
        ((rho, gamma),), until = cls.weights(endpoint)
        variance = slope = count = np.zeros(len(outlook.dates))
        for table in outlook.life_tables(endpoint, until):
            survival = np.maximum(table.survival, max(table.landmark_survival, 1e-9))
            weights = survival**rho * (1 - survival) ** gamma
            variance = variance + table.events @ weights**2
            slope, count = slope + table.events @ weights, count + table.events.sum(axis=1)
        share = outlook.arm_share
        return Planned(share * variance, share * slope, count, np.ones(len(count), bool))

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return too_few_events(endpoint, fewest, allocation, least=50, for_imbalance=1000)

    @cached_property
    def contrast(self) -> Contrast:
        score, variance, weighted, information = self.sums
        information = np.maximum(information, self.least_variance)
        test = np.where(variance > 0, score, 0) / np.sqrt(self.score_variance)
        benefit = -self.endpoint.sign
        return Contrast(benefit * weighted / information, information**-0.5, test=benefit * test)

    @property
    def score_variance(self) -> Floats:
        return np.maximum(self.sums[1], TINY)

    @property
    def test_information(self) -> Floats:
        return self.score_variance

    def as_tested(self, snapshot: "Snapshot", allocation: float) -> Invertible:
        return self.invertible

    def as_simulated(self, counts: Floats, allocation: float) -> Invertible:
        return self.invertible

    def since(self, earlier: Comparison) -> Self:
        """An increment of the variance counts as at least that of one event at the mean weight."""
        increment = super().since(earlier)
        sums, least = increment.sums, increment.least_variance
        of_one_event = least * self.score_variance / np.maximum(self.information, least)
        variance = np.where(sums[1] > 0, np.maximum(sums[1], of_one_event), 0)
        return replace(increment, sums=np.array([sums[0], variance, *sums[2:]]))
