"""The operating characteristics in a protocol's words."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from phase23.output import tables
from phase23.output.cells import decimals_for, visible_error
from phase23.output.report.wording import Wording, capitalized
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.goal import limits_of
from phase23.protocol.synopsis import METRIC_LABELS
from phase23.results.result import Estimate, ScenarioResult

_ERRORS = ("familywise_error", "reject")  # the first that a design has is its type I error
_DECISIVE = {"power", *_ERRORS, *(f"{name}_nonbinding" for name in _ERRORS)}
_DASH = " A dash stands where a measure does not apply, or is not computed."

Names = TypeVar("Names", bound=tuple[str, ...])
Row = dict[str, Estimate | None]  # by heading


def _type_one_error(
    words: Wording, name: str, found: ScenarioResult, end: str = ""
) -> Estimate | None:
    """Beside an arm that works, only the familywise error is one."""
    candidates = {"null": _ERRORS, "mixed": _ERRORS[:1]}.get(words.standings[name], ())
    return next(filter(None, (found.metrics.get(metric + end) for metric in candidates)), None)


def _power(words: Wording, name: str, found: ScenarioResult) -> Estimate | None:
    standing = words.standings[name]
    if standing in ("alternative", "mixed") and "power" in found.metrics:
        return found.metrics["power"]
    is_same = standing == "alternative" and not words.tests_several_arms
    return found.metrics.get("reject") if is_same else None


def row_of(words: Wording, name: str, found: ScenarioResult) -> Row:
    """The headline metrics of the design, or of a comparator, in one scenario."""
    is_familywise = words.tests_several_arms and "familywise_error" in words.result.glossary
    error = "Familywise type I error" if is_familywise else "Type I error"
    row = {
        error: _type_one_error(words, name, found),
        f"{error}, futility rule ignored": _type_one_error(words, name, found, "_nonbinding"),
        words.heading("power"): _power(words, name, found),
        words.heading("reject"): found.metrics.get("reject"),
    }
    others = (metric for metric in words.result.headline if metric not in _DECISIVE)
    return row | {words.heading(metric): found.metrics.get(metric) for metric in others}


def _headings(rows: Sequence[Row]) -> list[str]:
    """Those that have a value, and neither repeat others nor tell of a stop that never comes."""
    headings = dict.fromkeys(key for row in rows for key in row)
    shown = [key for key in headings if any(row.get(key) for row in rows)]
    positive, early = (capitalized(METRIC_LABELS[name]) for name in ("reject", "early_stop"))

    def repeats(row: Row) -> bool:
        error, _, power, reject = list(row.values())[:4]
        return reject in (None, error, power)

    idle = [positive] if all(map(repeats, rows)) else []
    if not any(one.value for row in rows if (one := row.get(early))):
        idle.append(early)
    return [key for key in shown if key not in idle]


def table_of(
    title: str,
    lead: Sequence[str],
    rows: Mapping[Names, Row],
    basis: tables.Scenarios,
    theory: str | None,
) -> Table:
    """`lead` heads the columns that name a row. One last row stands for all the standard errors."""
    headings = _headings(list(rows.values()))
    columns = [[one for row in rows.values() if (one := row.get(key))] for key in headings]
    decimals = list(map(decimals_for, columns))
    body: list[list[Cell]] = [
        [*names, *(one.value if (one := row.get(key)) else None for key in headings)]
        for names, row in rows.items()
    ]
    note = tables.basis_note(basis, theory, brackets=False)
    if any(None in row for row in body):
        note += _DASH
    if any(one.trials for one in basis.values()):
        errors = map(_largest_error, columns, decimals)
        note += " SE is the standard error."
        body.append(["Largest SE", *[""] * (len(lead) - 1), *errors])
    if unseen := [one.high for each in columns for one in each if one.value == 0 < one.high]:
        note += f" A rate of 0 has an upper 95% limit of {max(unseen):.2g}."
    return Table(title, [*lead, *headings], body, [*[None] * len(lead), *decimals], note)


def _largest_error(estimates: Sequence[Estimate], decimals: int) -> float | None:
    """A rate that was never seen has a standard error of 0, which would make it look exact."""
    return visible_error(max(one.se for one in estimates), decimals) or None


def overview(words: Wording) -> Table:
    scenarios = words.result.scenarios
    rows = {(name,): row_of(words, name, found) for name, found in scenarios.items()}
    return table_of("Operating characteristics", ["Scenario"], rows, scenarios, words.theory)


def beside_comparators(words: Wording) -> Table:
    found = {
        (name, procedure or "This design"): scenarios[name]
        for name in words.result.scenarios
        for procedure, scenarios in tables.procedures(words.result)
        if name in scenarios
    }
    rows = {names: row_of(words, names[0], one) for names, one in found.items()}
    basis = {repr(names): one for names, one in found.items()}
    title = "The design beside its comparators"
    return table_of(title, ["Scenario", "Design"], rows, basis, words.theory)


def by_metric(words: Wording, title: str, metrics: Sequence[str]) -> Table:
    """A row for each metric, with its key and its standard errors."""
    table = tables.by_metric(title, words.result.scenarios, metrics, words.theory)
    rows = [[words.heading(str(key)), key, *values] for key, *values in table.rows]
    note = table.note + _DASH * any(None in row for row in rows)
    return Table(title, ["Measure", "Key", *table.columns[1:]], rows, note=note)


def probabilities(words: Wording, title: str, lead: str, labels: Mapping[str, str]) -> Table:
    """A row for each metric that `labels` names, with one standard error for them all."""
    scenarios = words.result.scenarios
    found = [[one.metrics.get(name) for one in scenarios.values()] for name in labels]
    rows: list[list[Cell]] = [
        [label, *(one.value if one else None for one in row)]
        for label, row in zip(labels.values(), found, strict=True)
    ]
    note = tables.basis_note(scenarios, words.theory, brackets=False)
    if error := max(one.se for row in found for one in row if one):
        note += f" The largest standard error is {error:.1g}."
    return Table(title, [lead, *scenarios], rows, [None, *[4] * len(scenarios)], note)


# The scenarios to speak of


def lower_limits(words: Wording) -> dict[str, list[str]]:
    """By scenario, the metrics that the spec wants to be high."""
    found: dict[str, list[str]] = {}
    for limit in limits_of(words.spec):
        if not limit.upper:
            found.setdefault(limit.scenario, []).append(limit.metric)
    return found


def main_scenarios(words: Wording) -> list[str]:
    """The alternative that the trial is planned for, and then a null. Failing both, the first."""
    names = [name for name in lower_limits(words) if name in words.standings]
    names += words.standings
    found = (
        next((name for name in among if words.standings[name] in kinds), None)
        for among, kinds in ((names, ("alternative", "mixed")), (list(words.standings), ("null",)))
    )
    return [name for name in found if name is not None] or names[:1]
