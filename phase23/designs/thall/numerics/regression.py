"""Bayesian regressions with an intercept for each arm, and their posterior mode.

    logistic    logit Pr(Y = 1) = γ[arm] + β·x
    lognormal   log T ~ N(γ[arm] + β·x, σ²), with right censoring

The parameters are ordered (γ, β, log σ), and have independent normal priors. Those after γ are
called shared: given them, the arms are independent.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints
from phase23.stats.elementary import exp, log

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LOWEST_Z, _HIGHEST_Z, _PER_UNIT = -40, 8, 64
_Z = np.arange(_LOWEST_Z * _PER_UNIT, _HIGHEST_Z * _PER_UNIT + 2) / _PER_UNIT
_LOG_PHI_REST = log_ndtr(_Z) + np.minimum(_Z, 0) ** 2 / 2
_HAZARD_REST = np.exp(-(_Z**2) / 2 - _LOG_ROOT_2PI - log_ndtr(_Z)) + np.minimum(_Z, 0)

_MAX_STEPS = 200
# The mode only centres a quadrature or starts a chain, so a fifth of an sd is near enough.
_NEAR_ENOUGH = 0.2**2


class ModelData(NamedTuple):
    """Patients sorted by arm. Within an arm, those with Y = 1 or with an event come last."""

    starts: Ints  # arm j runs from starts[2j] to starts[2j + 2], and divides at starts[2j + 1]
    terms: Floats  # by term and patient
    log_time: Floats
    timed: bool  # lognormal, not logistic


class NormalPrior(NamedTuple):
    arm_sd: float  # about 0
    mean: Floats  # of the shared parameters
    sd: Floats


class Pull(NamedTuple):
    """A normal penalty that holds the contrast γ[arm] - γ[0] near a value."""

    arm: int
    value: float
    precision: float


class Mode(NamedTuple):
    point: Floats
    root: Floats  # lower triangular; root @ root.T is the curvature of the log posterior
    found: bool


@kernel(inline=True, borrow=True)
def _look_up(table: Floats, z: float) -> float:
    place = (min(_HIGHEST_Z, max(_LOWEST_Z, z)) - _LOWEST_Z) * _PER_UNIT
    cell = np.uint32(place)
    low = table[cell]
    return low + (place - cell) * (table[cell + np.uint32(1)] - low)


@kernel(inline=True, borrow=True)
def log_phi(z: float) -> float:
    """log Φ(z) from a table: within 3e-5 above z = -40, and within a share of 3e-4 below."""
    return _look_up(_LOG_PHI_REST, z) - 0.5 * min(z, 0.0) ** 2


@kernel(inline=True, borrow=True)
def arm_count(sample: ModelData) -> int:
    return len(sample.starts) // 2


@kernel(inline=True, borrow=True)
def sigma_of(sample: ModelData, point: Floats) -> float:
    return math.exp(point[-1]) if sample.timed else 1.0


@kernel(borrow=True)
def covariate_effects(sample: ModelData, point: Floats, out: Floats) -> None:
    """β·x for each patient."""
    terms, arms = sample.terms, arm_count(sample)
    for patient in range(len(out)):
        out[patient] = 0.0
    for term in range(len(terms)):
        effect = point[arms + term]
        for patient in range(len(out)):
            out[patient] += effect * terms[term, patient]


@kernel(borrow=True)
def log_shared_prior(prior: NormalPrior, point: Floats) -> float:
    arms = len(point) - len(prior.mean)
    total = 0.0
    for shared in range(len(prior.mean)):
        total -= 0.5 * ((point[arms + shared] - prior.mean[shared]) / prior.sd[shared]) ** 2
    return total


@kernel(borrow=True)
def move(mode: Mode, z: Floats, out: Floats) -> None:
    """The step from the mode that stands for z ~ N(0, I) in the normal approximation.

    Each parameter depends only on its own item of z and on the later ones.
    """
    root = mode.root
    for row in range(len(out) - 1, -1, -1):
        rest = z[row]
        for later in range(row + 1, len(out)):
            rest -= root[later, row] * out[later]
        out[row] = rest / root[row, row]


@kernel(borrow=True)
def whiten(mode: Mode, slopes: Floats) -> None:
    """Turn, in place, a function's slopes in the parameters into its slopes in z."""
    root = mode.root
    for row in range(len(slopes)):
        for earlier in range(row):
            slopes[row] -= root[row, earlier] * slopes[earlier]
        slopes[row] /= root[row, row]


