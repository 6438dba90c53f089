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

from phase23.designs.thall.numerics.cubature import Rule
from phase23.designs.thall.numerics.elementary import exp, log
from phase23.designs.thall.numerics.lattice import FEWEST_POINTS, Marginal, marginal, widened
from phase23.designs.thall.numerics.regression import (
    Mode,
    Prior,
    Sample,
    arm_count,
    covariate_effects,
    find_mode,
    log_phi,
    log_shared_prior,
    move,
    sigma_of,
    whiten,
)
from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel

_BLOCK = 16  # lattice points tabulated at a time
_MAX_REACH = 2**15  # lattice points on either side of the centre
_FACTORS = 64  # multiplied before a logarithm is taken, which keeps the product finite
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


class _Tables(NamedTuple):
    """Each intercept's density given one node, up to a factor, and the space to work it out."""

    heights: Floats  # by arm; the middle column stands for arm 0's expected intercept
    first: Ints  # by arm: the columns in use
    end: Ints
    offsets: Floats  # by patient
    block: Floats
    step: float
    depth: float


@kernel
def contrasts(sample: Sample, prior: Prior, rule: Rule) -> Contrasts:
    arms, nodes = arm_count(sample), len(rule.log_weights)
    mode = find_mode(sample, prior)
    variances, log_weights = np.zeros(arms - 1), np.full(nodes, -np.inf)
    if not mode.found:
        return Contrasts(1.0, np.zeros((arms - 1, 1)), variances, log_weights, rule.depth, False)
    tables = _empty_tables(sample, prior, rule, mode)
    mixture = np.zeros((arms - 1, 2 * tables.heights.shape[1] + 1))
    point, z = np.empty(len(mode.point)), np.zeros(len(mode.point))
    noded = rule.nodes.shape[1]
    smoothed = len(point) - arms - noded
    # Integrating out a parameter that the data determine favours a larger σ, by a factor σ.
    fitted = _fitted(prior, mode, len(sample.terms)) if sample.timed else 0.0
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
def _empty_tables(sample: Sample, prior: Prior, rule: Rule, mode: Mode) -> _Tables:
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
    reach = int(min(span / step, _MAX_REACH)) + 4 * _BLOCK
    return _Tables(
        np.empty((arms, 2 * reach)),
        np.empty(arms, np.int64),
        np.empty(arms, np.int64),
        np.empty(sample.starts[-1]),
        np.empty((3, _BLOCK)),
        step,
        rule.depth,
    )


@kernel(borrow=True)
def _fitted(prior: Prior, mode: Mode, terms: int) -> float:
    """How many of the covariate effects the data determine, rather than the prior."""
    arms = len(mode.point) - len(prior.mean)
    count = 0.0
    for term in range(terms):
        count += 1 - 1 / (prior.sd[term] * mode.root[arms + term, arms + term]) ** 2
    return count


@kernel(reorder=True, borrow=True)
def _tabulate(sample: Sample, prior: Prior, point: Floats, tables: _Tables) -> float:
    """Fill the tables, each to sum to 1. Returns the log marginal likelihood of the node."""
    offsets, starts = tables.offsets, sample.starts
    covariate_effects(sample, point, offsets)
    precision = 1 / sigma_of(sample, point)
    total = 0.0
    if sample.timed:
        for patient in range(len(offsets)):
            offsets[patient] = (offsets[patient] + point[0] - sample.log_time[patient]) * precision
        for arm in range(arm_count(sample)):
            total -= (starts[2 * arm + 2] - starts[2 * arm + 1]) * point[-1]
    else:
        for patient in range(len(offsets)):
            offsets[patient] = exp(offsets[patient] + point[0])
    for arm in range(arm_count(sample)):
        total += _tabulate_arm(sample, prior, point, tables, arm, precision)
    return total


