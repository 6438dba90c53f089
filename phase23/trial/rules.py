"""The rules that a look can hold: to require, to select, to enrich and to resize."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.conditional_power import ConditionalPower
from phase23.trial.confirmation import Test
from phase23.trial.endpoints import Endpoint
from phase23.trial.hypotheses import Comparisons, has_outcomes, open_hypotheses
from phase23.trial.looks import Action
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot

TIE = 1e-9  # values this close are equal but for rounding
_LAST = -1e300  # the score of an arm with no data

Measure = Literal[
    "z", "difference", "odds_ratio", "hazard_ratio", "rate", "mean", "conditional_power"
]


class Condition(NamedTuple):
    """That a measure is at least as good as a threshold."""

    endpoint: Endpoint
    measure: Measure
    threshold: float
    effect: float | None = None  # that conditional power assumes; by default, the one observed
    power: ConditionalPower | None = None  # which the plan supplies

    def value(self, snapshot: Snapshot) -> Floats:
        """By hypothesis and trial; NaN where there is no outcome to judge."""
        evidence = Comparisons.of(snapshot, self.endpoint.name)
        if self.measure in ("rate", "mean"):
            return evidence("arm_means")
        if self.power:
            value = self.power(snapshot)
        else:
            value = evidence(self.measure if self.measure in ("z", "odds_ratio") else "estimate")
        return np.where(has_outcomes(snapshot, self.endpoint.name), value, np.nan)

    def is_met(self, value: Floats) -> Bools:
        """No condition is met without data."""
        sign = 1 if self.measure in ("z", "conditional_power") else self.endpoint.sign
        return sign * (value - self.threshold) >= -TIE * max(abs(self.threshold), 1e-3)


def _meets(conditions: Sequence[Condition], values: Iterable[Floats]) -> Bools:
    pairs = zip(conditions, values, strict=True)
    return np.logical_and.reduce([condition.is_met(value) for condition, value in pairs])


def _keeping(snapshot: Snapshot, kept: Bools) -> Action:
    return Action(arms=kept) if snapshot.populations is None else Action(populations=kept)


@dataclass(frozen=True)
class Confirm:
    """A hypothesis that reaches the bound leaves the trial, and the others go on."""

    test: Test
    bound: Callable[[Snapshot], Floats | float]

    def __call__(self, snapshot: Snapshot) -> Action:
        rejected = self.test.statistic(snapshot) >= self.bound(snapshot)
        return _keeping(snapshot, ~rejected)._replace(confirmed=rejected)


@dataclass(frozen=True)
class Require:
    """Drop each arm that fails a condition. With a subgroup, the full population is judged."""

    conditions: Sequence[Condition]

    def values(self, snapshot: Snapshot) -> list[Floats]:
        return [condition.value(snapshot) for condition in self.conditions]

    def __call__(self, snapshot: Snapshot) -> Action:
        met = _meets(self.conditions, self.values(snapshot))
        if snapshot.populations is None:
            return Action(arms=met)
        return Action(arms=np.where(snapshot.populations[FULL], met[FULL], met[SUBGROUP])[None])


@dataclass(frozen=True)
class Select:
    """Keep the arms `within` reach of the best estimate, and then the `best` of those."""

    by: str | Mapping[str, float]  # an endpoint, or the weights of the arms' own means
    within: float | None = None
    best: int | None = None
    prefer_first: bool = False

    @property
    def endpoints(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else list(self.by)

    def scores(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """By arm and trial, with larger ones better: the estimates, and what the arms rank by."""
        if isinstance(self.by, str):
            comparison = snapshot.compare(self.by)
            is_known, estimate = has_outcomes(snapshot, self.by), comparison.estimate
            scores = comparison.endpoint.sign * estimate, comparison.z
            return np.where(is_known, scores[0], _LAST), np.where(is_known, scores[1], _LAST)
        terms = [
            weight * Comparisons.of(snapshot, name)("arm_means") for name, weight in self.by.items()
        ]
        utility = np.nan_to_num(np.sum(terms, axis=0), nan=_LAST)
        return utility, utility

    def __call__(self, snapshot: Snapshot) -> Action:
        kept, (estimate, rank) = snapshot.arms, self.scores(snapshot)
        if self.within is not None:
            best = estimate.max(axis=0, where=kept, initial=-np.inf)
            kept = kept & (estimate >= best - self.within * (1 + TIE) - 1e-12 * np.abs(best))
        if self.best is not None:
            listed = np.arange(len(kept))[:, None] * np.ones_like(rank)
            lots = randomization_lots(snapshot.patients.group, len(kept))
            keys = (listed,) if self.prefer_first else (lots, -_rounded(rank))
            places = np.lexsort((*keys, ~kept), axis=0).argsort(axis=0)
            kept = kept & (places < self.best)
        return Action(arms=kept)

    def ties(self, snapshot: Snapshot) -> Bools:
        """The arms that rank equal with one that is kept, but are not."""
        kept, rank = self(snapshot).arms, _rounded(self.scores(snapshot)[1])
        assert kept is not None
        is_level = ((rank[:, None] == rank) & kept).any(axis=1)
        return is_level & snapshot.arms & ~kept & (self.best is not None and not self.prefer_first)


def _rounded(values: Floats) -> Floats:
    """To 40 bits, so that values that differ only by rounding tie."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**40), exponent - 40)


