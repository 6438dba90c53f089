"""The closed test of Bauer and Kieser (1999), over the stages before and after the adaptation.

Where the rules up to it read another endpoint, or patients who are under way, stage 1 is the
*cohort* enrolled by then, with all its later follow-up (Jenkins, Stone and Jennison, 2011). So it
is for a statistic without independent increments, and where the ratio of the randomization changes.
Otherwise stage 2 is the increment since.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from phase23.protocol.spec import Problem
from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection, at_share, selected_statistics
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing import combination_checks, combination_words
from phase23.trial.testing.estimation import Estimator, Leader
from phase23.trial.testing.gatekeeping import Gatekeeping, passed_share
from phase23.trial.testing.growth import Growth
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.laws import FisherProduct, InverseNormal
from phase23.trial.testing.staged_power import StagedProspect
from phase23.trial.testing.target import CohortEnd, Target
from phase23.trial.testing.test import Test
from phase23.trial.testing.track import Track
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan


class Closure(NamedTuple):
    intersection: Literal["dunnett", "simes", "bonferroni"] = "dunnett"
    combine: Literal["inverse_normal", "fisher"] = "inverse_normal"
    followed: bool = True  # dropped arms count in stage 1


class CombinationTest(Test):
    method = "combination"
    is_adaptive = True

    def __init__(self, plan: "Plan", target: Target, closure: Closure | None = None) -> None:
        super().__init__(plan, target)
        self.closure, self.adaptation = closure or Closure(), plan.adaptation
        self.first_stage_grows = (
            bool(plan.endpoints_read(self.adaptation + 1) - {self.endpoint.name})
            or plan.is_under_way(self.endpoint, self.adaptation)
            or not self.endpoint.statistic.has_independent_increments
            or (plan.reallocates and bool(self.endpoint.counts_events or self.endpoint.delay))
        )
        # Without patients under way a cohort is the increment, but its own fit is exactly apart.
        self.cohorts = (
            self.first_stage_grows or self.endpoint.has_recurrent_events or plan.reallocates
        )
        self.follows_cohort = self.cohorts and self.endpoint.counts_events
        self.combination_method = self.closure.combine
        self.cuts_follow_up = self.follows_cohort
        self.gatekeeping: Gatekeeping | None = None
        if plan.passes_alpha and plan.hypotheses > 1:
            self.gatekeeping = Gatekeeping(is_second=not target.alpha)
            self.least_share = self.gatekeeping.share(1, plan.hypotheses)
            if target.alpha:
                passed = target.raised_alpha - target.alpha
                self.raised_alpha = target.alpha + passed * passed_share(plan.hypotheses)

    # The stages as planned

    @cached_property
    def follow_up(self) -> list[CohortEnd | None]:
        """By look, where the reading of the stage 1 cohort ends."""
        given, looks = self.target.stage1_follow_up, range(len(self.plan.looks))
        ends = given if isinstance(given, list) else [given] * len(looks)
        return [
            ends[look] if self.follows_cohort and look > self.adaptation else None for look in looks
        ]

    def awaited(self, look: int) -> Callable[[Snapshot], Floats] | None:
        has_own = isinstance(self.target.stage1_follow_up, list) or look == len(self.plan.looks) - 1
        return partial(self._first_date, look) if has_own and self.follow_up[look] else None

    @cached_property
    def stage_counts(self) -> Floats:
        """By stage and look."""
        plan, counts = self.plan, []
        cohort, ratio = plan.course[self.adaptation], plan.allocation
        for look, (expected, end) in enumerate(zip(plan.course, self.follow_up, strict=True)):
            own = whole = self.count_among(expected, expected.time)
            if look > self.adaptation:
                own = self.count_among(cohort, (expected if self.cohorts else cohort).time)
            read, later = own, whole - own
            if look > self.adaptation and self.cohorts and self.endpoint.is_seen_under_way:
                # Fitted apart, its patients under way have only their own outcomes to lean on.
                apart = expected._replace(spells=expected.spells[len(cohort.spells) :])
                later = self.count_among(apart, expected.time)
            if end:
                fixed = (end.events or 0) * (1 + ratio) / (1 + plan.arms * ratio)
                fixed = self.count_among(cohort, end.time) if end.time else fixed
                read = fixed if self.awaited(look) else min(own, fixed)
            counts.append((read, later))
        return np.array(counts).T

    @cached_property
    def counts(self) -> Floats:
        return self.stage_counts.sum(axis=0)

    @property
    def fewest(self) -> float:
        counts = self.stage_counts[:, self.tested]
        return float(counts.min(where=counts >= 1, initial=super().fewest))

    @cached_property
    def stage_information(self) -> Floats:
        """By stage and look, in the unit that gives the last look its count."""
        counts = self.stage_counts
        if self.growth is None or not self.is_steady(len(self.counts) - 1):
            return counts * self._balances / self.mean_balance
        if self.cohorts:
            stages = zip(self._stage_growths, counts, strict=True)
            found = np.array([one.information(own) if one else 0 * own for one, own in stages])
        else:
            found = np.diff(self.growth.information(counts.cumsum(axis=0)), axis=0, prepend=0)
        return found * self.counts[-1] / max(found[:, -1].sum(), 1e-300)

    @cached_property
    def _balances(self) -> Floats:
        """By stage and look."""
        later = [self.balance("later", look) for look in range(len(self.counts))]
        return np.array([np.ones(len(later)), later])

    @property
    def mean_balance(self) -> float:
        if not (self.plan.reallocates and self.counts[-1]):
            return 1
        return float(np.average(self._balances[:, -1], weights=self.stage_counts[:, -1]))

    @cached_property
    def later_correlation(self) -> float:
        """Of two arms' Z in stage 2. It is rounded, so that like plans share Dunnett's tables."""
        if not self.plan.reallocates:
            return self.plan.correlation
        allocation = self.allocation_among("later", -1)
        return round(allocation / (1 + allocation), 2)

    @property
    def _stage_growths(self) -> list[Growth | None]:
        return [self.growths.of("cohort"), self.growths.of("later")]

    def is_steady(self, look: int) -> bool:
        if not (self.growth and self.cohorts):
            return super().is_steady(look)
        stages = zip(self._stage_growths, self.stage_counts[:, look], strict=True)
        return all(count >= growth.steady_from for growth, count in stages if growth and count >= 1)

    @cached_property
    def shares(self) -> Floats:
        """The squared weights, by stage and look."""
        given, first = self.target.stage1_share, []
        for look, (own, both) in enumerate(self.stage_information.cumsum(axis=0).T):
            stated = given[look] if isinstance(given, list) else given
            planned = round(own / both, 4) if both else 1.0
            first.append(stated if stated and look > self.adaptation else planned)
        return np.array([first, 1 - np.array(first)])

    def combination(self, look: int) -> Combination:
        return Combination(self.closure.combine, self.shares[:, look].tolist())

    @property
    def has_third_part(self) -> bool:
        """Where a rule can raise the last look's count, what it gains has a weight of its own."""
        return self.plan.can_grow and len(self.plan.looks) > self.adaptation + 2

    def reads_look(self, look: int) -> bool:
        return super().reads_look(look) or (self.has_third_part and look == len(self.counts) - 2)

    @property
    def share_before_last(self) -> float:
        before, last = self.stage_information[-1, -2:]
        return float(np.clip(before / max(last, 1e-9), 0, 1))

    @property
    def cuts_cohort_at_plan(self) -> bool:
        """Whether stage 1 is read up to the last look's planned count, however that is raised."""
        return self.follows_cohort and any(place.rule.resizes for place in self.plan.places)

    # The bounds

    @property
    def law(self) -> InverseNormal:
        plan = self.plan
        by_stage, rivals = [plan.correlation, self.later_correlation], plan.open_arms
        if plan.subgroup:
            by_stage, rivals = [math.sqrt(plan.planned_on.prevalence or 0)] * 2, [2] * len(rivals)
        if self.closure.combine == "inverse_normal":
            return InverseNormal(self.stage_information, self.shares, rivals, by_stage)
        tested = self.tested
        first, second = self.stage_counts[:, tested]
        is_simple = len(tested) == 2 and second[0] < 1e-6 and math.isclose(*first)
        return FisherProduct(self.stage_information, self.shares, rivals, by_stage, is_simple)

    def track_at(self, alpha: float) -> Track:
        """Under gatekeeping, it is on the scale of the smallest set's own Z."""
        track = super().track_at(alpha)
        if self.stopping.binding:
            return combination_checks.for_every_set(self, track)
        if self.gatekeeping and (written := track.stopping.efficacy.z):
            z = [None if one is None else self._at_least_share(one) for one in written]
            efficacy = track.stopping.efficacy.model_copy(update={"z": z})
            return replace(track, stopping=replace(track.stopping, efficacy=efficacy))
        return track

    def _at_least_share(self, statistic: float) -> float:
        return float(at_share(np.array(statistic), 1 / self.least_share))

    def as_faced(self, track: Track) -> Floats:
        return at_share(track.bounds.upper, self.least_share)

    def p_value(self, track: Track, look: int, statistic: float) -> float:
        return super().p_value(track, look, self._at_least_share(statistic))

    # A look's data

    def first_stage(self, snapshot: Snapshot, look: int) -> Snapshot:
        """What a snapshot, from the adaptation on, has of that stage as this look will read it."""
        adaptation = [*snapshot.earlier, snapshot][self.adaptation]
        if not self.cohorts:
            return adaptation
        cohort = snapshot.cohort(adaptation) if adaptation is not snapshot else snapshot
        if self.follow_up[look] or (self.cuts_cohort_at_plan and adaptation is not snapshot):
            return replace(cohort, at=np.minimum(self._first_date(look, snapshot), snapshot.at))
        return cohort

    def _first_date(self, look: int, snapshot: Snapshot) -> Floats:
        """Where the reading of the stage 1 cohort ends."""
        if (end := self.follow_up[look]) is None:
            return snapshot.date_of(self.plan.timings[-1])
        cohort = snapshot.cohort([*snapshot.earlier, snapshot][self.adaptation])
        everyone = cohort.with_state(arms=np.ones_like(snapshot.arms), populations=None)
        return everyone.date_of(Timing(self.endpoint, end.events or 0, time=end.time))

    def after_cohort(self, then: Snapshot, now: Snapshot) -> Snapshot:
        return then.cohort(now.earlier[self.adaptation], entered_by=False)

    def _second_stage(self, then: Snapshot, now: Snapshot) -> Comparisons:
        name = self.endpoint.name
        if self.cohorts:
            return Comparisons.of(self.after_cohort(then, now), name)
        return Comparisons.of(then, name).since(Comparisons.of(now.earlier[self.adaptation], name))

    def stages(self, snapshot: Snapshot) -> Sequence[Stage]:
        name = self.endpoint.name
        if snapshot.look <= self.adaptation:
            return [Stage([(1.0, Comparisons.of(snapshot, name))], snapshot.open_hypotheses)]
        read = self.first_stage(snapshot, snapshot.look)
        first = Comparisons.of(read, name, self.closure.followed)
        second = self._second_stage(snapshot, snapshot)
        parts = [(1.0, second)]
        if self.has_third_part and snapshot.look == len(self.counts) - 1:
            # What came after the look before has a fixed weight too (Cui, Hung and Wang, 1999).
            before, share = (
                self._second_stage(snapshot.earlier[-1], snapshot),
                self.share_before_last,
            )
            parts = [(share**0.5, before), ((1 - share) ** 0.5, second.since(before))]
        went_on = snapshot.earlier[self.adaptation].open_hypotheses
        return [Stage([(1.0, first)], np.ones_like(went_on)), Stage(parts, went_on)]

    def statistic(self, snapshot: Snapshot, stages: Sequence[Stage] | None = None) -> Floats:
        first, *later = stages or self.stages(snapshot)
        is_open = snapshot.open_hypotheses
        settled = np.zeros_like(is_open) if snapshot.settled is None else snapshot.settled
        counted = self.counted_first(snapshot, first.whole, bool(later))
        statistic = selected_statistics(
            [np.where(counted, first.z, -np.inf), *(stage.z for stage in later)],
            is_open,
            [self.test_on(first.whole), *(self._later_test(stage.whole) for stage in later)],
            self.combination(snapshot.look),
            went_on=later[0].members if later else None,
            settled=settled,
            share=self.alpha_share if self.gatekeeping else None,
        )
        if not self.endpoint.statistic.fails_when:
            return statistic
        # A look whose fit fails rejects nothing, however strong stage 1 was.
        return np.where(self.failed(snapshot, [first, *later]), np.minimum(statistic, 0), statistic)

    def alpha_share(self, members: Any, hypotheses: Any) -> Any:
        """Of the endpoint's alpha, at which a set of so many members is tested."""
        return self.gatekeeping.share(members, hypotheses) if self.gatekeeping else 1.0

    @property
    def intersection(self) -> Intersection:
        return super().intersection._replace(method=self.closure.intersection)

    def test_on(self, evidence: Comparisons) -> Intersection:
        """In a real trial, Dunnett's correlations are those of the stage's own sizes."""
        test = self.intersection._replace(nested=evidence.nested_correlation)
        if self.plan.is_real and self.plan.arms > 1 and not self.plan.is_replay:
            return test._replace(loadings=evidence.loadings)
        return test

    def _later_test(self, evidence: Comparisons) -> Intersection:
        return self.test_on(evidence)._replace(correlation=self.later_correlation)

    def counted_first(self, snapshot: Snapshot, first: Comparisons, has_adapted: bool) -> Bools:
        """Whose stage 1 counts. An arm that left before the adaptation stopped on its data."""
        counted = is_open = snapshot.open_hypotheses
        if has_adapted and self.closure.followed:
            counted = self._open_at_adaptation(snapshot)
        return counted & (first("has_data").astype(bool) | is_open)

    def _open_at_adaptation(self, snapshot: Snapshot) -> Bools:
        earlier = snapshot.earlier[: self.adaptation]
        return earlier[-1].open_hypotheses if earlier else np.ones_like(snapshot.open_hypotheses)

    def prospect(self, snapshot: Snapshot, effect: float | None = None) -> StagedProspect:
        return StagedProspect.of(self, snapshot, effect)

    # Estimates

    @property
    def shrinks(self) -> bool:
        return self.plan.selects and self.closure.followed

    def estimator(self, track: Track) -> Estimator:
        bounds = self.as_faced(track)
        found = Estimator(
            self.level, track, bounds, self.gates, self.intersection, self.combination
        )
        inverts = self.endpoint.statistic.tests_its_estimate
        return replace(found, inverts_test=inverts, later_correlation=self.later_correlation)

    def leader(self, now: Snapshot, rank: Floats, stages: Sequence[Stage] | None = None) -> Leader:
        stages, whole = stages or self.stages(now), Comparisons.of(now, self.endpoint.name)
        seen = self._open_at_adaptation(now) if stages[1:] else now.open_hypotheses
        leader = Leader.of(rank, whole, stages, seen, self.plan.correlation)
        earlier = [look for look in self.tested if look < now.look]
        if earlier and self.plan.hypotheses == 1:
            return leader._replace(earlier_slope=self._slope(now.earlier[earlier[-1]]))
        return leader

    def _slope(self, then: Snapshot) -> Floats:
        """The mean of a single hypothesis's statistic at a look, for a unit of effect."""
        stages = self.stages(then.with_open(np.ones_like(then.arms)))
        by_stage = (
            np.sum([weight * np.sqrt(part.information[0]) for weight, part in stage.parts], 0)
            for stage in stages
        )
        return self.combination(then.look)._replace(method="inverse_normal")(*by_stage)

    # Checks and words

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from combination_checks.problems(self)

    def argument(self) -> str:
        if self.plan.hypotheses > 1:
            return "The closed combination test keeps its level under any selection."
        return "The stages have fixed weights, so the test keeps its level under any adaptation."

    def gaps(self) -> Iterator[str]:
        yield from super().gaps()
        yield from combination_checks.gaps(self)

    def statistic_words(self, is_absolute: bool) -> str:
        return "the absolute value of its test statistic" if is_absolute else "its test statistic"

    def sentences(self) -> Iterator[str]:
        return combination_words.sentences(self)

    def look_sentences(self, look: int) -> Iterator[str]:
        return combination_words.look_sentences(self, look)

    def caveats(self) -> Iterator[str]:
        yield from super().caveats()
        yield from combination_words.caveats(self)

    def doubts(self, snapshot: Snapshot) -> Iterator[str]:
        yield from super().doubts(snapshot)
        yield from combination_words.doubts(self, snapshot)

    def derived(self) -> Mapping[str, Any]:
        stages = {
            "stage1": "cohort" if self.cohorts else "increment",
            "stage1_share": self.shares[0].tolist(),
        }
        if self.has_third_part:
            return stages | {"stage2_share_before_last": self.share_before_last}
        return stages
