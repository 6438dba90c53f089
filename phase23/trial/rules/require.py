"""The rule that drops each arm that fails a condition, and stops a trial with none left."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from phase23.protocol.exhibits import Exit, Table
from phase23.protocol.fields import Model
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Array, Bools, Floats
from phase23.trial.rules import conditions
from phase23.trial.rules.conditions import POWER, Condition, Conditions
from phase23.trial.rules.rule import Floor, Gate, Place, Setting
from phase23.trial.snapshot import FULL, SUBGROUP, Action, Snapshot

BINDING = "The conditions for going on are binding: the error rates rest on them."


class RequireKeys(Model):
    require: Conditions | None = None
    binding: bool = True
    """If false, a size is limited as if `require` were ignored."""


@dataclass(frozen=True)
class Require(Gate):
    """With a subgroup, it judges the full population for as long as that is open."""

    key = "require"
    Keys = RequireKeys
    order = 1
    part_words = {"require": "required"}

    conditions: Sequence[Condition]
    binding: bool = True

    @classmethod
    def name_problems(cls, keys: Any, setting: Setting) -> Iterator[Problem]:
        return conditions.name_problems(cls.key, keys.require, setting)

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        found = conditions.conditions_of(cls.key, keys.require, setting)
        return cls(found, keys.binding) if found else None

    @classmethod
    def stray_notes(cls, keys: Any) -> Iterator[Problem]:
        if not (keys.binding or keys.require):
            yield Problem(("binding",), "has no effect without `require`")

    def problems(self, place: Place) -> Iterator[Problem]:
        for condition in self.conditions:
            yield from condition.problems(place.plan)

    @property
    def needs(self) -> Mapping[Key, Collection[str]]:
        return conditions.needs_of(self.conditions)

    @property
    def is_binding(self) -> bool:
        return self.binding

    @property
    def reads_bounds(self) -> bool:
        return any(condition.measure == POWER for condition in self.conditions)

    def _values(self, place: Place, snapshot: Snapshot) -> Floats:
        return np.array([condition.value(place.plan, snapshot) for condition in self.conditions])

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        met = self.keeps(self._values(place, snapshot))
        if snapshot.populations is None:
            return Action(arms=met)
        return Action(arms=np.where(snapshot.populations[FULL], met[FULL], met[SUBGROUP])[None])

    def record(self, place: Place, before: Snapshot, after: Snapshot) -> Array | None:
        return self._values(place, before) if place.plan.defers else None

    def keeps(self, values: Array) -> Bools:
        return conditions.all_met(self.conditions, values)

    def cutoffs(self, place: Place) -> Iterator[str]:
        if place.plan.defers:
            yield from (".".join(map(str, (*one.key, one.measure))) for one in self.conditions)

    def has_theory(self, place: Place) -> bool:
        tested = place.plan.targets[0].endpoint
        return all(one.endpoint == tested and one.floor for one in self.conditions)

    @property
    def floors(self) -> Sequence[Floor]:
        return [floor for one in self.conditions if (floor := one.floor)]

    def observed(self, place: Place, before: Snapshot) -> Mapping[str, Array]:
        names = (condition.measure_words for condition in self.conditions)
        return dict(zip(names, self._values(place, before), strict=True))

    def summary(self, place: Place) -> str:
        who = "An arm" if place.plan.arms > 1 else "The trial"
        return f"{who} goes on only if {conditions.all_in_words(self.conditions)}."

    def sentences(self, place: Place) -> Iterator[str]:
        yield self.summary(place)
        if place.look != place.plan.branches_at:
            yield f"{if_none_is_left(place)} stops for futility."
            yield "This rule is binding." if self.binding else "This rule is not binding."

    def exits(self, place: Place) -> Iterator[Exit]:
        if place.look != place.plan.branches_at:
            yield from super().exits(place)

    def caveats(self, place: Place) -> Iterator[str]:
        if self.binding:
            yield BINDING

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        yield conditions.conditions_table(
            self.conditions, self._values(place, before), before, names
        )


def if_none_is_left(place: Place) -> str:
    return "If none does, the trial" if place.plan.arms > 1 else "Otherwise it"
