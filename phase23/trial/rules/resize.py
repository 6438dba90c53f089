"""The rule that raises the last look's count, to give the leading arm a conditional power."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from phase23.protocol.data import Decision
from phase23.protocol.design import Outcomes
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.fields import AsWritten, Count, Model, OpenProbability, Probability
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Array, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.rules.conditions import Assumed, assumed, effect_problems
from phase23.trial.rules.rule import Place, Rule, Setting
from phase23.trial.snapshot import Action, Snapshot

if TYPE_CHECKING:
    from phase23.trial.history import Ending, History
    from phase23.trial.plan import Plan
    from phase23.trial.testing.conditional_power import PowerByCount


class Resizing(AsWritten):
    blinded: bool = False
    """Whether the count follows from the pooled data alone, for the power of a fixed trial."""
    power: OpenProbability
    """The conditional power to reach; or under `blinded`, the power."""
    effect: Assumed = "observed"
    """The difference or hazard ratio at which to reach it."""
    most: Count
    """The largest count of the last look."""
    promising: Probability = 0
    """Nothing changes if the conditional power is below this at the planned count."""
    reachable: Probability = 0
    """Nothing changes if it is below this at `most`."""
    patients: Count | None = None
    """To whom enrolment goes on once the count is raised."""


class ResizeKeys(Model):
    resize: Resizing | None = None


@dataclass(frozen=True)
class Resizer(Rule):
    """What it has in common with a blinded review."""

    key = "resize"
    part_words = {"resize": "of the resizing"}
    glossary = {"resized": "The last look's count is raised."}
    labels = {"resized": "probability that the trial is enlarged"}
    headline = ("resized",)
    resizes = True

    given: Resizing
    tested: Endpoint

    def problems(self, place: Place) -> Iterator[Problem]:
        plan, given, key = place.plan, self.given, (self.key,)
        last = plan.timings[-1]
        fewest_patients = given.most * (1 if last.per == "trial" else 2)
        if last.is_recurrent:
            fewest_patients /= plan.planner.event_lags[last.endpoint.name].chances.sum()
        if plan.places_of(Resizer)[0].look < place.look:
            yield Problem(key, "only one look can have this rule")
        if last.time is not None or last.endpoint != self.tested:
            message = "the last look must count the outcomes or events of the tested endpoint"
            yield Problem(key, message)
        elif given.most < last.count:
            yield Problem(
                (*key, "most"), f"it must be at least the last look's planned {last.count}"
            )
        elif (given.patients or plan.patients or math.inf) < fewest_patients:
            message = "so many can never come: raise enrolment with `patients` here"
            yield Problem((*key, "most"), message)
        if 0 < self.most_patients < (plan.patients or 0):
            yield Problem((*key, "patients"), f"it must be at least the planned {plan.patients}")
        if any(other.rule.needs_stages and other.rule.chooses for other in plan.places):
            yield Problem(
                key, "it cannot go with `enrich`; give the last look `enriched` in its place"
            )
        yield from effect_problems(key, assumed(given.effect), self.tested)

    @property
    def needs(self) -> Mapping[Key, Collection[str]]:
        return {(self.key,): [self.tested.name]}

    @property
    def reads_bounds(self) -> bool:
        return True

    @property
    def most_count(self) -> int:
        return self.given.most

    @property
    def most_patients(self) -> int:
        return self.given.patients or 0

    @abstractmethod
    def counts(self, place: Place, snapshot: Snapshot) -> Ints:
        """The last look's, by trial; 0 where it stays as planned."""

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        counts = np.where(snapshot.arms.any(axis=0), self.counts(place, snapshot), 0)
        return Action(last_count=counts, patients=np.where(counts, self.most_patients, 0))

    def metrics(self, plan: "Plan") -> Iterator[str]:
        yield "resized"

    def record(self, place: Place, before: Snapshot, after: Snapshot) -> Array:
        return np.asarray(after.last_count) > 0

    def outcomes(self, place: Place, history: "History", end: "Ending") -> Outcomes:
        return {"resized": history.of_rule(place) & (end.last > place.look)}

    def enrolment_sentences(self) -> Iterator[str]:
        if self.given.patients:
            yield f"If it moves, enrolment goes on, up to {self.given.patients} patients in all."

    def last_look_words(self) -> str:
        return ", or later if the trial is enlarged"

    def decision(self, before: Snapshot, after: Snapshot) -> Decision | None:
        return "extend" if np.any(after.last_count) else None


@dataclass(frozen=True)
class Resize(Resizer):
    Keys = ResizeKeys
    order = 5
    needs_stages = True

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        return cls(keys.resize, setting.tested) if keys.resize and not keys.resize.blinded else None

    def problems(self, place: Place) -> Iterator[Problem]:
        yield from super().problems(place)
        if len(place.plan.targets) > 1 and place.look > place.plan.adaptation:
            message = "a second endpoint is protected only if this is the first look that adapts"
            yield Problem((self.key,), message)

    def counts(self, place: Place, snapshot: Snapshot) -> Ints:
        test = place.plan.tests[0]
        return self.raised_counts(place, lambda at: test.prospect(snapshot, at).of_leader())

    def has_theory(self, place: Place) -> bool:
        return True

    def raised_counts(
        self, place: Place, power_at: Callable[[float | None], "PowerByCount"]
    ) -> Ints:
        given, planned = self.given, place.plan.timings[-1].count
        power = power_at(assumed(given.effect))
        at_plan = power(planned)
        if planned >= given.most:
            return np.zeros(len(at_plan), np.int64)
        raised = (given.promising <= at_plan) & (at_plan < given.power)
        raised &= power(given.most) >= given.reachable
        too_few, enough = np.full(len(raised), planned), np.full(len(raised), given.most)
        while (enough - too_few > 1).any():
            middle = (too_few + enough + 1) // 2
            suffices = power(middle) >= given.power
            too_few = np.where(suffices, too_few, np.minimum(middle, enough - 1))
            enough = np.where(suffices, middle, enough)
        return np.where(raised, enough, 0)

    def summary(self, place: Place) -> str:
        return (
            f"The last look may move to at most {self.given.most} "
            f"{place.plan.timings[-1].unit_words}, for a conditional power of {self.given.power:g}."
        )

    def sentences(self, place: Place) -> Iterator[str]:
        given, last, effect = self.given, place.plan.timings[-1], "the effect observed"
        if not isinstance(given.effect, str):
            effect = f"a {last.endpoint.scale_words} of {given.effect:g}"
        planned, most = (f"{count} {last.unit_words}" for count in (last.count, given.most))
        yield (
            f"If the conditional power at {effect} is below {given.power:g}, the last look moves "
            f"from {planned} to the smallest number that gives this power, but at most "
            f"{given.most}."
        )
        for floor, where in ((given.promising, planned), (given.reachable, most)):
            if floor:
                yield (
                    f"It stays as planned if the conditional power with {where} is below {floor:g}."
                )
        yield from self.enrolment_sentences()

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        if not before.arms.any():
            return
        power = place.plan.tests[0].prospect(before, assumed(self.given.effect)).of_leader()
        planned = int(place.plan.timings[-1].count)
        counts = sorted({planned, after.count_of_last(planned).item(), self.given.most})
        rows: list[list[Cell]] = [[str(count), power(count).item()] for count in counts]
        yield Table("Resizing", ["Last look at", "Conditional power"], rows, (None, 3))
