"""One endpoint's test as a plan fixes it: its stages, their weights, and its bounds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection, at_share
from phase23.stats.maximum import common_correlation
from phase23.trial.composed.parts import CohortEnd, Target
from phase23.trial.confirmation import CombinationTest, CumulativeTest, Test
from phase23.trial.estimation import Estimator
from phase23.trial.familywise import Levels, Monitoring
from phase23.trial.gatekeeping import Gatekeeping, passed_share
from phase23.trial.hypotheses import Comparisons, has_outcomes, pair_counts
from phase23.trial.looks import Look
from phase23.trial.observed_bounds import bound_at, rising
from phase23.trial.planning import Expected
from phase23.trial.snapshot import Snapshot

if TYPE_CHECKING:
    from phase23.trial.composed.plan import Plan


class PlannedTest:
    """One endpoint's. Counts are the outcomes or events of one arm and the control, by look."""

    def __init__(self, plan: "Plan", target: Target) -> None:
        self.plan, self.target = plan, target
        self.alpha, self.raised_alpha = target.alpha, target.raised_alpha
        self.endpoint = plan.endpoints[target.endpoint]
        self.cohorts = bool(
            set(plan.endpoints_read(plan.looks[: plan.adaptation + 1])) - {target.endpoint}
        )
        # With several hypotheses, alpha can pass between endpoints only if each leaves some free.
        self.gatekeeping: Gatekeeping | None = None
        self.least_share = 1.0  # of its alpha, at which a hypothesis or a set of them is tested
        if plan.passes_alpha and plan.hypotheses > 1:
            self.least_share = 1 / plan.hypotheses  # Bonferroni's, in the cumulative test
            if plan.combines:
                self.gatekeeping = Gatekeeping(is_second=not target.alpha)
                self.least_share = self.gatekeeping.share(1, plan.hypotheses)
                if target.alpha:
                    passed = target.raised_alpha - target.alpha
                    self.raised_alpha = target.alpha + passed * passed_share(plan.hypotheses)

    def _count(self, patients: Expected, time: float) -> float:
        count = self.plan.outlook.count(self.target.endpoint, patients.spells, time)
        return round(count * (1 + self.plan.allocation), 6)

    def is_counted_at(self, look: int) -> bool:
        """Whether the look falls at a count of this endpoint, which then fixes its information."""
        timing = self.plan.timings[look]
        return timing.time is None and timing.endpoint == self.endpoint.name

    @cached_property
    def follow_up(self) -> list[CohortEnd | None]:
        """By look, where the reading of the stage 1 cohort ends."""
        given, looks = self.target.stage1_follow_up, len(self.plan.looks)
        if not (self.plan.combines and self.cohorts and self.endpoint.is_survival):
            return [None] * looks
        return given if isinstance(given, list) else [given] * looks

    def waits_at(self, look: int) -> bool:
        """Whether the look waits until the cohort's follow-up is complete."""
        has_own = isinstance(self.target.stage1_follow_up, list) or look == len(self.plan.looks) - 1
        return look > self.plan.adaptation and has_own and self.follow_up[look] is not None

    @cached_property
    def stage_counts(self) -> tuple[list[float], list[float]]:
        """Of stage 1, and of both stages."""
        plan, first, both = self.plan, [], []
        cohort, ratio = plan.course[plan.adaptation], plan.allocation
        for look, (expected, end) in enumerate(zip(plan.course, self.follow_up, strict=True)):
            whole = self._count(expected, expected.time)
            own = whole
            if look > plan.adaptation:
                own = self._count(cohort, (expected if self.cohorts else cohort).time)
            read = own
            if end and look > plan.adaptation:
                fixed = (end.events or 0) * (1 + ratio) / (1 + plan.arms * ratio)
                fixed = self._count(cohort, end.time) if end.time else fixed
                read = fixed if self.waits_at(look) else min(own, fixed)
            first.append(read)
            both.append(whole - own + read)
        return first, both

    @property
    def counts(self) -> list[float]:
        return self.stage_counts[1]

    @cached_property
    def shares(self) -> list[float]:
        given, shares = self.target.stage1_share if self.plan.combines else None, []
        for look, (first, both) in enumerate(zip(*self.stage_counts, strict=True)):
            stated = given[look] if isinstance(given, list) else given
            planned = round(first / both, 4) if both else 1.0
            shares.append(stated if stated and look > self.plan.adaptation else planned)
        return shares

    @property
    def intersection(self) -> Intersection:
        plan = self.plan
        method = plan.intersection if plan.combines else "dunnett"
        return Intersection(method, plan.hypotheses, plan.correlation)

    @cached_property
    def staged(self) -> CombinationTest:
        """The combination test, whose stages serve the estimates under either test."""
        plan = self.plan
        is_resized = bool(plan.having("resize"))
        has_end = any(self.follow_up) or (is_resized and self.endpoint.is_survival)
        return CombinationTest(
            self.target.endpoint,
            plan.adaptation,
            self.cohorts,
            self.intersection,
            plan.combine if plan.combines else "inverse_normal",
            self.shares,
            *self.stage_counts,
            followed=plan.followed,
            movable=is_resized or plan.enriched_count > int(plan.timings[-1].count),
            gatekeeping=self.gatekeeping,
            by_sizes=plan.is_real,
            first_date=self.first_date if has_end else None,
        )

    def cohort_count(self, count: Floats) -> Floats:
        """Of an arm's and the control's events at the last look, those of the stage 1 cohort."""
        return np.interp(count, *self._cohort_counts)

    @cached_property
    def _cohort_counts(self) -> tuple[Floats, Floats]:
        """Both counts, over the sizes that a rule can give the last look."""
        plan, found = self.plan, []
        resize = next((look.resize for look in plan.looks if look.resize), None)
        planned = int(plan.timings[-1].count)
        patients = resize.patients if resize and resize.patients else plan.patients
        for count in np.linspace(planned, resize.most if resize else planned, 5).round():
            timings = [*plan.timings[:-1], replace(plan.timings[-1], count=int(count))]
            most = patients if count > planned else plan.patients
            last = plan.outlook.course(timings, plan.open_arms, most, plan.max_duration)[-1]
            cohort = plan.course[plan.adaptation]
            found.append([self._count(last, last.time), self._count(cohort, last.time)])
        whole, own = np.array(found).T
        return whole, own

    def first_date(self, snapshot: Snapshot) -> Floats:
        """Where the reading of the stage 1 cohort ends. Resizing never moves it."""
        end, patients = self.follow_up[len(snapshot.earlier)], snapshot.patients
        if end is None:
            return self.plan.timings[-1].date(patients, snapshot.arms)
        cohort = snapshot.earlier[self.plan.adaptation].included
        look = Look(self.target.endpoint, end.events or 0, time=end.time)
        return look.date(patients, np.ones_like(snapshot.arms), cohort)

    @cached_property
    def test(self) -> Test:
        return self.staged if self.plan.combines else CumulativeTest(self.target.endpoint)

    @cached_property
    def monitoring(self) -> Monitoring:
        plan, boundary = self.plan, self.target.efficacy
        last = max(set(range(len(plan.looks))) - {look - 1 for look in boundary.skip})
        common = boundary, self.counts, self.counts[last]
        if not plan.combines:
            return Monitoring(*common, plan.arms if self.least_share == 1 else 1, plan.correlation)
        correlation, rivals = plan.correlation, plan.open_arms
        if plan.subgroup:
            correlation, rivals = math.sqrt(plan.planned_on.prevalence or 0), [2] * len(rivals)
        is_fisher, first = plan.combine == "fisher", self.stage_counts[0]
        return Monitoring(*common, 1, correlation, first, self.shares, is_fisher, rivals)

    # The bounds

    def bounds_for(self, monitoring: Monitoring, alpha: float) -> Floats:
        """They are solved for the least share of alpha, and so hold at every greater one."""
        bounds = monitoring.bounds(alpha * self.least_share)
        if self.gatekeeping and not self.target.efficacy.z:
            return at_share(bounds, self.least_share)
        return bounds

    def levels_for(self, monitoring: Monitoring) -> Levels:
        raised = self.bounds_for(monitoring, self.raised_alpha)
        if not self.alpha:
            return Levels(np.full(len(raised), np.inf), raised)
        return Levels(self.bounds_for(monitoring, self.alpha), raised)

    @cached_property
    def levels(self) -> Levels:
        return self.levels_for(self.monitoring)

    @property
    def bounds(self) -> Floats:
        """At its own alpha; or, second in a fixed sequence, at all of it."""
        return self.levels.own if self.alpha else self.levels.raised

    def _at_least_share(self, values: Floats) -> Floats:
        """From the scale of a gatekeeping statistic to that of its smallest set's own Z."""
        return at_share(values, 1 / self.least_share) if self.gatekeeping else values

    def spent_under(self, monitoring: Monitoring, bounds: Floats) -> Floats:
        return monitoring.spent(self._at_least_share(bounds)) / self.least_share

    @cached_property
    def spent(self) -> Floats:
        return self.spent_under(self.monitoring, self.bounds)

    def p_value(self, monitoring: Monitoring, bounds: Floats, look: int, statistic: float) -> float:
        own = float(self._at_least_share(np.array(statistic)))
        return min(
            monitoring.p_value(self._at_least_share(bounds), look, own) / self.least_share, 1
        )

    @property
    def level(self) -> float:
        """Its alpha; or what its bounds spend, if they are written out."""
        if self.target.efficacy.z:
            return float(self.spent.sum())
        return self.alpha or self.raised_alpha

    # The bounds at the looks as they were really held

    @property
    def adapts_bounds(self) -> bool:
        """Whether a trial's bounds follow the information that it has."""
        return not self.plan.combines and self.target.efficacy.is_spending

    @cached_property
    def information_varies(self) -> bool:
        """Whether simulated trials differ in it too, and so each has bounds of its own."""
        tested = self.monitoring.tested
        return self.adapts_bounds and len(tested) > 1 and not all(map(self.is_counted_at, tested))

    def _looks_so_far(self, snapshot: Snapshot) -> Iterator[tuple[Snapshot, Bools]]:
        """Each with the arms that were open when it fell."""
        arms = [np.ones_like(snapshot.arms), *(one.arms for one in snapshot.earlier)]
        return zip([*snapshot.earlier, snapshot], arms, strict=True)

    def _held_counts(self, snapshot: Snapshot) -> Floats:
        """By look so far and trial: the mean over the open arms."""
        counts = []
        for planned, (then, arms) in zip(self.counts, self._looks_so_far(snapshot), strict=False):
            total = pair_counts(then, self.endpoint.name).sum(axis=0, where=arms)
            is_seen = arms.any(axis=0) & (then.record == "seen")
            counts.append(np.where(is_seen, total / np.maximum(arms.sum(axis=0), 1), planned))
        return np.array(counts)

    def as_held(self, snapshot: Snapshot) -> Monitoring:
        """Of a real trial's cumulative test: with the counts so far, and the arms' own sizes."""
        monitoring, efficacy = self.monitoring, self.target.efficacy
        if self.plan.combines:
            return monitoring
        looks = len(snapshot.earlier) + 1
        counts = rising(np.append(self._held_counts(snapshot)[:, 0], self.counts[looks:]))
        skipped = [n for n, one in enumerate(snapshot.earlier, 1) if one.record == "skipped"]
        monitoring = replace(
            monitoring, counts=counts.tolist(), boundary=efficacy.skipping(skipped)
        )
        if monitoring.arms == 1 or not self.plan.is_real:
            return monitoring
        loadings = np.full(snapshot.arms.shape, math.sqrt(self.plan.correlation))
        for then, arms in self._looks_so_far(snapshot):
            if then.record == "seen":
                arms = arms & has_outcomes(then, self.endpoint.name)
                loadings[arms] = Comparisons.of(then, self.endpoint.name).loadings[arms]
        correlation = common_correlation(loadings[:, 0], min(self.level, 0.25))
        return replace(monitoring, correlation=correlation)

    def real_levels(self, snapshot: Snapshot) -> Levels:
        """For all looks, as they stand at this one. A shape keeps its planned counts."""
        held = self.as_held(snapshot)
        if not self.adapts_bounds:
            held = replace(self.monitoring, correlation=held.correlation)
        return self.levels_for(held)

    def levels_at(self, snapshot: Snapshot) -> Levels:
        """Of this look alone, by trial."""
        look, trials = len(snapshot.earlier), len(snapshot.at)
        if self.plan.is_real or not self.information_varies:
            levels = self.real_levels(snapshot) if self.plan.is_real else self.levels
            return Levels(*(np.full(trials, bounds[look]) for bounds in levels))

        def bounds(side: int, counts: Floats) -> Floats:
            return self.levels_for(replace(self.monitoring, counts=counts.tolist()))[side]

        held, planned = self._held_counts(snapshot), np.array(self.counts)
        return Levels(*(bound_at(partial(bounds, side), held, planned) for side in range(2)))

    # The estimates

    def estimator(self, bounds: Floats, monitoring: Monitoring) -> Estimator:
        plan = self.plan
        return Estimator(
            self.level,
            monitoring,
            bounds,
            [index for index, one in enumerate(plan.looks) if one.require or one.enrich],
            self.intersection._replace(correlation=round(monitoring.correlation, 3))
            if monitoring.arms > 1
            else self.intersection,
            [Combination(self.staged.combine, share) for share in self.shares],
            not plan.combines,
        )

    @property
    def estimating(self) -> Test:
        """Whose stages the estimates rest on."""
        return self.staged if self.plan.having("select") else self.test
