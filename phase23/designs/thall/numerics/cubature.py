"""Nodes for integrating over a posterior that is near the standard normal."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import chdtri, ndtri

from phase23.stats.arrays import Floats

_DEGREES = 6  # of the t distribution
_WIDENING = 1.25


class Rule(NamedTuple):
    """How finely `contrasts` integrates."""

    nodes: Floats  # by node and axis, for the last shared parameters; the first node is central
    log_weights: Floats  # for integrating against dz, up to a constant
    spacing: float = 1.4  # of the lattice, in standard deviations of the narrowest arm
    depth: float = 16.0  # how far the tabulated log densities fall


def _against_dz(nodes: Floats, weights: Floats) -> Rule:
    squares = (nodes**2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    return Rule(np.ascontiguousarray(nodes[order]), (np.log(weights) + squares / 2)[order])


def gauss_hermite(points: int, axes: int) -> Rule:
    """The product rule. With no axes it is a single node."""
    nodes, weights = hermegauss(points)
    chosen = np.array(list(product(range(points), repeat=axes)), dtype=np.int64)
    return _against_dz(nodes[chosen], weights[chosen].prod(axis=1))


def scattered(pairs: int, axes: int) -> Rule:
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


def joined(rules: Sequence[Rule]) -> Rule:
    """One rule from several of the same size and kind."""
    nodes = np.concatenate([rule.nodes for rule in rules])
    return Rule(nodes, np.concatenate([rule.log_weights for rule in rules]))


class Cloud(NamedTuple):
    """A multivariate t distribution from which to take importance nodes."""

    centre: Floats
    covariance: Floats

    @classmethod
    def standard(cls, axes: int) -> Self:
        return cls(np.zeros(axes), np.eye(axes))

    def rule(self, count: int, rng: np.random.Generator) -> Rule:
        """From scrambled Sobol points. `count` is a power of 2."""
        from scipy.stats.qmc import Sobol

        axes = len(self.centre)
        if not axes:
            return gauss_hermite(1, 0)
        points = Sobol(axes + 1, rng=rng).random(count).clip(1e-12, 1 - 1e-12)
        t = ndtri(points[:, :0:-1]) / np.sqrt(chdtri(_DEGREES, points[:, :1]) / _DEGREES)
        t = t[np.argsort((t**2).sum(axis=1))]
        squares = (t**2).sum(axis=1)
        nodes = self.centre + t @ np.linalg.cholesky(self.covariance).T
        return Rule(nodes, (_DEGREES + axes) / 2 * np.log1p(squares / _DEGREES))

    def refitted(self, nodes: Floats, weights: Floats) -> "Cloud":
        """With the moments of weighted nodes. Few effective nodes move it only part of the way."""
        centre = weights @ nodes
        covariance = (weights * (nodes - centre).T) @ (nodes - centre)
        trust = 1 / (1 + 2 * len(centre) * (weights @ weights))
        return Cloud(centre, trust * covariance + (1 - trust) * self.covariance)
