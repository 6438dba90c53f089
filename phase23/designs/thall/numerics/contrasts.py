"""The posterior of each arm's contrast with arm 0, γ[j] - γ[0], by nested quadrature.

Outside, nodes run over the shared parameters, placed by the normal approximation at the mode and
reweighted by the marginal likelihood. Inside, given a node, the arms are independent: each
intercept's density is tabulated on a lattice, and a contrast's is the cross-correlation of two.
So nothing assumes that an intercept is near normal, which it is not in an arm without events.
Shared parameters that get no nodes add their variance under the normal approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.cubature import Cubature
from phase23.designs.thall.numerics.lattice import FEWEST_POINTS, Marginal, marginal, widened
from phase23.designs.thall.numerics.regression import (
    Mode,
    ModelData,
    NormalPrior,
    arm_count,
    covariate_effects,
    find_mode,
    log_shared_prior,
    move,
    sigma_of,
    whiten,
)
from phase23.designs.thall.numerics.tables import Tables, empty_tables, normalize, tabulate_arm
from phase23.stats.arrays import Floats

_MAX_REACH = 2**15  # lattice points on either side of the centre
# The width of the edge of a likelihood without events: in log odds, and in units of σ.
_LOGISTIC_EDGE, _LOGNORMAL_EDGE = 0.8, 0.45
_HEADROOM = 1.0  # by which a log weight may pass the scale of the mixture
_UNTRUSTED = 4.0  # the part of the depth in which a contrast feels the ends of the tables


class Contrasts(NamedTuple):
    step: float
    heights: Floats  # by experimental arm; the middle column stands for a contrast of 0
    variances: Floats  # still to be added to each, for the parameters without nodes
    log_weights: Floats  # of the nodes, in the posterior
    depth: float
    sound: bool


@kernel
def contrasts(sample: ModelData, prior: NormalPrior, rule: Cubature) -> Contrasts:
    arms, nodes = arm_count(sample), len(rule.log_weights)
    mode = find_mode(sample, prior)
    variances, log_weights = np.zeros(arms - 1), np.full(nodes, -np.inf)
    if not mode.found:
        return Contrasts(1.0, np.zeros((arms - 1, 1)), variances, log_weights, rule.depth, False)
    tables = _lattice_for(sample, prior, rule, mode)
    mixture = np.zeros((arms - 1, 2 * tables.heights.shape[1] + 1))
    point, z = np.empty(len(mode.point)), np.zeros(len(mode.point))
    noded = rule.nodes.shape[1]
    smoothed = len(point) - arms - noded
    # Integrating out a parameter that the data determine favours a larger σ, by a factor σ.
    fitted = fitted_effects(prior, mode, len(sample.terms)) if sample.timed else 0.0
    highest = -np.inf
    for node in range(nodes):
        for axis in range(noded):
            z[arms + smoothed + axis] = rule.nodes[node, axis]
        if sample.timed:
            z[-1] += (arms + fitted) / mode.root[-1, -1]
        move(mode, z, point)
        log_weight = rule.log_weights[node] + (fitted * point[-1] if smoothed else 0.0)
        for item in range(len(point)):
            point[item] += mode.point[item]
        log_weight += log_shared_prior(prior, point) + _tabulate(sample, prior, point, tables)
        if not log_weight > highest - rule.depth:
            continue
        if log_weight > highest + _HEADROOM:
            if node:
                _rescale(mixture, math.exp(highest - log_weight))
            highest = log_weight
        log_weights[node] = log_weight
        _correlate(tables, math.exp(log_weight - highest), mixture)
    for arm in range(1, arms if smoothed else 0):
        variances[arm - 1] = _variance(mode, arm, arms, smoothed)
    sound = math.isfinite(log_weights[0])
    return Contrasts(tables.step, mixture, variances, log_weights, rule.depth, sound)


@kernel(borrow=True)
def misfit(posterior: Contrasts, rule: Cubature) -> float:
    """How far the shared parameters are from the normal approximation that placed the nodes.

    It is the Hellinger distance between the nodes' weights in the two, from 0 to 1.
    """
    peak = -np.inf
    for log_weight in posterior.log_weights:
        peak = max(peak, log_weight)
    found, expected, shared = 0.0, 0.0, 0.0
    for node in range(len(rule.nodes)):
        log_normal = rule.log_weights[node]
        for z in rule.nodes[node]:
            log_normal -= z * z / 2
        actual, normal = math.exp(posterior.log_weights[node] - peak), math.exp(log_normal)
        found, expected = found + actual, expected + normal
        shared += math.sqrt(actual * normal)
    return math.sqrt(max(1 - shared / math.sqrt(found * expected), 0.0))


@kernel
def contrast(posterior: Contrasts, arm: int) -> Marginal:
    """One experimental arm's marginal, as far into the tails as the tables reach."""
    heights = posterior.heights[arm - 1]
    peak = 0
    for column in range(len(heights)):
        if heights[column] > heights[peak]:
            peak = column
    floor = heights[peak] * math.exp(_UNTRUSTED - posterior.depth)
    first, last = peak - FEWEST_POINTS // 2, peak + FEWEST_POINTS // 2
    while first > 0 and heights[first - 1] > floor:
        first -= 1
    while last < len(heights) - 1 and heights[last + 1] > floor:
        last += 1
    start = (first - len(heights) // 2) * posterior.step
    heights, variance = heights[first : last + 1], posterior.variances[arm - 1]
    if variance:
        heights = widened(heights, variance / posterior.step**2)
    return marginal(start, posterior.step, heights)


@kernel
def _lattice_for(sample: ModelData, prior: NormalPrior, rule: Cubature, mode: Mode) -> Tables:
    """A lattice that resolves the narrowest arm and can hold the widest."""
    arms, sigma = arm_count(sample), sigma_of(sample, mode.point)
    width = _LOGNORMAL_EDGE * sigma if sample.timed else _LOGISTIC_EDGE
    apart = 0.0
    for arm in range(arms):
        width = min(width, 1 / mode.root[arm, arm])
        apart = max(apart, abs(mode.point[arm] - mode.point[0]))
    if sample.timed:
        width *= math.exp(-1 / mode.root[-1, -1])  # for the nodes with a small σ
    step = rule.spacing * width
    # The likelihood is log-concave, so a posterior falls off at least as fast as the prior.
    span = apart + (math.sqrt(2 * rule.depth) + 1) * prior.arm_sd
    return empty_tables(sample, int(min(span / step, _MAX_REACH)), step, rule.depth)


@kernel(borrow=True)
def fitted_effects(prior: NormalPrior, mode: Mode, terms: int) -> float:
    """How many of the covariate effects the data determine, rather than the prior."""
    arms = len(mode.point) - len(prior.mean)
    count = 0.0
    for term in range(terms):
        count += 1 - 1 / (prior.sd[term] * mode.root[arms + term, arms + term]) ** 2
    return count


@kernel(reorder=True, borrow=True)
def _tabulate(sample: ModelData, prior: NormalPrior, point: Floats, tables: Tables) -> float:
    """Fill the tables, each to sum to 1. Returns the log marginal likelihood of the node.

    The middle column stands for arm 0's expected intercept in all of them.
    """
    covariate_effects(sample, point, tables.effects)
    total = 0.0
    for arm in range(arm_count(sample)):
        peak = tabulate_arm(sample, prior, point, tables, arm, point[0])
        if peak == -np.inf:
            return peak
        total += normalize(tables.heights[arm, tables.first[arm] : tables.end[arm]], peak)
    return total


@kernel(reorder=True, borrow=True)
def _correlate(tables: Tables, weight: float, mixture: Floats) -> None:
    """Add the density of each contrast to the mixture over the nodes."""
    heights, middle = tables.heights, mixture.shape[1] // 2
    for arm in range(1, len(heights)):
        first, count = tables.first[arm], tables.end[arm] - tables.first[arm]
        for column in range(tables.first[0], tables.end[0]):
            factor = weight * heights[0, column]
            source, target = np.uint64(first), np.uint64(middle + first - column)
            for lane in range(np.uint64(count)):
                mixture[arm - 1, target + lane] += factor * heights[arm, source + lane]


@kernel(borrow=True)
def _rescale(mixture: Floats, factor: float) -> None:
    for arm in range(len(mixture)):
        for column in range(mixture.shape[1]):
            mixture[arm, column] *= factor


@kernel
def _variance(mode: Mode, arm: int, arms: int, smoothed: int) -> float:
    """What the parameters without nodes add to a contrast's variance."""
    slopes = np.zeros(len(mode.point))
    slopes[0], slopes[arm] = -1.0, 1.0
    whiten(mode, slopes)
    variance = 0.0
    for item in range(arms, arms + smoothed):
        variance += slopes[item] ** 2
    return variance
