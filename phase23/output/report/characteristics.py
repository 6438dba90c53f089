"""The operating characteristics in a protocol's words, and what the design saves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from phase23.engine.result import Estimate, ScenarioResult
from phase23.output import tables
from phase23.output.cells import decimals_for, number, visible_error
from phase23.output.report.wording import Wording, capitalized
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.goal import limits_of
from phase23.protocol.synopsis import METRIC_LABELS

_ERRORS = ("familywise_error", "reject")  # the first that a design has is its type I error
_DECISIVE = {"power", *_ERRORS, *(f"{name}_nonbinding" for name in _ERRORS)}
_DASH = " A dash stands where a measure does not apply, or is not computed."
CLEAR = 2  # standard errors by which a saving must differ from none
TRIFLE = 0.005  # a saving of a smaller share is none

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

    idle = [positive] * all(map(repeats, rows))
    idle += [early] * (not any(one.value for row in rows if (one := row.get(early))))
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


# Savings


def _lower_limits(words: Wording) -> dict[str, list[str]]:
    """By scenario, the metrics that the spec wants to be high."""
    found: dict[str, list[str]] = {}
    for limit in limits_of(words.spec):
        if not limit.upper:
            found.setdefault(limit.scenario, []).append(limit.metric)
    return found


def main_scenarios(words: Wording) -> list[str]:
    """The alternative that the trial is planned for, and then a null. Failing both, the first."""
    names = [name for name in _lower_limits(words) if name in words.standings]
    names += words.standings
    found = (
        next((name for name in among if words.standings[name] in kinds), None)
        for among, kinds in ((names, ("alternative", "mixed")), (list(words.standings), ("null",)))
    )
    return [name for name in found if name is not None] or names[:1]


def savings(words: Wording) -> Iterator[str]:
    """A paragraph for each comparator."""
    result, names = words.result, main_scenarios(words)
    for title, comparator in result.comparators.items():
        kind = getattr(words.spec.comparators.get(title), "kind", "")
        about = words.synopsis.comparator_labels.get(kind)
        found = {name: _saving(words, name, comparator.scenarios[name]) for name in names}
        other = f"{about} ({title})" if about else title
        yield f"Compared with {other}: {_by_scenario(found)}"
    benchmark = None if result.comparators else words.synopsis.benchmark()
    if benchmark:
        about, metric, size = benchmark
        fixed = Estimate(value=size, se=0, low=size, high=size)
        means = {name: result.scenarios[name].metrics[metric] for name in names}
        found = {name: f"needs {_fewer(mean, fixed, metric)}." for name, mean in means.items()}
        yield f"Compared with {about} ({size:,} {metric}): {_by_scenario(found)}"


def _by_scenario(found: Mapping[str, str]) -> str:
    """From what the design does in each."""
    (first, text), *others = found.items()
    more = (
        f"The same holds in {name}." if other == text else f"In {name} the design {other}"
        for name, other in others
    )
    return " ".join([f"in scenario {first} the design {text}", *more])


def _saving(words: Wording, name: str, other: ScenarioResult) -> str:
    own = words.result.scenarios[name]
    parts = []
    if pair := _both(own, other, "patients"):
        parts.append(f"needs {_fewer(*pair, 'patients')}")
    if (pair := _both(own, other, "duration")) and (gain := _gain(*pair)):
        amount = f"{_rounded(abs(gain))} {words.time_unit or 'units of time'}"
        parts.append(f"ends {amount} {'sooner' if gain > 0 else 'later'}")
    text = f"{' and '.join(parts)}."
    required = [one for one in _lower_limits(words).get(name, []) if _both(own, other, one)]
    usual = [*["power"] * (words.standings[name] != "null"), "reject", *words.result.headline[:1]]
    for metric in dict.fromkeys(required) or [one for one in usual if _both(own, other, one)][:1]:
        both = [own.metrics[metric], other.metrics[metric]]
        ours, theirs = (number(one.value, decimals_for(both)) for one in both)
        label = words.metric_in(metric, name) if metric == "reject" else words.metric(metric)
        text += f" Its {label} is {ours}, against {theirs}."
    return text


def _both(
    own: ScenarioResult, other: ScenarioResult, metric: str
) -> tuple[Estimate, Estimate] | None:
    has_both = metric in own.metrics and metric in other.metrics
    return (own.metrics[metric], other.metrics[metric]) if has_both else None


def _gain(own: Estimate, other: Estimate) -> float:
    """0 where it is a trifle, or Monte Carlo error could account for it."""
    gain = other.value - own.value
    least = max(CLEAR * math.hypot(own.se, other.se), TRIFLE * abs(other.value))
    return gain if abs(gain) > least else 0


def _rounded(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 20 else f"{amount:.1f}" if amount >= 1 else f"{amount:.2g}"


def _fewer(own: Estimate, other: Estimate, things: str) -> str:
    gain = _gain(own, other)
    if not gain:
        return f"about as many {things}"
    share = f" ({abs(gain) / other.value:.0%})" if other.value else ""
    if 0 < 2 * other.value < own.value:
        share = f" ({own.value / other.value:.1f} times as many)"
    return f"{_rounded(abs(gain))} {'fewer' if gain > 0 else 'more'} {things} on average{share}"
