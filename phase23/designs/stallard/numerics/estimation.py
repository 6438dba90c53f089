"""Estimates, confidence limits and p-values that allow for the selection and the stopping.

Lower limits and estimates are worked out as if all arms were as good as the selected one, which
is when selection flatters it most. Upper limits are worked out as if it had had no rival.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.designs.stallard.conduct import Statistics
from phase23.designs.stallard.plan import StoppingPlan
from phase23.stats.arrays import Floats, Ints
from phase23.stats.boundaries import Rules, Shape, solve_bounds
from phase23.stats.closed_test import combine
from phase23.stats.differences import Contrast
from phase23.stats.maximum import dunnett
from phase23.stats.roots import falling_roots
from phase23.stats.stagewise import Ordering
from phase23.trial.comparisons import Rates

_LARGEST_Z = 50  # of a score test: it grows without limit as the difference nears 1


class Estimate(NamedTuple):
    low: Floats
    value: Floats
    high: Floats


class ScoreTest(NamedTuple):
    """In place of a Contrast for two rates, whose variance depends on the effect tested."""

    rates: Rates
    effect: Floats
    se: Floats

    def z(self) -> Floats:
        return self.rates.z[0]

    def z_against(self, null: Floats) -> Floats:
        """It goes on falling beyond ±1, so that every value has its root."""
        beyond = (null - null.clip(-1, 1)) / self.se
        return self.rates.z_against(null)[0].clip(-_LARGEST_Z, _LARGEST_Z) - _LARGEST_Z * beyond

    def null_at(self, z: Floats | float) -> Floats:
        start = (self.effect - z * self.se).clip(-0.9, 0.9)
        return falling_roots(lambda null: self.z_against(null) - z, start, self.se).clip(-1, 1)


class SelectedArm(NamedTuple):
    """One selected arm of each trial, up to the look at which it is estimated."""

    cumulative: Sequence[Contrast | ScoreTest]  # by look
    stages: Sequence[Contrast | ScoreTest]  # for the combination test
    rivals: Ints  # the arms that went on, with this one

    @classmethod
    def of(
        cls, plan: StoppingPlan, found: Statistics, look: int, slot: Ints, rows: Ints | slice
    ) -> "SelectedArm":
        def pick(values: Floats) -> Floats:
            if values.shape[1] == 1:
                return values[: look + 1, 0][..., rows]
            index = slot[rows].reshape((1,) * (values.ndim - 1) + (-1,))
            return np.take_along_axis(values[: look + 1][..., rows], index, axis=1)[:, 0]

        def by_look(contrast: Contrast, counts: Floats | None) -> Sequence[Contrast | ScoreTest]:
            picked = contrast.apply(pick)
            if counts is None:
                return [picked.at(each) for each in range(look + 1)]
            rates = (Rates(plan.setup.endpoint, sums) for sums in counts)
            return list(map(ScoreTest, rates, picked.effect, picked.se))

        counts = None if found.counts is None else pick(found.counts)
        gains = None if counts is None else np.diff(counts, axis=0, prepend=0)
        stages = by_look(found.stages, gains) if found.stages else ()
        return cls(
            by_look(found.cumulative, counts), stages, np.maximum(found.choice.filled[rows], 1)
        )

    def pivot(self, plan: StoppingPlan, look: int, theta: Floats, adjusted: bool) -> Floats:
        """The test statistic against the effect `theta`, with or without Dunnett's adjustment."""
        if not self.stages:
            return self.cumulative[look].z_against(theta)
        parts = (self.stages if look else self.cumulative)[: look + 1]
        z, arms = np.array([part.z_against(theta) for part in parts]), plan.setup.arms
        if adjusted:
            test = dunnett(arms, plan.setup.correlation)
            z[0], z[1:] = test.score(z[0], arms), test.score(z[1:], self.rivals)
        return combine(z, plan.stages[: look + 1])[-1]

    def theta_at(
        self, plan: StoppingPlan, look: int, bound: Floats | float, adjusted: bool
    ) -> Floats:
        """The effect at which `pivot` equals `bound`."""
        now = self.cumulative[look]
        if not self.stages:
            return now.null_at(bound)
        most = 1 if isinstance(now, ScoreTest) else np.inf
        start = (now.effect - bound * now.se).clip(-0.9 * most, 0.9 * most)
        roots = falling_roots(
            lambda theta: self.pivot(plan, look, theta, adjusted) - bound, start, now.se
        )
        return roots.clip(-most, most)


def naive_estimate(plan: StoppingPlan, now: Contrast | ScoreTest) -> Estimate:
    z = -float(ndtri(plan.level))
    low = now.null_at(z)
    return Estimate(
        low, now.effect, now.null_at(-z) if isinstance(now, ScoreTest) else 2 * now.effect - low
    )


