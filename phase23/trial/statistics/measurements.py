"""What the statistics share that need only each group's size, sum and sum of squares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.differences import Totals
from phase23.trial.statistics.comparison import TINY, Comparison

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.sums.snapshot import SumSnapshot
    from phase23.trial.snapshot import Snapshot


@dataclass(frozen=True)
class GroupSums(Comparison):
    """`sums` are the number of outcomes and then their sums, by stratum, group and trial."""

    @cached_property
    def _weights(self) -> Floats:
        control, arms = control_and_arms(self.sums[0])
        return control * arms / np.maximum(control + arms, 1)

    @cached_property
    def weight(self) -> Floats:
        return np.maximum(self._weights.sum(axis=0), TINY)

    def group_sizes(self, snapshot: "Snapshot") -> Floats:
        return self.sums[0].sum(axis=0)

    def or_subgroup(self, subgroup: Self, trials: Bools) -> Comparison:
        """The subgroup has no patient in the strata of the others."""
        sums = np.concatenate([subgroup.sums, np.zeros_like(subgroup.sums)], axis=1)
        return replace(self, sums=np.where(trials, sums, self.sums))

    def _rows(self, arm: Ints) -> Ints:
        return np.array([np.zeros_like(arm), arm + 1])


@dataclass(frozen=True)
class Measurements(GroupSums):
    """`sums` are the number, sum and sum of squares about `origin`, by stratum, group and trial.

    The squares may be left out where `moments` does not ask for them. Strata are weighted by
    n₀ n₁ / (n₀ + n₁), as by Cochran, Mantel and Haenszel.
    """

    origin: float = 0

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.counts import group_sums

        patients = snapshot.patients
        course = patients.courses[endpoint.name]
        value, origin = course.value, course.origin
        known, groups = snapshot.known(endpoint.name), patients.arms + 1
        sums = group_sums(patients.group, snapshot.strata, known, value, float(origin), groups)
        return cls(endpoint, np.ascontiguousarray(sums), origin)

    @classmethod
    def of_sums(cls, endpoint: "Endpoint", snapshot: "SumSnapshot") -> Self:
        return cls(endpoint, snapshot.sums(endpoint.name)[:, None], snapshot.origin(endpoint.name))

    @cached_property
    def totals(self) -> Totals:
        """By group and trial, over all strata."""
        return Totals(*self.sums.sum(axis=1))

    @property
    def means(self) -> Floats:
        return np.where(self.totals.size > 0, self.origin + self.totals.mean, np.nan)

    @cached_property
    def _by_stratum(self) -> Totals:
        return Totals(*self.sums)

    @cached_property
    def _means(self) -> Floats:
        return self._by_stratum.mean

    @cached_property
    def is_stratified(self) -> Bools:
        """By trial: whether more than one stratum has outcomes."""
        return np.asarray(self._by_stratum.size.any(axis=1).sum(axis=0) > 1)

    @cached_property
    def _effect(self) -> Floats:
        control, arms = control_and_arms(self._means)
        return self.endpoint.sign * (self._weights * (arms - control)).sum(axis=0) / self.weight

    @property
    def score_variance(self) -> Floats:
        return np.where(self.has_data, self.weight * self.contrast.se, 0) ** 2


def control_and_arms(values: Floats) -> tuple[Floats, Floats]:
    return values[..., :1, :], values[..., 1:, :]
