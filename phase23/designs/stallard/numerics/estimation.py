"""Estimates, confidence limits and p-values that allow for the selection and the stopping.

Lower limits and estimates are worked out as if all arms were as good as the selected one, which
is when selection flatters it most. Upper limits are worked out as if it had had no rival.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.stallard.conduct import Statistics
from phase23.designs.stallard.plan import StoppingPlan
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_test import combine
from phase23.stats.differences import Contrast
from phase23.stats.stagewise import Ordering
from phase23.trial.statistics import Rates
from phase23.trial.statistics.comparison import Invertible, WaldTest
from phase23.trial.statistics.rates import ScoreTest
from phase23.trial.testing.estimation import Interval, Inversion, flat_bound


class SelectedArm(NamedTuple):
    """One selected arm of each trial, up to the look at which it is estimated."""

    plan: StoppingPlan
    look: int
    cumulative: Sequence[Invertible]  # by look
    stages: Sequence[Invertible]  # for the combination test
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

        def by_look(contrast: Contrast, counts: Floats | None) -> Sequence[Invertible]:
            picked = contrast.apply(pick)
            if counts is None:
                return [WaldTest(*picked.at(each)) for each in range(look + 1)]
            rates = (Rates(plan.setup.endpoint, sums) for sums in counts)
            return list(map(ScoreTest, rates, picked.effect, picked.se))

        counts = None if found.counts is None else pick(found.counts)
        gains = None if counts is None else np.diff(counts, axis=0, prepend=0)
        stages = by_look(found.stages, gains) if found.stages else ()
        rivals = np.maximum(found.choice.filled[rows], 1)
        return cls(plan, look, by_look(found.cumulative, counts), stages, rivals)

    def test_at(self, look: int) -> Inversion:
        setup, parts = self.plan.setup, (self.stages if look else self.cumulative)[: look + 1]

        def combined(theta: Floats | float, adjusted: bool) -> Floats:
            z = np.array([part.z_against(theta) for part in parts])
            for stage, test in enumerate(setup.dunnetts(look + 1) if adjusted else ()):
                z[stage] = test.score(z[stage], self.rivals if stage else setup.arms)
            return combine(z, self.plan.stages[: look + 1])[-1]

        return Inversion(self.cumulative[look], combined if self.stages else None)

    def naive(self) -> Interval:
        return self.test_at(self.look).naive(self.plan.level)

    def always_covers(self, theta: Floats) -> Bools:
        """Whether every repeated interval so far holds `theta`."""
        covered, bounds = np.ones(len(theta), bool), self.plan.repeated_bounds
        for look in np.flatnonzero(bounds[: self.look + 1] < np.inf).tolist():
            covered &= self.test_at(look).statistic(theta, adjusted=True) <= bounds[look]
            covered &= self.test_at(look).statistic(theta, adjusted=False) >= -bounds[look]
        return covered

    def p_value(self, statistic: float) -> float:
        """The chance under the global null of an earlier rejection, or of as much now."""
        return self._ordering(self.plan.binding_lower, self.plan.null_arms).tail(statistic)

    def adjusted(self, tabulated: bool) -> Interval:
        """For trials that stop at this look. Tables serve many trials for the price of a few."""
        setup = self.plan.setup
        method = self._by_repeated_tests if setup.combines else self._by_ordering
        low, value, high = method(tabulated)
        if setup.trial.endpoint == "binary":
            # A continuity correction of half a response. That of the lower limit fades toward the
            # null hypothesis, where the limit must agree with the test.
            half = 0.5 / self.plan.sizes[self.look]
            low = low - np.clip((low - setup.endpoint.null_effect) / 2, 0, half)
            value = np.maximum(value - half, low)
        return Interval(low, value, high)

    def _ordering(self, lower: Floats, arms: int) -> Ordering:
        plan, look = self.plan, self.look
        uppers, lowers = (tuple(side[:look].tolist()) for side in (plan.bounds.upper, lower))
        return Ordering(plan.sizes[: look + 1], uppers, lowers, arms, plan.setup.correlation_in(0))

    def _by_ordering(self, tabulated: bool) -> Interval:
        plan, now = self.plan, self.cumulative[self.look]
        z = now.z_against(plan.setup.endpoint.null_effect)

        def limit(lower: Floats, arms: int, level: float) -> Floats:
            return now.null_at(z - self._ordering(lower, arms).means(z, level, tabulated))

        # The lower limit counts on futility only if the test does, so the two always agree.
        return Interval(
            limit(plan.binding_lower, plan.null_arms, plan.level),
            limit(plan.obeyed_lower, plan.null_arms, 0.5),
            limit(plan.obeyed_lower, 1, 1 - plan.level),
        )

    def _by_repeated_tests(self, tabulated: bool) -> Interval:
        """Shift the stages' p-values until the test just rejects (Posch and others, 2005).

        Each limit has a bound that is crossed with its own level at any of the looks that matter
        to it, so it holds however the trial came to stop.
        """
        plan, look, test = self.plan, self.look, self.test_at(self.look)
        upper = plan.repeated_bounds
        may_stop = (upper < np.inf) | (plan.bounds.lower > -np.inf)
        may_stop[0] |= plan.setup.trial.selection.threshold is not None
        furthest = flat_bound(tuple(np.compress(may_stop, plan.sizes).tolist()), plan.level)
        low = test.effect_at(upper[look if upper[look] < np.inf else -1], adjusted=True)
        high = test.effect_at(-furthest, adjusted=False)
        excess = self._stopping_excess(test, tabulated) if may_stop[:look].any() else 0.0
        return Interval(low, test.effect_at(excess, adjusted=True).clip(low, high), high)

    def _stopping_excess(self, test: Inversion, tabulated: bool) -> Floats:
        """By how much the statistic exceeds its median-unbiased mean, after the earlier looks.

        It is taken to move as one arm's Z does, but for the slope of Dunnett's score in stage 1.
        """
        setup = self.plan.setup
        statistic = test.statistic(setup.endpoint.null_effect, adjusted=True)
        _, slope = setup.dunnetts(1)[0].invert(np.zeros(1), setup.arms)
        ordering = self._ordering(self.plan.obeyed_lower, 1)._replace(boost=slope.item())
        return statistic - ordering.means(statistic, 0.5, tabulated)
