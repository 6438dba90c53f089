"""The chance that a closed test of two stages will reject one hypothesis, given the data so far.

Every set that holds the hypothesis must be rejected. Stage 1's score of a set fixes the Z that the
best of its members needs in stage 2. What all of stage 2's Z have in common is integrated exactly,
and the rest on a fixed grid of Sobol points. So the chance is exact for a hypothesis that goes on
alone after a complete stage 1, and is otherwise good to about 0.003.

Arrays go by hypothesis and trial. The hypothesis in question comes first, and then those that may
join it in stage 2.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection

_POINTS = 256


class Forecast(NamedTuple):
    """The law of a Z at the last look."""

    mean: Floats
    variance: Floats

    def chance_of(self, bound: Floats | float) -> Floats:
        return ndtr((self.mean - bound) / np.sqrt(np.maximum(self.variance, 1e-18)))


class ClosedPower:
    """`bounds` go by the size of a set, from 1. `went_on` marks the hypotheses that count in stage
    2's test, and `alive` those of them that will still be open. `tests` go by stage."""

    def __init__(
        self,
        first: Forecast,
        went_on: Bools,
        alive: Bools,
        tests: tuple[Intersection, Intersection],
        combination: Combination,
        bounds: Sequence[float],
    ) -> None:
        (self.first_test, test), self.alive = tests, alive
        earlier, later = (one.correlation if one.nested is None else one.nested for one in tests)
        normals = _normals(len(first.mean), len(alive))
        z = first.mean[:, None]
        if first.variance.max() > 1e-9:
            shared, own = _split(normals[: len(z)], np.ones(first.mean.shape, bool), earlier)
            z = z + np.sqrt(first.variance)[:, None] * (shared * normals[-1][:, None] + own)
        self.shared, self.own = _split(normals[len(z) : -1], alive, later)
        # For each set of those in stage 2, and each rank within it, the Z that is needed.
        self.needed: list[tuple[list[int], list[Floats]]] = []
        for members in _sets_with_the_first(len(alive)):
            score = np.max(
                [
                    combination.second_needed(score, bounds[size - 1])
                    for size, score in self._weakest_scores(z, members)
                ],
                axis=0,
            )
            ranks = range(1, len(members) + 1) if test.method == "simes" else [1]
            count = went_on[members].sum(axis=0)
            self.needed.append((members, [test.critical(score, count, rank) for rank in ranks]))

    def _weakest_scores(self, z: Floats, members: list[int]) -> Iterator[tuple[int, Floats]]:
        """Of these, with none, one or more of the hypotheses that have only stage 1."""
        ordered = np.concatenate([z[members], np.sort(z[len(self.alive) :], axis=0)])
        for size in range(len(members), len(ordered) + 1):
            yield size, self.first_test.of_all(ordered[:size])

    def __call__(self, second: Forecast) -> Floats:
        """By trial, given the law of stage 2's Z for those that may be in it."""
        sd = np.sqrt(np.maximum(second.variance, 1e-18))[:, None]
        z = np.where(self.alive[:, None], second.mean[:, None] + sd * self.own, -np.inf)
        slack: Floats | float = np.inf
        for members, needed in self.needed:
            by_rank = [
                _ranked((z[members] - critical) / sd[members], rank)
                for rank, critical in enumerate(needed, 1)
            ]
            slack = np.minimum(slack, np.max(by_rank, axis=0))
        return ndtr(slack / self.shared).mean(axis=0)


def _ranked(values: Floats, rank: int) -> Floats:
    return values.max(axis=0) if rank == 1 else np.sort(values, axis=0)[-rank]


def _sets_with_the_first(count: int) -> Iterator[list[int]]:
    for size in range(count):
        yield from ([0, *others] for others in itertools.combinations(range(1, count), size))


def _split(normals: Floats, among: Bools, correlation: Floats | float) -> tuple[Floats, Floats]:
    """Equally correlated normals are their mean plus deviations that are independent of it.

    Gives the mean's standard deviation by trial, and the deviations by hypothesis, point and trial.
    """
    count = np.maximum(among.sum(axis=0), 1)
    shared = np.sqrt((1 + (count - 1) * correlation) / count)
    if len(among) == 1:
        return shared, np.zeros((1, 1, 1))
    mean = normals.T @ among / count
    return shared, np.sqrt(1 - correlation) * (normals[..., None] - mean)


@cache
def _normals(first: int, second: int) -> Floats:
    """By point: one for each hypothesis of each stage, and last the one that matters most."""
    if first + second == 2:
        return np.tile(ndtri((np.arange(_POINTS) + 0.5) / _POINTS), (3, 1))
    from scipy.stats import qmc  # which is slow to load

    points = qmc.Sobol(first + second + 1, rng=0).random_base2(int(math.log2(_POINTS)))
    return ndtri(points.T[::-1])
