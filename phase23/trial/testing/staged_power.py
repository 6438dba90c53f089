"""Conditional power under a combination test of two stages."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_power import ClosedPower, Forecast
from phase23.stats.intersections import Intersection, at_share
from phase23.trial.testing.conditional_power import Gain, PowerByCount, Prospect
from phase23.trial.testing.hypotheses import Comparisons, pair_counts
from phase23.trial.testing.projection import shares_of_full

if TYPE_CHECKING:
    from phase23.trial.testing.combination import CombinationTest


class _SoFar(NamedTuple):
    """The two stages."""

    first: Forecast  # as it is expected to end
    first_count: Floats  # by then
    shares: Floats | int  # of the full population's count in stage 1
    second_z: Floats
    second_count: Floats
    second_held: Floats  # the variance of the sum behind that Z
    intersection: Intersection


@dataclass(frozen=True)
class StagedProspect(Prospect):
    test: "CombinationTest"

    @cached_property
    def _so_far(self) -> _SoFar:
        test, snapshot, name = self.test, self.snapshot, self.test.endpoint.name
        evidence, count = self.seen, self.now
        if snapshot.look >= test.adaptation:
            read = test.first_stage(snapshot, -1)
            evidence = Comparisons.of(read, name, test.closure.followed)
            count = pair_counts(read, name)
        second_z = second_count = second_held = np.zeros(self.now.shape)
        if snapshot.look > test.adaptation:
            second = test.stages(snapshot)[1]
            second_z, second_count = second.z, np.maximum(self.now - count, 0)
            if test.cohorts:
                second_count = pair_counts(test.after_cohort(snapshot, snapshot), name)
            second_held = self.held(second.whole, second_count)
        shares = 1 if snapshot.populations is None else shares_of_full(count)
        planned, to_come = test.stage_counts[0], 0.0
        if test.cohorts or snapshot.look < test.adaptation:
            to_come = max(planned[-1] - planned[snapshot.look], 0)
        by_the_end = count + to_come * shares
        if self._follows_cohort:
            date, now = self._first_date(-1), self.projection.now
            by_the_end = np.where(date > now, self.projection.cohort_counts_by(date), count)
        size = self._cohort_size
        gain = self.gain(count / size, by_the_end / size, "cohort" if test.cohorts else "all")
        gain = Gain(size * gain.variance, size * gain.mean)
        ahead = gain.after(evidence.z, self.held(evidence, count))
        counted = test.counted_first(snapshot, evidence, snapshot.look >= test.adaptation)
        mean = np.where(counted, ahead.mean, -np.inf)
        if snapshot.settled is not None:  # a set that holds one of these is rejected already
            mean = np.where(snapshot.settled, np.inf, mean)
        return _SoFar(
            Forecast(mean, ahead.variance * counted),
            by_the_end,
            shares,
            second_z,
            second_count,
            second_held,
            test.test_on(evidence)._replace(loadings=None),
        )

    @property
    def _cohort_size(self) -> Floats | int:
        """Over the planned. How far its events have gone is by their share of its patients."""
        test, plan = self.test, self.test.plan
        if not (test.growth and self._follows_cohort):
            return 1
        enrolled = [*self.snapshot.earlier, self.snapshot][test.adaptation].enrolled
        controls = sum(one.patients / one.groups for one in plan.course[test.adaptation].spells)
        return np.maximum(enrolled[0] + enrolled[1:], 1) / (controls * (1 + plan.allocation))

    @property
    def _follows_cohort(self) -> bool:
        """Whether the patients of stage 1 are known, and go on having events."""
        return self.test.follows_cohort and self.snapshot.look >= self.test.adaptation

    def _first_date(self, look: int) -> Floats:
        """Where the reading of that cohort is expected to end."""
        plan, end = self.test.plan, self.test.follow_up[look]
        if end is None:
            count = plan.timings[-1].count
            if not self.test.cuts_cohort_at_plan:
                count = self.snapshot.count_of_last(count)
            return self.projection.date_of(len(plan.looks) - 1, count)
        return self.projection.date_of_cohorts(end.events) if end.events else np.array(end.time)

    def _second_count(self, look: int, count: Ints | int) -> Floats:
        """The cohort's later events count toward a look, but are not tested."""
        test, so_far, ahead = self.test, self._so_far, self.projection
        if self._follows_cohort:
            date = ahead.date_of(look, count)
            if test.awaited(look):
                date = np.maximum(date, self._first_date(look))
            return ahead.counts_by(date, count) - ahead.cohort_counts_by(date)
        first, course = so_far.first_count, test.plan.course
        if test.follows_cohort:
            unread = test.count_among(course[test.adaptation], course[look].time)
            first = first + (unread - test.stage_counts[0, -1]) * so_far.shares
        return self.counts_at(look, count) - first

    def _second(self, count: Ints | int) -> Forecast:
        test, so_far, look = self.test, self._so_far, len(self.test.counts) - 1
        z, now, last = so_far.second_z, so_far.second_count, self._second_count(look, count)

        def gain(start: Floats, end: Floats) -> Gain:
            if test.cohorts:
                return self.gain(start, end, "later", count)
            return self.gain(so_far.first_count + start, so_far.first_count + end, "all", count)

        if not test.has_third_part:
            return gain(now, last).after(z, so_far.second_held)
        before = now
        if self.snapshot.look < look - 1:
            before = self._second_count(look - 1, test.plan.timings[look - 1].count)
            before = np.maximum(now, before)
        mean, variance = gain(now, before).after(z, so_far.second_held)
        increment, share = gain(before, last).after(0, 0).mean, test.share_before_last
        mean = math.sqrt(share) * mean + math.sqrt(1 - share) * increment
        return Forecast(mean, share * variance + 1 - share)

    def power(self, hypothesis: Ints) -> PowerByCount:
        first, combination = self._so_far.first, self.test.combination(-1)
        hypotheses, share = len(first.mean), combination.shares[0]

        def alone(count: Ints | int) -> Floats:
            second = self._second(count)
            variance = share * first.variance + (1 - share) * second.variance
            return Forecast(combination(first.mean, second.mean), variance).chance_of(self.bound)[0]

        if hypotheses == 1 and combination.method == "inverse_normal":
            return alone
        order, went_on, alive = self._line_up(hypothesis)
        shares = [self.test.alpha_share(size, hypotheses) for size in range(1, hypotheses + 1)]
        bounds = [float(at_share(np.array(self.bound), 1 / share)) for share in shares]

        def in_order(forecast: Forecast, rows: int) -> Forecast:
            return Forecast(*(np.take_along_axis(one, order[:rows], 0) for one in forecast))

        intersection = self._so_far.intersection
        tests = intersection, intersection._replace(correlation=self.test.later_correlation)
        closed = ClosedPower(
            in_order(first, hypotheses), went_on, alive, tests, combination, bounds
        )
        return lambda count: closed(in_order(self._second(count), len(alive)))

    def _line_up(self, hypothesis: Ints) -> tuple[Ints, Bools, Bools]:
        """The order for `ClosedPower`; and in it, who counts in stage 2, and who stays to the end.

        Where a selection is still to come, it keeps this hypothesis and its strongest rivals.
        """
        snapshot, adaptation = self.snapshot, self.test.adaptation
        is_it = np.arange(len(self.now))[:, None] == hypothesis
        alive = went_on = snapshot.open_hypotheses | is_it
        if snapshot.look > adaptation:
            went_on = snapshot.earlier[adaptation].open_hypotheses | is_it
        order = np.lexsort((-self.rank, ~went_on, ~is_it), axis=0)
        went_on, alive = (np.take_along_axis(one, order, 0) for one in (went_on, alive))
        if snapshot.populations is None:
            open_arms = self.test.plan.open_arms
            went_on[open_arms[min(adaptation + 1, len(open_arms) - 1)] :] = False
            alive[open_arms[-1] :] = False
        rows = went_on.sum(axis=0).max()
        return order, went_on[:rows], alive[:rows]
