"""One arm's contrast given the shared parameters, as far into its tails as is asked.

All is on the log scale and nothing is normalized, so nodes can be added up as they come.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.lattice import FEWEST_POINTS, Marginal, accumulate, log_add
from phase23.designs.thall.numerics.regression import (
    ModelData,
    NormalPrior,
    arm_count,
    covariate_effects,
    guess_intercepts,
    log_shared_prior,
    sigma_of,
)
from phase23.designs.thall.numerics.tables import Tables, tabulate_arm
from phase23.stats.arrays import Floats
from phase23.stats.elementary import exp, log

STANDARD = 0  # the arm
SHALLOW = 10.0  # the depth at which a sum's remaining terms no longer count
_COARSENINGS = 12  # of a lattice that is too short, each by a factor of 2
_MAX_STEP = 0.4  # in log odds or in σ, at a spacing of 1: the edge of a likelihood without events


@kernel(borrow=True)
def narrowest(sample: ModelData, prior: NormalPrior, point: Floats, arm: int, other: int) -> float:
    """The least sd that an intercept can have anywhere, if it rests on these arms' patients.

    A patient's information is at most 1 / σ², or 1 / 4 on the log odds.
    """
    starts, sigma = sample.starts, sigma_of(sample, point)
    patients = starts[2 * arm + 2] - starts[2 * arm]
    if other != arm:
        patients += starts[2 * other + 2] - starts[2 * other]
    information = patients / sigma**2 if sample.timed else patients / 4
    return min(1 / math.sqrt(information + 2 / prior.arm_sd**2), _MAX_STEP * sigma)


@kernel(borrow=True)
def tabulate_contrast(
    sample: ModelData, prior: NormalPrior, point: Floats, arm: int, room: Tables, curves: Floats
) -> tuple[float, float, int]:
    """The joint log density of the node in `point` and of γ[arm] - γ[0], with its two tails.

    They go in the rows of `curves`. The step of `room` is in units of `narrowest`. Returns the
    lattice's start, step and size, which is 0 where the node has no weight.
    """
    covariate_effects(sample, point, room.effects)
    guess_intercepts(sample, room.effects, point)
    constant = log_shared_prior(prior, point)
    for other in range(1, arm_count(sample)):
        if other != arm:
            step = _tabulate(sample, prior, point, other, other, room, SHALLOW)
            if not step:
                return 0.0, 1.0, 0
            constant += _log_sum(room.heights[other, room.first[other] : room.end[other]])
            constant += math.log(step)
    step = _tabulate(sample, prior, point, arm, STANDARD, room, room.depth)
    if not step:
        return 0.0, 1.0, 0
    standard = room.heights[0, room.first[0] : room.end[0]]
    treated = room.heights[arm, room.first[arm] : room.end[arm]]
    lag, size = _log_correlation(standard, treated, room.depth, curves[1], curves[0])
    for column in range(size):
        curves[0, column] += constant + math.log(step)
    start = point[arm] - point[0] + (room.first[arm] - room.first[0] + lag) * step
    accumulate(Marginal(start, step, curves[0, :size], curves[1, :size], curves[2, :size]))
    return start, step, size


@kernel(borrow=True)
def _tabulate(
    sample: ModelData,
    prior: NormalPrior,
    point: Floats,
    arm: int,
    other: int,
    room: Tables,
    depth: float,
) -> float:
    """Two arms, or one given twice, each about its own intercept. Returns the step, or else 0."""
    step = room.step * narrowest(sample, prior, point, arm, other)
    for _ in range(_COARSENINGS):
        tables = Tables(
            room.heights, room.first, room.end, room.effects, room.offsets, room.block, step, depth
        )
        peak = 0.0
        for which in range(1 + (other != arm)):
            one = other if which else arm
            peak += tabulate_arm(sample, prior, point, tables, one, point[one])
        if math.isfinite(peak):
            return step
        step *= 2
    return 0.0


@kernel(borrow=True)
def _log_sum(logs: Floats) -> float:
    total = logs[0]
    for column in range(1, len(logs)):
        total = log_add(total, logs[column])
    return total


@kernel(reorder=True, borrow=True)
def _log_correlation(
    standard: Floats, treated: Floats, depth: float, peaks: Floats, out: Floats
) -> tuple[int, int]:
    """log Σ exp(standard[k] + treated[k + lag]), down to the depth. Returns the first lag and size.

    Both are concave, so a sum has one largest term, whose place falls as the lag grows.
    """
    last, lags = len(standard) - 1, len(standard) + len(treated) - 1
    place, top = last, 0
    for index in range(lags):
        lag = index - last
        place = min(place, len(treated) - 1 - lag)
        while place > max(0, -lag) and (
            standard[place - 1] + treated[place - 1 + lag] >= standard[place] + treated[place + lag]
        ):
            place -= 1
        peaks[index], out[index] = standard[place] + treated[place + lag], place
        if peaks[index] > peaks[top]:
            top = index
    first = max(min(top - FEWEST_POINTS // 2, lags - FEWEST_POINTS), 0)
    end = first + FEWEST_POINTS
    while first > 0 and peaks[first - 1] > peaks[top] - depth:
        first -= 1
    while end < lags and peaks[end] > peaks[top] - depth:
        end += 1
    below = above = 2  # the terms that count on either side, which change slowly with the lag
    for index in range(first, end):
        lag, place, peak = index - last, int(out[index]), peaks[index]
        lowest, highest = max(0, -lag), min(last, len(treated) - 1 - lag)
        low, high = max(place - below + 2, lowest), min(place + above - 2, highest)
        while low > lowest and standard[low] + treated[low + lag] > peak - SHALLOW:
            low -= 1
        while high < highest and standard[high] + treated[high + lag] > peak - SHALLOW:
            high += 1
        below, above = max(place - low, 2), max(high - place, 2)
        total = 0.0
        left, right = np.uint64(low), np.uint64(low + lag)
        for term in range(np.uint64(high + 1 - low)):
            total += exp(standard[left + term] + treated[right + term] - peak)
        out[index - first] = peak + log(total)
    return first - last, end - first