def _ordering(plan: StoppingPlan, look: int, lower: Floats, arms: int) -> Ordering:
    uppers, lowers = (tuple(side[:look].tolist()) for side in (plan.bounds.upper, lower))
    return Ordering(plan.sizes[: look + 1], uppers, lowers, arms, plan.setup.correlation)


def p_value(plan: StoppingPlan, look: int, statistic: float) -> float:
    """The chance under the global null of an earlier rejection, or of as large a statistic now."""
    return _ordering(plan, look, plan.binding_lower, plan.null_arms).tail(statistic)


def adjusted_estimate(plan: StoppingPlan, arm: SelectedArm, look: int, tabulated: bool) -> Estimate:
    """For trials that stop at `look`. Tables serve many trials for the price of a few."""
    method = _by_repeated_tests if plan.setup.combines else _by_ordering
    low, value, high = method(plan, arm, look, tabulated)
    if plan.setup.trial.endpoint == "binary":
        # A continuity correction of half a response. That of the lower limit fades toward the
        # null hypothesis, where the limit must agree with the test.
        half, null = 0.5 / plan.sizes[look], plan.setup.endpoint.null_effect
        low = low - np.clip((low - null) / 2, 0, half)
        value = np.maximum(value - half, low)
    return Estimate(low, value, high)


def _by_ordering(plan: StoppingPlan, arm: SelectedArm, look: int, tabulated: bool) -> Estimate:
    now, arms = arm.cumulative[look], plan.null_arms
    z = now.z()

    def limit(lower: Floats, arms: int, level: float) -> Floats:
        return now.null_at(z - _ordering(plan, look, lower, arms).means(z, level, tabulated))

    # The lower limit counts on futility only if the test does, so the two always agree.
    return Estimate(
        limit(plan.binding_lower, arms, plan.level),
        limit(plan.obeyed_lower, arms, 0.5),
        limit(plan.obeyed_lower, 1, 1 - plan.level),
    )


def _by_repeated_tests(
    plan: StoppingPlan, arm: SelectedArm, look: int, tabulated: bool
) -> Estimate:
    """Shift the stages' p-values until the combination test just rejects (Posch and others, 2005).

    Each limit has a bound that is crossed with its own level at any of the looks that matter to
    it, so it holds however the trial came to stop.
    """
    setup, upper = plan.setup, plan.repeated_bounds
    no_stop = (upper == np.inf) & (plan.bounds.lower == -np.inf)
    no_stop[0] &= setup.trial.selection.threshold is None
    furthest = _flat_bound(plan.sizes, tuple(no_stop.tolist()), plan.level)
    low = arm.theta_at(plan, look, upper[look if upper[look] < np.inf else -1], adjusted=True)
    high = arm.theta_at(plan, look, -furthest, adjusted=False)
    excess = 0.0 if no_stop[:look].all() else _stopping_excess(plan, arm, look, tabulated)
    return Estimate(low, arm.theta_at(plan, look, excess, adjusted=True).clip(low, high), high)


def _stopping_excess(plan: StoppingPlan, arm: SelectedArm, look: int, tabulated: bool) -> Floats:
    """By how much the statistic exceeds its median-unbiased mean, after the earlier looks.

    It is taken to move as a single arm's Z does, but for the slope of Dunnett's score in stage 1.
    """
    setup = plan.setup
    statistic = arm.pivot(plan, look, np.full(1, setup.endpoint.null_effect), adjusted=True)
    _, slope = dunnett(setup.arms, setup.correlation).invert(np.zeros(1), setup.arms)
    ordering = _ordering(plan, look, plan.obeyed_lower, 1)._replace(boost=slope.item())
    return statistic - ordering.means(statistic, 0.5, tabulated)


@lru_cache(maxsize=64)
def _flat_bound(sizes: tuple[float, ...], skipped: tuple[bool, ...], level: float) -> float:
    """Pocock's constant for the looks that are not skipped."""
    kept = [size for size, skip in zip(sizes, skipped, strict=True) if not skip]
    return float(solve_bounds(kept, Rules(Shape(0.5, level))).upper[-1])


def repeated_interval(
    plan: StoppingPlan, arm: SelectedArm, look: int
) -> tuple[Floats, Floats] | None:
    """Jennison and Turnbull's (1989) interval; None at a look that has no efficacy bound."""
    bound = plan.repeated_bounds[look]
    if bound == np.inf:
        return None
    low = arm.theta_at(plan, look, bound, adjusted=True)
    return low, arm.theta_at(plan, look, -bound, adjusted=False)


def always_covered(plan: StoppingPlan, arm: SelectedArm, last: int, theta: Floats) -> Floats:
    """Whether every repeated interval up to the look `last` holds `theta`."""
    covered = np.ones(len(theta), bool)
    for look in np.flatnonzero(plan.repeated_bounds[: last + 1] < np.inf).tolist():
        bound = plan.repeated_bounds[look]
        covered &= arm.pivot(plan, look, theta, adjusted=True) <= bound
        covered &= arm.pivot(plan, look, theta, adjusted=False) >= -bound
    return covered
