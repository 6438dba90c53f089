"""Nodes for integrating over a posterior that is near the standard normal."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import fdtri, ndtri

from phase23.stats.arrays import Floats

DEGREES = 8  # of the t distribution of importance nodes
_WIDENING = 1.25


class Cubature(NamedTuple):
    """How finely `contrasts` integrates."""

    nodes: Floats  # by node and axis, for the last shared parameters; the first node is central
    log_weights: Floats  # for integrating against dz, up to a constant
    spacing: float = 1.4  # of the lattice, in standard deviations of the narrowest arm
    depth: float = 16.0  # how far the tabulated log densities fall


def _against_dz(nodes: Floats, weights: Floats) -> Cubature:
    squares = (nodes**2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    return Cubature(np.ascontiguousarray(nodes[order]), (np.log(weights) + squares / 2)[order])


def gauss_hermite(points: int, axes: int) -> Cubature:
    """The product rule. With no axes it is a single node."""
    nodes, weights = hermegauss(points)
    chosen = np.array(list(product(range(points), repeat=axes)), dtype=np.int64)
    return _against_dz(nodes[chosen], weights[chosen].prod(axis=1))


def scattered(pairs: int, axes: int) -> Cubature:
    """Opposite pairs of nodes, for two axes or more where a product rule would need too many.

    They are a Kronecker sequence (by powers of the generalized golden ratio) with the normal's
    first two moments, then widened, because the posterior's tails decide small probabilities.
    """
    golden = 2.0
    for _ in range(50):
        golden = (1 + golden) ** (1 / axes)
    index = np.arange(pairs)[:, None]
    even = (index + 0.5) / (2 * pairs)
    half = ndtri(np.hstack([even, (0.5 + (index + 1) * golden ** -np.arange(axes - 1, 0, -1)) % 1]))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / pairs), half.T).T[:, ::-1]
    rule = _against_dz(np.vstack([half, -half]), np.ones(2 * pairs))
    return rule._replace(nodes=_WIDENING * rule.nodes)


def t_points(sets: int, most: int, axes: int, rng: np.random.Generator) -> Floats:
    """Points of the standard multivariate t distribution, by set, point and axis.

    For each power of two n up to `most`, points n to 2n - 1 of a set are a sample that stands with
    its opposites. Its radii ascend, one from each of n equally likely strata. Its directions are
    the axes of random orthogonal frames.
    """
    points = np.zeros((sets, 2 * most, axes))
    for power in range(most.bit_length() if axes else 0):
        size = 2**power
        frames = np.linalg.qr(rng.standard_normal((sets, -(-size // axes), axes, axes))).Q
        shares = (np.arange(size) + 0.5) / size
        radii = np.sqrt(axes * fdtri(axes, DEGREES, shares))
        points[:, size : 2 * size] = radii[:, None] * frames.reshape(sets, -1, axes)[:, :size]
    return points
