"""One arm's two probabilities to a stated relative accuracy, however small they are.

Each node of a regression gives its mass, its mass on the null set's side of 0, and its value at
fixed points along the target line. These are summed over importance nodes. The nodes are refitted
and doubled until the standard error is small, and the lattices deepened until they reach both sets.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.conditional import (
    SHALLOW,
    STANDARD,
    narrowest,
    tabulate_contrast,
)
from phase23.designs.thall.numerics.importance import (
    COMPONENTS,
    IN_NULL,
    IN_TARGET,
    WHOLE,
    TMixture,
    centre_on,
    concentration,
    log_density,
    nodes_of,
    refit,
    variance,
)
from phase23.designs.thall.numerics.inputs import Data, Effort, Regressions, sample_of
from phase23.designs.thall.numerics.lattice import (
    Marginal,
)
from phase23.designs.thall.numerics.line import (
    CORNER,
    EVENT,
    NO_WEIGHT,
    TOXICITY,
    largest,
    line_of,
    log_target_along,
    log_value,
)
from phase23.designs.thall.numerics.regression import (
    Mode,
    ModelData,
    NormalPrior,
    Pull,
    arm_count,
    find_mode,
    pulled_mode,
)
from phase23.designs.thall.numerics.tables import empty_tables, normalize
from phase23.stats.arrays import Floats

_REACH = 1024  # lattice points on either side of an intercept
_STIFFNESS = 30.0  # a pull holds a contrast to within its least sd over this
_FEWEST_EFFECTIVE = 12  # nodes, below which a standard error is not believed
_WHOLE_SLACK = 3.0  # Pr(target) may have this many times the error of R
_MAX_ROUNDS = 30


class Integrals(NamedTuple):
    """Log probabilities, and the standard errors of those and of log R. NaN after a failure."""

    target: float
    null: float
    target_error: float
    null_error: float
    ratio_error: float


class _Regression(NamedTuple):
    sample: ModelData
    prior: NormalPrior
    mode: Mode
    mixture: TMixture
    points: Floats


class _Sums(NamedTuple):
    nodes: Floats
    logs: Floats  # by column, over all nodes, and relative to the whole
    shares: Floats  # by column and node
    depth: float


@kernel
def adaptive(data: Data, model: Regressions, arm: int, effort: Effort) -> Integrals:
    regressions = (
        _regression(sample_of(data, model, timed=True), model.event, effort.event_points),
        _regression(sample_of(data, model, timed=False), model.toxicity, effort.toxicity_points),
    )
    failure = Integrals(np.nan, np.nan, np.nan, np.nan, np.nan)
    if not (regressions[EVENT].mode.found and regressions[TOXICITY].mode.found):
        return failure
    steps = np.empty(2)
    for which in range(2):
        one = regressions[which]
        steps[which] = effort.spacing * narrowest(
            one.sample, one.prior, one.mode.point, arm, STANDARD
        )
    line = line_of(model.boundary, steps)
    along, variances = np.empty(line.starts[-1]), np.zeros(3)
    # One node at each mode shows where the sets are nearest, and how deep they lie.
    no_pairs = int(np.int64(0))  # a literal would have `_sums` compiled a second time
    sums = [
        _sums(regressions[which], line.at[which], arm, no_pairs, 2 * SHALLOW, effort.spacing)
        for which in range(2)
    ]
    for attempt in range(_MAX_ROUNDS):
        target = log_target_along(line, sums[EVENT].logs, sums[TOXICITY].logs, along)
        if not target > NO_WEIGHT / 2:
            return failure
        variances[0] = variances[1] = variances[2] = 0.0
        settled, nearest = True, largest(along)
        for which in range(2):
            regression, own = regressions[which], sums[which]
            depth = _depth_needed(own.logs, sums[1 - which].logs, target)
            pairs, axes = len(own.nodes) // (2 * COMPONENTS), own.nodes.shape[1]
            wanted = pairs
            if axes and not attempt:
                _aim(regression, arm, line.at[which, nearest], nearest == CORNER)
                wanted = effort.fewest
                while wanted < 2 * axes and 4 * wanted <= regression.points.shape[1]:
                    wanted *= 2
            elif axes:
                weights = _weights(own.shares, along)
                accurate = _add_variances(weights, effort.tolerance, variances)
                if not accurate and 4 * pairs <= regression.points.shape[1]:
                    refit(regression.mixture, own.nodes, weights)
                    wanted = 2 * pairs
            if wanted > pairs or depth > own.depth:
                depth = max(own.depth, 1.1 * depth + 2)
                sums[which] = _sums(regression, line.at[which], arm, wanted, depth, effort.spacing)
                settled = False
        if settled:
            null = sums[EVENT].logs[IN_NULL] + sums[TOXICITY].logs[IN_NULL]
            return Integrals(
                min(target, 0.0),
                min(null, 0.0),
                math.sqrt(variances[0]),
                math.sqrt(variances[1]),
                math.sqrt(variances[2]),
            )
    return failure


@kernel
def _regression(sample: ModelData, prior: NormalPrior, points: Floats) -> _Regression:
    axes, mode = len(prior.mean), find_mode(sample, prior)
    mixture = TMixture(np.empty((COMPONENTS, axes)), np.empty((COMPONENTS, axes, axes)))
    for component in range(COMPONENTS if mode.found else 0):
        centre_on(sample, prior, mode, mixture, component)
    return _Regression(sample, prior, mode, mixture, points)


@kernel
def _aim(regression: _Regression, arm: int, nearest: float, cornered: bool) -> None:
    """Centre each set's component on the mode at that set's edge, if the mode lies outside it."""
    sample, prior, point = regression.sample, regression.prior, regression.mode.point
    precision = (_STIFFNESS / narrowest(sample, prior, point, arm, STANDARD)) ** 2
    contrast, better = point[arm] - point[0], 1 if sample.timed else -1
    for component in range(IN_NULL, COMPONENTS):
        if component == IN_NULL:
            edge, outside = 0.0, better * contrast > 0
        else:  # along the line, δY is held to a value, not to one side of it
            edge = nearest
            outside = better * (edge - contrast) > 0 or not (sample.timed or cornered)
        if outside:
            mode = pulled_mode(sample, prior, Pull(arm, edge, precision))
            if mode.found:
                centre_on(sample, prior, mode, regression.mixture, component)


@kernel
def _sums(
    regression: _Regression, at: Floats, arm: int, pairs: int, depth: float, spacing: float
) -> _Sums:
    """Over so many pairs of nodes from each component; with none, at the whole's centre."""
    sample, mixture, arms = regression.sample, regression.mixture, arm_count(regression.sample)
    nodes = nodes_of(mixture, regression.points, pairs) if pairs else mixture.centres[:1].copy()
    room = empty_tables(sample, _REACH, spacing, depth)
    curves = np.empty((3, 2 * room.heights.shape[1]))
    point, z = np.empty(arms + nodes.shape[1]), np.empty(nodes.shape[1])
    values = np.empty((len(at), len(nodes)))
    for node in range(len(nodes)):
        for axis in range(nodes.shape[1]):
            point[arms + axis] = nodes[node, axis]
        start, step, size = tabulate_contrast(sample, regression.prior, point, arm, room, curves)
        lattice = Marginal(start, step, curves[0, :size], curves[1, :size], curves[2, :size])
        log_weight = -log_density(mixture, nodes[node], z)
        for column in range(len(at)):
            value = log_value(lattice, sample.timed, column, at[column]) if size else NO_WEIGHT
            values[column, node] = value + log_weight if value > NO_WEIGHT else NO_WEIGHT
    logs = np.empty(len(at))
    for column in range(len(at)):
        logs[column] = normalize(values[column], values[column, largest(values[column])])
    whole = logs[WHOLE] if logs[WHOLE] > NO_WEIGHT / 2 else np.nan
    for column in range(len(at)):
        logs[column] -= whole
    return _Sums(nodes, logs, values, depth)


