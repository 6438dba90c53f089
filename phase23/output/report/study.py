"""What the report is told about one result: its words, and what must be computed anew."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from phase23.engine.assemble import partial_truths
from phase23.engine.evaluate import Evaluator
from phase23.engine.result import Result
from phase23.engine.runner import open_runner
from phase23.output.report.characteristics import main_scenarios
from phase23.output.report.power_curve import power_curves
from phase23.output.report.wording import Wording
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import AnyDesign
from phase23.protocol.exhibits import Figure

EXAMPLES = 3  # trials of each scenario from which a design's figures may choose


@dataclass(frozen=True)
class Study:
    location: str  # empty for a result that was not read from a folder
    result: Result
    words: Wording
    examples: Mapping[str, Sequence[ExampleTrial]]
    power_curves: Sequence[Figure]
    figures: Sequence[Figure]  # the design's own


def study_of(result: Result, design: AnyDesign, location: str) -> Study:
    """`design` is the result's, at the parameters that were run."""
    worst = {name: region.at for name, region in result.regions.items()}
    with open_runner(jobs=1) as runner:
        evaluator = Evaluator(runner, design.spec).pinned(worst)
        listed = result.model_copy(update={"scenarios": result.listed})
        words = Wording(listed, design.synopsis(), evaluator.spec, partial_truths(result, design))
        shown = list(dict.fromkeys([*main_scenarios(words), *result.listed]))[:2]
        examples = {
            name: evaluator.examples(design, name, EXAMPLES, design.spec.simulation.trials)
            for name in result.listed
            if name in shown
        }
        curves = power_curves(words, design, evaluator)
    estimates = {
        name: {metric: one.value for metric, one in found.metrics.items()}
        for name, found in result.listed.items()
    }
    if worst:  # its figures must place a region's estimates at the point where they hold
        design = design.with_scenarios(words.truths)
    return Study(location, result, words, examples, curves, design.figures(estimates, examples))
