"""The operating characteristics along a design's own range of effects."""

from dataclasses import replace
from typing import Any

from phase23.protocol.design import AnyDesign
from phase23.protocol.synopsis import PowerCurve
from phase23.results.estimates import AlongCurve, Summary
from phase23.results.result import Result
from phase23.running.evaluate import Evaluator

# Trials at each point: no more than the result has, and fewer for a design that is slow.
MOST_TRIALS, FEWEST_TRIALS, MOST_CHUNKS = 2000, 400, 2


def along_curve(
    design: AnyDesign, evaluator: Evaluator, result: Result, scenario: str, curve: PowerCurve[Any]
) -> AlongCurve:
    points = _valid_points(design, curve)
    stored = result.scenarios[scenario]
    may_calculate = "exact" in design.methods and (curve.exact or stored.method == "exact")
    if may_calculate and not any(design.exact_misfit(truth) for _, truth in points):
        summaries = [Summary("exact", 0, design.exact(truth)) for _, truth in points]
        basis = f"The curve is calculated {f'by {design.theory}' if design.theory else 'exactly'}."
    else:
        affordable = max(round(MOST_CHUNKS * design.chunk_size("simulation"), -2), FEWEST_TRIALS)
        trials = min(stored.trials or evaluator.spec.simulation.trials, MOST_TRIALS, affordable)
        job = evaluator.aside("power curve").job(design, "design", scenario, "simulation")
        jobs = [
            replace(job, scenario=str(index), truth=truth, trials=trials)
            for index, (_, truth) in enumerate(points)
        ]
        summaries = list(evaluator.extended(jobs, {}, "Power curve").values())
        basis = (
            f"Each point is from {trials:,} trials, simulated for this report from the result's "
            f"seed, and has a standard error of at most {0.5 / trials**0.5:.2g}."
        )
    return AlongCurve(points, summaries, basis)


def _valid_points(design: AnyDesign, curve: PowerCurve[Any]) -> list[tuple[float, Any]]:
    """An effect can leave what a spec allows, as where one event also ends another endpoint."""
    points = {f"\0{index}": point for index, point in enumerate(curve.points)}  # no user's names
    extended = design.with_scenarios({name: truth for name, (_, truth) in points.items()})
    refused = {step for problem in extended.problems() for step in problem.key}
    return [point for name, point in points.items() if name not in refused]
