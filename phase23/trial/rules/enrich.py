"""The rule by which the full population and the subgroup each go on if they meet conditions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from phase23.protocol.design import Outcomes
from phase23.protocol.fields import Count, Model
from phase23.protocol.spec import Problem
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Bools, Floats
from phase23.trial.rules.conditions import ByConditions, Conditions, conditions_of
from phase23.trial.rules.require import BINDING
from phase23.trial.rules.rule import Place, Setting
from phase23.trial.snapshot import FULL, SUBGROUP, Action, Snapshot

if TYPE_CHECKING:
    from phase23.trial.history import Ending, History
    from phase23.trial.plan import Plan


class Size(Model):
    outcomes: Count | None = None
    events: Count | None = None
    patients: Count | None = None


class EnrichKeys(Model):
    enrich: Conditions | None = None
    enriched: Size | None = None
    """The last look's size, if the subgroup goes on alone."""


@dataclass(frozen=True)
class Enrich(ByConditions):
    key = "enrich"
    Keys = EnrichKeys
    order = 4
    part_words = {"enrich": "required of a population", "enriched": "if enriched"}
    glossary = {
        "select_full": "The full population goes on.",
        "select_subgroup": "The subgroup goes on, alone or not.",
    }
    labels = {
        "select_full": "probability that the full population goes on",
        "select_subgroup": "probability that the subgroup goes on",
    }
    chooses = needs_stages = can_stop = is_single = True

    last_count: int = 0  # where the subgroup goes on alone; 0 for no change
    patients: int = 0

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        found, size = (
            conditions_of(cls.key, keys.enrich, setting),
            setting.last_look.enriched or Size(),
        )
        return cls(found, size.events or size.outcomes or 0, size.patients or 0) if found else None

    @classmethod
    def stray_problems(cls, keys: Any, plan: "Plan", look: int) -> Iterator[Problem]:
        timing = plan.timings[look]
        if keys.enriched and (look < len(plan.looks) - 1 or timing.time or not plan.places_of(cls)):
            message = "it belongs to a last look at a count, after a look with `enrich`"
            yield Problem(("enriched",), message)
        elif keys.enriched:
            yield from timing.unit_problems(keys.enriched, ("enriched",))

    def problems(self, place: Place) -> Iterator[Problem]:
        if not place.plan.subgroup:
            yield Problem((self.key,), "name the subgroup with `trial.subgroup`")
        yield from super().problems(place)

    @property
    def most_count(self) -> int:
        return self.last_count

    @property
    def most_patients(self) -> int:
        return self.patients

    def count_if(self, hypotheses: Bools) -> int:
        return 0 if hypotheses[FULL] else self.last_count

    def values(self, place: Place, snapshot: Snapshot) -> Floats:
        """Where the full population fails, the subgroup's conditional power is that of it alone."""
        values = super().values(place, snapshot)
        if self.reads_bounds:
            kept = np.ones_like(snapshot.open_hypotheses)
            kept[FULL] = self.keeps(values)[FULL]
            then = snapshot.after(
                Action(populations=kept, last_count=self.last_count * ~kept[FULL])
            )
            values[:, SUBGROUP] = super().values(place, then)[:, SUBGROUP]
        return values

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        kept = self.keeps(self.values(place, snapshot))
        kept &= snapshot.open_hypotheses
        alone = kept[SUBGROUP] & ~kept[FULL]
        return Action(None, kept, self.last_count * alone, self.patients * alone)

    def metrics(self, plan: "Plan") -> Iterator[str]:
        yield from self.glossary

    def outcomes(self, place: Place, history: "History", end: "Ending") -> Outcomes:
        return dict(zip(self.glossary, end.kept[place.look], strict=True))

    def summary(self, place: Place) -> str:
        met = self.conditions_in_words
        return f"Each of the full population and the subgroup goes on if, within it, {met}."

    def sentences(self, place: Place) -> Iterator[str]:
        yield self.summary(place)
        yield "If neither does, the trial stops for futility."
        changes, last = ["only its patients enter"], place.plan.timings[-1]
        if self.patients:
            changes.append(f"enrolment ends at {self.patients} patients in all")
        if count := self.last_count or int(last.count):
            changes.append(f"the last look is held at {count} {last.unit_words} in the subgroup")
        yield f"If the subgroup goes on alone, {and_list(changes)}."

    def next_stage(self, place: Place, arms: Sequence[str]) -> tuple[str, Sequence[str]]:
        return ", in the populations that go on", arms

    def last_look_words(self) -> str:
        if not self.last_count:
            return ""
        return f", or at {self.last_count} in the subgroup if that goes on alone"

    def caveats(self, place: Place) -> Iterator[str]:
        yield BINDING
