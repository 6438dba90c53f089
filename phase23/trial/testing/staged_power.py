"""Conditional power under a combination test of two stages."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_power import ClosedPower, Forecast
from phase23.stats.intersections import Intersection, at_share
from phase23.trial.testing.conditional_power import PowerByCount, Prospect, shares_of_full
from phase23.trial.testing.hypotheses import pair_counts

if TYPE_CHECKING:
    from phase23.trial.testing.combination import CombinationTest


class _SoFar(NamedTuple):
    """The two stages."""

    first: Forecast  # as it is expected to end
    first_count: Floats  # by then
    shares: Floats | int  # of the full population's count in stage 1
    second_z: Floats
    second_count: Floats
    intersection: Intersection


@dataclass(frozen=True)
class StagedProspect(Prospect):
    test: "CombinationTest"

    @cached_property
    def _so_far(self) -> _SoFar:
        test, snapshot, name = self.test, self.snapshot, self.test.endpoint.name
        first, *later = test.stages(snapshot)
        evidence, count, second_z = self.seen, self.now, np.zeros(self.now.shape)
        if later:
            evidence, second_z = first.whole, later[0].z
            count = pair_counts(test.first_stage(snapshot), name)
        second_count = np.maximum(self.now - count, 0)
        if later and test.cohorts:
            second_count = pair_counts(test.after_cohort(snapshot, snapshot), name)
        shares = 1 if snapshot.populations is None else shares_of_full(count)
        planned, to_come = test.stage_counts[0], 0.0
        if test.cohorts or snapshot.look < test.adaptation:
            to_come = max(planned[-1] - planned[snapshot.look], 0)
        ahead = self.project(evidence.z, count, count + to_come * shares)
        counted = test.counted_first(snapshot, evidence, snapshot.look >= test.adaptation)
        mean = np.where(counted, ahead.mean, -np.inf)
        if snapshot.settled is not None:  # a set that holds one of these is rejected already
            mean = np.where(snapshot.settled, np.inf, mean)
        return _SoFar(
            Forecast(mean, ahead.variance * counted),
            count + to_come * shares,
            shares,
            second_z,
            second_count,
            test.test_on(evidence)._replace(loadings=None),
        )

    def _second(self, count: Ints | int) -> Forecast:
        test, so_far, whole = self.test, self._so_far, self.last_counts(count)
        first = so_far.first_count
        if test.follows_cohort:  # its later events count toward the look, but are not tested
            first = first + (test.cohort_count(whole) - test.stage_counts[0, -1]) * so_far.shares
        z, now, last = so_far.second_z, so_far.second_count, whole - first
        if not test.has_third_part:
            return self.project(z, now, last)
        before = now
        if self.snapshot.look < len(test.counts) - 2:
            before = np.maximum(now, test.stage_counts[1, -2] * whole / whole[:1])
        (mean, variance), share = self.project(z, now, before), test.share_before_last
        increment = self.project(0 * z, 0 * now, last - before).mean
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
        closed = ClosedPower(
            in_order(first, hypotheses), went_on, alive, intersection, combination, bounds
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
