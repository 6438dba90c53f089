"""The effect of the hypothesis that leads at a look: naive, and allowing for selection and looks.

The adjusted values invert the test (Posch and others, 2005). The estimate and the lower limit take
the leader to have been picked as the best of equals, which is when selection flatters it most, so
they err low. The upper limit takes it to have had no rival.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.boundaries import Shape
from phase23.stats.intersections import Combination, Intersection
from phase23.stats.multiarm import multiarm_bounds
from phase23.stats.roots import falling_roots
from phase23.stats.stagewise import Ordering, limit_level
from phase23.trial.comparisons import Comparison, Invertible, ScoreTest
from phase23.trial.confirmation import Stages
from phase23.trial.familywise import Monitoring
from phase23.trial.hypotheses import Comparisons

_LEAST_GAIN = 1.01  # of the information, between looks that count as different
# A stop for futility is one more chance for a limit to miss. Such stops get this share of the
# level.
_AT_GATES = 0.1


class Interval(NamedTuple):
    low: Floats
    value: Floats
    high: Floats


class Inversion(NamedTuple):
    """The test of one hypothesis in each trial, at one look, against any effect."""

    whole: Invertible  # on all its data
    # The statistic at an effect, with or without the adjustment for rivals; by default, plain Z.
    pivot: Callable[[Floats | float, bool], Floats] | None = None

    def statistic(self, effect: Floats | float, adjusted: bool) -> Floats:
        return self.pivot(effect, adjusted) if self.pivot else self.whole.z_against(effect)

    def effect_at(self, z: Floats | float, adjusted: bool) -> Floats:
        """The effect against which the statistic is `z`."""
        if self.pivot is None:
            return self.whole.null_at(z)
        return self.root(lambda effect: self.statistic(effect, adjusted) - z, z)

    def root(self, excess: Callable[[Floats], Floats], z: Floats | float) -> Floats:
        """Of a function of the effect that falls as Z does, near the effect at which Z is `z`."""
        whole = self.whole
        start = whole.effect - z * whole.se
        if isinstance(whole, ScoreTest):
            return whole.root(excess, start)
        return falling_roots(excess, start, whole.se)

    def naive(self, level: float) -> Interval:
        whole, z = self.whole, -float(ndtri(level))
        low = whole.null_at(z)
        high = whole.null_at(-z) if isinstance(whole, ScoreTest) else 2 * whole.effect - low
        return Interval(low, whole.effect, high)

    def repeated(self, bound: float) -> tuple[Floats, Floats] | None:
        """Jennison and Turnbull's (1989) interval; None at a look with no bound."""
        if bound == np.inf:
            return None
        return self.effect_at(bound, True), self.effect_at(-bound, False)


def flat_bound(information: Sequence[float], level: float) -> float:
    """Pocock's constant, which holds at whichever of these looks the trial stops."""
    return multiarm_bounds(tuple(information), Shape(0.5, level), 1, 0)[-1]


class Leader(NamedTuple):
    """One hypothesis in each trial, at one look."""

    hypothesis: Ints
    whole: Comparison  # on all its data
    first: Comparison
    second: Sequence[tuple[float, Comparison]]
    rivals: Ints  # in stage 2, with itself
    shrinkage: Floats  # by which selection is thought to have raised the estimate of stage 1
    # Of a combination test: its statistic's mean at the test before, for a unit of effect.
    earlier_slope: Floats

    @classmethod
    def of(
        cls,
        index: Ints,
        whole: Comparisons,
        stages: Stages,
        rivals: Ints,
        seen: Bools,
        correlation: float,
        earlier_slope: Floats,
    ) -> "Leader":
        """`seen` marks the hypotheses whose stage 1 counts."""
        second = [(weight, part.of_hypothesis(index)) for weight, part in stages.second]
        shrinkage = np.take_along_axis(_shrinkage(stages.first, seen, correlation), index[None], 0)[
            0
        ]
        first = stages.first.of_hypothesis(index)
        return cls(
            index, whole.of_hypothesis(index), first, second, rivals, shrinkage, earlier_slope
        )

    @property
    def is_informed(self) -> Bools:
        """Whether every stage holds some information."""
        parts = (self.whole, self.first, *(part for _, part in self.second))
        return np.all([part.has_data[0] for part in parts], axis=0)

    @classmethod
    def join(cls, batches: Sequence["Leader"], rows: Any) -> "Leader":
        """Some of the trials of several batches."""

        def joined(parts: Sequence[Comparison]) -> Comparison:
            sums = np.concatenate([part.sums for part in parts], axis=-1)
            return replace(parts[0], sums=sums[..., rows])

        index, whole, first, seconds, *by_trial = zip(*batches, strict=True)
        second = [
            (parts[0][0], joined([part for _, part in parts]))
            for parts in zip(*seconds, strict=True)
        ]
        index, *others = (np.concatenate(each)[rows] for each in (index, *by_trial))
        return cls(index, joined(whole), joined(first), second, *others)


def _shrinkage(first: Comparisons, seen: Bools, correlation: float) -> Floats:
    """Toward the arms' mean, the more the closer they lie (Carreras and Brannath, 2013)."""
    effect, arms = first("effect"), np.maximum(seen.sum(axis=0), 1)
    deviation = (effect - effect.sum(axis=0, where=seen) / arms) * seen
    # The control's part of a comparison's variance is common to all arms, and cancels.
    spread = (deviation**2 * first.information).sum(axis=0) / (1 - correlation)
    pull = np.where(arms > 3, arms - 3, arms - 1) / np.maximum(spread, 1e-300)
    return deviation * np.minimum(pull, 1)


