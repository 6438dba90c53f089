"""φ = Pr(Δ > 0 | data), with no more work than its distance from the cutoff calls for.

A normal approximation settles the data sets that lie far from the cutoff. The others are sampled
until they lie clearly on one side of it, or their standard error falls below TOLERANCE. Where the
importance sampler does not apply or does not converge, the Markov chain takes over.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import EXPERIMENTAL, NO_PARENT, STANDARD, SufficientData, Tree
from phase23.designs.inoue.numerics import lanes
from phase23.designs.inoue.numerics.chain import (
    Chain,
    advance_chain,
    empty_chain,
    log_mean_survival,
    start_chain,
)
from phase23.designs.inoue.numerics.importance import (
    BLOCKS,
    POINTS,
    PointBlock,
    empty_block,
    exponentiate_weights,
    find_failures,
    level_shape,
    load_points,
    normal_points,
    weigh_points,
)
from phase23.designs.inoue.numerics.lanes import ZERO, Singles, single
from phase23.designs.inoue.numerics.nodes import (
    cell_of,
    first_effect,
    first_share,
    is_fixed,
    share_of,
)
from phase23.designs.inoue.numerics.proposal import (
    Proposal,
    empty_proposal,
    fit_proposal,
    prior_rate,
    suits_single_precision,
)
from phase23.stats.arrays import Floats

TOLERANCE = 0.001
_CLEAR = 4.0  # standard errors from the cutoff
_BATCH = 100  # draws of the chain
_MAX_BATCHES = 5000


class Window(NamedTuple):
    """Where φ must be precise. Elsewhere it only has to fall on the right side."""

    low: float
    high: float
    z_low: float  # their normal quantiles
    z_high: float
    tolerance: float  # the standard error that will do


def window_of(low: float, high: float, tolerance: float = TOLERANCE) -> Window:
    low, high = max(low, 1e-9), min(high, 1 - 1e-9)
    return Window(low, high, float(ndtri(low)), float(ndtri(high)), tolerance)


class Sampler(NamedTuple):
    """Work space, which one trial after another reuses."""

    fit: Proposal
    gradient: Floats  # of log(μE / μS), by node, in standard deviations
    reflection: Singles
    points: Singles
    block: PointBlock
    chain: Chain


def sampler_of(tree: Tree) -> Sampler:
    nodes = len(tree.shape)
    gradient, reflection = np.zeros(nodes), np.zeros(nodes, np.float32)
    return Sampler(
        empty_proposal(tree),
        gradient,
        reflection,
        normal_points(nodes),
        empty_block(tree),
        empty_chain(tree),
    )


@kernel(borrow=True)
def superiority(
    tree: Tree, tally: SufficientData, window: Window, sampler: Sampler, key: np.uint64
) -> float:
    fit_proposal(tree, tally, sampler.fit)
    z = _linearize(tree, sampler.fit, sampler.gradient)
    fewest = _fewest_deaths(tree, sampler.fit)
    floor = window.z_low - _margin(window.z_low, fewest)
    if z < floor or z > window.z_high + _margin(window.z_high, fewest):
        return math.erfc(-z / math.sqrt(2)) / 2
    if suits_single_precision(tree, sampler.fit):
        _align_points(tree, sampler)
        estimate = _by_importance(tree, tally, window, sampler, key)
        if not math.isnan(estimate):
            return estimate
    start_chain(tree, tally, sampler.chain, sampler.fit.mode, key)
    return _by_chain(tree, tally, window, sampler.chain)


@kernel(inline=True)
def _margin(z: float, fewest: float) -> float:
    """A bound on the normal approximation's error, where the true value is z.

    The form is that of the first Cornish-Fisher term. The factors are empirical: above z = 0 they
    cover the errors seen in 75,000 future data sets, under priors from tight to vague.
    """
    return (1 + z * z / 2) / math.sqrt(fewest)


@kernel(inline=True)
def _settled(estimate: float, error: float, window: Window) -> bool:
    distance = max(window.low - estimate, estimate - window.high)
    return error <= window.tolerance or _CLEAR * error < distance


@kernel(inline=True, borrow=True)
def _linearize(tree: Tree, fit: Proposal, gradient: Floats) -> float:
    """Fill in the gradient at the mode, and return the delta method's z for log(μE / μS)."""
    ratio = _differentiate(tree, fit, gradient, EXPERIMENTAL)
    ratio /= _differentiate(tree, fit, gradient, STANDARD)
    for cell in range(first_share(tree) - 1, -1, -1):
        if tree.parent[cell] != NO_PARENT:  # a child follows its parent as far as its prior counts
            pull = prior_rate(tree, fit.mode, cell)
            follows = pull / (pull + fit.exposure[cell] + fit.borrowed[cell])
            gradient[tree.parent[cell]] += follows * gradient[cell]
    variance = 0.0
    for node in range(first_effect(tree)):
        gradient[node] /= math.sqrt(fit.shape[node])
        variance += gradient[node] ** 2
    return math.log(ratio) / math.sqrt(variance)


