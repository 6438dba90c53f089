"""The log-rank test, with Cox's hazard ratio."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import NEARLY_ALL, TINY, Comparison, Invertible
from phase23.trial.statistics.logrank_limits import logrank_limits, simulated_limits

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.kernels.marks import Cut
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.snapshot import Snapshot


def at_cut(endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> "Cut":
    """What the kernels of survival read of a snapshot."""
    from phase23.trial.samplers.kernels.marks import Cut, FollowUp

    patients = snapshot.patients
    course = patients.courses[endpoint.name]
    among = np.ones(course.value.shape, bool) if snapshot.among is None else snapshot.among
    followed = FollowUp(patients.entry, course.value, course.observed, patients.group)
    return Cut(followed, among, snapshot.strata, snapshot.cut, np.ascontiguousarray(arms))


@dataclass(frozen=True)
class Hazards(Comparison):
    """The log-rank test, or with a margin Cox's score test, from the sums of `hazard_sums`."""

    name = "logrank"
    serves = ("survival",)

    least_variance: float = TINY

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.hazards import hazard_sums

        margin, by_efron = float(endpoint.margin or 1), snapshot.ties == "efron"
        unlisted = snapshot.unlisted_at_risk(endpoint.name)
        cut = at_cut(endpoint, snapshot, arms)
        return cls(endpoint, hazard_sums(cut, unlisted, margin, by_efron))

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "Cox's score statistic" if endpoint.null_effect else "the log-rank statistic"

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

    def unit_information(self, counts: Floats, allocation: float) -> Floats:
        """Schoenfeld's."""
        left = self.efficiency if self.efficiency < NEARLY_ALL else 1
        return np.full(counts.shape, left * allocation / (1 + allocation) ** 2)

    def as_tested(self, snapshot: "Snapshot", allocation: float) -> Invertible:
        def z_at(effect: float) -> float:
            shifted = replace(self.endpoint, margin=float(self.endpoint.estimate_of(effect)))
            return float(snapshot.compare_as(shifted).z.item())

        events = snapshot.outcomes(self.endpoint.name)
        information = self.unit_information(events[0], allocation).item() * events.sum()
        return logrank_limits(self, information, z_at if events.all() else None)

    def as_simulated(self, counts: Floats, allocation: float) -> Invertible:
        events = np.maximum(counts, 1)
        return simulated_limits(self, self.unit_information(events, allocation) * events)

    def since(self, earlier: Comparison) -> Self:
        """An increment of the variance can be next to 0, so it counts as at least one event's."""
        return replace(self, sums=self.sums - earlier.sums, least_variance=0.25)
