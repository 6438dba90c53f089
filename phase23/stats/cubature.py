"""Nodes for integrating over a posterior that is near the standard normal."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from phase23.stats.arrays import Floats


class Rule(NamedTuple):
    """How finely `contrasts` integrates."""

    nodes: Floats  # by node and axis, for the last shared parameters; the first node is central
    log_weights: Floats  # for integrating against dz, up to a constant
    spacing: float = 1.0  # of the lattice, in standard deviations of the narrowest arm
    depth: float = 18.0  # how far the tabulated log densities fall


def _against_dz(nodes: Floats, weights: Floats) -> Rule:
    squares = (nodes**2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    return Rule(np.ascontiguousarray(nodes[order]), (np.log(weights) + squares / 2)[order])


def gauss_hermite(points: int, axes: int) -> Rule:
    """The product rule. With no axes it is a single node."""
    nodes, weights = hermegauss(points)
    chosen = np.array(list(product(range(points), repeat=axes)), dtype=np.int64)
    return _against_dz(nodes[chosen], weights[chosen].prod(axis=1))
