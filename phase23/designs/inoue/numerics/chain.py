"""A Markov chain for the posterior that mixes in a sweep or two.

The paper's Gibbs sampler draws λ, γ and η in turn. Each draw scales a rate and all the rates below
it, which is slow where the data pin those down. This chain also moves each parent while its
children stay put (interweaving; Yu and Meng, 2011). It works with logarithms, since a vague prior
and a cell without deaths give rates far below the smallest float.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import EXPERIMENTAL, NO_PARENT, STANDARD, SufficientData, Tree
from phase23.designs.inoue.numerics.nodes import (
    cell_of,
    descends,
    first_effect,
    first_share,
    hazard_with,
    share_of,
    weigh_exposure,
)
from phase23.stats.arrays import Floats
from phase23.stats.draws import Stream, exponential, gamma, uniform

BURN_IN = 8  # sweeps, from the mode
THIN = 2


class Chain(NamedTuple):
    logs: Floats  # by node; a share is its π
    values: Floats  # their exponentials, which may be 0
    exposure: Floats  # by cell, at the current β
    stream: Stream


def empty_chain(tree: Tree) -> Chain:
    nodes = len(tree.shape)
    return Chain(np.zeros(nodes), np.ones(nodes), np.zeros(nodes), np.zeros(1, np.uint64))


@kernel(borrow=True)
def start_chain(
    tree: Tree, tally: SufficientData, chain: Chain, mode: Floats, key: np.uint64
) -> None:
    chain.stream[0] = key
    for node in range(len(mode)):
        chain.values[node] = mode[node]
        chain.logs[node] = math.log(mode[node])
    for _ in range(BURN_IN):
        _sweep(tree, tally, chain)


@kernel(borrow=True)
def advance_chain(tree: Tree, tally: SufficientData, chain: Chain) -> None:
    """Move the chain to its next draw."""
    for _ in range(THIN):
        _sweep(tree, tally, chain)
    if not len(tree.fixed_pi):
        _draw_pi(tree, tally, chain, STANDARD)
        _draw_pi(tree, tally, chain, EXPERIMENTAL)


@kernel(borrow=True)
def fill_sample(tree: Tree, tally: SufficientData, chain: Chain, sample: Floats) -> None:
    """By draw: the logarithms of the nodes, and then of each arm's mean survival."""
    nodes = len(chain.logs)
    for draw in range(len(sample)):
        advance_chain(tree, tally, chain)
        for node in range(nodes):
            sample[draw, node] = chain.logs[node]
        for arm in range(2):
            sample[draw, nodes + arm] = log_mean_survival(tree, chain, arm)


@kernel(borrow=True)
def log_mean_survival(tree: Tree, chain: Chain, arm: int) -> float:
    """log[(1 - exp(-r0 t0)) / r0 + exp(-r0 t0) Σ π_y / r_y], with covariates at 0."""
    hazard = max(chain.values[cell_of(tree, arm, 0)] * tree.outcome_time, 1e-300)
    total = math.log(-math.expm1(-hazard) / hazard * tree.outcome_time)
    for state in range(1, tree.states):
        log_rate = chain.logs[cell_of(tree, arm, state)]
        total = _log_sum(total, chain.logs[share_of(tree, arm, state)] - log_rate - hazard)
    return total


@kernel(borrow=True)
def _sweep(tree: Tree, tally: SufficientData, chain: Chain) -> None:
    weigh_exposure(tree, tally, chain.values, chain.exposure)
    for cell in range(first_share(tree)):
        _scale_subtree(tree, tally, chain, cell)
        if cell < tree.states:
            _move_parent(tree, tally, chain, cell)
    for effect in range(first_effect(tree), len(chain.logs)):
        rate = tree.rate[effect] + hazard_with(tree, tally, chain.values, effect)
        draw = _log_gamma(chain.stream, tree.shape[effect] + tally.counts[effect], rate)
        _set(chain, effect, draw)


@kernel(inline=True, borrow=True)
def _set(chain: Chain, node: int, log_value: float) -> None:
    chain.logs[node] = log_value
    chain.values[node] = math.exp(log_value)


@kernel(inline=True, borrow=True)
def _log_ratio(tree: Tree, chain: Chain, cell: int) -> float:
    """The logarithm of the cell's own parameter: λ, γ or η."""
    parent = tree.parent[cell]
    return chain.logs[cell] - (0.0 if parent == NO_PARENT else chain.logs[parent])


@kernel(inline=True, borrow=True)
def _scale_subtree(tree: Tree, tally: SufficientData, chain: Chain, top: int) -> None:
    """The paper's Gibbs step for the parameter of one cell."""
    old = _log_ratio(tree, chain, top)
    shape, rate = tree.shape[top], tree.rate[top]
    for cell in range(top, first_share(tree)):
        if descends(tree, cell, top):
            shape += tally.counts[cell]
            rate += math.exp(chain.logs[cell] - old) * chain.exposure[cell]
    change = _log_gamma(chain.stream, shape, rate) - old
    for cell in range(top, first_share(tree)):
        if descends(tree, cell, top):
            chain.logs[cell] += change
    chain.values[top] = math.exp(chain.logs[top])  # those below have their turn later in the sweep


@kernel(inline=True, borrow=True)
def _move_parent(tree: Tree, tally: SufficientData, chain: Chain, cell: int) -> None:
    """A slice sampler (Neal, 2003) for the step s in log rate.

    Its log density is power s - above (e^s - 1) - below (e^-s - 1).
    """
    own = tree.shape[cell] + tally.counts[cell]
    power, precision = own - tree.children_shape[cell], own + tree.children_shape[cell]
    above = tree.rate[cell] * math.exp(_log_ratio(tree, chain, cell))
    above += chain.values[cell] * chain.exposure[cell]
    below = 0.0
    for child in range(cell + 1, first_share(tree)):
        if tree.parent[child] == cell:
            below += tree.rate[child] * math.exp(_log_ratio(tree, chain, child))
    floor = -exponential(chain.stream)
    width = 6 / math.sqrt(precision + 0.1)
    low = -width * uniform(chain.stream)
    high = low + width
    while True:
        step = low + (high - low) * uniform(chain.stream)
        factor = math.exp(step)
        if not power * step - above * (factor - 1) - below * (1 / factor - 1) < floor:
            break
        low, high = (step, high) if step < 0 else (low, step)
    chain.logs[cell] += step
    chain.values[cell] *= factor


@kernel(inline=True, borrow=True)
def _draw_pi(tree: Tree, tally: SufficientData, chain: Chain, arm: int) -> None:
    shares = range(share_of(tree, arm, 1), share_of(tree, arm, tree.states))
    total = -math.inf
    for share in shares:
        chain.logs[share] = _log_gamma(chain.stream, tree.shape[share] + tally.counts[share], 1.0)
        total = _log_sum(chain.logs[share], total)
    for share in shares:
        _set(chain, share, chain.logs[share] - total)


@kernel(borrow=True)
def _log_gamma(stream: Stream, shape: float, rate: float) -> float:
    """The logarithm of a gamma draw. Gamma(a) is gamma(a + 1) U^(1/a)."""
    if shape >= 1:
        return math.log(gamma(stream, shape) / rate)
    return math.log(gamma(stream, shape + 1) / rate) - exponential(stream) / shape


@kernel(inline=True)
def _log_sum(a: float, b: float) -> float:
    """log(e^a + e^b), for finite a."""
    return max(a, b) + math.log(1 + math.exp(-abs(a - b)))