class _Slopes(NamedTuple):
    """Each patient's log likelihood as a function of the linear term η."""

    score: Floats  # the first derivative
    weight: Floats  # minus the second
    terms: Floats  # the sample's, then log T - η, which is how log σ acts


@kernel
def find_mode(sample: ModelData, prior: NormalPrior) -> Mode:
    return pulled_mode(sample, prior, Pull(arm_count(sample) - 1, 0.0, 0.0))


@kernel
def pulled_mode(sample: ModelData, prior: NormalPrior, pull: Pull) -> Mode:
    """Newton's method with step halving, from the prior means."""
    patients, size = sample.starts[-1], arm_count(sample) + len(prior.mean)
    slopes = _Slopes(np.empty(patients), np.empty(patients), np.empty((len(prior.mean), patients)))
    for term in range(len(sample.terms)):
        for patient in range(patients):
            slopes.terms[term, patient] = sample.terms[term, patient]
    point = _starting_point(sample, prior, slopes.score)
    mode = Mode(point, np.empty((size, size)), True)
    gradient, step = np.empty(size), np.zeros(size)
    best = -np.inf
    for _ in range(_MAX_STEPS):
        gap = point[pull.arm] - point[0] - pull.value
        height = _log_posterior(sample, prior, point, slopes) - pull.precision * gap * gap / 2
        if not height > best:
            for item in range(size):
                step[item] /= 2
                point[item] -= step[item]
            continue
        best = height
        _derivatives(sample, prior, slopes, mode, gradient)
        gradient[0] += pull.precision * gap
        gradient[pull.arm] -= pull.precision * gap
        mode.root[0, 0] += pull.precision
        mode.root[pull.arm, pull.arm] += pull.precision
        mode.root[pull.arm, 0] -= pull.precision
        if not cholesky(mode.root):
            break
        whiten(mode, gradient)
        move(mode, gradient, step)
        distance = 0.0
        for item in range(size):
            point[item] += step[item]
            distance += gradient[item] ** 2
        if distance < _NEAR_ENOUGH:
            return mode
    return Mode(point, mode.root, False)


@kernel
def _starting_point(sample: ModelData, prior: NormalPrior, effects: Floats) -> Floats:
    arms = arm_count(sample)
    point = np.zeros(arms + len(prior.mean))
    for shared in range(len(prior.mean)):
        point[arms + shared] = prior.mean[shared]
    covariate_effects(sample, point, effects)
    guess_intercepts(sample, effects, point)
    return point


@kernel(borrow=True)
def guess_intercepts(sample: ModelData, effects: Floats, point: Floats) -> None:
    """Put rough intercepts in `point`, given its shared parameters and each patient's β·x."""
    starts = sample.starts
    for arm in range(arm_count(sample)):
        first, middle, end = starts[2 * arm], starts[2 * arm + 1], starts[2 * arm + 2]
        point[arm] = 0.0
        for patient in range(first, end):
            observed = sample.log_time[patient] if sample.timed else 0.0
            point[arm] += (observed - effects[patient]) / (end - first)
        if sample.timed:
            point[arm] += 1.5 * sigma_of(sample, point) * (middle - first) / (end - first + 1)
        else:
            point[arm] += math.log((end - middle + 0.1) / (middle - first + 0.1))


@kernel(reorder=True, borrow=True)
def _log_posterior(sample: ModelData, prior: NormalPrior, point: Floats, slopes: _Slopes) -> float:
    """Up to a constant. It fills `slopes` on the way."""
    starts, score = sample.starts, slopes.score
    covariate_effects(sample, point, score)
    total = log_shared_prior(prior, point)
    for arm in range(arm_count(sample)):
        total -= 0.5 * (point[arm] / prior.arm_sd) ** 2
        for patient in range(starts[2 * arm], starts[2 * arm + 2]):
            score[patient] += point[arm]
    if sample.timed:
        return total + _lognormal(sample, point[-1], slopes)
    return total + _logistic(sample, slopes)


