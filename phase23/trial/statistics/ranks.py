"""Wilcoxon's test of measurements, with Hodges and Lehmann's difference."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.protocol.spec import Problem
from phase23.stats.arrays import Bools, Floats, Ints, by_trial
from phase23.stats.differences import Contrast
from phase23.stats.roots import falling_roots
from phase23.trial.statistics.comparison import NO_INFORMATION, TINY, Comparison, Invertible
from phase23.trial.statistics.levels import rank_gaps
from phase23.trial.statistics.means import Means
from phase23.trial.statistics.measurements import Measurements
from phase23.trial.statistics.stages import OfOwnPatients

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.kernels.ranks import Samples
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot

_LIMIT = 1.96  # the standard error is the slope between two shifts with about this Z
_ABOUT = 0.5


@dataclass(frozen=True)
class RankTest:
    """Of some arms against any shift. Its arrays have the shape of `arms`, which ends in the trial.

    The estimate is the shift at which Z is 0: the median of the differences between an arm's
    patient and a control, within strata and with van Elteren's weights.
    """

    samples: "Samples"
    arms: Ints  # from 0
    sign: int
    of_means: Contrast  # where searches start

    def _flat(self, values: Floats | Ints | float) -> Floats:
        return np.broadcast_to(values, self.arms.shape).flatten()

    @cached_property
    def _compared(self) -> tuple["Samples", Ints, Ints]:
        trials = self._flat(np.arange(self.arms.shape[-1])).astype(np.int64)
        return self.samples, trials, self.arms.flatten() + 1

    def score_against(self, null: Floats | float) -> Floats:
        """With its variance."""
        from phase23.trial.samplers.kernels.ranks import rank_scores

        found = rank_scores(*self._compared, self._flat(float(self.sign) * null))
        score, variance = found.reshape(2, *self.arms.shape)
        return np.array([self.sign * score + 0.0, variance])

    def z_against(self, null: Floats | float) -> Floats:
        score, variance = self.score_against(np.clip(null, *self._beyond_all))
        return score / np.sqrt(np.maximum(variance, TINY))

    @cached_property
    def _beyond_all(self) -> tuple[float, float]:
        """Shifts that no difference reaches."""
        values = self.samples.values
        far = 4 * np.abs(values).max(where=values < np.inf, initial=TINY)
        return -far, far

    @cached_property
    def _score_sd(self) -> Floats:
        return np.sqrt(self.score_against(np.nan)[1])

    def _near(self, z: Floats | float, within: float) -> tuple[Floats, Floats]:
        """An effect against which the statistic is about this, and what it is there."""
        from phase23.trial.samplers.kernels.ranks import shifts_at

        sd, guess = np.maximum(self._score_sd, TINY), self.of_means
        starts = self.sign * (guess.effect - z * guess.se), guess.se / sd
        scores, slack, *guesses = map(self._flat, (self.sign * z * sd, within * sd, *starts))
        found = shifts_at(*self._compared, scores, slack, np.array(guesses))
        shift, score = self.sign * found.reshape(2, *sd.shape) + 0.0
        return shift, score / sd

    def null_at(self, z: Floats | float) -> Floats:
        """Infinite where the samples are too small for such a Z."""
        return np.where(self._score_sd > 0, self._near(z, 1e-10)[0], 0)

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        found = falling_roots(function, start, self.se)
        return np.where(np.abs(found) < self._beyond_all[1], found, np.copysign(np.inf, found))

    @cached_property
    def effect(self) -> Floats:
        return self.null_at(0)

    @property
    def se(self) -> Floats:
        return self.line.se

    @cached_property
    def line(self) -> Contrast:
        """Through two limits, whose distance gives the standard error (Lehmann, 1963). Where they
        are equal or infinite, that of the means stands in."""
        (low, z_low), (high, z_high) = (self._near(z, _ABOUT) for z in (_LIMIT, -_LIMIT))
        is_sound = (low < high) & np.isfinite(low) & np.isfinite(high)
        low, high = np.where(is_sound, (low, high), 0)
        se = np.where(is_sound, (high - low) / (z_low - z_high), self.of_means.se)
        effect = np.where(is_sound, low + z_low * se, self.of_means.effect)
        return Contrast(effect, np.where(self._score_sd > 0, se, TINY**-0.5))


@dataclass(frozen=True)
class Ranks(OfOwnPatients, Measurements):
    """A margin is a shift. Its sums serve for the groups' sizes and means."""

    name = "wilcoxon"
    serves = ("normal",)
    is_linear = False
    relative_efficiency = 3 / np.pi

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        means = Means.of(endpoint, snapshot, arms)
        return cls(endpoint, means.sums, means.origin, snapshot=snapshot)

    @classmethod
    def problems(cls, endpoint: "Endpoint") -> Iterator[Problem]:
        if endpoint.sigma:
            yield Problem(("sigma",), "ranks make no use of it; give it only in `truth.control`")

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return rank_gaps(fewest, allocation)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "Wilcoxon's rank statistic, with Hodges and Lehmann's difference as its estimate"

    @cached_property
    def _test(self) -> RankTest:
        from phase23.trial.samplers.kernels.ranks import Samples, gathered

        snapshot, name = self.snapshot, self.endpoint.name
        group, value = snapshot.patients.group, snapshot.patients.courses[name].value
        sizes = np.ascontiguousarray(self.sums[0].transpose(2, 0, 1), np.int64)
        values = gathered(group, snapshot.strata, snapshot.known(name), value, sizes)
        values.sort()
        effect, se, *_ = Means(replace(self.endpoint, margin=None), self.sums).contrast
        of_means = Contrast(effect, np.where(se < NO_INFORMATION, se, 1))
        return RankTest(
            Samples(values, sizes), np.indices(se.shape)[0], self.endpoint.sign, of_means
        )

    @cached_property
    def _against_null(self) -> Floats:
        return self._test.score_against(self.endpoint.null_effect)

    @cached_property
    def z(self) -> Floats:
        return self._against_null[0] / np.sqrt(np.maximum(self.score_variance, TINY))

    @property
    def score_variance(self) -> Floats:
        return self._against_null[1]

    @property
    def has_data(self) -> Bools:
        return self.score_variance > 0

    @property
    def effect(self) -> Floats:
        return self._test.effect

    @cached_property
    def contrast(self) -> Contrast:
        return Contrast(self.effect, self._test.se, test=self.z)

    def z_against(self, effect: Floats | float) -> Floats:
        return self._test.z_against(effect)

    def limit(self, z: Floats | float) -> Floats:
        return self._test.null_at(z)

    @property
    def invertible(self) -> Invertible:
        return self._test_of(np.zeros(self.z.shape[-1], np.int64))

    def _test_of(self, arm: Ints) -> RankTest:
        of_means = self._test.of_means.apply(lambda values: by_trial(values, arm))
        return replace(self._test, arms=arm, of_means=of_means)

    def of_arm(self, arm: Ints) -> "Shift":
        test = self._test_of(arm)
        sums = np.array([test.line.effect, test.se, by_trial(self.z, arm)])[:, None]
        return Shift(self.endpoint, sums, test if len(arm) == 1 else None)

    def or_subgroup(self, subgroup: Self, trials: Bools) -> "Shift":
        full, part = (one.of_arm(np.zeros(len(trials), np.int64)) for one in (self, subgroup))
        return replace(part if trials.all() else full, sums=np.where(trials, part.sums, full.sums))


@dataclass(frozen=True)
class Shift(Comparison):
    """What the estimates need of one arm's ranks. `sums` are those of its `line`, and its Z.

    A real trial's limits invert its `test`. Simulated trials do not keep their patients, and take
    Z to be straight in the shift, as it nearly is for normal outcomes.
    """

    test: RankTest | None = field(default=None, repr=False)

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        raise NotImplementedError("It is made from Ranks.")

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return Ranks.in_words(endpoint)

    @property
    def contrast(self) -> Contrast:
        effect, se, z = self.sums
        return Contrast(self.test.effect[None] if self.test else effect, se, test=z)

    @property
    def invertible(self) -> Invertible:
        return self.test or super().invertible

    def of_other_trials(self, sums: Floats) -> Self:
        return replace(self, sums=sums, test=None)