@kernel(inline=True, borrow=True)
def _differentiate(tree: Tree, fit: Proposal, gradient: Floats, arm: int) -> float:
    """An arm's mean survival μ. Its nodes get the derivatives of log(μE / μS) in their logs."""
    shares = later = 0.0
    for state in range(1, tree.states):
        shares += fit.mode[share_of(tree, arm, state)]
        later += fit.mode[share_of(tree, arm, state)] / fit.mode[cell_of(tree, arm, state)]
    later /= shares
    hazard = fit.mode[cell_of(tree, arm, 0)] * tree.outcome_time
    alive = math.exp(-hazard)
    early = tree.outcome_time * ((1 - alive) / hazard if hazard > 1e-8 else 1.0)
    mean = early + alive * later
    scale = (1 if arm == EXPERIMENTAL else -1) / mean
    gradient[cell_of(tree, arm, 0)] = scale * (alive * (tree.outcome_time - hazard * later) - early)
    for state in range(1, tree.states):
        cell, share = cell_of(tree, arm, state), share_of(tree, arm, state)
        part = scale * alive * fit.mode[share] / shares
        gradient[cell] = -part / fit.mode[cell]
        gradient[share] = 0.0 if is_fixed(tree, share) else -gradient[cell] - part * later
    return mean


@kernel(inline=True, borrow=True)
def _fewest_deaths(tree: Tree, fit: Proposal) -> float:
    """The smallest shape: about the deaths in the emptiest cell, with the prior's."""
    fewest = math.inf
    for node in range(len(fit.shape)):
        if not is_fixed(tree, node):
            fewest = min(fewest, fit.shape[node])
    return fewest


@kernel(inline=True, borrow=True)
def _align_points(tree: Tree, sampler: Sampler) -> None:
    """Set the Householder reflection that aligns the first axis with the descent of Δ.

    The part of the gradient along the level is left out, since that is integrated in closed form.
    """
    gradient, shape = sampler.gradient, sampler.fit.shape
    level = level_shape(tree, sampler.fit)
    if level:
        cells = range(cell_of(tree, EXPERIMENTAL, 1), first_share(tree))
        along = 0.0
        for cell in cells:
            along += gradient[cell] * math.sqrt(shape[cell])
        for cell in cells:
            gradient[cell] -= along * math.sqrt(shape[cell]) / level
    length = 0.0
    for slope in gradient:
        length += slope**2
    length = math.sqrt(length)
    gradient[0] += length
    scale = 1 / math.sqrt(length * gradient[0] + 1e-300)
    for node in range(len(gradient)):
        sampler.reflection[node] = gradient[node] * scale


@kernel(borrow=True)
def _by_importance(
    tree: Tree, tally: SufficientData, window: Window, sampler: Sampler, key: np.uint64
) -> float:
    """NaN if the table runs out first."""
    block, first = sampler.block, np.int64(key % np.uint64(BLOCKS))
    # A nearly empty cell can make Δ fail off the gradient, where no point has landed yet.
    unseen = min(2 / _fewest_deaths(tree, sampler.fit), 1.0)
    offset = ZERO
    total = squares = failures = variance = 0.0
    for index in range(BLOCKS):
        load_points(sampler.points[(first + index) % BLOCKS], sampler.reflection, block)
        weigh_points(tree, tally, sampler.fit, block)
        if index == 0:
            offset = lanes.largest(block.weight)
        total += exponentiate_weights(block, offset)
        find_failures(tree, sampler.fit, block)
        square, failure = _sum_block(block)
        squares, failures = squares + square, failures + failure
        variance += _scatter(block, failures / total)
        error = math.sqrt(variance + (unseen * squares / total) ** 2) / total
        if _settled(1 - failures / total, error, window):
            return 1 - failures / total
    return math.nan


@kernel(inline=True, borrow=True, reorder=True)
def _sum_block(block: PointBlock) -> tuple[float, float]:
    """The sums of w² and of w f, for weights w and chances of failure f."""
    squares = failures = ZERO
    for point in range(POINTS):
        squares += block.weight[point] * block.weight[point]
        failures += block.weight[point] * block.failure[point]
    return squares, failures


@kernel(inline=True, borrow=True, reorder=True)
def _scatter(block: PointBlock, mean: float) -> float:
    """The variance of Σ w (f - mean). Second differences leave out the stratified trend."""
    term = block.scratch
    for point in range(POINTS):
        term[point] = block.weight[point] * (block.failure[point] - single(mean))
    scatter = ZERO
    for point in range(POINTS - 2):
        bend = term[point] - lanes.TWO * term[point + 1] + term[point + 2]
        scatter += bend * bend
    return scatter / 6


@kernel(borrow=True)
def _by_chain(tree: Tree, tally: SufficientData, window: Window, chain: Chain) -> float:
    """The share of draws with Δ > 0. Its error is by batch means, and at least binomial."""
    total = squares = estimate = 0.0
    for batches in range(1, _MAX_BATCHES + 1):
        wins = 0
        for _ in range(_BATCH):
            advance_chain(tree, tally, chain)
            standard = log_mean_survival(tree, chain, STANDARD)
            wins += log_mean_survival(tree, chain, EXPERIMENTAL) > standard
        total += wins / _BATCH
        squares += (wins / _BATCH) ** 2
        estimate = total / batches
        binomial = (estimate * (1 - estimate) + 2 / (batches * _BATCH)) / _BATCH
        variance = max(squares / batches - estimate**2, binomial)
        if _settled(estimate, math.sqrt(variance / batches), window):
            break
    return estimate