def randomization_lots(group: Ints, arms: int) -> Ints:
    """The randomization list draws the lots: the arm that got a patient first wins a tie."""
    first = group[:, : 50 * arms]
    return np.array([(first == arm + 1).argmax(axis=1) for arm in range(arms)])


@dataclass(frozen=True)
class Chosen:
    """One arm, counted from 1, goes on: a choice that was made by hand."""

    arm: int

    def __call__(self, snapshot: Snapshot) -> Action:
        return Action(arms=np.arange(1, len(snapshot.arms) + 1)[:, None] == self.arm)


@dataclass(frozen=True)
class Enrich:
    """The full population and the subgroup each go on if they meet the conditions."""

    conditions: Sequence[Condition]
    last_count: int = 0  # where the subgroup goes on alone; 0 for no change
    patients: int = 0

    def values(self, snapshot: Snapshot) -> list[Floats]:
        """Where the full population fails, the subgroup's conditional power is that of it alone."""
        values = [condition.value(snapshot) for condition in self.conditions]
        if not any(condition.power for condition in self.conditions):
            return values
        populations = open_hypotheses(snapshot).copy()
        populations[FULL] &= _meets(self.conditions, values)[FULL]
        then = snapshot.narrowed(snapshot.arms, populations)
        then = then.with_last_count(self.last_count * ~populations[FULL])
        return [
            np.array([value[FULL], condition.value(then)[SUBGROUP]])
            for condition, value in zip(self.conditions, values, strict=True)
        ]

    def __call__(self, snapshot: Snapshot) -> Action:
        kept = _meets(self.conditions, self.values(snapshot)) & open_hypotheses(snapshot)
        alone = kept[SUBGROUP] & ~kept[FULL]
        return Action(None, kept, self.last_count * alone, self.patients * alone)


@dataclass(frozen=True)
class Resize:
    """Raise the last look's count to the least that gives the leading arm a conditional power."""

    power: float
    effect: float | None  # at which to reach it; by default, the one observed
    most: int
    promising: float = 0  # nothing changes below this conditional power at the planned count
    reachable: float = 0  # or below this one at the most
    patients: int = 0  # to whom enrolment goes on once the count is raised; 0 for no change
    conditional: ConditionalPower | None = None  # which the plan supplies

    def __call__(self, snapshot: Snapshot) -> Action:
        assert self.conditional
        power, planned = self.conditional.of_leader(snapshot), self.conditional.last.count
        at_plan, at_most = power(planned), power(self.most)
        raised = (self.promising <= at_plan) & (at_plan < self.power) & (at_most >= self.reachable)
        raised &= snapshot.arms.any(axis=0) & (planned < self.most)
        low, high = np.full(len(raised), planned), np.full(len(raised), self.most)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            enough = power(middle) >= self.power
            low, high = (
                np.where(enough, low, np.minimum(middle, high - 1)),
                np.where(enough, middle, high),
            )
        return Action(last_count=high * raised, patients=self.patients * raised)
