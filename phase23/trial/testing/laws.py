"""The joint law of a test's statistics over its looks, under the null hypothesis.

It turns rules for spending errors into bounds, and bounds into the errors that they spend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.stats.arrays import Floats
from phase23.stats.boundaries import (
    BoundaryRules,
    Explicit,
    PoweredBounds,
    solve_bounds,
    solve_for_power,
)
from phase23.stats.intersections import fisher_product
from phase23.stats.multiarm import first_crossings, multiarm_bounds, score_correlation
from phase23.stats.sequential import CLOSEST_LOOKS, Bounds, LookDensity, crossings

Alternative = float | LookDensity  # a drift in a unit of information, or a first look

LEAST_GAIN = 1.002  # of the information, between looks that are held on different data
_ROUNDS = 5  # in which efficacy and binding futility bounds of several arms settle


def rising(counts: Floats, gain: float) -> Floats:
    """With each count at least so many times the one before."""
    raised = np.maximum(counts, 1e-6).astype(float)
    for look in range(1, len(raised)):
        raised[look] = max(raised[look], gain * raised[look - 1])
    return raised


@dataclass(frozen=True)
class SingleZ:
    """One standard normal statistic with independent increments."""

    needs_first_look: ClassVar[bool] = False  # even if that has no bound

    def information(self, counts: Floats, looks: Sequence[int]) -> Floats:
        """At these of the looks, so that neighbouring statistics have their correlation."""
        return rising(counts[list(looks)], 1 + CLOSEST_LOOKS)

    def solve(
        self, information: Floats, rules: BoundaryRules, alternative: Alternative, check: bool
    ) -> Bounds:
        return solve_bounds(information, rules, None, alternative, check)

    def solve_for_power(self, timing: Floats, rules: BoundaryRules, beta: float) -> PoweredBounds:
        return solve_for_power(tuple(timing.tolist()), rules, beta)

    def spent(self, information: Floats, bounds: Bounds) -> Floats:
        """By look, with the futility bounds obeyed."""
        return crossings(information, bounds).efficacy


class _ByEfficacyFirst(SingleZ):
    def solve_for_power(self, timing: Floats, rules: BoundaryRules, beta: float) -> PoweredBounds:
        """The drift is that at which one arm has the power, if futility does not bind."""
        alone = self.solve(timing, replace(rules, futility=Explicit(())), 0, True)
        given = replace(rules, efficacy=Explicit(tuple(alone.upper.tolist())), settled=())
        drift = solve_for_power(tuple(timing.tolist()), given, beta).drift
        return PoweredBounds(self.solve(timing, rules, drift, True), drift)


@dataclass(frozen=True)
class AllArms(_ByEfficacyFirst):
    """The largest Z of several arms that all stay (Magirr, Jaki and Whitehead, 2012)."""

    arms: int
    correlation: float

    def information(self, counts: Floats, looks: Sequence[int]) -> Floats:
        return rising(counts[list(looks)], LEAST_GAIN)

    def solve(
        self, information: Floats, rules: BoundaryRules, alternative: Alternative, check: bool
    ) -> Bounds:
        """Each arm has the futility bounds of a trial of its own."""
        if isinstance(rules.efficacy, Explicit):
            return super().solve(information, rules, alternative, check)
        levels, lower = tuple((information / information[-1]).tolist()), tuple[float, ...]()
        for _ in range(_ROUNDS if rules.binding else 1):
            upper = multiarm_bounds(
                levels, rules.efficacy, self.arms, self.correlation, lower, rules.settled
            )
            given = replace(rules, efficacy=Explicit(upper))
            bounds = super().solve(information, given, alternative, check)
            lower = tuple(bounds.lower.round(6).tolist())
        return bounds

    def spent(self, information: Floats, bounds: Bounds) -> Floats:
        upper, lower = bounds.upper.tolist(), bounds.lower.tolist()
        return first_crossings(information.tolist(), upper, self.arms, self.correlation, lower)


@dataclass(frozen=True)
class InverseNormal(SingleZ):
    """A weighted sum of the stages' scores. Arrays go by stage and look."""

    stage_counts: Floats
    shares: Floats  # the squared weights
    rivals: Sequence[int]  # by look, the most hypotheses that can be open
    correlations: Sequence[float]  # of two hypotheses' Z, by stage

    def information(self, counts: Floats, looks: Sequence[int]) -> Floats:
        levels = [1.0]
        for earlier, later in pairwise(looks):
            levels.append(levels[-1] * max(self._correlation(earlier, later) ** -2, LEAST_GAIN))
        return np.array(levels) * max(counts[looks[-1]], 1e-6) / levels[-1]

    def _correlation(self, earlier: int, later: int) -> float:
        """A stage's score is that of its best hypothesis, which need not stay the same one."""
        then, now = self.stage_counts[:, earlier], self.stage_counts[:, later]
        overlaps = np.clip(then / np.maximum(now, 1e-9), 0, 1).tolist()
        rivals = [self.rivals[earlier]] * len(overlaps)
        if rivals[0] > 1:
            rivals[0] = self.rivals[0]
        within = [
            score_correlation(overlap, count, correlation)
            for overlap, count, correlation in zip(overlaps, rivals, self.correlations, strict=True)
        ]
        return max(float(np.sqrt(self.shares[:, earlier] * self.shares[:, later]) @ within), 1e-3)


@dataclass(frozen=True)
class FisherProduct(InverseNormal, _ByEfficacyFirst):
    """It has no independent increments, so each look gets its own error. Futility never binds."""

    is_bauer_koehne: bool = False  # stage 1 is tested alone, and then once together with stage 2

    def solve(
        self, information: Floats, rules: BoundaryRules, alternative: Alternative, check: bool
    ) -> Bounds:
        if not isinstance(rules.efficacy, Explicit):
            alone = solve_bounds(information, BoundaryRules(rules.efficacy))
            upper = self._by_look(crossings(information, alone).efficacy)
            rules = replace(rules, efficacy=Explicit(tuple(upper.tolist())))
        return super().solve(information, rules, alternative, check)

    def _by_look(self, spent: Floats) -> Floats:
        levels = spent.copy()
        if self.is_bauer_koehne and len(tested := np.flatnonzero(spent)) == 2:
            early, late = spent[tested]
            product = late / -math.log(early)
            # Where the product passes the early level, every early rejection is a late one too.
            levels[-1] = early + late if product > early else product * (1 - math.log(product))
        return -ndtri(levels)

    def spent(self, information: Floats, bounds: Bounds) -> Floats:
        """Exactly for Bauer and Köhne's bounds; else at most."""
        spent = ndtr(-bounds.upper)
        if self.is_bauer_koehne and len(tested := np.flatnonzero(spent)) == 2:
            early, late = spent[tested]
            product = fisher_product(late)
            spent[tested[1]] = late - early if product > early else -product * math.log(early)
        return spent
