"""What a calibration is after, with groups expanded into scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

from phase23.protocol.spec import AnySpec

EXACT_TOLERANCE = 1e-6  # by which an exact value may pass its limit

DesignT = TypeVar("DesignT")


class Range(NamedTuple):
    low: float
    high: float
    step: float | None = None  # where only its multiples make a difference


class Limit(NamedTuple):
    """One side of a constraint in one scenario."""

    metric: str
    scenario: str
    value: float
    upper: bool  # a `max`

    def excess(self, estimate: float) -> float:
        """By how much the limit is passed: negative where it holds."""
        return estimate - self.value if self.upper else self.value - estimate

    def drawn_in(self, margin: float) -> "Limit":
        return self._replace(value=self.value - margin if self.upper else self.value + margin)

    def ignoring_futility(self, nonbinding: Mapping[str, str]) -> "Limit":
        """The limit that is judged in its place, given a design's `nonbinding_metrics`."""
        metric = nonbinding.get(self.metric, self.metric) if self.upper else self.metric
        return self._replace(metric=metric)


@dataclass(frozen=True)
class Goal:
    ranges: Mapping[str, Range]  # by searched name, as in `calibration.search`
    limits: Sequence[Limit]
    metric: str
    weights: Mapping[str, float]  # by scenario or `least_favorable`; they sum to 1
    maximize: bool
    # The design's `nonbinding_metrics`, which the limits have in place of the spec's own.
    nonbinding: Mapping[str, str] = field(default_factory=dict)
    # For each limit that is held unasked, the spec's own limit that it follows from.
    origins: Mapping[Limit, Limit] = field(default_factory=dict)

    def relaxed(self, amounts: Sequence[float]) -> "Goal":
        """With each limit so much laxer."""
        pairs = zip(self.limits, amounts, strict=True)
        return replace(self, limits=[limit.drawn_in(-amount) for limit, amount in pairs])


@dataclass(frozen=True)
class SearchProblem(Generic[DesignT]):
    goal: Goal
    design_at: Callable[[Mapping[str, float]], DesignT | str]  # or why there is no such design
    start: Mapping[str, float]  # the searched values that the spec gives
    edges: Mapping[str, Sequence[float]]  # the ends of given ranges that could be moved out

    def valid_design(self, values: Mapping[str, float]) -> DesignT:
        """For values that have been tried before."""
        design = self.design_at(values)
        assert not isinstance(design, str), design
        return design


def objective_of(spec: AnySpec) -> tuple[str, dict[str, float], bool]:
    """The metric, its weights by scenario, and whether to maximize. A group shares its weight."""
    assert spec.calibration is not None
    objective = spec.calibration.maximize or spec.calibration.minimize
    assert objective is not None
    total = sum(objective.weights.values())
    weights: dict[str, float] = {}
    for name, weight in objective.weights.items():
        members = spec.members(name)
        for scenario in members:
            weights[scenario] = weights.get(scenario, 0) + weight / total / len(members)
    return objective.metric, weights, spec.calibration.maximize is not None


def limits_of(spec: AnySpec) -> list[Limit]:
    limits = (
        Limit(constraint.metric, scenario, value, upper)
        for constraint in spec.constraints
        for name in constraint.scenarios
        for scenario in spec.members(name)
        for value, upper in ((constraint.min, False), (constraint.max, True))
        if value is not None
    )
    return list(dict.fromkeys(limits))
