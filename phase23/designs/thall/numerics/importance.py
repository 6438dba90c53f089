"""Importance nodes for one regression's shared parameters, from a mixture of t distributions.

Three integrals are wanted: of the whole posterior, of its part in the null set, and of its part in
the target set. A part far out in a tail has its mass at another σ and other effects than the whole.
So each integral has a component of its own, which starts at the mode on that set's edge and is then
refitted to the weighted nodes. Every node serves all three (Owen and Zhou, 2000).
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.contrasts import fitted_effects
from phase23.designs.thall.numerics.cubature import DEGREES
from phase23.designs.thall.numerics.regression import (
    Mode,
    ModelData,
    NormalPrior,
    arm_count,
    cholesky,
    move,
    whiten,
)
from phase23.stats.arrays import Floats

WHOLE, IN_NULL, IN_TARGET = 0, 1, 2
COMPONENTS = 3


class TMixture(NamedTuple):
    """By component."""

    centres: Floats
    roots: Floats  # lower triangular; root @ root.T is the scale matrix


@kernel
def centre_on(
    sample: ModelData, prior: NormalPrior, mode: Mode, mixture: TMixture, component: int
) -> None:
    """Give a component the shared parameters' normal approximation at a mode."""
    arms, size = arm_count(sample), len(mode.point)
    z, step, scale = np.zeros(size), np.empty(size), mixture.roots[component]
    for row in range(size - arms):
        for column in range(size - arms):
            scale[row, column] = 0.0
    for axis in range(arms, size):
        z[axis] = 1.0
        move(mode, z, step)
        z[axis] = 0.0
        for row in range(size - arms):
            for column in range(row + 1):
                scale[row, column] += step[arms + row] * step[arms + column]
    cholesky(scale)
    if sample.timed:  # integrating out the other parameters favours a larger σ
        z[-1] = (arms + fitted_effects(prior, mode, len(sample.terms))) / mode.root[-1, -1]
    move(mode, z, step)
    for axis in range(size - arms):
        mixture.centres[component, axis] = mode.point[arms + axis] + step[arms + axis]


@kernel
def nodes_of(mixture: TMixture, points: Floats, pairs: int) -> Floats:
    """By component, then by pair, then the two opposite nodes."""
    axes = points.shape[2]
    nodes = np.empty((2 * pairs * COMPONENTS, axes))
    for node in range(len(nodes)):
        component, pair, sign = node // (2 * pairs), node // 2 % pairs, 1 - 2 * (node % 2)
        root, point = mixture.roots[component], points[component, pairs + pair]
        for row in range(axes):
            step = 0.0
            for column in range(row + 1):
                step += root[row, column] * point[column]
            nodes[node, row] = mixture.centres[component, row] + sign * step
    return nodes


@kernel(borrow=True)
def log_density(mixture: TMixture, node: Floats, z: Floats) -> float:
    """Up to a constant. `z` is room to work in."""
    total = -np.inf
    for component in range(COMPONENTS):
        root = mixture.roots[component]
        for axis in range(len(node)):
            z[axis] = node[axis] - mixture.centres[component, axis]
        whiten(Mode(node, root, True), z)
        squares, height = 0.0, 0.0
        for axis in range(len(node)):
            squares += z[axis] ** 2
            height -= math.log(root[axis, axis])
        height -= (DEGREES + len(node)) / 2 * math.log1p(squares / DEGREES)
        total = max(total, height) + math.log1p(math.exp(-abs(total - height)))
    return total


@kernel
def refit(mixture: TMixture, nodes: Floats, weights: Floats) -> None:
    """To the moments under each integral's weights. With few effective nodes, only part way."""
    axes = nodes.shape[1]
    scale = np.empty((axes, axes))
    for component in range(COMPONENTS):
        own, centre, root = weights[component], mixture.centres[component], mixture.roots[component]
        trust = 1 / (1 + 2 * axes * concentration(own))
        for row in range(axes):
            centre[row] = 0.0
            for node in range(len(nodes)):
                centre[row] += own[node] * nodes[node, row]
            for column in range(row + 1):
                new, old = 0.0, 0.0
                for node in range(len(nodes)):
                    away = nodes[node, row] - centre[row]
                    new += own[node] * away * (nodes[node, column] - centre[column])
                for earlier in range(column + 1):
                    old += root[row, earlier] * root[column, earlier]
                scale[row, column] = trust * new + (1 - trust) * old
        for row in range(axes if cholesky(scale) else 0):
            for column in range(row + 1):
                root[row, column] = scale[row, column]


@kernel(borrow=True)
def concentration(weights: Floats) -> float:
    """One over the effective number of nodes."""
    total = 0.0
    for weight in weights:
        total += weight * weight
    return total


@kernel(borrow=True)
def variance(above: Floats, below: Floats) -> float:
    """Of the log of a ratio of two integrals, given each node's share in them.

    A component's pairs are stratified by radius, so neighbours are compared with each other.
    """
    pairs = len(above) // (2 * COMPONENTS)
    total, before = 0.0, 0.0
    for pair in range(pairs * COMPONENTS):
        node = 2 * pair
        here = above[node] + above[node + 1] - below[node] - below[node + 1]
        if pair % pairs:
            # The first and the last pair have one neighbour each.
            total += (here - before) ** 2 * (1.0 if pair % pairs in (1, pairs - 1) else 0.5)
        before = here
    return total
