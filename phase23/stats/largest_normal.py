"""The law of the largest of up to four standard normals, whatever their correlations.

By Plackett's (1954) identity, the tail is integrated along a straight path of correlation matrices,
from that in which all are one variable. The matrix at its end may be singular.
"""

import itertools
from functools import cache

import numpy as np
from scipy.special import ndtr, owens_t

from phase23.stats.arrays import Floats

MOST_NORMALS = 4

# So many points on the path give Z within about 2e-6. Close variables, as usual, need fewer.
_CLOSE, _POINTS_IF_CLOSE, _POINTS = 0.5, 7, 16


def tail_of_largest(z: Floats, correlation: Floats) -> Floats:
    """The chance that it exceeds `z`, for each item of `z` and matrix of `correlation`."""
    tail, are_close = ndtr(-z), correlation.min(axis=(1, 2)) > _CLOSE
    for own, points in ((are_close, _POINTS_IF_CLOSE), (~are_close, _POINTS)):
        if own.any():
            tail[own] += _added_on_path(z[own], correlation[own], points)
    return tail


def _added_on_path(z: Floats, correlation: Floats, points: int) -> Floats:
    size, (along, steps) = correlation.shape[-1], _path(points)
    gaps = np.clip(1 - np.moveaxis(correlation, 0, -1), 1e-9, 2 - 1e-9)
    gaps[np.diag_indices(size)] = 0
    on_path, added = gaps[:, :, None] * along, np.zeros(len(z))
    for pair in itertools.combinations(range(size), 2):
        gap = on_path[pair]
        density = np.exp(-(z**2) / (2 - gap)) / (2 * np.pi * np.sqrt(gap * (2 - gap)))
        added += gaps[pair] * (steps * density * _others_below(z, on_path, pair)).sum(axis=0)
    return added


@cache
def _path(points: int) -> tuple[Floats, Floats]:
    """Its points and steps. It is at sin² of an angle, which takes away the roots at its ends."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    angles = (nodes[:, None] + 1) * np.pi / 4
    return np.sin(angles) ** 2, weights[:, None] * np.sin(2 * angles) * np.pi / 4


def _others_below(z: Floats, gaps: Floats, pair: tuple[int, int]) -> Floats | float:
    """Given that this pair is at `z`. A gap is 1 less a correlation."""
    first, second = pair
    others = [one for one in range(len(gaps)) if one not in pair]
    if not others:
        return 1
    # The pair's mean and half its difference are independent.
    with_mean = 1 - (gaps[first, others] + gaps[second, others]) / 2
    with_difference = (gaps[second, others] - gaps[first, others]) / 2
    of_mean, of_difference = 1 - gaps[pair] / 2, gaps[pair] / 2
    explained = with_mean**2 / of_mean + with_difference**2 / of_difference
    sd = np.sqrt(np.maximum(1 - explained, 1e-15))
    limits = z * (1 - with_mean / of_mean) / sd
    if len(others) == 1:
        return ndtr(limits[0])
    shared = with_mean.prod(axis=0) / of_mean + with_difference.prod(axis=0) / of_difference
    correlation = (1 - gaps[others[0], others[1]] - shared) / sd.prod(axis=0)
    return _both_below(limits[0], limits[1], correlation)


def _both_below(first: Floats, second: Floats, correlation: Floats) -> Floats:
    """By Owen's (1956) T function."""
    first, second = (np.where(one == 0, 1e-100, one) for one in (first, second))
    correlation = np.clip(correlation, -1 + 1e-14, 1 - 1e-14)
    sine = np.sqrt(1 - correlation**2)
    halves = [
        ndtr(own) / 2 - owens_t(own, (other / own - correlation) / sine)
        for own, other in ((first, second), (second, first))
    ]
    return np.add(*halves) - (first * second < 0) / 2
