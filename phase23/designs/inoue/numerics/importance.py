"""Importance sampling of Pr(Δ ≤ 0), a block of points at a time in vectorized loops.

Three things make a few hundred points enough. The points come from a table of standard normals,
reflected so that their first, finely stratified coordinate runs along the gradient of Δ. They are
turned into the gamma variables of the proposal, so skewed cells with few deaths are no trouble.
And the overall level of the experimental arm's later death rates is integrated out in closed form.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import EXPERIMENTAL, NO_PARENT, STANDARD, SufficientData, Tree
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.lanes import HALF, ONE, TWO, ZERO, Single, Singles, single
from phase23.designs.inoue.numerics.nodes import (
    cell_of,
    first_effect,
    first_share,
    has_covariate,
    is_fixed,
    share_of,
)
from phase23.designs.inoue.numerics.proposal import VAGUE_SHAPE, Proposal, count_vague

POINTS = 128  # in a block; a shorter loop would be unrolled before it could be vectorized
BLOCKS = 512  # in the table
_SMOOTH_SHAPE = 4.0  # from here on, the cube root of a gamma variable is normal to within 0.0015
# Near a usual cutoff, Δ changes sign some two standard deviations along the first coordinate.
_SHIFT, _SPREAD = 0.8, 1.4
_TINY = single(1e-10)  # of a gamma variable: a rate this far down is as good as 0 in a weight
_NEVER = single(np.inf)


class PointBlock(NamedTuple):
    """Work space. The last axis is the point."""

    normal: Singles  # by node
    gamma: Singles  # by node
    value: Singles  # by node
    depth: Singles  # by node: the logarithm of what was cut off a gamma variable below _TINY
    exposure: Singles  # by node
    early: Singles  # by arm: the mean survival up to the outcome time
    late: Singles  # by arm: the mean survival after it
    scratch: Singles
    weight: Singles  # its logarithm, until `exponentiate_weights`
    stretch: Singles  # divides the weight; a product costs less than a sum of logarithms
    failure: Singles  # Pr(Δ ≤ 0), given the point


@cache
def normal_points(nodes: int) -> Singles:
    """Latin hypercubes by block, node and point. An extra row holds minus their log density.

    The first coordinate is sorted, and is spread out and shifted to where Δ changes sign.
    """
    rng = np.random.default_rng(nodes)
    ranks = rng.permuted(np.tile(np.arange(POINTS), (BLOCKS, nodes, 1)), axis=2)
    spots = ranks + rng.random(ranks.shape)
    golden_steps = (np.arange(1, BLOCKS + 1) * (math.sqrt(5) - 1) / 2) % 1
    spots[:, 0] = np.arange(POINTS) + golden_steps[:, None]
    points = ndtri(spots / POINTS)
    log_weight = (points**2).sum(axis=1, keepdims=True) / 2
    points[:, 0] = _SHIFT + _SPREAD * points[:, 0]
    table = lanes.zeros(BLOCKS, nodes + 1, POINTS)
    table[:, :-1], table[:, -1:] = points, log_weight
    return table


def empty_block(tree: Tree) -> PointBlock:
    by_node = [lanes.zeros(len(tree.shape), POINTS) for _ in range(5)]
    by_arm = [lanes.zeros(2, POINTS) for _ in range(2)]
    return PointBlock(*by_node, *by_arm, *lanes.zeros(4, POINTS))


@kernel(inline=True, borrow=True)
def level_shape(tree: Tree, fit: Proposal) -> float:
    """The shape of the level: the sum of the experimental arm's later gamma variables.

    It is 0 where the level has too few deaths to be integrated out.
    """
    shape = 0.0
    for state in range(1, tree.states):
        shape += fit.shape[cell_of(tree, EXPERIMENTAL, state)]
    return shape if shape >= _SMOOTH_SHAPE else 0.0


@kernel(inline=True, borrow=True, reorder=True)
def load_points(points: Singles, reflection: Singles, block: PointBlock) -> None:
    """A block of the table after a Householder reflection: z - m (m · z), where |m|² = 2."""
    nodes, along = len(reflection), block.scratch
    for point in range(POINTS):
        along[point] = ZERO
        block.stretch[point] = ONE
        block.weight[point] = points[nodes, point]
    for node in range(nodes):
        part = reflection[node]
        for point in range(POINTS):
            along[point] += part * points[node, point]
    for node in range(nodes):
        part = reflection[node]
        for point in range(POINTS):
            block.normal[node, point] = points[node, point] - part * along[point]


@kernel(inline=True, borrow=True, reorder=True)
def weigh_points(tree: Tree, tally: SufficientData, fit: Proposal, block: PointBlock) -> None:
    """Turn the loaded points into parameters, with the logarithms of their weights."""
    nodes = len(tree.shape)
    for step in range(nodes):
        node = (first_effect(tree) + step) % nodes  # β first, since the exposures depend on it
        if node == 0:
            _weigh_exposure(tree, tally, block)
        if is_fixed(tree, node):
            _hold_share(block, node, single(fit.mode[node]))
        else:
            _draw_node(tree, tally, fit, block, node)


@kernel(inline=True, borrow=True, reorder=True)
def exponentiate_weights(block: PointBlock, offset: Single) -> Single:
    """Replace the logarithms by weights in units of exp(offset), and return their sum."""
    total = ZERO
    for point in range(POINTS):
        block.weight[point] = lanes.exp(block.weight[point] - offset) / block.stretch[point]
        total += block.weight[point]
    return total


@kernel(inline=True, borrow=True, reorder=True)
def mean_survival(tree: Tree, block: PointBlock) -> None:
    for arm in range(len(block.early)):
        _arm_survival(tree, block, arm)


@kernel(inline=True, borrow=True, reorder=True)
def find_failures(tree: Tree, fit: Proposal, block: PointBlock) -> None:
    """Pr(Δ ≤ 0) at each weighed point."""
    if count_vague(fit, 0, first_share(tree)):
        _restore_depths(tree, fit, block)
    mean_survival(tree, block)
    _chance_of_failure(tree, block, level_shape(tree, fit))


@kernel(inline=True, borrow=True, reorder=True)
def _hold_share(block: PointBlock, share: int, pi: Single) -> None:
    for point in range(POINTS):
        block.value[share, point] = pi
        block.weight[point] -= HALF * block.normal[share, point] * block.normal[share, point]


@kernel(inline=True, borrow=True, reorder=True)
def _weigh_exposure(tree: Tree, tally: SufficientData, block: PointBlock) -> None:
    for cell in range(first_share(tree)):
        exposure = single(tally.exposure[cell, 0])
        for point in range(POINTS):
            block.exposure[cell, point] = exposure
    for stratum in range(1, tally.exposure.shape[1]):
        for point in range(POINTS):
            block.scratch[point] = ONE
        for effect in range(first_effect(tree), len(tree.shape)):
            if has_covariate(tree, stratum, effect):
                for point in range(POINTS):
                    block.scratch[point] *= block.value[effect, point]
        for cell in range(first_share(tree)):
            exposure = single(tally.exposure[cell, stratum])
            for point in range(POINTS):
                block.exposure[cell, point] += exposure * block.scratch[point]


@kernel(inline=True, borrow=True, reorder=True)
def _draw_node(
    tree: Tree, tally: SufficientData, fit: Proposal, block: PointBlock, node: int
) -> None:
    """Draw x, and weigh it by its factor in the posterior of log x: x^power exp(-x rate)."""
    if fit.shape[node] >= 1:
        _cube_root_gamma(block, node, single(fit.shape[node]))
    else:
        _power_gamma(block, node, single(fit.shape[node]))
    power = single(tree.shape[node] + tally.counts[node] - tree.children_shape[node])
    prior, parent = single(tree.rate[node]), tree.parent[node]
    width, borrowed = single(fit.width[node]), single(fit.borrowed[node])
    unit = single(1 / fit.mode[node])  # keeps the logarithms small, and so precise
    rate = block.scratch
    if parent == NO_PARENT:
        for point in range(POINTS):
            rate[point] = prior
    else:
        for point in range(POINTS):
            rate[point] = prior / block.value[parent, point]
    for point in range(POINTS):
        total = rate[point] + block.exposure[node, point]
        value = block.gamma[node, point] / (width * (total + borrowed))
        block.value[node, point] = value
        block.weight[point] += power * lanes.log(value * unit) - value * total


@kernel(inline=True, borrow=True, reorder=True)
def _cube_root_gamma(block: PointBlock, node: int, shape: Single) -> None:
    """Marsaglia and Tsang's (a - 1/3) (1 + z / sqrt(9a - 3))³, weighted rather than rejected."""
    mode = shape - single(1 / 3)
    spread = ONE / np.sqrt(single(9) * mode)
    least = single(0.01)
    for point in range(POINTS):
        root = ONE + spread * block.normal[node, point]
        block.stretch[point] *= root if root > least else _NEVER
        root = max(root, least)
        block.gamma[node, point] = mode * root * root * root


