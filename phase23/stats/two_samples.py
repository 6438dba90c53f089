"""Tests of two arms from their sums. Z is 0 where the data hold no information."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from phase23.stats.arrays import Array, Floats


class Samples(NamedTuple):
    """The last axis is the arm, the control first."""

    size: Array
    total: Floats
    squares: Floats


def pooled_variance(samples: Samples) -> Floats:
    size, total, squares = samples
    deviations = (squares - total**2 / np.maximum(size, 1)).sum(axis=-1)
    # What is left of equal values after rounding is no variance.
    deviations = np.where(deviations > 1e-13 * squares.sum(axis=-1), deviations, 0)
    return deviations / np.maximum(size.sum(axis=-1) - 2, 1)


def _standardized(samples: Samples, variance: Floats) -> Floats:
    size = samples.size
    means = samples.total / np.maximum(size, 1)
    weight = size.prod(axis=-1) / np.maximum(size.sum(axis=-1), 1)
    precision = weight / np.where(variance > 0, variance, np.inf)
    return (means[..., 1] - means[..., 0]) * np.sqrt(precision)


def student_z(samples: Samples) -> Floats:
    """The normal score with the same p-value as the pooled t statistic (Pocock, 1977)."""
    t = _standardized(samples, pooled_variance(samples))
    tail = stdtr(np.maximum(samples.size.sum(axis=-1) - 2, 1), -np.abs(t))
    return -np.sign(t) * ndtri(np.maximum(tail, 1e-300))


def proportions_z(samples: Samples) -> Floats:
    """The difference over its pooled standard error: the signed root of Pearson's χ²."""
    pooled = samples.total.sum(axis=-1) / np.maximum(samples.size.sum(axis=-1), 1)
    return _standardized(samples, pooled * (1 - pooled))
