"""A product of gamma distributions that lies close to the posterior.

Given its parent and β, a node with no children is exactly gamma. With a child integrated out, a
rate x gains the factor x^D (v + xT)^-(u + D), where (u, v) is the child's prior and (D, T) are its
deaths and exposure. Near the mode that factor acts like some more deaths and exposure, which the
parent *borrows*. Importance weights correct whatever this leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import NO_PARENT, SufficientData, Tree
from phase23.designs.inoue.numerics.nodes import (
    count_below,
    first_effect,
    first_share,
    has_covariate,
    stratum_risk,
    weigh_exposure,
)
from phase23.stats.arrays import Floats

# A gamma variable with a smaller shape ranges over more orders of magnitude than a float32 holds.
VAGUE_SHAPE = 0.5
_MAX_ROUNDS = 10
_SETTLED = 0.5  # a step this small, in standard deviations, leaves the next one negligible
_EFFECT_WIDENING = 0.85  # log β is symmetric, and a gamma's upper tail would be too light for it


class Proposal(NamedTuple):
    """Each node is gamma(shape) / (width (v / parent + exposure + borrowed)). All go by node."""

    shape: Floats
    width: Floats
    borrowed: Floats
    exposure: Floats  # at the mode of β; 0 for nodes that are not cells
    mode: Floats  # of the logarithm's density, as a value of the node


def empty_proposal(tree: Tree) -> Proposal:
    nodes = len(tree.shape)
    return Proposal(
        np.ones(nodes), np.ones(nodes), np.zeros(nodes), np.zeros(nodes), np.ones(nodes)
    )


@kernel(inline=True, borrow=True)
def fit_proposal(tree: Tree, tally: SufficientData, fit: Proposal) -> None:
    _start(tree, tally, fit)
    for _ in range(_MAX_ROUNDS):
        _borrow(tree, tally, fit)
        step = _update_rates(tree, fit)
        for effect in range(first_effect(tree), len(fit.mode)):
            step = max(step, _update_effect(tree, tally, fit, effect))
        if step < _SETTLED:
            break
        weigh_exposure(tree, tally, fit.mode, fit.exposure)
    _widen(tree, tally, fit)


@kernel(inline=True, borrow=True)
def count_vague(fit: Proposal, first: int, stop: int) -> int:
    vague = 0
    for node in range(first, stop):
        vague += fit.shape[node] < VAGUE_SHAPE
    return vague


@kernel(inline=True, borrow=True)
def suits_single_precision(tree: Tree, fit: Proposal) -> bool:
    """A vague share is cut off near 0, which is harmless only if no other node is."""
    shares = count_vague(fit, first_share(tree), first_effect(tree))
    return not shares or shares + count_vague(fit, 0, first_share(tree)) == 1


@kernel(inline=True, borrow=True)
def prior_rate(tree: Tree, values: Floats, node: int) -> float:
    """The rate of a node's gamma prior, given its parent."""
    parent = tree.parent[node]
    return tree.rate[node] if parent == NO_PARENT else tree.rate[node] / values[parent]


@kernel(inline=True, borrow=True)
def _start(tree: Tree, tally: SufficientData, fit: Proposal) -> None:
    """The shares are exact. The standard's rates start between their own and the pooled rate."""
    for node in range(first_share(tree), first_effect(tree)):
        fit.shape[node] = fit.mode[node] = tree.shape[node] + tally.counts[node]
        if len(tree.fixed_pi):
            fit.mode[node] = tree.fixed_pi[node - first_share(tree)]
    for effect in range(first_effect(tree), len(fit.mode)):
        fit.mode[effect] = 1.0
    weigh_exposure(tree, tally, fit.mode, fit.exposure)
    deaths, exposure = 1.0, tree.outcome_time
    for cell in range(first_share(tree)):
        deaths += tally.counts[cell]
        exposure += fit.exposure[cell]
    for cell in range(tree.states):
        fit.mode[cell] = (tally.counts[cell] + 1) / (fit.exposure[cell] + exposure / deaths)


