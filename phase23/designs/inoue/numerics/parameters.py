"""Draws of the parameters from the posterior, one for each future data set.

They come from rejection sampling, a block of the importance sampler's proposals at a time. The
largest weight of a pilot block serves as the bound. The rare point above it is repeated by a
Metropolis step, which restores its probability (Tierney's rejection sampling chain); all other
draws are independent. Where the proposal does not apply or fits badly, the Markov chain takes over.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import EXPERIMENTAL, STANDARD, SufficientData, Tree
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.chain import advance_chain, log_mean_survival, start_chain
from phase23.designs.inoue.numerics.importance import (
    POINTS,
    PointBlock,
    exponentiate_weights,
    mean_survival,
    weigh_points,
)
from phase23.designs.inoue.numerics.lanes import HALF, ONE, ZERO, Single, Singles
from phase23.designs.inoue.numerics.nodes import share_of
from phase23.designs.inoue.numerics.posterior import Sampler
from phase23.designs.inoue.numerics.proposal import fit_proposal, suits_single_precision
from phase23.stats.arrays import Floats, Ints
from phase23.stats.draws import subkey

_QUANTILE_BITS = 14  # a normal draw is one of so many quantiles, which reach out to ±4
_FEWEST_ACCEPTED = 20  # expected of a block; fewer are a sign of weights far above the bound


class Draws(NamedTuple):
    values: Floats  # by draw and node; a share is its π
    benefit: Floats  # by draw: μE / (μE + μS), which tells roughly how its data will turn out
    quantiles: Singles  # of the standard normal distribution
    points: Ints  # work space: those of a block that are accepted


def empty_draws(tree: Tree, draws: int) -> Draws:
    values, points = np.zeros((draws, len(tree.shape))), np.zeros(POINTS, np.int64)
    return Draws(values, np.zeros(draws), _normal_quantiles(), points)


@cache
def _normal_quantiles() -> Singles:
    count = 2**_QUANTILE_BITS
    return np.array(ndtri((np.arange(count) + 0.5) / count), np.float32)


@kernel(borrow=True)
def draw_parameters(
    tree: Tree, tally: SufficientData, sampler: Sampler, draws: Draws, key: np.uint64
) -> bool:
    """Fill in the draws. Returns whether they came from rejection sampling."""
    fit, chain = sampler.fit, sampler.chain
    fit_proposal(tree, tally, fit)
    if suits_single_precision(tree, fit) and _by_rejection(tree, tally, sampler, draws, key):
        return True
    start_chain(tree, tally, chain, fit.mode, key)
    for draw in range(len(draws.values)):
        advance_chain(tree, tally, chain)
        for node in range(len(chain.values)):
            draws.values[draw, node] = chain.values[node]
        log_ratio = log_mean_survival(tree, chain, STANDARD)
        log_ratio -= log_mean_survival(tree, chain, EXPERIMENTAL)
        draws.benefit[draw] = 1 / (1 + math.exp(log_ratio))
    return False


@kernel(borrow=True)
def _by_rejection(
    tree: Tree, tally: SufficientData, sampler: Sampler, draws: Draws, key: np.uint64
) -> bool:
    """False if the pilot block shows that too few points would be accepted."""
    block, wanted = sampler.block, len(draws.values)
    _propose(tree, tally, sampler, draws.quantiles, key)
    offset = lanes.largest(block.weight)
    total = exponentiate_weights(block, offset)
    bound = lanes.largest(block.weight)
    if not total > _FEWEST_ACCEPTED * bound:
        return False
    draw, current = 0, bound  # the weight of the last draw, but at least the bound
    while draw < wanted:
        key = subkey(key, 0)
        _propose(tree, tally, sampler, draws.quantiles, key)
        exponentiate_weights(block, offset)
        mean_survival(tree, block)
        for index in range(min(_accept(block, bound, draws.points, key), wanted - draw)):
            point = draws.points[index]
            weight = max(block.weight[point], bound)
            if lanes.uniform(subkey(key, 1 + point) >> np.uint64(32)) * current <= weight:
                _keep(tree, block, point, draws, draw)
                current = weight
            else:
                _repeat(draws, draw)
            draw += 1
    return True


@kernel(inline=True, borrow=True)
def _propose(
    tree: Tree, tally: SufficientData, sampler: Sampler, quantiles: Singles, key: np.uint64
) -> None:
    _load_normals(quantiles, sampler.block, key)
    weigh_points(tree, tally, sampler.fit, sampler.block)


@kernel(inline=True, borrow=True)
def _accept(block: PointBlock, bound: Single, points: Ints, key: np.uint64) -> int:
    """List the points that pass the rejection step, and count them."""
    count = 0
    for point in range(POINTS):
        points[count] = point
        count += lanes.uniform(subkey(key, 1 + point)) * bound < block.weight[point]
    return count


@kernel(inline=True, borrow=True)
def _repeat(draws: Draws, draw: int) -> None:
    draws.benefit[draw] = draws.benefit[draw - 1]
    for node in range(draws.values.shape[1]):
        draws.values[draw, node] = draws.values[draw - 1, node]


@kernel(inline=True, borrow=True, reorder=True)
def _load_normals(quantiles: Singles, block: PointBlock, key: np.uint64) -> None:
    """Independent ones, unlike those of the importance sampler's table."""
    for point in range(POINTS):
        block.weight[point], block.stretch[point] = ZERO, ONE
    for node in range(len(block.normal)):
        node_key = subkey(key, 1 + POINTS + node)
        for point in range(POINTS):
            z = quantiles[subkey(node_key, point) >> np.uint64(64 - _QUANTILE_BITS)]
            block.normal[node, point] = z
        for point in range(POINTS):
            block.weight[point] += HALF * block.normal[node, point] * block.normal[node, point]


@kernel(inline=True, borrow=True)
def _keep(tree: Tree, block: PointBlock, point: int, draws: Draws, draw: int) -> None:
    for node in range(len(block.value)):
        draws.values[draw, node] = block.value[node, point]
    for arm in range(2):
        shares = range(share_of(tree, arm, 1), share_of(tree, arm, tree.states))
        total = 0.0
        for share in shares:
            total += draws.values[draw, share]
        for share in shares:
            draws.values[draw, share] /= total
    standard = block.early[STANDARD, point] + block.late[STANDARD, point]
    experimental = block.early[EXPERIMENTAL, point] + block.late[EXPERIMENTAL, point]
    benefit = experimental / (experimental + standard)
    draws.benefit[draw] = benefit if benefit >= 0 else 0.5  # NaN where a mean overflows
