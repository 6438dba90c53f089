"""The rule that drops each arm that fails a condition, and stops a trial with none left."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from phase23.protocol.exhibits import Exit
from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array
from phase23.trial.rules.conditions import ByConditions, Conditions, conditions_of
from phase23.trial.rules.rule import Floor, Gate, Place, Setting
from phase23.trial.snapshot import FULL, SUBGROUP, Action, Snapshot

BINDING = "The conditions for going on are binding: the error rates rest on them."


class RequireKeys(Model):
    require: Conditions | None = None
    binding: bool = True
    """If false, a size is limited as if `require` were ignored."""


@dataclass(frozen=True)
class Require(ByConditions, Gate):
    """With a subgroup, it judges the full population for as long as that is open."""

    key = "require"
    Keys = RequireKeys
    order = 1
    part_words = {"require": "required"}

    binding: bool = True

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        found = conditions_of(cls.key, keys.require, setting)
        return cls(found, keys.binding) if found else None

    @classmethod
    def stray_notes(cls, keys: Any) -> Iterator[Problem]:
        if not (keys.binding or keys.require):
            yield Problem(("binding",), "has no effect without `require`")

    @property
    def is_binding(self) -> bool:
        return self.binding

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        met = self.keeps(self.values(place, snapshot))
        if snapshot.populations is None:
            return Action(arms=met)
        return Action(arms=np.where(snapshot.populations[FULL], met[FULL], met[SUBGROUP])[None])

    def record(self, place: Place, before: Snapshot, after: Snapshot) -> Array | None:
        return self.values(place, before) if place.plan.defers else None

    def cutoffs(self, place: Place) -> Iterator[str]:
        if place.plan.defers:
            yield from (".".join(map(str, (*one.key, one.measure))) for one in self.conditions)

    def has_theory(self, place: Place) -> bool:
        tested = place.plan.targets[0].endpoint
        return all(one.endpoint == tested and one.floor for one in self.conditions)

    @property
    def floors(self) -> Sequence[Floor]:
        return [floor for one in self.conditions if (floor := one.floor)]

    def summary(self, place: Place) -> str:
        who = "An arm" if place.plan.arms > 1 else "The trial"
        return f"{who} goes on only if {self.conditions_in_words}."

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


def if_none_is_left(place: Place) -> str:
    return "If none does, the trial" if place.plan.arms > 1 else "Otherwise it"
