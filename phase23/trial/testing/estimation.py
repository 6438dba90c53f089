"""The effect of the hypothesis that leads at a look: naive, and allowing for selection and looks.

The adjusted values invert the test (Posch and others, 2005). The estimate and the lower limit take
the leader to have been picked as the best of equals, which is when selection flatters it most, so
they err low. The upper limit takes it to have had no rival.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.stats.arrays import Array, Bools, Floats, Ints, by_trial, first_largest
from phase23.stats.boundaries import BoundaryRules, Shape, solve_bounds
from phase23.stats.intersections import Combination, Intersection
from phase23.stats.stagewise import Ordering, limit_level
from phase23.trial.statistics.comparison import TINY, Comparison, Invertible
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.track import Track

_LEAST_GAIN = 1.01  # of the information, between looks that count as different
# A stop for futility is one more chance for a limit to miss. Such stops get this share of the
# level.
_AT_GATES = 0.1
_LEAST_SHARE = 1e-9  # of the level, at a look that spends next to nothing

NOT_DUAL = (
    "The estimate and its intervals are Cox's, and assume proportional hazards. The p-value is "
    "that of the weighted test, so the two can disagree, and it is the test that decides."
)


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
        return self.whole.root(excess, self.whole.effect - z * self.whole.se)

    def naive(self, level: float) -> Interval:
        whole, z = self.whole, -float(ndtri(level))
        return Interval(whole.null_at(z), whole.effect, whole.null_at(-z))

    def repeated(self, bound: float) -> tuple[Floats, Floats] | None:
        """Jennison and Turnbull's (1989) interval; None at a look with no bound."""
        if bound == np.inf:
            return None
        return self.effect_at(bound, True), self.effect_at(-bound, False)


@lru_cache(maxsize=64)
def flat_bound(information: tuple[float, ...], level: float) -> float:
    """Pocock's constant, which holds at whichever of these looks the trial stops."""
    return float(solve_bounds(information, BoundaryRules(Shape(0.5, level))).upper[-1])


class Leader(NamedTuple):
    """One hypothesis in each trial, at one look."""

    hypothesis: Ints
    whole: Comparison  # on all its data
    stages: Sequence[Sequence[tuple[float, Comparison]]]  # as the `parts` of each
    rivals: Ints  # by stage and trial: the hypotheses that its test allows for, this one among them
    shrinkage: Floats  # by which selection is thought to have raised the estimate of stage 1
    # Of a combination test: its statistic's mean at the test before, for a unit of effect.
    earlier_slope: Floats

    @classmethod
    def of(
        cls,
        rank: Floats,
        whole: Comparisons,
        stages: Sequence[Stage],
        seen: Bools | None,
        correlation: float,
    ) -> "Leader":
        """`seen` marks the hypotheses whose stage 1 counts, if the estimate is to be shrunk."""
        index = first_largest(rank)
        rivals = np.array([stage.members.sum(axis=0) for stage in stages])
        rivals[0] = len(rank)
        shrinkage = np.zeros(len(index))
        if seen is not None:
            by_hypothesis = _shrinkage(stages[0].whole, seen, correlation)
            shrinkage = by_trial(by_hypothesis, index)
        return cls(
            index,
            whole.of_hypothesis(index),
            [[(weight, part.of_hypothesis(index)) for weight, part in one.parts] for one in stages],
            rivals,
            shrinkage,
            np.zeros(len(index)),
        )

    @property
    def first(self) -> Comparison:
        return self.stages[0][0][1]

    @property
    def is_informed(self) -> Bools:
        """Whether the data hold some information. A stage that has none counts as a Z of 0."""
        by_part = [part.has_data[0] for stage in self.stages for _, part in stage]
        return self.whole.has_data[0] & np.any(by_part, axis=0)

    @classmethod
    def join(cls, batches: Sequence["Leader"], rows: Bools | None = None) -> "Leader":
        """The trials of several batches, or some of them."""
        chosen = None if rows is None or rows.all() else np.flatnonzero(rows)
        found: dict[int, Comparison] = {}  # so that what is one comparison stays one

        def taken(parts: Sequence[Array]) -> Array:
            whole = np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]
            return whole if chosen is None else whole.take(chosen, axis=-1)

        def joined(parts: Sequence[Comparison]) -> Comparison:
            if id(first := parts[0]) not in found:
                found[id(first)] = first.of_other_trials(taken([part.sums for part in parts]))
            return found[id(first)]

        index, whole, stages, *others = zip(*batches, strict=True)
        together = [
            [(parts[0][0], joined([part for _, part in parts])) for parts in zip(*one, strict=True)]
            for one in zip(*stages, strict=True)
        ]
        return cls(taken(index), joined(whole), together, *map(taken, others))