@kernel(borrow=True)
def _depth_needed(own: Floats, other: Floats, target: float) -> float:
    """Tables of depth d lose a mass near exp(-d), which must be small beside both probabilities."""
    most = other[CORNER + largest(other[CORNER:])]
    return SHALLOW + max(-own[IN_NULL], most - target)


@kernel(reorder=True)
def _weights(shares: Floats, along: Floats) -> Floats:
    """Each node's share in the three integrals."""
    weights = np.zeros((COMPONENTS, shares.shape[1]))
    for column in range(len(along)):
        share = 1.0 if column < CORNER else along[column]
        for node in range(shares.shape[1]):
            weights[min(column, IN_TARGET), node] += share * shares[column, node]
    return weights


@kernel(borrow=True)
def _add_variances(weights: Floats, tolerance: float, variances: Floats) -> bool:
    """To those of log Pr(target), log Pr(null) and log R. Returns whether they are small enough."""
    target = variance(weights[IN_TARGET], weights[WHOLE])
    ratio = variance(weights[IN_TARGET], weights[IN_NULL])
    variances[0] += target
    variances[1] += variance(weights[IN_NULL], weights[WHOLE])
    variances[2] += ratio
    for component in range(COMPONENTS):
        if concentration(weights[component]) * _FEWEST_EFFECTIVE > 1:
            return False
    return max(ratio, target / _WHOLE_SLACK**2) <= tolerance**2
