"""The decision rule (equations 5 and 6), for simulated trials and real ones alike."""

import math
from typing import Any

from phase23.designs.thall.spec import Parameters
from phase23.protocol.data import Decision

_LARGEST_LOG = 690.0  # of an R that is reported: about 1e300, which is still finite


def finite_ratio(log_ratio: float) -> float:
    return math.exp(min(log_ratio, _LARGEST_LOG))


def cutoff(stage: int, parameters: Parameters) -> float:
    return parameters.r1 if stage == 1 else parameters.r2


def floor(stage: int, parameters: Parameters) -> float:
    """The least Pr(target) that passes; 0 where there is no floor."""
    return 0.0 if stage == 1 else parameters.min_pr_target or 0.0


def passes(stage: int, log_ratio: Any, log_target: Any, parameters: Parameters) -> Any:
    """For one log R and log Pr(target), or for arrays of them."""
    above, least = log_ratio > math.log(cutoff(stage, parameters)), floor(stage, parameters)
    return above & (log_target >= math.log(least)) if least else above


def decision_at(
    stage: int, log_ratio: float, log_target: float, parameters: Parameters
) -> Decision:
    if not passes(stage, log_ratio, log_target, parameters):
        return "futility"
    return "continue" if stage == 1 else "efficacy"
