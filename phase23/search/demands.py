"""The limits that a search must keep, in the form in which they will be judged."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from phase23.evaluation.judgement import Points, at_points
from phase23.evaluation.theory_check import tolerated
from phase23.protocol.goal import Goal, Limit
from phase23.search.scoring import LEVEL, Need, Scorer


@dataclass(frozen=True)
class Demands:
    written: Goal  # with its regions by name
    points: Points = field(default_factory=dict)  # at which those are held; else the nominal one
    # Type I errors that a design's level may vouch for. Trials then only check it, by `tolerance`.
    vouched: Collection[Limit] = ()
    tolerance: float = 0
    level_varies: bool = False  # between candidates, so that only some have one within the limit

    def with_points(self, points: Points) -> Self:
        """Beside those that it has."""
        names = dict.fromkeys([*self.points, *points])
        both = {
            name: list(dict.fromkeys([*self.points.get(name, ()), *points.get(name, ())]))
            for name in names
        }
        return replace(self, points=both)

    @cached_property
    def strict(self) -> Goal:
        return self._goal({one: one for one in self.written.limits})

    @cached_property
    def by_proof(self) -> Goal | None:
        if not self.vouched:
            return None
        forms = {
            tolerated(one, True, self.tolerance) if one in self.vouched else one: one
            for one in self.written.limits
        }
        if self.level_varies:
            first = next(iter(self.vouched))
            forms[first._replace(metric=LEVEL.metric, scenario=LEVEL.scenario)] = first
        return self._goal(forms)

    @cached_property
    def limits_by_need(self) -> dict[Need, list[float]]:
        """All that must be measured, each with the values that limit it."""
        goal = self.by_proof or self.strict
        return {
            need: [one.value for one in goal.limits if need == (one.scenario, one.metric)]
            for need in Scorer(goal).needs
        }

    @property
    def needs(self) -> Sequence[Need]:
        return list(self.limits_by_need)

    def _goal(self, forms: Mapping[Limit, Limit]) -> Goal:
        origins = {
            placed: self.written.origins.get(written, written)
            for form, written in forms.items()
            for placed in at_points([form], self.points)
        }
        return replace(self.written, limits=list(origins), origins=origins)
