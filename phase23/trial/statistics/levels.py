"""Wilcoxon's test on an ordinal scale, with the odds ratio of the proportional odds model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.measurements import GroupSums, control_and_arms
from phase23.trial.statistics.small_samples import too_few_patients

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint, Ordinal
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.sums.snapshot import SumSnapshot

FEW_RANKS = 10  # in a group


@dataclass(frozen=True)
class Levels(GroupSums):
    """`sums` are the number of outcomes, and then the number on each level.

    They add up, and the ranks follow from them, so a stage ranks only its own patients. Strata are
    weighted as by van Elteren. With a margin, the test is the model's Wald test.
    """

    name = "wilcoxon"
    serves = ("ordinal",)

    endpoint: "Ordinal"

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.levels import level_counts

        patients, known = snapshot.patients, snapshot.known(endpoint.name)
        level, levels = patients.courses[endpoint.name].value, cls.moments(endpoint) - 1
        groups = patients.arms + 1
        counts = level_counts(patients.group, snapshot.strata, known, level, levels, groups)
        return cls.of_counts(endpoint, counts)

    @classmethod
    def of_counts(cls, endpoint: "Endpoint", counts: Floats) -> Self:
        """By level, stratum, group and trial."""
        sums = np.empty((len(counts) + 1, *counts.shape[1:]))
        sums[1:] = counts
        sums[0] = sums[1:].sum(axis=0)
        return cls(cast("Ordinal", endpoint), sums)

    @classmethod
    def moments(cls, endpoint: "Endpoint") -> int:
        return 1 + len(cast("Ordinal", endpoint).levels)

    @classmethod
    def of_sums(cls, endpoint: "Endpoint", snapshot: "SumSnapshot") -> Self:
        return cls(cast("Ordinal", endpoint), snapshot.sums(endpoint.name)[:, None])

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        if endpoint.null_effect:
            return "the Wald statistic of the proportional odds model"
        return "Wilcoxon's rank statistic, corrected for ties"

    @classmethod
    def least_in_stratum(cls, endpoint: "Endpoint", fewest: float) -> float:
        """With m outcomes in each, the log odds ratio is too large by about 1.5 / m of itself.

        Beyond a margin of superiority, this keeps the shift of Z under 0.02.
        """
        return float(20 * max(endpoint.null_effect, 0) * fewest**0.5)

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return rank_gaps(fewest, allocation)

    # The ranks

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        """By stratum: in how many pairs the arm's patient is above the control's, and below."""
        control, arms = control_and_arms(self.sums[1:])
        up_to = control.cumsum(axis=0)
        return (arms * (up_to - control)).sum(axis=0), (arms * (up_to[-1] - up_to)).sum(axis=0)

    @cached_property
    def _rank_test(self) -> tuple[Floats, Floats]:
        """The score and its variance."""
        above, below = self._pairs
        pooled = np.add(*control_and_arms(self.sums))
        size, levels = pooled[0], pooled[1:]
        untied = (levels * (size - levels) * (size + levels)).sum(axis=0)
        variance = self._weights * untied / (3 * np.maximum(size - 1, 1) * (size + 1) ** 2)
        return ((above - below) / (size + 1)).sum(axis=0), variance.sum(axis=0)

    @cached_property
    def z(self) -> Floats:
        if null := self.endpoint.null_effect:
            return np.where(self.has_data, self._fit.z_against(null), 0)
        score, variance = self._rank_test
        return self.endpoint.sign * score / np.sqrt(np.maximum(variance, TINY)) + 0.0

    @property
    def has_data(self) -> Bools:
        return self._rank_test[1] > 0

    @property
    def score_variance(self) -> Floats:
        return self.information if self.endpoint.null_effect else self._rank_test[1]

    # The model

    @cached_property
    def is_separated(self) -> Bools:
        """Whether every untied pair points the same way, so that the likelihood has no maximum."""
        above, below = (pairs.any(axis=0) for pairs in self._pairs)
        return np.asarray(above != below)

    @cached_property
    def _fit(self) -> Contrast:
        from phase23.trial.samplers.kernels.levels import proportional_odds

        counts = np.stack(np.broadcast_arrays(*control_and_arms(self.sums[1:])), axis=1)
        counts = np.ascontiguousarray(counts.transpose(3, 4, 2, 1, 0))
        counts[self.is_separated] = _overlapping(counts[self.is_separated])
        fit = proportional_odds(counts.reshape(-1, *counts.shape[2:]))
        effect, information = fit.reshape(2, *counts.shape[:2])
        return Contrast(self.endpoint.sign * effect, np.maximum(information, TINY) ** -0.5)

    @cached_property
    def contrast(self) -> Contrast:
        return self._fit._replace(test=self.z)

    @property
    def means(self) -> Floats:
        size, *counts = self.sums.sum(axis=1)
        totals = np.tensordot(self.endpoint.scores, counts, 1)
        return np.where(size > 0, totals / np.maximum(size, 1), np.nan)


def _overlapping(counts: Floats) -> Floats:
    """With two more patients, spread evenly over the levels seen, and as the others are over the
    groups and strata. For two levels and equal groups, that is Haldane's half in each cell.

    `counts` go by comparison, stratum, group and level.
    """
    sizes, is_seen = counts.sum(axis=3, keepdims=True), counts.sum(axis=2, keepdims=True) > 0
    levels = np.maximum(is_seen.sum(axis=3, keepdims=True), 1)
    return counts + 2 * sizes / sizes.sum(axis=(1, 2), keepdims=True) * is_seen / levels


def rank_gaps(fewest: float, allocation: float) -> Iterator[str]:
    return too_few_patients("Wilcoxon's test", fewest, allocation, FEW_RANKS)
