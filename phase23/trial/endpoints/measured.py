"""What endpoints share that have one value a patient, known a fixed time after entry."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from phase23.protocol.data import Column
from phase23.protocol.fields import Duration, Model
from phase23.protocol.spec import Problem
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Array, Floats
from phase23.trial.endpoints.covariates import explained_share
from phase23.trial.endpoints.endpoint import Endpoint, Value
from phase23.trial.endpoints.law import Course, Law
from phase23.trial.endpoints.truth_model import Lag, Spread
from phase23.trial.parts import Part

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Courses
    from phase23.trial.scenario import Scenario


class MeasuredKeys(Model):
    delay: Duration = 0
    """From a patient's entry until a mean's, a rate's or a level's outcome is known."""


class MeasuredLaw(Law):
    @property
    def origin(self) -> float:
        return 0.0

    def course(self, courses: "Courses", name: str) -> Course:
        values = self.values(courses.cell, courses.noise.by_endpoint[name])
        is_baseline = courses.endpoints[name].is_baseline  # which is never lost
        obtained = np.ones(values.shape, bool) if is_baseline else courses.obtained(name)
        return Course(values, obtained, self.origin)


@dataclass(frozen=True)
class SingleValued(Endpoint):
    Keys: ClassVar[type[Model]] = MeasuredKeys
    column_kind: ClassVar[Literal["binary", "number"]] = "number"

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        return replace(super().of(name, keys, has_clock), delay=keys.delay if has_clock else 0)

    def columns(self) -> list[Column]:
        if self.is_baseline:
            return [Column(self.name, self.column_kind, visit=0)]
        label = "" if self.name == "value" else self.name
        return [Column(self.name, self.column_kind, pending=True, delay=self.delay, endpoint=label)]

    def read(self, columns: Mapping[str, Floats]) -> Course:
        return Course(columns[self.name], ~np.isnan(columns[self.name]))

    def written(self, course: Course, entry: Floats, at: float) -> dict[str, Array]:
        is_known = (entry + self.delay <= at) & course.observed
        return {self.name: np.where(is_known, course.value, np.nan)}

    def wait(self, course: Course) -> float:
        return self.delay

    def lag(self, scenario: "Scenario", group: int) -> Lag:
        obtained = scenario.dropouts.staying(group, self.delay) * (1 - scenario.missing[group])
        return Lag(np.array([self.delay]), np.array([1.0 if self.is_baseline else obtained]))


@dataclass(frozen=True)
class Measured(SingleValued):
    """An arm's item of the truth is its own mean, and the effect is a difference in means."""

    control_forms: ClassVar[Sequence[Any]] = (Value,)
    has_normal_theory = can_be_baseline = True

    def is_mean(self, value: object) -> bool:
        return isinstance(value, float | int)

    def control_mean(self, scenario: "Scenario", part: Part) -> Any:
        return scenario.truth.control_of(self.name, part)

    @abstractmethod
    def variance(self, scenario: "Scenario", mean: float) -> float:
        """Of one outcome."""

    def tested_variance(self, scenario: "Scenario", means: Sequence[float], share: float) -> float:
        """The same as the test takes it, from the control's mean and an arm's with this share."""
        return self.variance(scenario, (1 - share) * means[0] + share * means[1])

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        if not self.is_mean(self.control_mean(scenario, part)):
            message = f"a {self.kind} endpoint needs {self.control_words}"
            yield Problem(("control", self.name), message)
        if self.is_baseline and scenario.given_effects(self.name, part):
            message = "a baseline is the same on all arms; leave this out"
            yield Problem(("experimental", self.name), message)
        elif not all(map(self.is_mean, scenario.given_effects(self.name, part))):
            message = f"each arm needs {self.control_words.split(',')[0]}"
            yield Problem(("experimental", self.name), message)

    def value_of(self, scenario: "Scenario", group: int, part: Part) -> float:
        given = scenario.truth.effect_of(self.name, group, part)
        return float(self.control_mean(scenario, part) if given is None else given)

    def means(self, scenario: "Scenario") -> Floats:
        """By cell."""
        return np.array([self.value_of(scenario, *cell) for cell in scenario.cells])

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return self.value_of(scenario, 0, part) + (self.margin or 0)

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        difference = self.value_of(scenario, arm, part) - self.value_of(scenario, 0, part)
        return self.effect_of(difference), True

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        share = allocation / (1 + allocation)
        means = [self.value_of(scenario, group, part) for group in (0, arm)]
        control, own = (self.variance(scenario, mean) for mean in means)
        true = control / (1 - share) + own / share
        if self.adjust:
            sd = math.sqrt(true * (1 - explained_share(self, scenario, part)))
            return Spread(sd, sd)
        tested = self.tested_variance(scenario, means, share) / (share * (1 - share))
        efficiency = self.statistic.relative_efficiency
        return Spread(math.sqrt(tested / efficiency), math.sqrt(true / efficiency))

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        label = f"{self.noun} of {self.name} on"
        for part, where in scenario.control_parts(self.name).items():
            whose = "every arm" if self.is_baseline else "control"
            yield Assumption(f"{label} {whose}{where}", self.value_of(scenario, 0, part))
        for group, arm in enumerate(() if self.is_baseline else arms, 1):
            for part, where in scenario.arm_parts(self.name).items():
                yield Assumption(f"{label} {arm}{where}", self.value_of(scenario, group, part))