def _shrinkage(first: Comparisons, seen: Bools, correlation: float) -> Floats:
    """Toward the arms' mean, the more the closer they lie (Carreras and Brannath, 2013)."""
    if len(seen) == 1:
        return np.zeros(seen.shape)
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
    track: Track
    bounds: Floats  # which a single arm's Z, or a closed test's statistic, faces
    gates: Sequence[int]  # the looks that can stop the trial for futility
    intersection: Intersection
    combination: Callable[[int], Combination]  # by look
    is_cumulative: bool = False  # the bounds are faced by the plain Z
    advisory: Floats | None = (
        None  # a single Z's futility bounds, binding or not, if all were obeyed
    )
    tested: Invertible | None = None  # in place of the leader's own, where a single Z is tested
    # If not, the trial stops on another statistic than the estimate's, and the limits are those
    # that hold at all its tests at once.
    inverts_test: bool = True
    later_correlation: float | None = None  # of the arms in stage 2, if that has its own

    @property
    def level(self) -> float:
        return limit_level(self.alpha)

    def naive(self, leader: Leader) -> Interval:
        return Inversion(leader.whole.invertible).naive(self.level)

    def adjusted(self, leader: Leader, look: int, tabulated: bool = True) -> Interval:
        """For trials that stop at this look. Tables serve many trials for the price of a few."""
        test, null = self._inversion(leader, look), leader.whole.endpoint.null_effect
        value = self._stagewise(leader, test, look, 0.5, tabulated)
        if not self.inverts_test:
            bound = self._bonferroni_bounds[look]
            low, high = test.effect_at(bound, True), test.effect_at(-bound, False)
        elif self.intersection.hypotheses == 1 and self.combination(look).method != "fisher":
            low, high = (
                self._stagewise(leader, test, look, level, tabulated)
                for level in (self.level, 1 - self.level)
            )
            low, value, high = self._with_advice(
                Interval(low, value, high), leader, look, tabulated
            )
        else:
            tested = self._repeated_bounds[look:][self.bounds[look:] < np.inf]
            bound = tested[0] if len(tested) else self._flat_bound
            low = self._as_tested(test).effect_at(bound, True)
            high = test.effect_at(-self._flat_bound, False)
        if look in self.gates:
            statistic = self._as_tested(test).statistic(null, True)
            is_futile = (
                abs(statistic) if self.track.bounds.two_sided else statistic
            ) < self.bounds[look]
            z = -float(ndtri(self.level * _AT_GATES / len(self.gates)))
            low = np.where(is_futile, np.minimum(low, test.effect_at(z, False)), low)
            high = np.where(is_futile, np.maximum(high, test.effect_at(-z, False)), high)
        return Interval(low, np.clip(value, low, high), high)

    def _with_advice(self, free: Interval, leader: Leader, look: int, tabulated: bool) -> Interval:
        """After a negative end, the estimate allows for the futility bounds that do not bind.

        The interval holds whether or not they would have been obeyed.
        """
        z = leader.whole.z[0]
        is_negative = (abs(z) if self.track.bounds.two_sided else z) < self.bounds[look]
        ordering = self.ordering(look, self.advisory)
        if ordering == self.ordering(look) or not is_negative.any():
            return free
        test = self._inversion(leader, look)
        low, value, high = (
            self._stagewise(leader, test, look, level, tabulated, ordering)
            for level in (self.level, 0.5, 1 - self.level)
        )
        either = np.minimum(low, free.low), value, np.maximum(high, free.high)
        return Interval(*np.where(is_negative, either, free))

    def _stagewise(
        self,
        leader: Leader,
        test: Inversion,
        look: int,
        level: float,
        tabulated: bool,
        ordering: Ordering | None = None,
    ) -> Floats:
        """The effect at which an outcome as extreme has this chance."""
        ordering, null = ordering or self.ordering(look), leader.whole.endpoint.null_effect
        if len(ordering.information) == 1 or not self.inverts_test:
            return test.effect_at(np.full(len(leader.hypothesis), -ndtri(level)), True)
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
        test, bound = self._inversion(leader, look), self._repeated_bounds[look]
        if bound == np.inf:
            return None
        return self._as_tested(test).effect_at(bound, True), test.effect_at(-bound, False)

    def covers(self, leader: Leader, look: int, effect: Floats) -> Bools:
        """Whether the look's repeated interval holds this effect."""
        test, bound = self._inversion(leader, look), self._repeated_bounds[look]
        is_above = self._as_tested(test).statistic(effect, True) <= bound
        return is_above & (test.statistic(effect, False) >= -bound)

    @property
    def _repeated_bounds(self) -> Floats:
        """An interval that holds whether or not the trial stops cannot count on futility."""
        if not self.inverts_test:
            return np.where(self.bounds < np.inf, self._bonferroni_bounds, np.inf)
        return self.bounds + self.track.repeated_rise

    @property
    def _bonferroni_bounds(self) -> Floats:
        """The tests share the level as they share alpha. Any other look has all of it."""
        shares = np.where(self.bounds < np.inf, self.track.spent / max(self.track.size, TINY), 1)
        return -ndtri(self.level * np.maximum(shares, _LEAST_SHARE))

    def shrunken(self, leader: Leader) -> Floats:
        """The naive estimate, with the part of stage 1 drawn toward the other arms'."""
        share = np.minimum(leader.first.information / leader.whole.information, 1)[0]
        return leader.whole.effect[0] - share * leader.shrinkage

    def _inversion(self, leader: Leader, look: int) -> Inversion:
        first = self.intersection
        later = first._replace(correlation=self.later_correlation or first.correlation)
        tests = [first, *[later] * (len(leader.stages) - 1)]
        stages = [[(weight, part.invertible) for weight, part in one] for one in leader.stages]

        def pivot(effect: Floats | float, adjusted: bool) -> Floats:
            scores = (
                test.of_largest(
                    reduce(np.add, (weight * part.z_against(effect) for weight, part in stage)),
                    rivals if adjusted else 1,
                )
                for stage, rivals, test in zip(stages, leader.rivals, tests, strict=True)
            )
            return self.combination(look)(*scores) if len(stages) > 1 else next(scores)

        is_plain = len(stages) == 1 and first.hypotheses == 1
        return Inversion(self.tested or leader.whole.invertible, None if is_plain else pivot)

    def _as_tested(self, test: Inversion) -> Inversion:
        """With the statistic that faces the bounds."""
        return Inversion(test.whole) if self.is_cumulative and self.inverts_test else test

    def _distinct(self, looks: Sequence[int]) -> list[int]:
        """Those whose information is clearly below that of the next one kept."""
        kept, counts = list(looks[-1:]), self.track.counts
        gain = 1 if self.is_cumulative and self.intersection.hypotheses == 1 else _LEAST_GAIN
        for look in reversed(looks[:-1]):
            if 0 < gain * counts[look] <= counts[kept[0]]:
                kept.insert(0, look)
        return kept

    def ordering(self, look: int, obeyed: Floats | None = None) -> Ordering:
        """Unless others are `obeyed`, only a single hypothesis's binding futility bounds count."""
        upper, lower, own = self.bounds, np.full(len(self.bounds), -np.inf), self.track.bounds
        is_single = self.intersection.hypotheses == 1
        if obeyed is not None:
            lower = obeyed
        elif self.track.stopping.binding and is_single:
            lower = own.lower
        has_wedge = own.has_wedge and bool((lower[:look] > 0).any())
        if own.two_sided and is_single and not has_wedge:
            lower = -upper if own.has_wedge else np.maximum(lower, -upper)
        stops = np.flatnonzero(np.isfinite(upper[:look]) | np.isfinite(lower[:look])).tolist()
        looks = self._distinct([*stops, look])
        upper, lower = upper[looks[:-1]], lower[looks[:-1]]
        if self.is_cumulative and self.intersection.hypotheses > 1:
            upper = self.intersection.of_largest(upper, self.intersection.hypotheses)
        information = tuple(self.track.information_at(looks).tolist())
        return Ordering(
            information, tuple(upper.tolist()), tuple(lower.tolist()), has_wedge=has_wedge
        )

    @property
    def _flat_bound(self) -> float:
        tested = np.flatnonzero(self.bounds < np.inf).tolist()
        looks = self._distinct(sorted({*self.gates, *tested, len(self.bounds) - 1}))
        return flat_bound(tuple(self.track.information_at(looks).tolist()), self.level)
