"""The closed combination test, written from the manual. Z goes by hypothesis and continuation."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


def intersection_p(method, z, correlation):
    count = len(z)
    if count == 1 or method == "bonferroni":
        return np.minimum(count * ndtr(-z.max(axis=0)), 1)
    if method == "simes":
        return (np.sort(ndtr(-z), axis=0) * count / np.arange(1, count + 1)[:, None]).min(axis=0)
    below = ndtr(
        (z.max(axis=0) - np.sqrt(correlation) * _NODES[:, None]) / np.sqrt(1 - correlation)
    )
    return 1 - _WEIGHTS @ below**count / _WEIGHTS.sum()


def combined_p(method, share, first, second):
    first, second = np.clip([first, second], 1e-15, 1 - 1e-15)
    if method == "fisher":
        return first * second * (1 - np.log(first * second))
    return ndtr(np.sqrt(share) * ndtri(first) + np.sqrt(1 - share) * ndtri(second))


def sets_with(hypothesis, others):
    for size in range(len(others) + 1):
        for rest in itertools.combinations(others, size):
            yield [hypothesis, *rest]
