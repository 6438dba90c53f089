"""One endpoint's test as a plan fixes it: its stages, their weights, and its bounds."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.intersections import Combination, Intersection
from phase23.trial.composed.parts import CohortEnd, Target
from phase23.trial.confirmation import CombinationTest, CumulativeTest, Test
from phase23.trial.estimation import Estimator
from phase23.trial.familywise import Levels, Monitoring
from phase23.trial.looks import Look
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
        # Passing alpha between endpoints is valid arm by arm, but not within a closed test of arms.
        self.single_step = plan.passes_alpha and plan.hypotheses > 1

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
        return Intersection(
            "bonferroni" if self.single_step else method, plan.hypotheses, plan.correlation
        )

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
            single_step=self.single_step,
            resized=is_resized,
            first_date=self.first_date if has_end else None,
        )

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
        if plan.combines:
            is_fisher = plan.combine == "fisher"
            return Monitoring(*common, 1, 0, self.stage_counts[0], self.shares, is_fisher)
        return Monitoring(*common, 1 if self.single_step else plan.arms, plan.correlation)

    @property
    def parts(self) -> int:
        """Into which alpha is divided, one for each arm, where the bounds are a single arm's."""
        return self.plan.arms if self.single_step and not self.plan.combines else 1

    @property
    def adapts_bounds(self) -> bool:
        """Whether a real trial's bounds follow the information that it has."""
        return not self.plan.combines and self.target.efficacy.is_spending

    def levels_for(self, monitoring: Monitoring) -> Levels:
        own, raised = (
            monitoring.bounds(each / self.parts) for each in (self.alpha, self.raised_alpha)
        )
        return Levels(own if self.alpha else np.full(len(own), np.inf), raised)

    @cached_property
    def levels(self) -> Levels:
        return self.levels_for(self.monitoring)

    @property
    def bounds(self) -> Floats:
        """At its own alpha; or, second in a fixed sequence, at all of it."""
        return self.levels.own if self.alpha else self.levels.raised

    @cached_property
    def spent(self) -> Floats:
        return self.parts * self.monitoring.spent(self.bounds)

    @property
    def level(self) -> float:
        """Its alpha; or what its bounds spend, if they are written out."""
        if self.target.efficacy.z:
            return float(self.spent.sum())
        return self.alpha or self.raised_alpha

    def estimator(self, bounds: Floats, counts: Sequence[float]) -> Estimator:
        plan = self.plan
        may_stop = [bool(one.require or one.enrich) for one in plan.looks[:-1]] + [True]
        return Estimator(
            self.level,
            counts,
            bounds,
            (np.array(may_stop) | (bounds < np.inf)).tolist(),
            self.intersection,
            [Combination(self.staged.combine, share) for share in self.shares],
            not plan.combines,
        )

    @property
    def estimating(self) -> Test:
        """Whose stages the estimates rest on."""
        return self.staged if self.plan.having("select") else self.test
