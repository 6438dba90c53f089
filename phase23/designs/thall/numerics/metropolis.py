"""The regressions' posteriors by Metropolis within Gibbs: the yardstick for the quadrature.

A sweep updates each intercept on its own arm's patients, then all shared parameters in one block.
The steps are shaped by the curvature at the mode, so the chain mixes with correlated covariates.
The likelihood is computed afresh from the standard library, without tables.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.regression import (
    Mode,
    ModelData,
    NormalPrior,
    arm_count,
    covariate_effects,
    log_shared_prior,
    move,
    sigma_of,
)
from phase23.stats.arrays import Floats
from phase23.stats.draws import Stream, exponential, normal

_SCALE = 2.4  # the best step for a normal target, in sds (Gelman, Roberts and Gilks, 1996)
_ROOT_HALF = math.sqrt(0.5)


@kernel
def contrast_draws(
    sample: ModelData, prior: NormalPrior, mode: Mode, draws: int, stream: Stream
) -> Floats:
    """γ[j] - γ[0] by experimental arm and draw, from a chain that starts at the mode."""
    arms, size, patients = arm_count(sample), len(mode.point), sample.starts[-1]
    point, proposal, z = mode.point.copy(), np.empty(size), np.zeros(size)
    effects, new_effects = np.empty(patients), np.empty(patients)
    heights, new_heights = np.empty(arms), np.empty(arms)
    _log_posteriors(sample, prior, point, effects, heights)
    contrasts = np.empty((arms - 1, draws))
    for draw in range(draws):
        for arm in range(arms):
            old = point[arm]
            point[arm] += _SCALE * normal(stream) / mode.root[arm, arm]
            height = _arm_log_posterior(sample, prior, point, effects, arm)
            if heights[arm] - height < exponential(stream):
                heights[arm] = height
            else:
                point[arm] = old
        if size > arms:
            _propose(mode, point, z, arms, stream, proposal)
            gain = _log_posteriors(sample, prior, proposal, new_effects, new_heights)
            if heights.sum() + log_shared_prior(prior, point) - gain < exponential(stream):
                point, proposal = proposal, point
                effects, new_effects = new_effects, effects
                heights, new_heights = new_heights, heights
        for arm in range(1, arms):
            contrasts[arm - 1, draw] = point[arm] - point[0]
    return contrasts


@kernel(borrow=True)
def _propose(mode: Mode, point: Floats, z: Floats, arms: int, stream: Stream, out: Floats) -> None:
    """A step in the shared parameters, which takes the intercepts along."""
    for item in range(arms, len(z)):
        z[item] = _SCALE / math.sqrt(len(z) - arms) * normal(stream)
    move(mode, z, out)
    for item in range(len(z)):
        out[item] += point[item]


@kernel(borrow=True)
def _log_posteriors(
    sample: ModelData, prior: NormalPrior, point: Floats, effects: Floats, heights: Floats
) -> float:
    """The whole log posterior. It fills in the covariate effects and each arm's part."""
    covariate_effects(sample, point, effects)
    total = log_shared_prior(prior, point)
    for arm in range(len(heights)):
        heights[arm] = _arm_log_posterior(sample, prior, point, effects, arm)
        total += heights[arm]
    return total


@kernel(borrow=True)
def _arm_log_posterior(
    sample: ModelData, prior: NormalPrior, point: Floats, effects: Floats, arm: int
) -> float:
    first, middle, end = sample.starts[2 * arm : 2 * arm + 3]
    total = -0.5 * (point[arm] / prior.arm_sd) ** 2
    precision = 1 / sigma_of(sample, point)
    product = 1.0  # of probabilities, so that few logarithms are needed
    for patient in range(first, end):
        linear = point[arm] + effects[patient]
        if not sample.timed:
            product /= 1 + math.exp(linear if patient < middle else -linear)
        elif patient < middle:
            product *= math.erfc((sample.log_time[patient] - linear) * precision * _ROOT_HALF) / 2
        else:
            total -= 0.5 * ((sample.log_time[patient] - linear) * precision) ** 2 + point[-1]
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)
