"""What the report is told about one stored result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from phase23.engine.evaluate import Evaluator
from phase23.engine.result import Result, plain
from phase23.engine.runner import open_runner
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import AnyDesign
from phase23.protocol.exhibits import Figure

EXAMPLES = 3  # trials of each scenario shown


@dataclass(frozen=True)
class Study:
    location: str
    result: Result
    truths: Mapping[str, Mapping[str, Any]]  # by scenario, also those that were not run
    groups: Mapping[str, Sequence[str]]
    examples: Mapping[str, Sequence[ExampleTrial]]
    figures: Sequence[Figure]  # the design's own


def study_of(result: Result, design: AnyDesign, location: str) -> Study:
    """`design` is the result's, at the parameters that were run."""
    worst = {name: region.at for name, region in result.regions.items()}
    with open_runner(jobs=1) as runner:
        evaluator = Evaluator(runner, design.spec).pinned(worst)
        spec = evaluator.spec
        examples = {
            name: evaluator.examples(design, name, EXAMPLES, spec.simulation.trials)
            for name in _shown_scenarios(result)
        }
    estimates = {
        name: {metric: one.value for metric, one in found.metrics.items()}
        for name, found in result.scenarios.items()
    }
    given = {key for truth in spec.scenarios.values() for key in truth.model_fields_set}
    truths = {
        name: plain(
            truth.model_dump(by_alias=True, exclude_none=True, include=given, warnings=False)
        )
        for name, truth in spec.scenarios.items()
    }
    return Study(
        location, result, truths, spec.groups, examples, design.figures(estimates, examples)
    )


def _shown_scenarios(result: Result) -> list[str]:
    """For example trials: the first scenario, and the first of those with a high power."""
    rates = {
        name: one.metrics["reject"].value
        for name, one in result.scenarios.items()
        if "reject" in one.metrics
    }
    first, *others = result.scenarios
    powered = [name for name in others if rates.get(name, 0) >= 0.5]
    return [first, *(powered or others)[:1]]