@kernel(inline=True, borrow=True, reorder=True)
def _power_gamma(block: PointBlock, node: int, shape: Single) -> None:
    """For a shape below 1: -log(1 - U^(1/a)), whose density is close to the gamma's."""
    for point in range(POINTS):
        z = block.normal[node, point]
        uncut = lanes.log(lanes.normal_cdf(z)) / shape
        log_power = max(uncut, lanes.log(_TINY))
        block.depth[node, point] = uncut - log_power
        power = lanes.exp(log_power)
        value = -lanes.log(max(ONE - power, single(1e-7)))
        value = value if power > single(1e-3) else power * (ONE + HALF * power)
        block.gamma[node, point] = value
        log_density = lanes.log(value) + (shape - ONE) * log_power - value
        block.weight[point] -= log_density + HALF * z * z


@kernel(borrow=True, reorder=True)
def _restore_depths(tree: Tree, fit: Proposal, block: PointBlock) -> None:
    """Give the later rates their true ratios again, with the deepest left near _TINY.

    Where one was cut off, the smallest rates alone decide the sign of Δ, whatever their scale.
    """
    deepest = block.scratch
    deepest.fill(ZERO)
    for cell in range(first_share(tree)):
        if fit.shape[cell] >= VAGUE_SHAPE:
            block.depth[cell].fill(ZERO)
        if cell % tree.states:
            parent = tree.parent[cell]
            for point in range(POINTS):
                above = ZERO if parent == NO_PARENT else block.depth[parent, point]
                block.depth[cell, point] += above
                deepest[point] = min(deepest[point], block.depth[cell, point])
    for cell in range(first_share(tree)):
        if cell % tree.states:
            for point in range(POINTS):
                lift = min(block.depth[cell, point] - deepest[point], single(60))
                block.value[cell, point] *= lanes.exp(lift)


