"""The one conditional power: of reaching the last look's bound, in the trial as it will go on.

It takes the last look's count as the rules have left it, the arms that are open, and the test that
will be applied. The looks in between are left aside.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_power import ClosedPower, Forecast
from phase23.stats.intersections import Combination, at_share
from phase23.trial.confirmation import CombinationTest, Test
from phase23.trial.hypotheses import Comparisons, open_hypotheses, pair_counts
from phase23.trial.looks import Look
from phase23.trial.snapshot import FULL, Snapshot

# By trial, from the last look's count.
PowerByCount = Callable[[Ints | int], Floats]


@dataclass(frozen=True)
class ConditionalPower:
    test: Test
    bound: float
    last: Look
    open_arms: Sequence[int]  # by look, the most that the plan has open
    planned: float  # the count of an arm and the control at the last look
    # Of a cohort that is followed on: its own part of that count, as a function of the count.
    cohort_count: Callable[[Floats], Floats] | None = None
    effect: float | None = None  # a difference or a hazard ratio; by default, the one observed

    def __call__(self, snapshot: Snapshot) -> Floats:
        """By hypothesis and trial: were it among those that go on."""
        outlook, count = _Outlook(self, snapshot), snapshot.count_of_last(self.last.count)
        hypotheses, trials = outlook.now.shape
        return np.array([outlook.power(np.full(trials, one))(count) for one in range(hypotheses)])

    def of_leader(self, snapshot: Snapshot) -> PowerByCount:
        """Of the open hypothesis with the largest Z."""
        outlook = _Outlook(self, snapshot)
        return outlook.power(outlook.rank.argmax(axis=0))


class _Outlook:
    """What is expected of the data to come. Counts are those of a hypothesis's arm and control."""

    def __init__(self, plan: ConditionalPower, snapshot: Snapshot) -> None:
        self.plan, self.snapshot, self.look = plan, snapshot, len(snapshot.earlier)
        name, ratio = plan.test.endpoint, plan.last.allocation
        endpoint = snapshot.patients.endpoints[name]
        self.is_open, self.now = open_hypotheses(snapshot), pair_counts(snapshot, name)
        self.seen = Comparisons.of(snapshot, name, isinstance(plan.test, CombinationTest))
        self.rank = np.where(self.is_open, self.seen.z, -np.inf)
        counts = np.maximum(self.now, 1)
        # By how much the sum behind Z, with the variance 1 for each outcome or event, is to grow.
        self.drift = self.seen.z / np.sqrt(counts)
        if plan.effect is not None:
            unit = self.seen.information / counts
            if endpoint.is_survival:
                unit = np.full(counts.shape, ratio / (1 + ratio) ** 2)  # Schoenfeld's
            self.drift = (endpoint.effect_of(plan.effect) - endpoint.null_effect) * np.sqrt(unit)

    def last_counts(self, count: Ints | int) -> Floats:
        """By hypothesis and trial, when the last look has this count of its own."""
        plan, last, populations = self.plan, self.plan.last, self.snapshot.populations
        pair = np.full(self.now.shape, plan.planned)
        if last.time is None and last.endpoint == plan.test.endpoint:
            arms = np.clip(self.snapshot.arms.sum(axis=0), 1, plan.open_arms[-1])
            groups = {"trial": 1 + arms * last.allocation, "control": 1, "arm": last.allocation}
            pair[:] = count * (1 + last.allocation) / groups[last.per]
        if populations is None:
            return pair
        # Beside the full population a subgroup keeps its share. Alone, it is what the look counts.
        return np.where(populations[FULL], pair * _shares(self.now), pair)

    def project(self, z: Floats, now: Floats, then: Floats) -> Forecast:
        """A Z, when its count has grown from `now` to `then`."""
        gain = np.maximum(then - now, 0)
        whole = np.maximum(now + gain, 1e-9)
        return Forecast((z * np.sqrt(now) + self.drift * gain) / np.sqrt(whole), gain / whole)

    def power(self, hypothesis: Ints) -> PowerByCount:
        """Of one hypothesis in each trial."""
        if isinstance(self.plan.test, CombinationTest):
            return self._staged.power(hypothesis)

        def power(count: Ints | int) -> Floats:
            ahead = self.project(self.seen.z, self.now, self.last_counts(count))
            return np.take_along_axis(ahead.chance_of(self.plan.bound), hypothesis[None], 0)[0]

        return power

    @cached_property
    def _staged(self) -> "_StagedOutlook":
        assert isinstance(self.plan.test, CombinationTest)
        return _StagedOutlook(self, self.plan.test)


