"""The two tests that confirm a hypothesis: on all its data, or closed over two stages.

Each gives a statistic by hypothesis and trial, which faces the bound of its look. Counts in their
plans are the outcomes or events of one arm and the control, by look.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection, closed_statistics
from phase23.trial.hypotheses import Comparisons, open_hypotheses, pair_counts
from phase23.trial.snapshot import Snapshot


class Stages(NamedTuple):
    """A look's data, in parts that are independent and have weights fixed beforehand."""

    first: Comparisons
    second: Sequence[tuple[float, Comparisons]] = ()  # with weights whose squares sum to 1

    @property
    def second_z(self) -> Floats:
        return np.sum([weight * part.z for weight, part in self.second], axis=0)


class Prospect(NamedTuple):
    """What conditional power assumes, by hypothesis and trial."""

    effect: Floats  # beyond the null hypothesis
    unit: Floats  # the information that one more outcome or event of the pair brings
    last_count: Floats  # of the pair at the last look
    bound: float  # at the last look

    def project(self, z: Floats, now: Floats, then: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of a Z when its count has grown from `now` to `then`."""
        gain = np.maximum(then - now, 0)
        whole = np.maximum(now + gain, 1e-9)
        mean = (z * np.sqrt(now) + self.effect * np.sqrt(self.unit) * gain) / np.sqrt(whole)
        return mean, gain / whole


def _chance(mean: Floats, variance: Floats, needed: Floats | float) -> Floats:
    return ndtr((mean - needed) / np.sqrt(np.maximum(variance, 1e-18)))


@dataclass(frozen=True)
class CumulativeTest:
    """Each open arm's plain Z on all its data."""

    endpoint: str

    def statistic(self, snapshot: Snapshot, stages: Stages | None = None) -> Floats:
        stages = stages or self.stages(snapshot)
        return np.where(open_hypotheses(snapshot), stages.first.z, -np.inf)

    def stages(self, snapshot: Snapshot) -> Stages:
        return Stages(Comparisons.of(snapshot, self.endpoint))

    def conditional_power(self, snapshot: Snapshot) -> Callable[[Prospect], Floats]:
        z, now = Comparisons.of(snapshot, self.endpoint).z, pair_counts(snapshot, self.endpoint)
        return lambda ahead: _chance(*ahead.project(z, now, ahead.last_count), ahead.bound)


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
    single_step: bool = False  # each hypothesis is judged as if the others had no data
    resized: bool = False  # the last look's count may be raised
    # The date up to which the cohort of stage 1 is read, if not that of the look.
    first_date: Callable[[Snapshot], Floats] | None = None

    def stages(self, snapshot: Snapshot) -> Stages:
        look, name = len(snapshot.earlier), self.endpoint
        if look <= self.adaptation:
            return Stages(Comparisons.of(snapshot, name))
        first = Comparisons.of(self._first_stage(snapshot), name, self.followed)
        second = self._second_stage(snapshot, snapshot)
        if not (self.has_third_part and look == len(self.counts) - 1):
            return Stages(first, [(1.0, second)])
        # What came after the look before has a fixed weight too (Cui, Hung and Wang, 1999).
        before = self._second_stage(snapshot.earlier[-1], snapshot)
        share = self.share_before_last
        return Stages(first, [(share**0.5, before), ((1 - share) ** 0.5, second.since(before))])

    @property
    def has_third_part(self) -> bool:
        return self.resized and len(self.counts) > self.adaptation + 2

    @property
    def share_before_last(self) -> float:
        before, last = np.subtract(self.counts, self.first_counts)[-2:]
        return float(np.clip(before / max(last, 1e-9), 0, 1))

    def _cohort(self, snapshot: Snapshot) -> Bools:
        return snapshot.earlier[self.adaptation].included

    def _first_stage(self, snapshot: Snapshot) -> Snapshot:
        if not self.cohorts:
            return snapshot.earlier[self.adaptation]
        cohort = snapshot.where(self._cohort(snapshot))
        if self.first_date is None:
            return cohort
        return replace(cohort, at=np.minimum(self.first_date(snapshot), snapshot.at))

    def _second_stage(self, then: Snapshot, now: Snapshot) -> Comparisons:
        if self.cohorts:
            return Comparisons.of(then.where(~self._cohort(now)), self.endpoint)
        first = Comparisons.of(now.earlier[self.adaptation], self.endpoint)
        return Comparisons.of(then, self.endpoint).since(first)

    def statistic(self, snapshot: Snapshot, stages: Stages | None = None) -> Floats:
        stages, is_open = stages or self.stages(snapshot), open_hypotheses(snapshot)
        first = self._first_z(snapshot, stages.first, bool(stages.second))
        first_test = self._test_on(stages.first)
        if not stages.second:
            return self._closed(snapshot, first, first_test, lambda score, _: score)
        went_on = open_hypotheses(snapshot.earlier[self.adaptation])
        second = np.where(is_open, stages.second_z, -np.inf)
        second_test = self._test_on(stages.second[-1][1])
        combination = Combination(self.combine, self.shares[len(snapshot.earlier)])

        def with_second(score: Floats, members: Bools | None) -> Floats:
            if members is None:
                return combination(score, second_test.of_largest(second, went_on.sum(axis=0)))
            return combination(score, second_test.of_sets(second, members & went_on))

        return self._closed(snapshot, first, first_test, with_second)

    def _test_on(self, evidence: Comparisons) -> Intersection:
        return self.intersection._replace(nested=evidence.nested_correlation)

    def _first_z(self, snapshot: Snapshot, first: Comparisons, has_adapted: bool) -> Floats:
        """An arm that left before the adaptation stopped on its data, so it never counts."""
        counted = open_hypotheses(snapshot)
        if has_adapted and self.followed:
            earlier = snapshot.earlier[: self.adaptation]
            counted = open_hypotheses(earlier[-1]) if earlier else np.ones_like(counted)
        has_evidence = first("has_data").astype(bool) | open_hypotheses(snapshot)
        return np.where(counted & has_evidence, first.z, -np.inf)

    def _closed(
        self,
        snapshot: Snapshot,
        first: Floats,
        test: Intersection,
        finish: Callable[[Floats, Bools | None], Floats],
    ) -> Floats:
        """`finish` takes stage 1's scores, and the sets that they belong to."""
        is_open = open_hypotheses(snapshot)
        settled = np.zeros_like(is_open) if snapshot.settled is None else snapshot.settled
        if self.single_step or len(first) == 1:
            lowest = finish(test.of_largest(first, (~settled).sum(axis=0)), None)
        else:
            lowest = closed_statistics(
                lambda sets: finish(test.of_sets(first, sets), sets), settled
            )
        return np.where(is_open, lowest, -np.inf)

    def conditional_power(self, snapshot: Snapshot) -> Callable[[Prospect], Floats]:
        """Stage 1 keeps the adjustment for multiplicity that it has now; stage 2 is taken alone."""
        name, look, stages = self.endpoint, len(snapshot.earlier), self.stages(snapshot)
        now = pair_counts(snapshot, name)
        first_now, second = now, np.zeros(now.shape)
        if stages.second:
            first_now, second = pair_counts(self._first_stage(snapshot), name), stages.second_z
        has_adapted = look >= self.adaptation
        evidence = stages.first if stages.second else Comparisons.of(snapshot, name, self.followed)
        first, test = self._first_z(snapshot, evidence, has_adapted), self._test_on(evidence)
        adjusted = np.maximum(self._closed(snapshot, first, test, lambda score, _: score), -40)
        grows = self.cohorts or not has_adapted
        first_then = np.maximum(first_now, self.first_counts[-1] * grows)
        second_now = np.maximum(now - first_now, 0)
        combination = Combination(self.combine, self.shares[-1])
        leverage = (
            self.shares[-1] / max(1 - self.shares[-1], 1e-12) if self.combine != "fisher" else 1
        )

        def power(ahead: Prospect) -> Floats:
            first_mean, first_variance = ahead.project(adjusted, first_now, first_then)
            mean, variance = self._project_second(ahead, look, second, second_now, first_then)
            needed = combination.second_needed(first_mean, ahead.bound)
            return _chance(mean, variance + leverage * first_variance, needed)

        return power

    def _project_second(
        self, ahead: Prospect, look: int, z: Floats, now: Floats, first_count: Floats
    ) -> tuple[Floats, Floats]:
        last = ahead.last_count - first_count
        if not self.has_third_part:
            return ahead.project(z, now, last)
        planned = self.counts[-2] - self.first_counts[-2]
        before = np.maximum(now, planned * (look < len(self.counts) - 2))
        (mean, variance), share = ahead.project(z, now, before), self.share_before_last
        increment, _ = ahead.project(0 * z, 0 * now, last - before)
        mean = math.sqrt(share) * mean + math.sqrt(1 - share) * increment
        return mean, share * variance + 1 - share


Test = CumulativeTest | CombinationTest
