"""What a calibration is after, with groups expanded into scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from phase23.designs.common.spec import AnySpec

EXACT_TOLERANCE = 1e-6  # by which an exact value may pass its limit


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


@dataclass(frozen=True)
class Goal:
    ranges: Mapping[str, Range]  # by searched name, as in `calibration.search`
    limits: Sequence[Limit]
    metric: str
    weights: Mapping[str, float]  # by scenario or `least_favorable`; they sum to 1
    maximize: bool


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
