"""The sentences and tables that tell of a result, in any format and in the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from phase23.engine.result import Result, ScenarioResult, Verdict
from phase23.output.cells import decimals_for, number, setting, visible_error, with_error
from phase23.protocol.exhibits import Cell, Table

Scenarios = Mapping[str, ScenarioResult]


def verdict(result: Result) -> str | None:
    """The answer, in a sentence or two. None where no constraint was judged."""
    verdicts = result.constraints
    if not verdicts:
        return None
    missed = [one for one in verdicts if not one.met]
    if not missed:
        count = len(verdicts)
        subject = {1: "The constraint is", 2: "Both constraints are"}.get(count)
        subject = subject or f"All {count} constraints are"
        return f"{subject} met{_basis(result)}."
    text = f"NOT MET: {len(missed)} of {len(verdicts)} constraints{_basis(result)}."
    if result.command == "calibrate":
        text += " This is the nearest design that the search found."
    if all(one.value is not None and _miss(one, one.value) <= 0 for one in missed):
        text += " The estimates are within the limits, but not surely: more trials may settle it."
    return text


def _basis(result: Result) -> str:
    if all(result.scenarios[one.scenario].method == "exact" for one in result.constraints):
        return f", by {result.provenance.theory or 'exact calculation'}"
    confidence = (result.provenance.spec.get("simulation") or {}).get("confidence", 0.95)
    fresh = " on fresh trials" if result.search else ""
    if result.provenance.theory:
        fresh += f", or by {result.provenance.theory} where exact"
    return (
        f" at {100 * confidence:g}% confidence{fresh}"
        if confidence
        else f" by point estimates{fresh}"
    )


def _miss(one: Verdict, value: float) -> float:
    return value - one.max if one.max is not None else (one.min or 0) - value


def parameters(result: Result) -> str:
    listed = ", ".join(f"{name}={setting(value)}" for name, value in result.parameters.items())
    return f"Parameters: {listed or 'none'}"


def objective(result: Result) -> str | None:
    found = result.objective
    if found is None:
        return None
    error = (
        f" (se {number(found.se, 2) if found.se >= 0.005 else f'{found.se:.1g}'})"
        if found.se
        else ""
    )
    weights = ", ".join(f"{weight:.3g} x {name}" for name, weight in found.weights.items())
    value = number(found.value, 2 if abs(found.value) > 1 else 4)
    return f"Objective: {found.sense} {found.metric} = {value}{error}, weighted {weights}."


def constraints(result: Result) -> Table:
    verdicts = result.constraints
    levels = {one.confidence for one in verdicts if one.confidence}
    rows: list[list[Cell]] = []
    for one in verdicts:
        limit = one.max if one.max is not None else one.min or 0
        digits = 4 if abs(limit) <= 1 else 2
        outcome = "met" if one.met else "no value"
        if not one.met and one.bound is not None:
            outcome = f"MISSED by {_miss(one, one.bound):.2g}"
        shown = [
            None if value is None else number(value, digits) for value in (one.value, one.bound)
        ]
        sign = "<=" if one.max is not None else ">="
        rows.append(
            [one.metric, one.scenario, f"{sign} {limit:g}", *shown[: 1 + bool(levels)], outcome]
        )
    note = ""
    if levels:
        note = f"A bound is one-sided at {100 * max(levels):g}%."
    if levels and result.search:
        tries = len(result.search.attempts)
        note += f" This is try {tries}; the rest of the error allowed is kept for other tries."
    columns = [
        "Metric",
        "Scenario",
        "Limit",
        *(["Estimate", "Bound"] if levels else ["Value"]),
        "Verdict",
    ]
    return Table("Constraints", columns, rows, note=note)


def basis_note(scenarios: Scenarios, brackets: bool = True) -> str:
    """How the numbers of a table came about."""
    counts = sorted({one.trials for one in scenarios.values() if one.trials})
    exact = [name for name, one in scenarios.items() if not one.trials]
    if not counts:
        return "Exact values, without Monte Carlo error."
    amount = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    method = " by the reference method" * any(
        one.method == "reference" for one in scenarios.values()
    )
    note = f"{amount} trials a scenario{method}{'; standard errors in brackets' * brackets}."
    return f"{note} {len(exact)} of the {len(scenarios)} scenarios are exact." if exact else note


def characteristics(title: str, scenarios: Scenarios, metrics: Sequence[str]) -> Table:
    """A row for each scenario. For a few metrics."""
    metrics = [name for name in metrics if any(name in one.metrics for one in scenarios.values())]
    columns = [_metric_cells(scenarios, name) for name in metrics]
    rows = [[name, *row] for name, *row in zip(scenarios, *columns, strict=True)]
    return Table(title, ["Scenario", *metrics], rows, note=basis_note(scenarios))


def overview(title: str, scenarios: Scenarios, metrics: Sequence[str]) -> Table:
    """The same for a terminal, where one row of standard errors stands for them all."""
    metrics = [name for name in metrics if any(name in one.metrics for one in scenarios.values())]
    columns = [[one.metrics.get(name) for one in scenarios.values()] for name in metrics]
    present = [[one for one in column if one] for column in columns]
    decimals = list(map(decimals_for, present))
    rows: list[list[Cell]] = [
        [name, *(one and one.value for one in row)]
        for name, *row in zip(scenarios, *columns, strict=True)
    ]
    if any(one.trials for one in scenarios.values()):
        errors = (max(one.se for one in column) for column in present)
        rows.append(["largest se", *map(visible_error, errors, decimals)])
    note = basis_note(scenarios, brackets=False)
    return Table(title, ["Scenario", *metrics], rows, [None, *decimals], note)


def by_metric(title: str, scenarios: Scenarios, metrics: Sequence[str]) -> Table:
    """A row for each metric. For many metrics."""
    rows = [[name, *_metric_cells(scenarios, name)] for name in metrics]
    return Table(title, ["Metric", *scenarios], rows, note=basis_note(scenarios))


def side_by_side(
    title: str, kind: str, named: Mapping[str, Scenarios], metrics: Sequence[str]
) -> Table:
    """For each scenario, a row for each of several designs or results."""
    order = dict.fromkeys(scenario for scenarios in named.values() for scenario in scenarios)
    stacked = {
        f"{scenario}: {name}": scenarios[scenario]
        for scenario in order
        for name, scenarios in named.items()
        if scenario in scenarios
    }
    table = characteristics(title, stacked, metrics)
    return replace(table, columns=[f"Scenario: {kind.lower()}", *table.columns[1:]])


def _metric_cells(scenarios: Scenarios, metric: str) -> list[str]:
    estimates = [one.metrics.get(metric) for one in scenarios.values()]
    decimals = decimals_for([one for one in estimates if one])
    return [with_error(one, decimals) for one in estimates]


def metric_names(scenarios: Scenarios) -> list[str]:
    return list(dict.fromkeys(name for one in scenarios.values() for name in one.metrics))


def procedures(result: Result) -> Iterator[tuple[str, Scenarios]]:
    """The design, with an empty name, and then its comparators."""
    yield "", result.scenarios
    for name, comparator in result.comparators.items():
        yield name, comparator.scenarios
