"""Whether the exact method can be trusted to judge a design, and which verdicts rest on less."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from phase23.engine.estimates import Summary
from phase23.engine.evaluate import Evaluator
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import EXACT_TOLERANCE, Limit

MOST_TRIALS = 20_000
CONFIDENCE = 0.999  # that a limit is broken, before anything is said
TOLERATED = 0.1  # the share of an error rate, or of any other limit, that theory may be off by


class Vetted(NamedTuple):
    methods: dict[str, Method]
    warnings: list[str]


def vet(
    evaluator: Evaluator, design: AnyDesign, limits: Sequence[Limit], methods: Mapping[str, Method]
) -> Vetted:
    """Turn to simulation where the exact method does not suit this design, or is refuted by it.

    Normal theory can be well off with unequal arms, large effects or small looks.
    """
    vetted = Vetted(dict(methods), [])
    for name in [name for name, method in methods.items() if method == "exact"]:
        if design.exact_misfit(design.spec.scenarios[name]):
            vetted.methods[name] = "simulation"
    kept = [one for one in limits if vetted.methods[one.scenario] == "exact" and design.theory]
    kept = [one for one in kept if _holds_exactly(design, one)]

    trials = min(design.spec.simulation.trials, MOST_TRIALS)
    simulated: dict[str, Method] = {limit.scenario: "simulation" for limit in kept}
    summaries = replace(evaluator, purpose="cross-check").summaries(
        design,
        design.spec.model_dump_json(),
        simulated,
        "Cross-checking",
        dict.fromkeys(simulated, trials),
    )
    for limit in kept:
        found = summaries[limit.scenario].interval(limit.metric, CONFIDENCE)
        if not found or limit.excess(found.low if limit.upper else found.high) <= 0:
            continue
        scale = min(limit.value, 1 - limit.value) if 0 < limit.value < 1 else abs(limit.value)
        consequence = "--method simulation would judge by such trials."
        if limit.excess(found.value) > TOLERATED * scale:
            vetted.methods[limit.scenario] = "simulation"
            consequence = "So this scenario is judged by simulation."
        vetted.warnings.append(
            f"Where {design.theory} keeps `{limit.metric}` in {limit.scenario} within "
            f"{limit.value:g}, {trials:,} simulated trials give {found.value:.4g} "
            f"(se {found.se:.2g}). {consequence}"
        )
    return vetted


def _holds_exactly(design: AnyDesign, limit: Limit) -> bool:
    exact = Summary("exact", 0, design.exact(design.spec.scenarios[limit.scenario]))
    estimate = exact.interval(limit.metric)
    return estimate is not None and limit.excess(estimate.value) <= EXACT_TOLERANCE


def unbounded_maxima(limits: Sequence[Limit], methods: Mapping[str, Method]) -> Iterator[str]:
    for limit in limits:
        if methods[limit.scenario] != "exact" and limit.metric.startswith("max_"):
            yield (
                f"`{limit.metric}` in {limit.scenario} is judged by the largest value seen, with "
                "no confidence: a rarer trial may go past it."
            )