class _StagedOutlook:
    """The two stages of a combination test, each as it is expected to end."""

    def __init__(self, outlook: _Outlook, test: CombinationTest) -> None:
        self.outlook, self.test = outlook, test
        snapshot, look, name = outlook.snapshot, outlook.look, test.endpoint
        stages = test.stages(snapshot)
        evidence, first_now = outlook.seen, outlook.now
        self.second_z = np.zeros(first_now.shape)
        if stages.second:
            evidence, first_now = stages.first, pair_counts(test.first_stage(snapshot), name)
            self.second_z = stages.second_z
        self.intersection = test.test_on(evidence)._replace(loadings=None)
        self.combination = Combination(test.combine, test.shares[-1])
        self.shares = 1 if snapshot.populations is None else _shares(first_now)

        to_come = 0.0
        if test.cohorts or look < test.adaptation:
            to_come = max(test.first_counts[-1] - test.first_counts[look], 0)
        self.first_then = first_now + to_come * self.shares
        counted = test.counted_first(snapshot, evidence, look >= test.adaptation)
        first = outlook.project(evidence.z, first_now, self.first_then)
        mean = np.where(counted, first.mean, -np.inf)
        if snapshot.settled is not None:  # a set that holds one of these is rejected already
            mean = np.where(snapshot.settled, np.inf, mean)
        self.first = Forecast(mean, first.variance * counted)
        self.second_now = np.maximum(outlook.now - first_now, 0)
        if test.cohorts and stages.second:
            self.second_now = pair_counts(snapshot.where(~test.cohort(snapshot)), name)

    def second(self, count: Ints | int) -> Forecast:
        outlook, test = self.outlook, self.test
        whole = outlook.last_counts(count)
        spent = self.first_then
        if cohort_count := outlook.plan.cohort_count:  # its later events count, but are not tested
            spent = spent + (cohort_count(whole) - test.first_counts[-1]) * self.shares
        z, now, last = self.second_z, self.second_now, whole - spent
        if not test.has_third_part:
            return outlook.project(z, now, last)
        before = now
        if outlook.look < len(test.counts) - 2:
            planned = test.counts[-2] - test.first_counts[-2]
            before = np.maximum(now, planned * whole / whole[:1])
        (mean, variance), share = outlook.project(z, now, before), test.share_before_last
        increment = outlook.project(0 * z, 0 * now, last - before).mean
        mean = math.sqrt(share) * mean + math.sqrt(1 - share) * increment
        return Forecast(mean, share * variance + 1 - share)

    def power(self, hypothesis: Ints) -> PowerByCount:
        bound, hypotheses = self.outlook.plan.bound, len(self.first.mean)
        if hypotheses == 1 and self.combination.method == "inverse_normal":
            return lambda count: self._combined(self.second(count)).chance_of(bound)[0]
        order, went_on, alive = self._line_up(hypothesis)
        shares = [self.test.alpha_share(size, hypotheses) for size in range(1, hypotheses + 1)]
        bounds = [float(at_share(np.array(bound), 1 / share)) for share in shares]

        def in_order(forecast: Forecast, rows: int) -> Forecast:
            return Forecast(*(np.take_along_axis(one, order[:rows], 0) for one in forecast))

        first = in_order(self.first, hypotheses)
        closed = ClosedPower(first, went_on, alive, self.intersection, self.combination, bounds)
        return lambda count: closed(in_order(self.second(count), len(alive)))

    def _combined(self, second: Forecast) -> Forecast:
        share = self.combination.share
        variance = share * self.first.variance + (1 - share) * second.variance
        return Forecast(self.combination(self.first.mean, second.mean), variance)

    def _line_up(self, hypothesis: Ints) -> tuple[Ints, Bools, Bools]:
        """The order for `ClosedPower`; and in it, who counts in stage 2, and who stays to the end.

        Where a selection is still to come, it keeps this hypothesis and its strongest rivals.
        """
        outlook, adaptation = self.outlook, self.test.adaptation
        is_it = np.arange(len(outlook.now))[:, None] == hypothesis
        alive = went_on = outlook.is_open | is_it
        if outlook.look > adaptation:
            went_on = open_hypotheses(outlook.snapshot.earlier[adaptation]) | is_it
        order = np.lexsort((-outlook.rank, ~went_on, ~is_it), axis=0)
        went_on, alive = (np.take_along_axis(one, order, 0) for one in (went_on, alive))
        if outlook.snapshot.populations is None:
            open_arms = outlook.plan.open_arms
            went_on[open_arms[min(adaptation + 1, len(open_arms) - 1)] :] = False
            alive[open_arms[-1] :] = False
        rows = went_on.sum(axis=0).max()
        return order, went_on[:rows], alive[:rows]


def _shares(counts: Floats) -> Floats:
    """Of each population's count, in that of the full one."""
    return np.maximum(counts, 1) / np.maximum(counts[FULL], 1)
