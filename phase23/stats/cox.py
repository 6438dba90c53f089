"""Cox's estimate of the hazard ratio of two arms, with Breslow's handling of ties."""

import math

from phase23.stats.compiled import kernel
from phase23.stats.logrank import Cohort, logrank_at

_MAX_STEPS = 15
_LAST_STEP = 1e-3  # Newton's method leaves an error of about its square


@kernel
def cox_at(patients: Cohort, cut: float) -> tuple[float, float]:
    """Minus the log hazard ratio, and its information, on the data as they stand at `cut`.

    Where the partial likelihood has no maximum, as when an arm has no events, half an event is
    added to each arm (the log-F prior of Greenland and Mansournia, 2015).
    """
    theta = information = 0.0
    for added in (0.0, 1.0):
        theta = 0.0
        for _ in range(_MAX_STEPS):
            ratio = math.exp(-theta)
            test, share = logrank_at(patients, cut, ratio), ratio / (1 + ratio)
            information = test.variance + added * share * (1 - share)
            if information <= 0:
                break
            step = (test.score + added * (share - 0.5)) / information
            theta += min(max(step, -1.0), 1.0)
            if abs(step) < _LAST_STEP:
                return theta, information
    return theta, information