@kernel(inline=True, borrow=True, reorder=True)
def _arm_survival(tree: Tree, block: PointBlock, arm: int) -> None:
    shares, time = block.scratch, single(tree.outcome_time)
    for point in range(POINTS):
        shares[point] = block.late[arm, point] = ZERO
    for state in range(1, tree.states):
        share, cell = share_of(tree, arm, state), cell_of(tree, arm, state)
        for point in range(POINTS):
            shares[point] += block.value[share, point]
            block.late[arm, point] += block.value[share, point] / block.value[cell, point]
    cell = cell_of(tree, arm, 0)
    for point in range(POINTS):
        hazard = block.value[cell, point] * time
        alive = lanes.exp(-hazard)
        lived = (ONE - alive) / hazard if hazard > single(0.005) else ONE - HALF * hazard
        block.early[arm, point] = time * lived
        block.late[arm, point] *= alive / shares[point]


@kernel(inline=True, borrow=True, reorder=True)
def _chance_of_failure(tree: Tree, block: PointBlock, shape: float) -> None:
    """The level is gamma and independent of all else, and Δ ≤ 0 where it passes a threshold."""
    ratio, level = block.failure, block.scratch
    for point in range(POINTS):
        to_beat = block.early[STANDARD, point] + block.late[STANDARD, point]
        gap = to_beat - block.early[EXPERIMENTAL, point]
        ratio[point] = min(block.late[EXPERIMENTAL, point] / max(gap, ZERO), ONE / _TINY)
        level[point] = ZERO
    if shape == 0:
        for point in range(POINTS):
            block.failure[point] = ZERO if ratio[point] > ONE else ONE
        return
    for state in range(1, tree.states):
        cell = cell_of(tree, EXPERIMENTAL, state)
        for point in range(POINTS):
            level[point] += block.gamma[cell, point]
    center, scale = single(1 - 1 / (9 * shape)), single(3 * math.sqrt(shape))
    for point in range(POINTS):
        threshold = max(level[point] * ratio[point] / single(shape), _TINY)
        root = lanes.exp(lanes.log(threshold) / (ONE + TWO))
        block.failure[point] = lanes.normal_cdf((center - root) * scale)
