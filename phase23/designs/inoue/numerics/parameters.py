"""Independent draws of the parameters from the posterior, one for each future data set.

They come from rejection sampling, a block of the importance sampler's proposals at a time. The
largest weight seen so far stands for the bound on all weights (empirical supremum rejection
sampling). Where the proposal does not apply or is too often rejected, the Markov chain takes over.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.designs.inoue.model import EXPERIMENTAL, STANDARD, Tally, Tree
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.chain import advance_chain, log_mean_survival, start_chain
from phase23.designs.inoue.numerics.importance import (
    POINTS,
    Block,
    exponentiate_weights,
    mean_survival,
    weigh_points,
)
from phase23.designs.inoue.numerics.lanes import HALF, ONE, ZERO, Singles
from phase23.designs.inoue.numerics.nodes import share_of
from phase23.designs.inoue.numerics.posterior import Sampler
from phase23.designs.inoue.numerics.proposal import fit_proposal, suits_single_precision
from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import subkey

_QUANTILE_BITS = 14  # a normal draw is one of so many quantiles, which reach out to ±4
_FEWEST_ACCEPTED = 12  # expected of a block; with fewer, its largest weight is no sound bound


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
    tree: Tree, tally: Tally, sampler: Sampler, draws: Draws, key: np.uint64
) -> int:
    """Fill in the draws. Returns how many of them came from rejection sampling."""
    fit_proposal(tree, tally, sampler.fit)
    accepted = 0
    if suits_single_precision(tree, sampler.fit):
        accepted = _by_rejection(tree, tally, sampler, draws, key)
    if accepted < len(draws.values):
        chain = sampler.chain
        start_chain(tree, tally, chain, sampler.fit.mode, key)
        for draw in range(accepted, len(draws.values)):
            advance_chain(tree, tally, chain)
            for node in range(len(chain.values)):
                draws.values[draw, node] = chain.values[node]
            log_ratio = log_mean_survival(tree, chain, STANDARD)
            log_ratio -= log_mean_survival(tree, chain, EXPERIMENTAL)
            draws.benefit[draw] = 1 / (1 + math.exp(log_ratio))
    return accepted


@kernel(borrow=True)
def _by_rejection(tree: Tree, tally: Tally, sampler: Sampler, draws: Draws, key: np.uint64) -> int:
    block, wanted = sampler.block, len(draws.values)
    accepted, offset, bound = 0, ZERO, ZERO
    while accepted < wanted:
        key = subkey(key, 0)
        _load_normals(draws.quantiles, block, key)
        weigh_points(tree, tally, sampler.fit, block)
        if bound == 0:
            offset = lanes.largest(block.weight)
        total = exponentiate_weights(block, offset)
        bound = max(bound, lanes.largest(block.weight))
        if not total > _FEWEST_ACCEPTED * bound:
            break
        mean_survival(tree, block)
        count = 0
        for point in range(POINTS):
            draws.points[count] = point
            count += lanes.uniform(subkey(key, 1 + point)) * bound < block.weight[point]
        for index in range(min(count, wanted - accepted)):
            _keep(tree, block, draws.points[index], draws, accepted)
            accepted += 1
    return accepted


@kernel(inline=True, borrow=True, reorder=True)
def _load_normals(quantiles: Singles, block: Block, key: np.uint64) -> None:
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
def _keep(tree: Tree, block: Block, point: int, draws: Draws, draw: int) -> None:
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
