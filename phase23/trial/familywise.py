"""Efficacy bounds that hold the familywise error, and their use on one or two endpoints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.stats.arrays import Bools, Floats
from phase23.stats.boundaries import BoundRule
from phase23.stats.intersections import fisher_product
from phase23.stats.multiarm import first_crossings, multiarm_bounds, score_correlation
from phase23.trial.sequential.boundary import Boundary

_LEAST_GAIN = 1.002  # of the information from one look with a bound to the next


@dataclass(frozen=True)
class Monitoring:
    """The looks of one endpoint's test, and the joint law of its statistic under the null."""

    boundary: Boundary
    counts: Sequence[float]  # by look: the outcomes or events of one arm and the control
    full: float  # the count at which all of alpha is spent
    arms: int = 1  # of whose Z the largest faces the bounds
    correlation: float = 0.5
    # Of a combination test: by look, the count of stage 1 and its squared weight.
    first_counts: Sequence[float] | None = None
    shares: Sequence[float] | None = None
    fisher: bool = False
    rivals: Sequence[int] | None = None  # by look, the most hypotheses that can be open

    @cached_property
    def tested(self) -> list[int]:
        """The looks that have a bound. A family passes over those that bring nothing new."""
        z, skipped = self.boundary.z, self.boundary.skip
        if z is not None:
            return [look for look, bound in enumerate(z) if bound is not None]
        looks = [look for look in range(len(self.counts)) if look + 1 not in skipped]
        kept = looks[-1:]
        for look in reversed(looks[:-1] * (self.boundary.family != "final")):
            if 1 <= _LEAST_GAIN * self.counts[look] <= self.counts[kept[0]]:
                kept.insert(0, look)
        return kept

    @cached_property
    def information(self) -> tuple[float, ...]:
        """At the looks tested, scaled so that neighbouring statistics have their correlation."""
        return self.information_at(self.tested)

    def information_at(self, looks: Sequence[int]) -> tuple[float, ...]:
        levels = [1.0]
        for earlier, later in pairwise(looks):
            levels.append(levels[-1] * max(self._correlation(earlier, later) ** -2, _LEAST_GAIN))
        return tuple(levels)

    def _correlation(self, earlier: int, later: int) -> float:
        looks, counts = [earlier, later], np.array(self.counts)
        if self.shares is None or self.first_counts is None:
            stages, weights = counts[None, looks], np.ones((1, 2))
        else:
            first, shares = np.array(self.first_counts)[looks], np.array(self.shares)[looks]
            stages, weights = (
                np.array([first, counts[looks] - first]),
                np.array([shares, 1 - shares]),
            )
        overlap = np.clip(stages[:, 0] / np.maximum(stages[:, 1], 1e-9), 0, 1)
        # A stage's score is that of its best hypothesis, which need not stay the same one.
        rivals = (1, 1)
        if self.rivals and self.rivals[earlier] > 1:
            rivals = self.rivals[0], self.rivals[earlier]
        within = [
            score_correlation(float(share), count, self.correlation)
            for share, count in zip(overlap, rivals, strict=False)
        ]
        return max(float(np.sqrt(weights.prod(axis=1)) @ within), 1e-3)

    def bounds(self, alpha: float) -> Floats:
        """By look; infinite where there is none."""
        bounds = np.full(len(self.counts), np.inf)
        if self.boundary.z is not None:
            bounds[self.tested] = [self.boundary.z[look] for look in self.tested]
        elif alpha > 0:
            fractions = np.minimum(np.array(self.counts)[self.tested] / max(self.full, 1e-9), 1)
            fractions[-1] = 1
            rule = self.boundary.model_copy(update={"skip": []}).rule(fractions, alpha)
            bounds[self.tested] = self._solved(rule)
        return bounds

    def _solved(self, rule: BoundRule) -> Sequence[float]:
        upper = multiarm_bounds(self.information, rule, self.arms, self.correlation)
        if not self.fisher or len(upper) == 1:
            return upper
        # Fisher's statistic has no independent increments, so each look gets its own error.
        spent = first_crossings(self.information, upper, 1, 0)
        if not self._is_bauer_koehne:
            return (-ndtri(spent)).tolist()
        product = spent[1] / -math.log(max(spent[0], 1e-300))
        if product > spent[0]:  # every early rejection would be a late one too
            return [-ndtri(spent[0]), -ndtri(spent.sum())]
        return [-ndtri(spent[0]), -ndtri(product * (1 - math.log(product)))]

    @property
    def _is_bauer_koehne(self) -> bool:
        """Stage 1 is tested alone, and then once together with stage 2."""
        first, (look, *later) = self.first_counts or (), self.tested
        is_alone = math.isclose(first[look], self.counts[look])
        return len(later) == 1 and is_alone and math.isclose(first[look], first[later[0]])

    def spent(self, bounds: Floats) -> Floats:
        """By look, the error that these bounds spend if no arm is dropped; or a limit on it."""
        spent, upper = np.zeros(len(bounds)), bounds[self.tested]
        if not self.fisher:
            spent[self.tested] = first_crossings(
                self.information, upper.tolist(), self.arms, self.correlation
            )
            return spent
        spent[self.tested] = levels = ndtr(-upper)
        if self._is_bauer_koehne and levels[0] > 0:
            product = fisher_product(levels[1])
            rest = levels[1] - levels[0] if product > levels[0] else -product * math.log(levels[0])
            spent[self.tested[1]] = rest
        return spent

    def p_value(self, bounds: Floats, look: int, statistic: float) -> float:
        """By the stagewise ordering: the chance of an earlier rejection, or of as much now."""
        z = [None if np.isinf(bound) else bound for bound in bounds[:look].tolist()]
        boundary = Boundary.model_construct(z=[*z, statistic])
        so_far = replace(self, boundary=boundary)
        return min(float(so_far.spent(np.append(bounds[:look], statistic)).sum()), 1.0)


class Levels(NamedTuple):
    """An endpoint's bounds at its own share of alpha, and with the other's added.

    They go by look, and then by trial if they follow each trial's information.
    """

    own: Floats
    raised: Floats


def rejections(statistics: Floats, levels: Sequence[Levels]) -> Bools:
    """Whether each hypothesis is rejected by each look, by endpoint, look, hypothesis and trial.

    Once it is rejected on one endpoint, the other is tested at its raised level, at the earlier
    looks too (Maurer and Bretz, 2013).
    """

    def crossed(endpoint: int, bounds: Floats) -> Bools:
        reached = statistics[endpoint] >= bounds.reshape(len(bounds), 1, -1)
        for look in range(1, len(reached)):
            reached[look] |= reached[look - 1]
        return reached

    own = np.array([crossed(endpoint, level.own) for endpoint, level in enumerate(levels)])
    if len(levels) == 1:
        return own
    raised = np.array([crossed(endpoint, level.raised) for endpoint, level in enumerate(levels)])
    return own | (raised & own[::-1])
