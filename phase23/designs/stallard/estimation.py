"""Estimates, confidence limits and p-values that allow for the selection and the stopping.

Lower limits and estimates are worked out as if all arms were as good as the selected one, which
is when selection flatters it most. Upper limits are worked out as if it had had no rival.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.designs.stallard.conduct import Evidence
from phase23.designs.stallard.plan import Plan
from phase23.designs.stallard.setup import Setup
from phase23.stats.arrays import Floats, Ints
from phase23.stats.boundaries import Rules, Shape, solve_bounds
from phase23.stats.closed_test import combine
from phase23.stats.differences import Contrast
from phase23.stats.maximum import dunnett
from phase23.stats.stagewise import Ordering

_MAX_STEPS = 200


class Estimate(NamedTuple):
    low: Floats
    value: Floats
    high: Floats


class Course(NamedTuple):
    """One selected arm of each trial, by look."""

    cumulative: Contrast
    stages: Contrast | None
    rivals: Ints  # the arms that went on, with this one

    @classmethod
    def of(cls, evidence: Evidence, slot: Ints) -> "Course":
        def pick(values: Floats) -> Floats:
            if values.shape[1] == 1:
                return values[:, 0]
            return np.take_along_axis(values, slot[None, None], axis=1)[:, 0]

        stages = evidence.stages and evidence.stages.apply(pick)
        return cls(evidence.cumulative.apply(pick), stages, np.maximum(evidence.choice.filled, 1))

    def of_trials(self, rows: Ints | slice) -> "Course":
        index = np.s_[:, rows]
        stages = self.stages and self.stages.at(index)
        return Course(self.cumulative.at(index), stages, self.rivals[rows])

    def pivot(self, setup: Setup, look: int, theta: Floats, adjusted: bool) -> Floats:
        """The test statistic against the effect `theta`, with or without Dunnett's adjustment."""
        if self.stages is None:
            return self.cumulative.at(look).z_against(theta)
        z = (self.stages if look else self.cumulative).at(np.s_[: look + 1]).z_against(theta)
        if adjusted:
            test = dunnett(setup.trial.arms, setup.correlation)
            z[0], z[1:] = test.score(z[0], setup.trial.arms), test.score(z[1:], self.rivals)
        return combine(z, setup.stages[: look + 1])[-1]

    def theta_at(self, setup: Setup, look: int, bound: Floats | float, adjusted: bool) -> Floats:
        """The effect at which `pivot` equals `bound`."""
        now = self.cumulative.at(look)
        start = now.null_at(bound)
        if self.stages is None:
            return start
        return _falling_roots(
            lambda theta: self.pivot(setup, look, theta, adjusted) - bound, start, now.se
        )


def _falling_roots(function: Callable[[Floats], Floats], x: Floats, unit: Floats) -> Floats:
    """Secant steps for all trials at once, each kept within the bracket that it has found.

    `unit` is about the run in x over which the function falls by 1.
    """
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    value, run = function(x), unit
    for _ in range(_MAX_STEPS):
        going = np.abs(value) > 1e-7
        if not going.any():
            break
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        target = np.where(going, x + value * run, x)
        astray = going & ((target < low) | (target > high))
        target[astray] = (low[astray] + high[astray]) / 2
        reached = function(target)
        step, fall = target - x, value - reached
        run = np.divide(step, fall, out=2 * run, where=step * fall > 0)
        x, value = target, reached
    return x


def naive_estimate(plan: Plan, now: Contrast) -> Estimate:
    z = -float(ndtri(plan.level))
    return Estimate(now.null_at(z), now.effect, now.null_at(-z))


def _ordering(plan: Plan, look: int, lower: Floats, arms: int) -> Ordering:
    uppers, lowers = (tuple(side[:look].tolist()) for side in (plan.bounds.upper, lower))
    return Ordering(plan.sizes[: look + 1], uppers, lowers, arms, plan.setup.correlation)


def p_value(plan: Plan, look: int, statistic: float) -> float:
    """The chance under the global null of an earlier rejection, or of as large a statistic now."""
    return _ordering(plan, look, plan.binding_lower, plan.null_arms).tail(statistic)