@dataclass(frozen=True)
class Estimator:
    """Values by look are for all looks."""

    alpha: float
    monitoring: Monitoring
    bounds: Floats  # which a single arm's Z, or a closed test's statistic, faces
    gates: Sequence[int]  # the looks that can stop the trial for futility
    intersection: Intersection
    combinations: Sequence[Combination]
    is_cumulative: bool  # the bounds are faced by the plain Z

    @property
    def level(self) -> float:
        return limit_level(self.alpha)

    def naive(self, leader: Leader) -> Interval:
        return Inversion(leader.whole.invertible).naive(self.level)

    def adjusted(self, leader: Leader, look: int, tabulated: bool = True) -> Interval:
        """For trials that stop at this look. Tables serve many trials for the price of a few."""
        test, null = self._inversion(leader, look), leader.whole.endpoint.null_effect
        value = self._stagewise(leader, test, look, 0.5, tabulated)
        if self.intersection.hypotheses == 1 and self.combinations[look].method != "fisher":
            low, high = (
                self._stagewise(leader, test, look, level, tabulated)
                for level in (self.level, 1 - self.level)
            )
        else:
            tested = self.bounds[look:][self.bounds[look:] < np.inf]
            bound = tested[0] if len(tested) else self._flat_bound
            low = self._as_tested(test).effect_at(bound, True)
            high = test.effect_at(-self._flat_bound, False)
        if look in self.gates:
            is_futile = self._as_tested(test).statistic(null, True) < self.bounds[look]
            z = -float(ndtri(self.level * _AT_GATES / len(self.gates)))
            low = np.where(is_futile, np.minimum(low, test.effect_at(z, False)), low)
            high = np.where(is_futile, np.maximum(high, test.effect_at(-z, False)), high)
        return Interval(low, np.clip(value, low, high), high)

    def _stagewise(
        self, leader: Leader, test: Inversion, look: int, level: float, tabulated: bool
    ) -> Floats:
        """The effect at which an outcome as extreme has this chance."""
        ordering, null = self._ordering(look), leader.whole.endpoint.null_effect
        if len(ordering.information) == 1:
            return test.effect_at(np.full(len(leader.rivals), -ndtri(level)), True)
        z = np.clip(test.statistic(null, True), -12, 12)
        needed = z - ordering.means(z, level, tabulated)
        if not leader.earlier_slope.any():
            return test.effect_at(needed, True)
        # The last stage has any size, but under the true effect its statistic is standard normal.
        # Only the earlier bounds then need a mean, and it is that of the earlier data.
        slope = leader.earlier_slope * math.sqrt(
            ordering.information[-1] / ordering.information[-2]
        )

        def excess(effect: Floats) -> Floats:
            mean = (effect - null) * slope
            as_planned = np.clip(test.statistic(effect, True) + mean, -12, 12)
            return ordering.means(as_planned, level, tabulated) - mean

        return test.root(excess, needed)

    def repeated(self, leader: Leader, look: int) -> tuple[Floats, Floats] | None:
        test, bound = self._inversion(leader, look), self.bounds[look]
        if bound == np.inf:
            return None
        return self._as_tested(test).effect_at(bound, True), test.effect_at(-bound, False)

    def shrunken(self, leader: Leader) -> Floats:
        """The naive estimate, with the part of stage 1 drawn toward the other arms'."""
        share = np.minimum(leader.first.information / leader.whole.information, 1)[0]
        return leader.whole.effect[0] - share * leader.shrinkage

    def _inversion(self, leader: Leader, look: int) -> Inversion:
        test, first = self.intersection, leader.first.invertible
        later = [(weight, part.invertible) for weight, part in leader.second]

        def pivot(effect: Floats | float, adjusted: bool) -> Floats:
            score = test.of_largest(first.z_against(effect), test.hypotheses if adjusted else 1)
            if not later:
                return score
            second = np.sum([weight * part.z_against(effect) for weight, part in later], axis=0)
            rivals = leader.rivals if adjusted else 1
            return self.combinations[look](score, test.of_largest(second, rivals))

        return Inversion(leader.whole.invertible, pivot if later or test.hypotheses > 1 else None)

    def _as_tested(self, test: Inversion) -> Inversion:
        """With the statistic that faces the bounds."""
        return Inversion(test.whole) if self.is_cumulative else test

    def _distinct(self, looks: Sequence[int]) -> list[int]:
        """Those whose information is clearly below that of the next one kept."""
        kept, counts = list(looks[-1:]), self.monitoring.counts
        for look in reversed(looks[:-1]):
            if 0 < _LEAST_GAIN * counts[look] <= counts[kept[0]]:
                kept.insert(0, look)
        return kept

    def _ordering(self, look: int) -> Ordering:
        looks = self._distinct([*np.flatnonzero(self.bounds[:look] < np.inf).tolist(), look])
        information = self.monitoring.information_at(looks)
        upper = self.bounds[looks[:-1]]
        if self.is_cumulative:
            upper = self.intersection.of_largest(upper, self.intersection.hypotheses)
        return Ordering(information, tuple(upper.tolist()), (-np.inf,) * len(upper))

    @property
    def _flat_bound(self) -> float:
        tested = np.flatnonzero(self.bounds < np.inf).tolist()
        looks = self._distinct(sorted({*self.gates, *tested, len(self.bounds) - 1}))
        return flat_bound(self.monitoring.information_at(looks), self.level)
