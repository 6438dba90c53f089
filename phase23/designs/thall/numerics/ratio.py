"""The statistic R = Pr(δ in the target set | data) / Pr(δ in the null set | data), equation 4.

Toxicity is observed, so the likelihood (1) is a product of two regressions with no parameter in
common, even where toxicity shifts the event time. Hence δT and δY are independent a posteriori.

A simulation screens every arm with a small fixed rule, and bounds that rule's error. Where the
error could change a decision, the arm is integrated again adaptively.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.adaptive import adaptive
from phase23.designs.thall.numerics.inputs import NULL, TARGET, Data, Effort, Regressions
from phase23.designs.thall.numerics.screen import screen
from phase23.stats.arrays import Bools, Floats

# A bound on the error of log R that is accepted. The error itself is then about 0.04.
ACCEPTED = 0.25
_ROUGH = 0.15  # the tolerance of a first integration, which settles most decisions
_SIGMAS = 5  # standard errors of an integration, as the bound on its error


class Concern(NamedTuple):
    """The cutoffs with which an analysis may be compared, as logarithms."""

    low: float  # for R
    high: float
    floor_low: float  # for Pr(target)
    floor_high: float
    accepted: float


EVERYWHERE = Concern(-math.inf, math.inf, -math.inf, 0.0, ACCEPTED)


@kernel
def log_probabilities(data: Data, model: Regressions, concern: Concern) -> Floats:
    """Of the target and the null set, by experimental arm. All NaN if a posterior fails."""
    logs, errors = screen(data, model)
    failed, treated, effort = math.isnan(logs[0, 0]), _treated(data), model.effort
    for tolerance in (_ROUGH, effort.tolerance):
        for arm in range(len(logs)):
            if failed or _matters(logs, errors, treated, arm, concern):
                points = effort.event_points, effort.toxicity_points
                found = adaptive(
                    data, model, arm + 1, Effort(*points, effort.fewest, tolerance, effort.spacing)
                )
                if math.isnan(found.target):
                    logs.fill(np.nan)
                    return logs
                logs[arm, TARGET], logs[arm, NULL] = found.target, found.null
                errors[arm, TARGET] = errors[arm, NULL] = _SIGMAS * found.ratio_error / 2
        failed = False
    return logs


@kernel(borrow=True)
def _matters(logs: Floats, errors: Floats, treated: Bools, arm: int, concern: Concern) -> bool:
    """Whether an arm's error could change which arm is best, or whether the best passes."""
    error = errors[arm, TARGET] + errors[arm, NULL]
    low, high = _bounds(logs, errors, arm)
    if error <= concern.accepted or not treated[arm] or high < concern.low:
        return False
    contested = False
    for other in range(len(logs)):
        if other != arm and treated[other]:
            other_low, other_high = _bounds(logs, errors, other)
            if other_low > high and concern.low > -np.inf:
                return False
            contested |= other_high > low
    target, target_error = logs[arm, TARGET], errors[arm, TARGET]
    near_floor = concern.floor_low - target_error <= target <= concern.floor_high + target_error
    return contested or low <= concern.high or (near_floor and target_error > concern.accepted)


@kernel(inline=True, borrow=True)
def _bounds(logs: Floats, errors: Floats, arm: int) -> tuple[float, float]:
    log_ratio = logs[arm, TARGET] - logs[arm, NULL]
    error = errors[arm, TARGET] + errors[arm, NULL]
    return log_ratio - error, log_ratio + error


@kernel
def _treated(data: Data) -> Bools:
    """Whether each experimental arm has patients."""
    treated = np.zeros(data.arms - 1, np.bool_)
    for arm in data.arm:
        if arm > 0:
            treated[arm - 1] = True
    return treated


@kernel
def best_arm(data: Data, logs: Floats) -> tuple[int, float]:
    """The arm with the largest R among those with patients, and its log R.

    After a failed posterior log R is -∞, which passes no cutoff.
    """
    treated = _treated(data)
    best, largest = 1, -np.inf
    for arm in range(1, data.arms):
        log_ratio = logs[arm - 1, TARGET] - logs[arm - 1, NULL]
        if treated[arm - 1] and log_ratio > largest:
            best, largest = arm, log_ratio
    return best, largest
