"""Running a stored result's parameters again, with other software than made it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from phase23.evaluation.characteristics import characterize, methods_for
from phase23.evaluation.partial_nulls import PartialNulls
from phase23.evaluation.theory_check import tolerated
from phase23.protocol.design import RATES, AnyDesign, AnyProcedure, Method
from phase23.protocol.goal import Limit
from phase23.results.agreement import Difference, calculated_differences, metric_differences
from phase23.results.result import Result, ScenarioResult, Verdict, plain
from phase23.running.assemble import partial_truths
from phase23.running.evaluate import Evaluator

LEAST_TRIALS = 200  # of the tuned path, to tell how much a small stored run could have varied


def rerun(evaluator: Evaluator, design: AnyDesign, stored: Result) -> Iterator[Difference]:
    """Every stored parameter, derived value, estimate and verdict, beside today's."""
    searched = stored.search.values if stored.search else {}
    parameters = plain(searched | design.spec.parameter_values())
    yield from calculated_differences("parameters", stored.parameters, parameters)
    yield from calculated_differences("derived", stored.derived, plain(design.derived()))
    extended = design.with_scenarios(partial_truths(stored, design))
    worst = {name: region.at for name, region in stored.regions.items()}
    pinned = replace(evaluator, spec=extended.spec).pinned(worst)
    yield from _estimates(pinned, design, "scenarios", stored.scenarios)
    for name, then in stored.comparators.items():
        path, procedure = f"comparators.{name}", design.comparators().get(name)
        if procedure is None:
            yield Difference(path, name, None, math.inf)
            continue
        if then.sizing and then.sizing.matched:
            procedure = procedure.resized(then.sizing.matched.size)
        yield from calculated_differences(
            f"{path}.derived", then.derived, plain(procedure.derived())
        )
        yield from _estimates(pinned, procedure, f"{path}.scenarios", then.scenarios)
    yield from _verdicts(evaluator, design, stored)


def _estimates(
    evaluator: Evaluator, procedure: AnyProcedure, path: str, stored: Mapping[str, ScenarioResult]
) -> Iterator[Difference]:
    methods: dict[str, Method] = {
        name: one.method if one.method in procedure.methods else "simulation"
        for name, one in stored.items()
    }
    trials = {
        name: max(one.trials or evaluator.spec.simulation.trials, LEAST_TRIALS)
        if methods[name] == "simulation"
        else one.trials
        for name, one in stored.items()
    }
    summaries = evaluator.summaries(procedure, path, methods, "Simulating again", trials)
    for name, one in stored.items():
        yield from metric_differences(f"{path}.{name}", one, summaries[name])


def _verdicts(evaluator: Evaluator, design: AnyDesign, stored: Result) -> Iterator[Difference]:
    """A stored "met" is judged again, unless it rests on the estimates just compared.

    It is also judged in the partial nulls that it needs, if the result has none.
    """
    nonbinding, limits = design.nonbinding_metrics(), {}
    for index, one in enumerate(stored.constraints):
        scenario = stored.scenarios.get(one.scenario)
        calculated = scenario is not None and scenario.method == "exact" and not one.check
        renamed = one.limit.ignoring_futility(nonbinding).metric != (one.judged_on or one.metric)
        if one.met and scenario and (calculated or renamed):
            limits[f"constraints.{index}.met"] = one.limit

    met = [one.limit for one in stored.constraints if one.met and one.scenario in stored.listed]
    nulls = PartialNulls.of(design, [] if stored.partial_nulls else met).unproven_for(design)
    for limit, origin in nulls.origins.items():
        index = [one.limit for one in stored.constraints].index(origin)
        limits[f"constraints.{index}.met in {limit.scenario}"] = limit
    extended = design.with_scenarios(partial_truths(stored, design) | nulls.truths)
    evaluator = replace(evaluator.aside("verify"), spec=extended.spec)

    scenarios = list(dict.fromkeys(limit.scenario for limit in limits.values()))
    asked = stored.provenance.request.method
    asked = asked if asked in design.methods else None
    judged = list(limits.values())
    methods = methods_for(extended, asked, scenarios, judged)
    _, found = characterize(evaluator, design, judged, methods, not asked, "Judging again")
    summaries = found.by_scenario(scenarios)
    for (path, limit), now in zip(limits.items(), found.verdicts, strict=True):
        estimate = summaries[limit.scenario].interval(now.judged_on or now.metric)
        z = _miss_z(limit, now, estimate.se if estimate else 0, design.spec.simulation.tolerance)
        yield Difference(path, True, now.met, z)


def _miss_z(limit: Limit, now: Verdict, se: float, tolerance: float) -> float:
    """A simulated verdict can miss by chance, so there only a clear excess counts."""
    if now.met:
        return 0
    value = now.value
    if se and now.check:  # the verdict's own value is then the design's level
        value, se = now.check.value, now.check.se or se
    if not se or value is None:
        return math.inf
    widened = tolerated(limit, bool(RATES.fullmatch(limit.metric)), tolerance)
    return limit.excess(value) / se if widened.excess(value) > 0 else 0
