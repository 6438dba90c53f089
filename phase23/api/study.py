"""Working out what a report shows beyond a stored result."""

from functools import partial

from phase23.evaluation.power_curve import along_curve
from phase23.output.report.characteristics import main_scenarios
from phase23.output.report.power_curve import power_curves
from phase23.output.report.study import Study
from phase23.output.report.wording import Wording
from phase23.protocol.design import AnyDesign
from phase23.results.result import Result
from phase23.running.assemble import partial_truths
from phase23.running.evaluate import Evaluator
from phase23.running.runner import open_runner

EXAMPLES = 3  # trials of each scenario from which a design's figures may choose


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
        curves = power_curves(words, partial(along_curve, design, evaluator, listed))
    estimates = {
        name: {metric: one.value for metric, one in found.metrics.items()}
        for name, found in result.listed.items()
    }
    if worst:  # its figures must place a region's estimates at the point where they hold
        design = design.with_scenarios(words.truths)
    return Study(location, result, words, examples, curves, design.figures(estimates, examples))
