"""What a calibration found, and what that costs, in any format and in the report."""

from collections.abc import Callable, Iterator

from phase23.output.cells import DASH, Printed, number
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.wording import and_list
from phase23.results.result import Conflict, Price, Result, SearchResult

_COUNTED = ("patients", "events")
Label = Callable[[str], str]


def values_found(result: Result, search: SearchResult, label: Label = str) -> Table:
    written = result.provenance.spec["calibration"]["search"].values()
    rows: list[list[Cell]] = []
    for (name, value), ends in zip(search.values.items(), written, strict=True):
        extent = ends if isinstance(ends, str) else " to ".join(f"{end:.10g}" for end in ends)
        before = search.started.get(name)
        change = DASH if before is None else f"{value - before:+.6g}"
        was = None if before is None else _in_full(before)
        rows.append([label(name), extent, was, _in_full(value), "0" if value == before else change])
    columns = ["Parameter", "Range", "In the spec", "Found", "Change"]
    return Table("The values searched", columns, rows)


def _in_full(value: float) -> Printed:
    return Printed(f"{value:.10g}", value)


def monte_carlo_cost(result: Result, search: SearchResult) -> str | None:
    cost, objective = search.monte_carlo, result.objective
    if not (cost and objective and objective.value):
        return None
    amount, share = _amount(cost.cost, objective.metric), cost.cost / abs(objective.value)
    text = (
        f"Monte Carlo error has cost about {amount} ({share:.1%}), of which {cost.times} times the "
        f"trials would save about {_rough(cost.saving)}"
    )
    spec = result.provenance.spec
    if "trials" in (spec.get("simulation") or {}):
        return f"{text}. Without a number of trials, the run chooses its own."
    if cost.is_capped:
        return f"{text}. The run had the most that it takes unasked, so --trials must raise them."
    return f"{text}: lower `calibration.within` for more."


def _amount(value: float, metric: str) -> str:
    return f"{_rough(value)} {metric}" if metric in _COUNTED else f"{_rough(value)} in `{metric}`"


def _rough(value: float) -> str:
    return number(float(f"{value:.2g}"))


def prices(result: Result, search: SearchResult) -> str | None:
    if not (search.prices and result.objective):
        return None
    verb = "gain" if result.objective.sense == "maximize" else "save"
    gains = (
        f"{_amount(abs(one.change), result.objective.metric)} with {_limit(one)} at {one.relaxed:g}"
        for one in search.prices
    )
    return f"A laxer limit would {verb} about {'; '.join(gains)}."


def conflicts(search: SearchResult) -> Iterator[str]:
    """What would have to give, where no design seems to meet the limits."""
    giving = [one for one in search.conflicts if one.attainable is not None]
    if len(giving) > 1:
        yield f"These limits conflict: {and_list(map(_limit, giving))}. One of them must give."
    for one in giving:
        yield (
            f"With the other limits kept, the ranges allow {_limit(one)} to be about "
            f"{one.attainable:.3g} at best; its limit is {one.limit:g}."
        )
    if search.conflicts and not giving:
        missed = and_list(map(_limit, search.conflicts))
        yield f"No one limit can give way alone. Widen the ranges, or relax several: {missed}."


def _limit(one: Price | Conflict) -> str:
    shown = one.scenarios if len(one.scenarios) <= 3 else [one.scenarios[0], "others"]
    return f"`{one.metric}` in {and_list(shown)}"
