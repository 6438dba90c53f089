"""Metrics between the sizes that were simulated, by quadratic interpolation."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.calibration.evidence import Trials
from phase23.calibration.space import Box, Values
from phase23.stats.arrays import Floats


class Source(NamedTuple):
    sizes: Values
    trials: Trials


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

        positions = np.array([box.positions(sizes) for sizes in targets])
        centred = (2 * positions - box.low - box.high) / np.maximum(box.high - box.low, 1e-12)
        factors = [np.ones(len(targets)), *centred.T]
        terms = np.array([a * b for a, b in itertools.combinations_with_replacement(factors, 2)])
        _, singular, basis = np.linalg.svd(terms, full_matrices=False)
        basis = basis[singular > 1e-8 * singular[0]]
        chosen = sorted(qr(basis, mode="r", pivoting=True)[1][: len(basis)])
        weights = np.linalg.solve(basis[:, chosen], basis).T
        return cls([Source(targets[index], trials) for index in chosen], targets, weights)

    def anchored(self, anchor: Source, near: Box) -> "Surface":
        """Levels from many trials at one target, and only the slopes from this surface."""
        positions = np.array([near.positions(sizes) for sizes in self.targets])
        outside = (positions < near.low - 1e-9) | (positions > near.high + 1e-9)
        inside = np.flatnonzero(~outside.any(axis=1)).tolist()
        slopes = self.weights[inside] - self.weights[self.targets.index(anchor.sizes)]
        used = np.flatnonzero(slopes.any(axis=0)).tolist()
        return Surface(
            [anchor, *(self.sources[index] for index in used)],
            [self.targets[index] for index in inside],
            np.column_stack([np.ones(len(slopes)), slopes[:, used]]),
        )
