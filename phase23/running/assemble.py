"""Putting a Result together from a design and the summaries of its runs."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from phase23.errors import InputError
from phase23.protocol.design import GLOSSARY, AnyDesign, unnumbered
from phase23.results.result import (
    ComparatorResult,
    PluginRecord,
    Provenance,
    Request,
    Result,
    ScenarioResult,
)
from phase23.results.versions import processor, versions
from phase23.running.evaluate import Summaries, misfit_in


def partial_truths(result: Result, design: AnyDesign) -> dict[str, Any]:
    """The truths of the scenarios that were added to a result's spec."""
    model = type(next(iter(design.spec.scenarios.values())))
    try:
        return {name: model.model_validate(one.truth) for name, one in result.partial_nulls.items()}
    except ValidationError:
        raise InputError("The result is damaged: `partial_nulls` has invalid values.") from None


def describe(
    design: AnyDesign,
    document: dict[str, Any],
    request: Request,
    summaries: Summaries,
    comparators: Mapping[str, ComparatorResult],
) -> dict[str, Any]:
    """The fields that the results of `simulate` and `calibrate` have alike."""
    scenarios = {name: summary.result(design.metrics()) for name, summary in summaries.items()}
    methods = list(dict.fromkeys(summary.method for summary in summaries.values()))
    glossary, plugin = _glossary(design), getattr(design.spec, "plugin", None)
    estimates = {
        name: {metric: one.value for metric, one in found.metrics.items()}
        for name, found in scenarios.items()
    }
    warnings = [*_misfits(design, summaries), *_alarms(design, scenarios, "")]
    warnings += design.warnings(estimates)
    for name, comparator in comparators.items():
        warnings += _alarms(design, comparator.scenarios, f" of the comparator {name}")
    return {
        "design": design.spec.design,
        "parameters": design.spec.parameter_values(),
        "derived": design.derived(),
        "scenarios": scenarios,
        "comparators": comparators,
        "warnings": warnings,
        "rules": list(design.rules()),
        "caveats": list(dict.fromkeys(text for one in methods for text in design.caveats(one))),
        "tables": [*design.result_tables(estimates), *design.tables()],
        "headline": list(design.headline()),
        "glossary": glossary,
        "provenance": Provenance(
            spec=document,
            seed=design.spec.simulation.seed,
            method=methods[0] if len(methods) == 1 else "mixed",
            theory=design.theory if "exact" in methods else None,
            request=request,
            versions=versions(),
            processor=processor(),
            plugin=plugin and PluginRecord(**plugin.record()),
        ),
    }


def _glossary(design: AnyDesign) -> dict[str, str]:
    meanings = {**GLOSSARY, **design.glossary}
    names = [name if name in meanings else unnumbered(name) for name in design.metrics()]
    return {name: meanings[name] for name in names}


def _misfits(design: AnyDesign, summaries: Summaries) -> Iterator[str]:
    for name, summary in summaries.items():
        truth, region = design.spec.scenarios[name], design.spec.regions.get(name)
        reason = summary.method == "exact" and misfit_in(design, truth, region)
        if reason:
            yield f"The exact values of {name} are only approximate: {reason.rstrip('.')}."


def _alarms(
    design: AnyDesign, scenarios: Mapping[str, ScenarioResult], whose: str
) -> Iterator[str]:
    meanings = {**GLOSSARY, **design.glossary}
    for metric in design.alarms:
        shares = [
            f"{100 * found.metrics[metric].value:.3g}% of the trials in {name}"
            for name, found in scenarios.items()
            if metric in found.metrics and found.metrics[metric].value > 0
        ]
        if shares:
            yield f"`{metric}`{whose}: {', '.join(shares)}. {meanings[metric]}"
