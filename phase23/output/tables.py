"""The sentences and tables that tell of a result, in any format and in the report."""

from collections.abc import Iterator, Mapping, Sequence

from phase23.output.cells import decimals_for, number, setting, visible_error, with_error
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.spec import LEAST_FAVORABLE
from phase23.results.result import Result, ScenarioResult

Scenarios = Mapping[str, ScenarioResult]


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
    value = number(found.value, 2 if abs(found.value) > 1 else 4)
    weights = objective_weights(result, "x")
    return f"Objective: {found.sense} {found.metric} = {value}{error}, weighted {weights}."


def objective_weights(result: Result, times: str) -> str:
    found = result.objective
    assert found is not None
    written = result.provenance.spec["calibration"][found.sense]["weights"]
    nominal = {name for name in result.regions if name in written or LEAST_FAVORABLE not in written}
    return ", ".join(
        f"{weight:.3g} {times} {name}{' (at its nominal point)' * (name in nominal)}"
        for name, weight in found.weights.items()
    )


def basis_note(scenarios: Scenarios, theory: str | None, brackets: bool = True) -> str:
    """How the numbers of a table came about. A value from a `theory` is not called exact."""
    counts = sorted({one.trials for one in scenarios.values() if one.trials})
    exact = [name for name, one in scenarios.items() if not one.trials]
    if not counts:
        return f"{f'Values by {theory}' if theory else 'Exact values'}, without Monte Carlo error."
    amount = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    method = (
        " by the reference method"
        if any(one.method == "reference" for one in scenarios.values())
        else ""
    )
    note = f"{amount} trials per scenario{method}{'; standard errors in brackets' * brackets}."
    how = f"by {theory}" if theory else "exact"
    return f"{note} {len(exact)} of the {len(scenarios)} scenarios are {how}." if exact else note


def characteristics(
    title: str, scenarios: Scenarios, metrics: Sequence[str], theory: str | None
) -> Table:
    """A row for each scenario. For a few metrics."""
    metrics = [name for name in metrics if any(name in one.metrics for one in scenarios.values())]
    columns = [_metric_cells(scenarios, name) for name in metrics]
    rows = [[name, *row] for name, *row in zip(scenarios, *columns, strict=True)]
    return Table(title, ["Scenario", *metrics], rows, note=basis_note(scenarios, theory))


def overview(title: str, scenarios: Scenarios, metrics: Sequence[str], theory: str | None) -> Table:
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
    note = basis_note(scenarios, theory, brackets=False)
    return Table(title, ["Scenario", *metrics], rows, [None, *decimals], note)


def by_metric(
    title: str, scenarios: Scenarios, metrics: Sequence[str], theory: str | None
) -> Table:
    """A row for each metric. For many metrics."""
    rows = [[name, *_metric_cells(scenarios, name)] for name in metrics]
    return Table(title, ["Metric", *scenarios], rows, note=basis_note(scenarios, theory))


def _metric_cells(scenarios: Scenarios, metric: str) -> list[Cell]:
    estimates = [one.metrics.get(metric) for one in scenarios.values()]
    decimals = decimals_for([one for one in estimates if one])
    return [with_error(one, decimals) for one in estimates]


def metric_names(scenarios: Scenarios) -> list[str]:
    return list(dict.fromkeys(name for one in scenarios.values() for name in one.metrics))


def procedures(result: Result) -> Iterator[tuple[str, Scenarios]]:
    """The design, with an empty name, and then its comparators."""
    yield "", result.listed
    for name, comparator in result.comparators.items():
        yield name, comparator.scenarios
