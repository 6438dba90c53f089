"""The closed test of several stages: a p-value for each set of hypotheses, and their combination.

A p-value is carried as its score Φ⁻¹(1 - p), and a hypothesis with no data has Z = -∞. Arrays of
statistics go by hypothesis and trial, and those of sets by set, hypothesis and trial.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtr, ndtri, ndtri_exp, owens_t

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closure import all_sets, by_roles, lowest_of_sets
from phase23.stats.maximum import dunnett, unequal_dunnett
from phase23.stats.roots import falling_roots

_FEW = 4  # hypotheses, whose sets are as quickly all tested
_FAR = 37.0  # beyond it a score's p-value rounds to 0 or 1


class Intersection(NamedTuple):
    """The test of a set of hypotheses on one stage's data."""

    method: Literal["dunnett", "simes", "bonferroni"]
    hypotheses: int
    correlation: float  # of two arms' Z, through their control
    nested: Floats | None = None  # by trial, in its place: that of a population and its subgroup
    loadings: Floats | None = None  # by arm and trial, where the arms' own sizes are to count

    @property
    def is_tabulated(self) -> bool:
        """Whether it is Dunnett's test with one correlation for all arms and trials."""
        return self.method == "dunnett" and self.is_symmetric

    @property
    def is_symmetric(self) -> bool:
        """Whether it treats all hypotheses, and all trials, alike."""
        return self.method != "dunnett" or (self.nested is None and self.loadings is None)

    def of_largest(self, z: Floats, count: Ints | int) -> Floats:
        """The score of `count` hypotheses of which only the largest Z is known."""
        z, count = np.clip(z, -_FAR, _FAR), np.maximum(count, 1)
        if count.ndim == 0 and count == 1:
            return z
        if self.method != "dunnett":
            return np.where(count == 1, z, _score(count * ndtr(-z)))
        if self.nested is None:
            return dunnett(self.hypotheses, self.correlation).score(z, count)
        either = ndtr(-z) + 2 * owens_t(z, np.sqrt((1 - self.nested) / (1 + self.nested)))
        return np.where(count == 1, z, _score(either))

    def of_sets(self, z: Floats, members: Bools) -> Floats:
        """By set and trial."""
        count = members.sum(axis=1)
        if self.method != "simes":
            largest = np.where(members, z, -np.inf).max(axis=1)
            if self.method == "dunnett" and self.loadings is not None:
                return unequal_dunnett(np.clip(largest, -_FAR, _FAR), self.loadings, members)
            return self.of_largest(largest, count)
        p = np.sort(np.where(members, ndtr(-z), np.inf), axis=1)
        ranks = np.arange(1, len(z) + 1)[:, None]
        return _score(np.maximum(count, 1) * (p / ranks).min(axis=1))

    def of_all(self, z: Floats) -> Floats:
        """Of one set. The first axis is the hypothesis, and the last the trial."""
        if self.method != "simes":
            return self.of_largest(z.max(axis=0), len(z))
        ranks = np.arange(1, len(z) + 1).reshape(-1, *[1] * (z.ndim - 1))
        return _score(len(z) * (np.sort(ndtr(-z), axis=0) / ranks).min(axis=0))

    def critical(self, score: Floats, count: Ints, rank: int = 1) -> Floats:
        """The Z with which the largest of `count` gives their set this score.

        In Simes's test the second largest can give it too, and so on by `rank`.
        """
        score, count = np.broadcast_arrays(np.clip(score, -_FAR, _FAR), np.maximum(count, 1))
        z = np.where(count == 1, score, _score(rank * ndtr(-score) / count))
        if self.method != "dunnett" or count.max() == 1:
            return z
        if self.nested is not None:
            near = np.clip(score, -5, 8)  # where the score's p-value keeps its digits
            root = falling_roots(lambda z: near - self.of_largest(z, count), near, np.ones(z.shape))
            return root + score - near
        for size in range(2, int(count.max()) + 1):
            own = count == size
            z[own] = dunnett(self.hypotheses, self.correlation).invert(score[own], size)[0]
        return z


def at_share(score: Floats, share: Floats | float) -> Floats:
    """The score of p / share. It faces the bounds of all of alpha, for a test at that share."""
    return np.where((share == 1) | np.isinf(score), score, _score(ndtr(-score) / share))


def _score(p: Floats) -> Floats:
    return np.clip(-ndtri(np.minimum(p, 1)), -_FAR, _FAR)


