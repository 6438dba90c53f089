"""Inference after selecting the best arm and stopping, by the stagewise ordering.

An outcome is the more extreme the earlier it crosses an efficacy bound, and within a look the
larger its Z (Tsiatis, Rosner and Mehta, 1984). The chance of one so extreme rises with the drift,
and a confidence limit is the drift at which that chance equals a given level.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.stats.arrays import Floats
from phase23.stats.maximum import maximum_look
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import Bounds, crossings

_LATTICE = 8  # points in a unit of Z at which a table is solved
_LEAST_LEVEL = 1e-6  # of a confidence limit: smaller tails are lost in the integration's error


def limit_level(alpha: float) -> float:
    """The error of a one-sided confidence limit."""
    return min(max(alpha, _LEAST_LEVEL), 0.5)


class Ordering(NamedTuple):
    """A trial up to the look at which it stopped, among `arms` arms that are equally good."""

    information: tuple[float, ...]
    upper: tuple[float, ...]  # at the looks before the last
    lower: tuple[float, ...]
    arms: int = 1
    correlation: float = 0.5
    boost: float = 1  # how many times as strong the drift is up to the first look
    has_wedge: bool = False  # the earlier bounds apply to |Z|, and each sign has its own order

    def tail(self, z: float, mean: float = 0) -> float:
        """The chance of an outcome as extreme as `z`, where any arm's Z has this mean there."""
        first, last = self.information[0], self.information[-1]
        drift = mean * math.sqrt(last) / (last + (self.boost - 1) * first)
        start = maximum_look(self.arms, self.correlation, first, self.boost * drift)
        start.drift = drift
        bounds = Bounds(np.array([*self.upper, z]), np.array([*self.lower, z]), self.has_wedge)
        return min(float(crossings(self.information, bounds, start).efficacy.sum()), 1.0)

    def mean_at(self, z: float, level: float, tolerance: float = 1e-8) -> float:
        """The mean at which `tail` equals `level`."""
        if self.has_wedge and z < 0:
            return -self.mean_at(-z, 1 - level, tolerance)
        target = float(ndtri(level))
        # Far out, it is the earlier bounds that decide, and no longer z.
        scale = np.sqrt(self.information[-1] / np.array(self.information[:-1]))
        highest = np.min((np.array(self.upper) + target) * scale, initial=z + target)
        start = float(np.max((np.array(self.lower) + target) * scale, initial=highest))
        return increasing_root(
            lambda mean: float(ndtri(self.tail(z, mean))) - target, start, tolerance=tolerance
        )

    def means(self, z: Floats, level: float, tabulated: bool) -> Floats:
        """`mean_at` for many trials. A table is solved only once, and is good to about 0.002."""
        if not tabulated:
            return np.array([self.mean_at(value, level) for value in z.tolist()])
        place = z * _LATTICE
        below = np.floor(place)
        least = int(below.min())
        node = (below - least).astype(np.int64)
        used = np.flatnonzero(np.bincount(node))
        table = np.zeros(used[-1] + 2)
        for index in np.union1d(used, used + 1).tolist():
            table[index] = _lattice_mean(self, least + index, level)
        return table.take(node) + (place - below) * np.diff(table).take(node)


@lru_cache(maxsize=100_000)
def _lattice_mean(ordering: Ordering, node: int, level: float) -> float:
    return ordering.mean_at(node / _LATTICE, level, tolerance=1e-4)
