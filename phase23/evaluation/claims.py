"""Setting what a design claims of its type I error beside what the run has found."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from phase23.evaluation.judgement import Judgement
from phase23.evaluation.type_one import error_metrics
from phase23.protocol.design import AnyDesign
from phase23.protocol.regions import Point
from phase23.results.estimates import rate_bounds
from phase23.results.result import Excess, StatedControl
from phase23.results.significance import FALSE_ALARM
from phase23.running.evaluate import Evaluator

ROUNDING = 2e-4  # the share by which two integrals of the same level may differ


class Observed(NamedTuple):
    """A rate that a run has found."""

    metric: str
    scenario: str
    at: Point | None  # in the scenario's region, or next to the scenario
    truth: Any
    value: float
    se: float
    trials: int  # 0 if it was calculated


def observed_in(
    judgement: Judgement, design: AnyDesign, evaluator: Evaluator
) -> Iterator[Observed]:
    """The rates that may be type I errors: in every scenario, point of a region and check."""

    def place(name: str) -> tuple[str, Point | None, Any]:
        at = evaluator.points[name].point if name in evaluator.points else None
        return evaluator.scenario_of(name), at, evaluator.truth(name)

    for name, summary in judgement.summaries.items():
        for metric in error_metrics(design, evaluator.truth(name)):
            if estimate := summary.interval(metric):
                yield Observed(metric, *place(name), estimate.value, estimate.se, summary.trials)
    for limit, verdict in judgement.by_point.items():
        if (check := verdict.check) and check.value is not None and check.se is not None:
            yield Observed(
                limit.metric, *place(limit.scenario), check.value, check.se, check.trials
            )


def stated_control(design: AnyDesign, observed: Iterable[Observed]) -> StatedControl | None:
    control = design.error_control()
    if control is None:
        return None
    errors = [one for one in observed if one.metric in error_metrics(design, one.truth)]
    return StatedControl(
        **control._asdict(),
        hypotheses=len(design.true_nulls(next(iter(design.spec.scenarios.values())))),
        excess=None if control.level is None else _gravest_excess(errors, control.level),
    )


def _gravest_excess(errors: list[Observed], level: float) -> Excess | None:
    """By exact binomial tests, with Bonferroni's allowance for the number of scenarios."""
    places = {(one.scenario, str(one.at)) for one in errors}
    confidence = 1 - FALSE_ALARM / max(len(places), 1)

    def at_least(one: Observed) -> float:
        if not one.trials:
            return one.value
        return rate_bounds(round(one.value * one.trials), one.trials, confidence)[0]

    above = [one for one in errors if one.value > level * (1 + ROUNDING)]
    if not above:
        return None
    worst = max(above, key=at_least)
    return Excess(
        metric=worst.metric,
        scenario=worst.scenario,
        at=worst.at and dict(worst.at),
        value=worst.value,
        se=worst.se,
        contradicts=at_least(worst) > level,
    )
