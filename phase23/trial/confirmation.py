"""The two tests that confirm a hypothesis: on all its data, or closed over two stages.

Each gives a statistic by hypothesis and trial, which faces the bound of its look. Counts in their
plans are the outcomes or events of one arm and the control, by look.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection, at_share, closed_statistics
from phase23.trial.gatekeeping import Gatekeeping
from phase23.trial.hypotheses import Comparisons, open_hypotheses
from phase23.trial.snapshot import Snapshot


class Stages(NamedTuple):
    """A look's data, in parts that are independent and have weights fixed beforehand."""

    first: Comparisons
    second: Sequence[tuple[float, Comparisons]] = ()  # with weights whose squares sum to 1

    @property
    def second_z(self) -> Floats:
        return np.sum([weight * part.z for weight, part in self.second], axis=0)


@dataclass(frozen=True)
class CumulativeTest:
    """Each open arm's plain Z on all its data."""

    endpoint: str

    def statistic(self, snapshot: Snapshot, stages: Stages | None = None) -> Floats:
        stages = stages or self.stages(snapshot)
        return np.where(open_hypotheses(snapshot), stages.first.z, -np.inf)

    def stages(self, snapshot: Snapshot) -> Stages:
        return Stages(Comparisons.of(snapshot, self.endpoint))


@dataclass(frozen=True)
class CombinationTest:
    """The closed test of Bauer and Kieser (1999), over the stages before and after one look.

    With `cohorts`, stage 1 is the patients enrolled by that look, with all their later follow-up
    (Jenkins, Stone and Jennison, 2011). Otherwise stage 2 is the increment since that look.
    """

    endpoint: str
    adaptation: int  # the look, from 0, at which the stages part
    cohorts: bool
    intersection: Intersection
    combine: Literal["inverse_normal", "fisher"]
    shares: Sequence[float]  # by look, the squared weight of stage 1
    first_counts: Sequence[float]  # by look, as planned
    counts: Sequence[float]  # by look, of both stages
    followed: bool = True  # dropped arms count in stage 1
    movable: bool = False  # a rule may raise the last look's count
    gatekeeping: Gatekeeping | None = None  # where alpha passes between two endpoints
    by_sizes: bool = False  # Dunnett's correlations are those of the data, and not as planned
    # The date up to which the cohort of stage 1 is read, if not that of the look.
    first_date: Callable[[Snapshot], Floats] | None = None

    def stages(self, snapshot: Snapshot) -> Stages:
        look, name = len(snapshot.earlier), self.endpoint
        if look <= self.adaptation:
            return Stages(Comparisons.of(snapshot, name))
        first = Comparisons.of(self.first_stage(snapshot), name, self.followed)
        second = self._second_stage(snapshot, snapshot)
        if not (self.has_third_part and look == len(self.counts) - 1):
            return Stages(first, [(1.0, second)])
        # What came after the look before has a fixed weight too (Cui, Hung and Wang, 1999).
        before = self._second_stage(snapshot.earlier[-1], snapshot)
        share = self.share_before_last
        return Stages(first, [(share**0.5, before), ((1 - share) ** 0.5, second.since(before))])

    @property
    def has_third_part(self) -> bool:
        return self.movable and len(self.counts) > self.adaptation + 2

    @property
    def share_before_last(self) -> float:
        before, last = np.subtract(self.counts, self.first_counts)[-2:]
        return float(np.clip(before / max(last, 1e-9), 0, 1))

    def cohort(self, snapshot: Snapshot) -> Bools:
        return snapshot.earlier[self.adaptation].included

    def first_stage(self, snapshot: Snapshot) -> Snapshot:
        if not self.cohorts:
            return snapshot.earlier[self.adaptation]
        cohort = snapshot.where(self.cohort(snapshot))
        if self.first_date is None:
            return cohort
        return replace(cohort, at=np.minimum(self.first_date(snapshot), snapshot.at))

    def _second_stage(self, then: Snapshot, now: Snapshot) -> Comparisons:
        if self.cohorts:
            return Comparisons.of(then.where(~self.cohort(now)), self.endpoint)
        first = Comparisons.of(now.earlier[self.adaptation], self.endpoint)
        return Comparisons.of(then, self.endpoint).since(first)

    def statistic(self, snapshot: Snapshot, stages: Stages | None = None) -> Floats:
        stages, is_open = stages or self.stages(snapshot), open_hypotheses(snapshot)
        counted = self.counted_first(snapshot, stages.first, bool(stages.second))
        first, first_test = np.where(counted, stages.first.z, -np.inf), self.test_on(stages.first)
        settled = np.zeros_like(is_open) if snapshot.settled is None else snapshot.settled

        def of_sets(members: Bools) -> Floats:
            score = first_test.of_sets(first, members)
            if stages.second:
                went_on = open_hypotheses(snapshot.earlier[self.adaptation])
                second = np.where(is_open, stages.second_z, -np.inf)
                later = self.test_on(stages.second[-1][1]).of_sets(second, members & went_on)
                score = Combination(self.combine, self.shares[len(snapshot.earlier)])(score, later)
            if self.gatekeeping:
                score = at_share(score, self.alpha_share(members.sum(axis=1), (~settled).sum(0)))
            return score

        return np.where(is_open, closed_statistics(of_sets, settled), -np.inf)

    def alpha_share(self, members: Any, hypotheses: Any) -> Any:
        """Of the endpoint's alpha, at which a set of so many members is tested."""
        return self.gatekeeping.share(members, hypotheses) if self.gatekeeping else 1.0

    def test_on(self, evidence: Comparisons) -> Intersection:
        test = self.intersection._replace(nested=evidence.nested_correlation)
        if self.by_sizes and test.nested is None and test.hypotheses > 1:
            return test._replace(loadings=evidence.loadings)
        return test

    def counted_first(self, snapshot: Snapshot, first: Comparisons, has_adapted: bool) -> Bools:
        """Whose stage 1 counts. An arm that left before the adaptation stopped on its data."""
        counted = is_open = open_hypotheses(snapshot)
        if has_adapted and self.followed:
            earlier = snapshot.earlier[: self.adaptation]
            counted = open_hypotheses(earlier[-1]) if earlier else np.ones_like(counted)
        return counted & (first("has_data").astype(bool) | is_open)


Test = CumulativeTest | CombinationTest
