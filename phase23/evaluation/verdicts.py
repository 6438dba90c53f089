"""Judging constraints and the objective on finished runs."""

import math
from collections.abc import Callable, Mapping, Sequence

from phase23.protocol.goal import EXACT_TOLERANCE, Limit, objective_of
from phase23.protocol.spec import LEAST_FAVORABLE, AnySpec
from phase23.results.estimates import Summary
from phase23.results.result import Estimate, ObjectiveValue, Verdict
from phase23.running.evaluate import Summaries


def verdicts_on(
    limits: Sequence[Limit], summaries: Summaries, confidence: float | None
) -> list[Verdict]:
    """All limits must hold, so each is tested at the full level, with no multiplicity to pay."""
    return [_verdict(limit, summaries[limit.scenario], confidence) for limit in limits]


def is_maximum(limit: Limit) -> bool:
    return limit.metric.startswith("max_")


def bounded(
    limit: Limit, summary: Summary, confidence: float | None
) -> tuple[Estimate | None, float | None, float | None]:
    """The estimate, its one-sided bound toward the limit, and the confidence that this has."""
    # A simulated maximum has no bound: nothing shows how far a rarer trial would go.
    confidence = None if summary.method == "exact" or is_maximum(limit) else confidence
    estimate = summary.interval(limit.metric, confidence or 0.95)
    bound = None
    if estimate:
        bound = (estimate.high if limit.upper else estimate.low) if confidence else estimate.value
    return estimate, bound, confidence


def _verdict(limit: Limit, summary: Summary, confidence: float | None) -> Verdict:
    exact = summary.method == "exact"
    estimate, bound, confidence = bounded(limit, summary, confidence)
    return Verdict(
        metric=limit.metric,
        scenario=limit.scenario,
        min=None if limit.upper else limit.value,
        max=limit.value if limit.upper else None,
        value=estimate.value if estimate else None,
        bound=bound,
        confidence=confidence,
        met=bound is not None and limit.excess(bound) <= (EXACT_TOLERANCE if exact else 0),
    )


def powered_scenarios(limits: Sequence[Limit]) -> list[str]:
    """Those among which `least_favorable` is the one with the lowest power."""
    return [limit.scenario for limit in limits if limit.metric == "power" and not limit.upper]


def weighted_scenarios(weights: Mapping[str, float], limits: Sequence[Limit]) -> list[str]:
    """The scenarios that an objective may draw on."""
    named = [name for name in weights if name != LEAST_FAVORABLE]
    return named + (powered_scenarios(limits) if LEAST_FAVORABLE in weights else [])


def objective_value(
    spec: AnySpec, limits: Sequence[Limit], summaries: Summaries, scenario_of: Callable[[str], str]
) -> ObjectiveValue | None:
    """None if the spec has no objective, or the run does not give all that it takes.

    `limits` and `summaries` name the points of regions, and `scenario_of` gives a point's region.
    """
    if spec.calibration is None:
        return None
    metric, weights, maximize = objective_of(spec)
    estimates = {
        scenario: summaries[scenario].interval(metric) if scenario in summaries else None
        for scenario in weighted_scenarios(weights, limits)
    }
    found = {scenario: estimate for scenario, estimate in estimates.items() if estimate}
    if len(found) < len(estimates):
        return None
    if LEAST_FAVORABLE in weights:
        powers = {name: summaries[name].interval("power") for name in powered_scenarios(limits)}
        _, weakest = min((power.value if power else 0, name) for name, power in powers.items())
        weights[weakest] = weights.get(weakest, 0) + weights.pop(LEAST_FAVORABLE)
    by_scenario: dict[str, float] = {}
    for name, weight in weights.items():
        by_scenario[scenario_of(name)] = by_scenario.get(scenario_of(name), 0) + weight
    return ObjectiveValue(
        metric=metric,
        sense="maximize" if maximize else "minimize",
        weights=by_scenario,
        value=sum(weight * found[name].value for name, weight in weights.items()),
        se=math.hypot(*(weight * found[name].se for name, weight in weights.items())),
    )