class Combination(NamedTuple):
    """Of the stages' scores, into one that is standard normal under the null hypothesis."""

    method: Literal["inverse_normal", "fisher"]  # Fisher's product takes two stages
    shares: Sequence[float]  # the stages' squared weights, in the inverse normal method

    def __call__(self, *scores: Floats) -> Floats:
        if len(scores) == 1:
            return scores[0]
        if self.method == "inverse_normal":
            terms = zip(self.shares, scores, strict=False)
            return reduce(np.add, (math.sqrt(share) * score for share, score in terms))
        # The product c of two p-values has the p-value c (1 - ln c).
        log_product = log_ndtr(-scores[0]) + log_ndtr(-scores[1])
        log_p = np.minimum(log_product + np.log1p(-log_product), -1e-300)
        return -ndtri_exp(log_p)

    def second_needed(self, first: Floats, bound: float) -> Floats:
        """The score of stage 2 with which the combination reaches the bound."""
        if self.method == "inverse_normal":
            share = self.shares[0]
            return (bound - math.sqrt(share) * first) / math.sqrt(max(1 - share, 1e-12))
        return _score(fisher_product(float(ndtr(-bound))) / np.maximum(ndtr(-first), 1e-300))


def fisher_product(level: float) -> float:
    """The product of two p-values that has this p-value."""
    return math.exp(-chdtri(4, level) / 2)


def selected_statistics(
    z: Sequence[Floats],
    selected: Bools,
    tests: Sequence[Intersection],
    combination: Combination,
    *,
    went_on: Bools | None = None,
    settled: Bools | None = None,
    share: Callable[[Ints, Ints], Floats] | None = None,
) -> Floats:
    """The closed test's statistic of each selected hypothesis, and -∞ for the others.

    `z` and `tests` go by stage. All hypotheses count in stage 1. The later stages allow for those
    that `went_on`, by default the selected ones, and read the Z of the selected ones alone.
    `share` gives the part of alpha at which a set of so many is tested, of so many unsettled.
    """
    went_on = selected if went_on is None else went_on | selected
    settled = np.zeros_like(selected) if settled is None else settled
    z = [z[0], *(np.where(selected, own, -np.inf) for own in z[1:])]
    is_linear = combination.method == "inverse_normal" or len(z) == 1
    if is_linear and share is None and all(test.is_tabulated for test in tests):
        from phase23.stats.closed_dunnett import lowest_scores  # which loads the compiler

        tables = np.array([dunnett(test.hypotheses, test.correlation).table for test in tests])
        weights = np.sqrt(combination.shares[: len(z)]) if len(z) > 1 else np.ones(1)
        selected, went_on, settled = np.array([selected, went_on, settled])  # in one layout
        return lowest_scores(np.clip(z, -_FAR, _FAR), selected, went_on, settled, tables, weights)

    def scores(members: Bools, z: Sequence[Floats], went_on: Bools, unsettled: Ints) -> Floats:
        later = zip(tests[1:], z[1:], strict=True)
        by_stage = (test.of_sets(own, members & went_on) for test, own in later)
        score = combination(tests[0].of_sets(z[0], members), *by_stage)
        return at_share(score, share(members.sum(axis=1), unsettled)) if share else score

    unsettled = np.maximum((~settled).sum(axis=0), 1)
    if len(selected) <= _FEW or not all(test.is_symmetric for test in tests):
        score = partial(scores, z=z, went_on=went_on, unsettled=unsettled)
        return np.where(selected, closed_statistics(score, settled), -np.inf)
    by_largest = share is None and all(test.method != "simes" for test in tests)
    lowest = np.full(selected.shape, np.inf)
    for alike in by_roles(z[0], selected, went_on, settled):
        own = [stage[alike.places] for stage in z]
        score = partial(
            scores, z=own, went_on=went_on[alike.places], unsettled=unsettled[alike.trials]
        )
        lowest[alike.places] = lowest_of_sets(score, alike.weakest_sets(own, by_largest))
    return np.where(selected, lowest, -np.inf)


def closed_statistics(score: Callable[[Bools], Floats], settled: Bools) -> Floats:
    """For each hypothesis, the lowest score of the sets that hold it.

    `score` takes sets and gives their scores. A set that holds a `settled` hypothesis, such as
    one rejected at an earlier look, needs no test.
    """

    def unless_settled(members: Bools) -> Floats:
        return np.where((members & settled).any(axis=1), np.inf, score(members))

    return lowest_of_sets(unless_settled, all_sets(len(settled))[..., None])
