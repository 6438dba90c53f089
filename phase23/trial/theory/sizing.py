"""The count of the last look that gives a plan its power, by normal theory."""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy.special import ndtri

from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.boundaries import BoundaryError
from phase23.stats.roots import increasing_root
from phase23.stats.survival import fixed_drift, single_test_factor
from phase23.trial.plan import Plan
from phase23.trial.theory.arms import Arms
from phase23.trial.theory.tolerance import SizeError
from phase23.trial.theory.values import stops_of

_LEAST_GAIN = 1.01  # of the last look's count, over that of a look which does not move with it
_NEAR = 1e-4  # a root at which the power is farther from its aim is only a jump


def required_count(plan_at: Callable[[float], Plan], beta: float) -> float:
    """Unrounded, in the scenario that the trial is planned on.

    `plan_at` gives a plan that the theory covers, from the count of its last look.
    """

    def power_at(count: float) -> float:
        return stops_of(_arms(plan_at(count), beta)).confirmed.best

    def count_at(log_gain: float) -> float:
        return min(least + math.exp(min(log_gain, 100)), MAX_PATIENTS)

    def surplus(count: float) -> float:
        try:
            return float(ndtri(min(max(power_at(count), 1e-12), 1 - 1e-12)) + ndtri(beta))
        except BoundaryError:
            # A futility bound on the estimate rises with the size, until it meets the other.
            return math.inf

    least, single_test = _landmarks(_arms(plan_at(1e-9), beta), beta)
    if surplus(MAX_PATIENTS) < 0:
        raise SizeError(
            f"the power is only {power_at(MAX_PATIENTS):.3f} even with a count of "
            f"{MAX_PATIENTS:,} at the last look. Check the effect, and hold the earlier looks "
            "later or ease their rules"
        )
    if 0 <= surplus(least) < math.inf:
        raise SizeError("the power is already higher with the least count that the looks allow")
    start = math.log(max(single_test - least, least / 2))
    count = count_at(increasing_root(lambda x: surplus(count_at(x)), start, 1.6, 1e-6))
    if math.isnan(count):
        count = count_at(start)
    if abs(power_at(count) - (1 - beta)) > _NEAR:
        raise SizeError("these bounds stop too many trials for any size to give the power")
    return count


def _landmarks(smallest: Arms, beta: float) -> tuple[float, float]:
    """The least count that the last look can have, and that which a single test would need."""
    plan = smallest.plan
    per_pair = float(plan.timings[-1].per_control(plan.open_arms[-1])) / (1 + plan.allocation)
    single_test = (fixed_drift(plan.tests[0].alpha, beta) / smallest.drifts.max()) ** 2
    return max(_LEAST_GAIN * per_pair * smallest.counts[-1], 2), per_pair * single_test


def _arms(plan: Plan, beta: float) -> Arms:
    """In a trial whose every count comes."""
    unlimited, target = replace(plan, patients=None, max_duration=math.inf), plan.targets[0]
    arms = Arms.of(unlimited, plan.scenario(plan.planned_on))
    if plan.arms > 1 or target.endpoint.sigma:
        return arms
    factor = single_test_factor(target.alpha, beta, arms.spread)
    return replace(arms, drifts=factor * arms.drifts, spread=1)