@kernel(inline=True, borrow=True)
def _borrow(tree: Tree, tally: SufficientData, fit: Proposal) -> None:
    """From the leaves up, match the slope and curvature of each child's factor in log x."""
    for cell in range(first_share(tree)):
        fit.shape[cell] = tree.shape[cell] + tally.counts[cell]
        fit.borrowed[cell] = 0.0
    for cell in range(first_share(tree) - 1, -1, -1):
        if fit.shape[cell] < VAGUE_SHAPE:
            fit.shape[cell] = _least_shape(tree, tally, cell)
        parent = tree.parent[cell]
        if parent != NO_PARENT:
            exposure = fit.exposure[cell] + fit.borrowed[cell]
            scale = 1 / (tree.rate[cell] + fit.mode[parent] * exposure)
            from_data = fit.mode[parent] * exposure * scale
            fit.shape[parent] += fit.shape[cell] * (1 - from_data**2) - tree.shape[cell]
            fit.borrowed[parent] += fit.shape[cell] * (1 - from_data) * exposure * scale


@kernel(borrow=True)
def _least_shape(tree: Tree, tally: SufficientData, node: int) -> float:
    """The posterior falls like x^(u + deaths) toward 0. A vague node gets exactly that power."""
    return min(tree.shape[node] + count_below(tree, tally, node), VAGUE_SHAPE)


@kernel(inline=True, borrow=True)
def _update_rates(tree: Tree, fit: Proposal) -> float:
    """Returns the largest step that a parent took, in standard deviations."""
    step = 0.0
    for cell in range(first_share(tree)):
        old = fit.mode[cell]
        rate = prior_rate(tree, fit.mode, cell) + fit.exposure[cell] + fit.borrowed[cell]
        new = fit.mode[cell] = fit.shape[cell] / rate
        if cell < tree.states:
            step = max(step, (new - old) ** 2 * (fit.shape[cell] + 1) / (new * old))
    return math.sqrt(step)


@kernel(inline=True, borrow=True)
def _update_effect(tree: Tree, tally: SufficientData, fit: Proposal, effect: int) -> float:
    """A Newton step for log β with the rates profiled out. Returns it in standard deviations."""
    from_prior = tree.rate[effect] * fit.mode[effect]
    score = tree.shape[effect] + tally.counts[effect] - from_prior
    information = from_prior
    for cell in range(first_share(tree)):
        exposed = 0.0
        for stratum in range(tally.exposure.shape[1]):
            if has_covariate(tree, stratum, effect):
                exposed += stratum_risk(tree, fit.mode, stratum) * tally.exposure[cell, stratum]
        expected = fit.mode[cell] * exposed
        score -= expected
        information += expected * max(1 - expected / fit.shape[cell], 0.0)
    step = min(max(score / information, -1.0), 1.0)
    fit.mode[effect] *= (2 + step) / (2 - step)  # close to exp(step)
    fit.shape[effect] = information
    return abs(step) * math.sqrt(information)


@kernel(inline=True, borrow=True)
def _widen(tree: Tree, tally: SufficientData, fit: Proposal) -> None:
    """Keep only half of the borrowed precision: a child's factor has a long upper tail."""
    for cell in range(tree.states):
        fit.width[cell] = 1 - 0.5 * fit.borrowed[cell] * fit.mode[cell] / fit.shape[cell]
        fit.shape[cell] *= fit.width[cell]
        if fit.shape[cell] < VAGUE_SHAPE:
            fit.shape[cell] = _least_shape(tree, tally, cell)
    for effect in range(first_effect(tree), len(fit.mode)):
        fit.shape[effect] *= _EFFECT_WIDENING
        if fit.shape[effect] < VAGUE_SHAPE:
            fit.shape[effect] = _least_shape(tree, tally, effect)
        fit.width[effect] = fit.shape[effect] / (fit.mode[effect] * tree.rate[effect])