@kernel(inline=True, reorder=True, borrow=True)
def _tabulate_arm(
    sample: Sample, prior: Prior, point: Floats, tables: _Tables, arm: int, precision: float
) -> float:
    """Work outward from the expected intercept until the log density has fallen by the depth."""
    logs, step, block = tables.heights[arm], tables.step, tables.block
    middle = len(logs) // 2
    expected = middle + (point[arm] - point[0]) / step - _BLOCK / 2
    first = end = column = int(min(max(0.0, expected), len(logs) - _BLOCK))
    peak = -np.inf
    while True:
        if column < 0 or column + _BLOCK > len(logs):
            return -np.inf  # the lattice cannot hold it: fatal at the central node alone
        for lane in range(block.shape[1]):
            block[0, lane] = (column - middle + lane) * step
            block[1, lane] = -0.5 * ((point[0] + block[0, lane]) / prior.arm_sd) ** 2
        if sample.timed:
            _add_lognormal(sample.starts, tables.offsets, arm, precision, block)
        else:
            _add_logistic(sample.starts, tables.offsets, arm, block)
        for lane in range(_BLOCK):
            logs[column + lane] = block[1, lane]
            peak = max(peak, block[1, lane])
        first, end = min(first, column), max(end, column + _BLOCK)
        if logs[first] > peak - tables.depth:
            column = first - _BLOCK
        elif logs[end - 1] > peak - tables.depth:
            column = end
        else:
            break
    tables.first[arm], tables.end[arm] = first, end
    return _normalize(logs[first:end], peak)


@kernel(inline=True, reorder=True, borrow=True)
def _normalize(logs: Floats, peak: float) -> float:
    """Turn logarithms into heights that sum to 1, and return the log of their old sum."""
    total = 0.0
    for column in range(len(logs)):
        logs[column] = exp(max(logs[column] - peak, -300.0))  # products must not underflow
        total += logs[column]
    for column in range(len(logs)):
        logs[column] /= total
    return peak + log(total)


@kernel(inline=True, reorder=True, borrow=True)
def _add_lognormal(
    starts: Ints, offsets: Floats, arm: int, precision: float, block: Floats
) -> None:
    """Add to row 1 the log likelihood at the intercepts in row 0, given (η - log T) / σ at 0."""
    total, squares = 0.0, 0.0
    for patient in range(starts[2 * arm + 1], starts[2 * arm + 2]):
        total += offsets[patient]
        squares += offsets[patient] ** 2
    events = starts[2 * arm + 2] - starts[2 * arm + 1]
    censored = offsets[starts[2 * arm] : starts[2 * arm + 1]]
    for lane in range(block.shape[1]):
        shift = block[0, lane] * precision
        height = -0.5 * (squares + shift * (2 * total + events * shift))
        for patient in range(len(censored)):
            height += log_phi(censored[patient] + shift)
        block[1, lane] += height


@kernel(inline=True, reorder=True, borrow=True)
def _add_logistic(starts: Ints, offsets: Floats, arm: int, block: Floats) -> None:
    """Add to row 1 the log likelihood at the intercepts in row 0, given the odds at 0."""
    lanes = block.shape[1]
    for lane in range(lanes):
        block[0, lane] = exp(block[0, lane])
    for outcome in range(2):
        end = starts[2 * arm + outcome + 1]
        for first in range(starts[2 * arm + outcome], end, _FACTORS):
            for lane in range(lanes):
                block[2, lane] = 1.0
            for patient in range(first, min(first + _FACTORS, end)):
                against = 1 / offsets[patient] if outcome else offsets[patient]
                for lane in range(lanes):
                    block[2, lane] *= 1 + against * block[0, lane]
            for lane in range(lanes):
                block[1, lane] -= log(block[2, lane])
        for lane in range(lanes):
            block[0, lane] = 1 / block[0, lane]


@kernel(reorder=True, borrow=True)
def _correlate(tables: _Tables, weight: float, mixture: Floats) -> None:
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
