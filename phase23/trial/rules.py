"""The rules that a look can hold: to require, to select, to enrich and to resize."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.confirmation import Prospect, Test
from phase23.trial.endpoints import Endpoint
from phase23.trial.hypotheses import Comparisons, open_hypotheses, pair_counts
from phase23.trial.looks import Action, Look
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot

TIE = 1e-9  # values this close are equal but for rounding

Measure = Literal[
    "z", "difference", "odds_ratio", "hazard_ratio", "rate", "mean", "conditional_power"
]


@dataclass(frozen=True)
class ConditionalPower:
    """The chance of reaching the last look's bound, with the looks between left aside."""

    test: Test
    bound: float
    last: Look
    last_arms: int  # that the plan has open at the last look
    planned: float  # the count of an arm and the control there
    effect: float | None = None  # a difference or a hazard ratio; by default, the one observed

    def __call__(self, snapshot: Snapshot) -> Floats:
        return self.by_count(snapshot)(self.last.count)

    def by_count(self, snapshot: Snapshot) -> Callable[[Ints | int], Floats]:
        """By hypothesis and trial, as a function of the last look's count."""
        name, ratio = self.test.endpoint, self.last.allocation
        endpoint, seen = snapshot.patients.endpoints[name], Comparisons.of(snapshot, name)
        counts = np.maximum(pair_counts(snapshot, name), 1)
        unit = seen.information / counts
        if endpoint.is_survival:
            unit = np.full(counts.shape, ratio / (1 + ratio) ** 2)  # Schoenfeld's
        effect = seen.z / np.sqrt(np.maximum(unit * counts, 1e-300))
        if self.effect is not None:
            effect = np.full(counts.shape, endpoint.effect_of(self.effect) - endpoint.null_effect)
        arms = np.clip(snapshot.arms.sum(axis=0), 1, self.last_arms)
        groups = {"trial": 1 + arms * ratio, "control": 1, "arm": ratio}[self.last.per]
        # A subgroup beside the full population is taken to keep its share.
        share = 1 if snapshot.populations is None else counts / counts[FULL]
        power = self.test.conditional_power(snapshot)
        is_counted = self.last.time is None and self.last.endpoint == name

        def at(count: Ints | int) -> Floats:
            pair = count * (1 + ratio) / groups if is_counted else self.planned
            return power(Prospect(effect, unit, pair * share * np.ones(counts.shape), self.bound))

        return at


class Condition(NamedTuple):
    """That a measure is at least as good as a threshold."""

    endpoint: Endpoint
    measure: Measure
    threshold: float
    effect: float | None = None  # that conditional power assumes; by default, the one observed
    power: ConditionalPower | None = None  # which the plan supplies

    def value(self, snapshot: Snapshot) -> Floats:
        """By hypothesis and trial."""
        if self.power:
            return self.power(snapshot)
        evidence = Comparisons.of(snapshot, self.endpoint.name)
        attributes = {
            "z": "z",
            "odds_ratio": "odds_ratio",
            "rate": "arm_means",
            "mean": "arm_means",
        }
        return evidence(attributes.get(self.measure, "estimate"))

    def is_met(self, value: Floats) -> Bools:
        """A value that is not known yet fails nothing."""
        sign = 1 if self.measure in ("z", "conditional_power") else self.endpoint.sign
        return ~(sign * (value - self.threshold) < -TIE * max(abs(self.threshold), 1e-3))


def _meets(conditions: Sequence[Condition], snapshot: Snapshot) -> Bools:
    return np.logical_and.reduce([one.is_met(one.value(snapshot)) for one in conditions])


def _keeping(snapshot: Snapshot, kept: Bools) -> Action:
    return Action(arms=kept) if snapshot.populations is None else Action(populations=kept)


@dataclass(frozen=True)
class Confirm:
    """A hypothesis that reaches the bound leaves the trial, and the others go on."""

    test: Test
    bound: float

    def __call__(self, snapshot: Snapshot) -> Action:
        rejected = self.test.statistic(snapshot) >= self.bound
        return _keeping(snapshot, ~rejected)._replace(confirmed=rejected)


@dataclass(frozen=True)
class Require:
    """Drop each arm that fails a condition. With a subgroup, the full population is judged."""

    conditions: Sequence[Condition]

    def __call__(self, snapshot: Snapshot) -> Action:
        met = _meets(self.conditions, snapshot)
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

    def scores(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """By arm and trial, with larger ones better: the estimates, and what the arms rank by."""
        if isinstance(self.by, str):
            comparison = snapshot.compare(self.by)
            return comparison.endpoint.sign * comparison.estimate, comparison.z
        terms = [
            weight * Comparisons.of(snapshot, name)("arm_means") for name, weight in self.by.items()
        ]
        utility = np.nan_to_num(np.sum(terms, axis=0), nan=-1e300)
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

    def __call__(self, snapshot: Snapshot) -> Action:
        kept = _meets(self.conditions, snapshot) & open_hypotheses(snapshot)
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

    def leading_power(self, snapshot: Snapshot) -> Callable[[Ints | int], Floats]:
        assert self.conditional
        power, is_open = self.conditional.by_count(snapshot), open_hypotheses(snapshot)
        return lambda count: power(count).max(axis=0, where=is_open, initial=0)

    def __call__(self, snapshot: Snapshot) -> Action:
        assert self.conditional
        power, planned = self.leading_power(snapshot), self.conditional.last.count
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
