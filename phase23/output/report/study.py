"""What the report is told about one stored result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from phase23.designs.common.data import ExampleTrial
from phase23.designs.common.exhibits import Figure
from phase23.engine.result import Result


@dataclass(frozen=True)
class Study:
    location: str
    result: Result
    truths: Mapping[str, Mapping[str, Any]]  # by scenario, also those that were not run
    groups: Mapping[str, Sequence[str]]
    examples: Mapping[str, Sequence[ExampleTrial]]
    figures: Sequence[Figure]  # the design's own


def shown_scenarios(result: Result) -> list[str]:
    """For example trials: the first scenario, and the first of those with a high power."""
    rates = {
        name: one.metrics["reject"].value
        for name, one in result.scenarios.items()
        if "reject" in one.metrics
    }
    first, *others = result.scenarios
    powered = [name for name in others if rates.get(name, 0) >= 0.5]
    return [first, *(powered or others)[:1]]
