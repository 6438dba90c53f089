"""The rule that changes the ratio of the randomization."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field

from phase23.protocol.fields import Model
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.trial.rules.rule import Place, Rule, Setting
from phase23.trial.snapshot import Action, Snapshot


class AllocationKeys(Model):
    allocation: Annotated[float, Field(ge=0.1, le=10)] | None = None
    """Patients on each open arm for each control patient, from this look on."""


@dataclass(frozen=True)
class Allocation(Rule):
    """Patients of the two ratios are compared apart. Pooled, a drift would pass for an effect."""

    key = "allocation"
    Keys = AllocationKeys
    order = 6
    needs_stages = is_single = True

    ratio: float

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        return cls(keys.allocation) if keys.allocation else None

    def problems(self, place: Place) -> Iterator[Problem]:
        plan, key = place.plan, (self.key,)
        if plan.has_blinded_review:
            yield Problem(
                key,
                "a blinded review sizes a trial with one ratio. Keep `trial.allocation`, or leave "
                "out `blinded`, to resize by conditional power",
            )
        elif plan.adaptation < place.look == plan.places_of(Allocation)[0].look:
            yield Problem(
                key,
                f"the stages part at look `{plan.looks[plan.adaptation].name}`, and a stage must "
                "not pool two ratios: change the ratio there",
            )
        if plan.branches_at is not None and plan.branches_at > place.look:
            yield Problem(
                key,
                "phase II's test would pool two ratios: change the ratio at the look with "
                "`otherwise`, or after it",
            )

    @property
    def adapts(self) -> bool:
        return True

    @property
    def allocation(self) -> float:
        return self.ratio

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        return Action(allocation=self.ratio)

    def natural_range(self, name: str) -> Range | None:
        return Range(0.5, 3) if name == self.key else None

    # Words

    def _ratio_words(self, place: Place) -> str:
        arms = place.plan.open_arms[place.look + 1]
        if self.ratio == 1:
            return "equally"
        return f"{self.ratio:g}:1" if arms == 1 else f"{self.ratio:g} on each arm to 1 on control"

    def summary(self, place: Place) -> str:
        who = "patients of phase III" if place.look == place.plan.branches_at else "patients"
        return f"Later {who} are randomized {self._ratio_words(place)}."

    def sentences(self, place: Place) -> Iterator[str]:
        yield self.summary(place)
        yield "The blocks start again, and each stage's test uses that stage's own sizes."

    def next_stage(self, place: Place, arms: Sequence[str]) -> tuple[str, Sequence[str]]:
        return f", randomized {self._ratio_words(place)}", arms

    def instruction(self, place: Place) -> str:
        return f", and randomize {self._ratio_words(place)}"

    def caveats(self, place: Place) -> Iterator[str]:
        yield (
            "The plain Z and the naive estimate pool patients of both ratios, so a drift over time "
            "in the patients biases them. The test and the adjusted estimate compare within stages."
        )
        timing = place.plan.timings[place.look]
        if timing.lag and not timing.pause:
            yield (
                "Those who enter before the decision takes effect are in stage 2 at the old ratio, "
                "so a drift within that stage can bias it. A `pause` prevents that."
            )

    def gaps(self, place: Place) -> Iterator[str]:
        if place.plan.branch:
            yield "After a change of ratio, counts do not give the correlations of the two phases."