@kernel(reorder=True, borrow=True)
def _logistic(sample: ModelData, slopes: _Slopes) -> float:
    """The log likelihood, given η in `slopes.score`."""
    starts, score, weight = sample.starts, slopes.score, slopes.weight
    for group in range(len(starts) - 1):
        for patient in range(starts[group], starts[group + 1]):
            weight[patient] = 1.0 if group % 2 else -1.0
    total = 0.0
    for patient in range(len(score)):
        sign = weight[patient]
        against = -sign * score[patient]  # the log odds against what was seen
        odds = exp(-abs(against))
        total -= max(against, 0.0) + log(1 + odds)
        share = 1 / (1 + odds)
        score[patient] = sign * (share if against > 0 else odds * share)
        weight[patient] = odds * share * share
    return total


@kernel(reorder=True, borrow=True)
def _lognormal(sample: ModelData, log_sigma: float, slopes: _Slopes) -> float:
    """The log likelihood, given η in `slopes.score`."""
    starts, score, weight, terms = sample.starts, slopes.score, slopes.weight, slopes.terms
    precision = math.exp(-log_sigma)
    total = 0.0
    for group in range(len(starts) - 1):
        for patient in range(starts[group], starts[group + 1]):
            residual = sample.log_time[patient] - score[patient]
            z = residual * precision
            if group % 2:
                total -= 0.5 * z * z + log_sigma
                slope, curvature = z, 1.0
            else:
                total += log_phi(-z)
                slope = _look_up(_HAZARD_REST, -z) + max(z, 0.0)
                curvature = min(slope * (slope - z), 1.0)
            score[patient] = slope * precision
            weight[patient] = curvature * precision * precision
            terms[len(terms) - 1, patient] = residual
    return total


@kernel(reorder=True, borrow=True)
def _derivatives(
    sample: ModelData, prior: NormalPrior, slopes: _Slopes, mode: Mode, gradient: Floats
) -> None:
    """The gradient, and in `mode.root` the lower triangle of the curvature."""
    arms, starts, curvature = arm_count(sample), sample.starts, mode.root
    score, weight, terms = slopes
    events = 0
    for arm in range(arms):
        events += starts[2 * arm + 2] - starts[2 * arm + 1]
        slope, bend = -mode.point[arm] / prior.arm_sd**2, 1 / prior.arm_sd**2
        for patient in range(starts[2 * arm], starts[2 * arm + 2]):
            slope += score[patient]
            bend += weight[patient]
        gradient[arm], curvature[arm, arm] = slope, bend
        for other in range(arm):
            curvature[arm, other] = 0.0
    for term in range(len(terms)):
        row = arms + term
        for arm in range(arms):
            bend = 0.0
            for patient in range(np.uint64(starts[2 * arm]), np.uint64(starts[2 * arm + 2])):
                bend += weight[patient] * terms[term, patient]
            curvature[row, arm] = bend
        for other in range(term + 1):
            bend = 0.0
            for patient in range(len(weight)):
                bend += weight[patient] * terms[term, patient] * terms[other, patient]
            curvature[row, arms + other] = bend
        slope = 0.0
        for patient in range(len(score)):
            slope += score[patient] * terms[term, patient]
        if sample.timed and term == len(terms) - 1:
            # The two are about equal at the mode, and the larger keeps the curvature positive.
            curvature[row, row] += max(slope, events)
            slope -= events
        gradient[row] = slope - (mode.point[row] - prior.mean[term]) / prior.sd[term] ** 2
        curvature[row, row] += 1 / prior.sd[term] ** 2


@kernel(borrow=True)
def cholesky(matrix: Floats) -> bool:
    """Factor the lower triangle in place. False if it is not positive definite."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif 0 < rest < np.inf:
                matrix[row, row] = math.sqrt(rest)
            else:
                return False
    return True