def adjusted_estimate(plan: Plan, course: Course, look: int, tabulated: bool) -> Estimate:
    """For trials that stop at `look`. Tables serve many trials for the price of a few."""
    method = _by_repeated_tests if plan.setup.combines else _by_ordering
    low, value, high = method(plan, course, look, tabulated)
    if plan.setup.trial.endpoint == "binary":
        # Half a response: on a lattice, the median alone is too high more often than too low.
        value = np.maximum(value - 0.5 / plan.sizes[look], low)
    return Estimate(low, value, high)


def _by_ordering(plan: Plan, course: Course, look: int, tabulated: bool) -> Estimate:
    now, arms = course.cumulative.at(look), plan.null_arms
    z = now.z()

    def limit(lower: Floats, arms: int, level: float) -> Floats:
        return now.null_at(z - _ordering(plan, look, lower, arms).means(z, level, tabulated))

    # The lower limit counts on futility only if the test does, so the two always agree.
    return Estimate(
        limit(plan.binding_lower, arms, plan.level),
        limit(plan.bounds.lower, arms, 0.5),
        limit(plan.bounds.lower, 1, 1 - plan.level),
    )


def _by_repeated_tests(plan: Plan, course: Course, look: int, tabulated: bool) -> Estimate:
    """Shift the stages' p-values until the combination test just rejects (Posch and others, 2005).

    Each limit has a bound that is crossed with its own level at any of the looks that matter to
    it, so it holds however the trial came to stop.
    """
    setup, upper = plan.setup, plan.repeated_bounds
    no_stop = (upper == np.inf) & (plan.bounds.lower == -np.inf)
    no_stop[0] &= setup.trial.selection.threshold is None
    furthest = _flat_bound(plan.sizes, tuple(no_stop.tolist()), plan.level)
    low = course.theta_at(setup, look, upper[look if upper[look] < np.inf else -1], adjusted=True)
    high = course.theta_at(setup, look, -furthest, adjusted=False)
    excess = 0.0 if no_stop[:look].all() else _stopping_excess(plan, course, look, tabulated)
    return Estimate(low, course.theta_at(setup, look, excess, adjusted=True).clip(low, high), high)


def _stopping_excess(plan: Plan, course: Course, look: int, tabulated: bool) -> Floats:
    """By how much the statistic exceeds its median-unbiased mean, after the earlier looks.

    It is taken to move as a single arm's Z does, but for the slope of Dunnett's score in stage 1.
    """
    setup = plan.setup
    statistic = course.pivot(setup, look, np.zeros(1), adjusted=True)
    _, slope = dunnett(setup.trial.arms, setup.correlation).invert(np.zeros(1), setup.trial.arms)
    ordering = _ordering(plan, look, plan.bounds.lower, 1)._replace(boost=slope.item())
    return statistic - ordering.means(statistic, 0.5, tabulated)


@lru_cache(maxsize=64)
def _flat_bound(sizes: tuple[float, ...], skipped: tuple[bool, ...], level: float) -> float:
    """Pocock's constant for the looks that are not skipped."""
    kept = [size for size, skip in zip(sizes, skipped, strict=True) if not skip]
    return float(solve_bounds(kept, Rules(Shape(0.5, level))).upper[-1])


def repeated_interval(plan: Plan, course: Course, look: int) -> tuple[Floats, Floats] | None:
    """Jennison and Turnbull's (1989) interval; None at a look that has no efficacy bound."""
    bound = plan.repeated_bounds[look]
    if bound == np.inf:
        return None
    low = course.theta_at(plan.setup, look, bound, adjusted=True)
    return low, course.theta_at(plan.setup, look, -bound, adjusted=False)


def always_covered(plan: Plan, course: Course, last: int, theta: Floats) -> Floats:
    """Whether every repeated interval up to the look `last` holds `theta`."""
    covered = np.ones(len(theta), bool)
    for look in np.flatnonzero(plan.repeated_bounds[: last + 1] < np.inf).tolist():
        bound = plan.repeated_bounds[look]
        covered &= course.pivot(plan.setup, look, theta, adjusted=True) <= bound
        covered &= course.pivot(plan.setup, look, theta, adjusted=False) >= -bound
    return covered
