"""Metrics between the sizes that were simulated, by quadratic interpolation."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import ROUNDING, Box, Values
from phase23.search.evidence import Source, Trials
from phase23.stats.arrays import Floats

NEGLIGIBLE = 1e-8  # a singular value, as a share of the largest


class Surface(NamedTuple):
    """The metrics at each target are a weighted sum of those recorded at the sources."""

    sources: Sequence[Source]
    targets: Sequence[Values]
    weights: Floats  # by target and source

    @classmethod
    def direct(cls, points: Sequence[Values], trials: Trials) -> "Surface":
        return cls([Source(sizes, trials) for sizes in points], points, np.eye(len(points)))

    @classmethod
    def quadratic(cls, box: Box, targets: Sequence[Values], trials: Trials) -> "Surface":
        """Pivoted QR picks as many sources as there are terms, spread to keep the noise down."""
        from scipy.linalg import qr

        _, singular, basis = np.linalg.svd(_terms(box, targets), full_matrices=False)
        basis = basis[singular > NEGLIGIBLE * singular[0]]
        chosen = sorted(qr(basis, mode="r", pivoting=True)[1][: len(basis)])
        weights = np.linalg.solve(basis[:, chosen], basis).T
        return cls([Source(targets[index], trials) for index in chosen], targets, weights)

    def anchored(self, anchor: Source, near: Box) -> "Surface":
        """Levels from many trials at one target, and only the slopes from this surface."""
        inside = np.flatnonzero(near.contains(near.rows(self.targets))).tolist()
        slopes = self.weights[inside] - self.weights[self.targets.index(anchor.sizes)]
        used = np.flatnonzero(slopes.any(axis=0)).tolist()
        return Surface(
            [anchor, *(self.sources[index] for index in used)],
            [self.targets[index] for index in inside],
            np.column_stack([np.ones(len(slopes)), slopes[:, used]]),
        )

    def interpolate(self, at_sources: Floats) -> Floats:
        """From metrics by source to metrics by target. NaN goes wherever its source has weight."""
        lacking = np.isnan(at_sources)
        table = self.weights @ np.where(lacking, 0, at_sources)
        return np.where((self.weights != 0) @ lacking, math.nan, table) if lacking.any() else table


def _terms(box: Box, points: Sequence[Values]) -> Floats:
    """Those of a quadratic, by term and point."""
    centred = (2 * box.rows(points) - box.low - box.high) / np.maximum(box.high - box.low, ROUNDING)
    factors = [np.ones(len(points)), *centred.T]
    return np.array([a * b for a, b in itertools.combinations_with_replacement(factors, 2)])
