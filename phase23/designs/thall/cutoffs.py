"""The decision rule (equations 5 and 6), for simulated trials and real ones alike."""

import math
from typing import Any

from phase23.designs.thall.spec import Parameters
from phase23.protocol.data import Decision


def cutoff(stage: int, parameters: Parameters) -> float:
    return parameters.r1 if stage == 1 else parameters.r2


def passes(stage: int, log_ratio: Any, parameters: Parameters) -> Any:
    """For one log R, or for an array of them."""
    return log_ratio > math.log(cutoff(stage, parameters))


def decision_at(stage: int, log_ratio: float, parameters: Parameters) -> Decision:
    if not passes(stage, log_ratio, parameters):
        return "futility"
    return "continue" if stage == 1 else "efficacy"
