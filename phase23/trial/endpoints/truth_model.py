"""The side of an endpoint that reads a scenario: its law, its true effect, and what to expect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phase23.protocol.spec import Problem, Region
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Floats
from phase23.stats.survival import PlannedEnrolment
from phase23.trial.endpoints.law import Law
from phase23.trial.parts import Part

if TYPE_CHECKING:
    from phase23.trial.scenario import Scenario


_USUAL_EFFECT = 0.4  # standard deviations

HERMITE_TERMS = 100


class Lag(NamedTuple):
    """When a patient's outcome or event is seen. The chances may sum to less than 1."""

    times: Floats  # from entry
    chances: Floats


class Spread(NamedTuple):
    """Of an arm's estimate of θ, times the root of the count of that arm and the control."""

    tested: float  # as the statistic takes it
    true: float
    # Of a patient of this part in a stratified test, where `effects_have_a_mean` does not tell.
    weight: float | None = None


class TruthModel(ABC):
    @property
    @abstractmethod
    def effects_have_a_mean(self) -> bool: ...

    @abstractmethod
    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        """Of its values in this part of the population. Keys are within the scenario."""

    def tie_problems(self, scenario: "Scenario") -> Iterator[Problem]:
        """Those that can be looked for once every endpoint's values are sound."""
        yield from ()

    def truth_notes(self, scenario: "Scenario") -> Iterator[Problem]:
        """Likely slips."""
        yield from ()

    def truth_warnings(self, scenario: "Scenario") -> Iterator[str]:
        yield from ()

    def tied_to(self, scenario: "Scenario") -> Sequence[str]:
        """The endpoints on which an effect is an effect on this one too."""
        return ()

    @abstractmethod
    def law(self, scenario: "Scenario") -> Law: ...

    @abstractmethod
    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        """θ of an arm, from 1; and whether that one number describes the effect."""

    def mean_effect(
        self, scenario: "Scenario", arm: int, shares: Mapping[Part, float]
    ) -> tuple[float, bool]:
        """The same over these parts."""
        by_part = (self.true_effect(scenario, arm, part) for part in shares)
        effects, are_single = zip(*by_part, strict=True)
        has_mean = self.effects_have_a_mean or bool(np.ptp(effects) < 1e-9)
        return float(np.dot(effects, list(shares.values()))), all(are_single) and has_mean

    @abstractmethod
    def lag(self, scenario: "Scenario", group: int) -> Lag:
        """Over all patients: where it differs by part, mix it by `scenario.shares`."""

    def event_lag(self, scenario: "Scenario", group: int) -> Lag:
        """If it `has_recurrent_events`: how many of them a patient expects at each time."""
        raise NotImplementedError("Only recurrent events have it.")

    def worth_lag(self, scenario: "Scenario") -> Lag:
        """The same way: what a patient on the control adds to `worth` at each time."""
        raise NotImplementedError("Only recurrent events have it.")

    def planned_worth(self, scenario: "Scenario", seen: Callable[[Lag], float]) -> float:
        """The control's part of `worth`, from how many a look has `seen` of what has any lag."""
        return seen(self.lag(scenario, 0))

    @abstractmethod
    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        """As if all patients were of this part. `Scenario.spread` mixes the parts."""

    @abstractmethod
    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]: ...

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        """Around a null scenario, the true values that nobody knows in advance."""
        yield from ()

    def expansion(self, scenario: "Scenario", part: Part) -> Floats:
        """Of the control's standardized value, in the orthonormal Hermite polynomials of its noise.

        It has `HERMITE_TERMS` of them, from the first.
        """
        raise NotImplementedError("Only a mean or a rate has it.")

    # Normal theory

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        """Why Z is not like that, where the groups have these outcomes or events."""
        return None

    def finer_means(
        self, scenario: "Scenario", enrolment: PlannedEnrolment, times: Sequence[float]
    ) -> Floats | None:
        """Of the first arm's Z at these times, if there is a better formula than by `spread`."""
        return None

    # Other effects than a scenario's. A value is an arm's item of `experimental.NAME`.

    @abstractmethod
    def value_of(self, scenario: "Scenario", group: int, part: Part) -> Any: ...

    @abstractmethod
    def null_value(self, scenario: "Scenario", part: Part) -> float:
        """On the edge of the null hypothesis."""

    @abstractmethod
    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        """A moderate one, for a spec that has none."""

    def scaled(self, scenario: "Scenario", arm: int, part: Part, multiple: float) -> Any:
        """An arm's value, at a multiple of its distance from the null."""
        value = self.value_of(scenario, arm, part)
        return self.moved(self.null_value(scenario, part), value, multiple)

    @staticmethod
    def beyond(null: float, sign: int = 1, sd: float = 1) -> float:
        """A value that is moderately better."""
        return null + sign * _USUAL_EFFECT * sd

    @classmethod
    def moved(cls, null: float, value: Any, multiple: float) -> Any:
        """A value, or a list of them, at a multiple of its distance from the null."""
        if isinstance(value, list):
            return [cls.moved(null, one, multiple) for one in value]
        if multiple in (0, 1):
            return value if multiple else null
        return cls._between(null, value, multiple)

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        """On a scale that keeps every value valid."""
        return null + multiple * (value - null)
