"""The sentences and the table that tell whether constraints are met, and on what grounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from phase23.output.cells import Printed, number
from phase23.output.error_control import SOURCES
from phase23.protocol.design import NONBINDING
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.goal import EXACT_TOLERANCE
from phase23.protocol.regions import point_text
from phase23.protocol.spec import Simulation
from phase23.protocol.wording import and_list
from phase23.results.result import Result, Verdict, WorstPoint


def verdict(result: Result) -> str | None:
    """The answer, in a sentence or two. None where no constraint was judged."""
    verdicts = result.constraints
    if not verdicts:
        return None
    missed = [one for one in verdicts if not one.met]
    subject = {1: "The constraint is", 2: "Both constraints are"}.get(len(verdicts))
    text = f"{subject or f'All {len(verdicts)} constraints are'} met{_basis(result)}."
    if missed:
        text = f"NOT MET: {len(missed)} of {len(verdicts)} constraints{_basis(result)}."
        if result.command == "calibrate":
            text += " This is the nearest design that the search found."
        if result.search and result.search.conflicts:
            text += " None in the ranges seems to meet them all."
        if all(map(_is_undecided, missed)):
            text += (
                " The estimates are within the limits, but not surely: more trials may settle it."
            )
    if doubts := dict.fromkeys(one.unchecked.rstrip(".") for one in verdicts if one.unchecked):
        text += (
            f" This verdict is unchecked: {'; '.join(doubts)}. Without --method exact, simulation "
            "has the last word."
        )
    if any(one.at for one in verdicts):
        text += " In a region, the worst point was searched for, not proven."
    return text


def _basis(result: Result) -> str:
    verdicts, theory = result.constraints, result.provenance.theory
    if result.error_control and any(one.check for one in verdicts):
        theory = theory or SOURCES.get(result.error_control.basis)
    confidence = _setting(result, "confidence")
    level = f"at {100 * confidence:g}% confidence" if confidence else "by point estimates"
    exact = [one for one in verdicts if one.check or not result.scenarios[one.scenario].trials]
    unchecked = any(one.unchecked for one in verdicts)
    calculated = f"by {theory or ('calculation alone' if unchecked else 'exact calculation')}"
    if any(one.check for one in verdicts):
        calculated += " and its check by simulation"
        if len(exact) == len(verdicts):
            calculated += f" {level}"
    if len(exact) == len(verdicts):
        return f", {calculated}"
    fresh = " on fresh trials" if result.search else ""
    return f" {level}{fresh}" + (f", or {calculated}" if exact and theory else "")


def _setting(result: Result, name: str) -> Any:
    written = result.provenance.spec.get("simulation") or {}
    return written.get(name, Simulation.model_fields[name].default)


def _miss(one: Verdict, value: float, limit: float) -> float:
    return value - limit if one.max is not None else limit - value


def _keeps_limit(one: Verdict) -> bool:
    return one.value is not None and _miss(one, one.value, one.limit.value) <= EXACT_TOLERANCE


def _is_undecided(one: Verdict) -> bool:
    check = one.check
    if check and (check.value is None or _miss(one, check.value, check.limit) > 0):
        return False
    return _keeps_limit(one)


def as_stated(result: Result) -> list[Verdict]:
    """The verdicts on the spec's own limits."""
    return [one for one in result.constraints if one.scenario not in result.partial_nulls]


def constraints(result: Result) -> Table:
    verdicts = as_stated(result)
    note = " ".join([*bounds(result), *_nonbinding(verdicts)])
    return Table("Constraints", *_columns_and_rows(verdicts), note=note)


def partial_nulls(result: Result) -> Table | None:
    """Their long names leave no room for the metric, which is always the familywise error."""
    verdicts = [one for one in result.constraints if one.scenario in result.partial_nulls]
    if not verdicts:
        return None
    columns, rows = _columns_and_rows(verdicts)
    note = (
        "A limit on the type I error must hold whichever null hypotheses are true, so these "
        "scenarios were added. Each has the control of the scenario that its name begins with."
    )
    if any(NONBINDING in (one.judged_on or one.metric) for one in verdicts):
        note += " The limit must hold with the non-binding rules ignored."
    title = "The type I error in the least favourable configurations"
    return Table(title, columns[1:], [row[1:] for row in rows], note=note)


def _columns_and_rows(verdicts: Sequence[Verdict]) -> tuple[list[str], list[list[Cell]]]:
    checked = any(one.check for one in verdicts)
    bounded = checked or any(one.confidence for one in verdicts)
    rows: list[list[Cell]] = []
    for one in verdicts:
        values = [one.value, one.bound] if bounded else [one.value]
        if one.check:
            values = [one.value, one.check.value, one.check.bound]
        elif checked:
            values = [None, *values]
        digits = 4 if abs(one.limit.value) <= 1 else 2
        shown = [
            None if each is None else Printed(number(each, digits), each, None, digits)
            for each in values
        ]
        sign = "<=" if one.max is not None else ">="
        rows.append(
            [one.metric, one.scenario, f"{sign} {one.limit.value:g}", *shown, _outcome(one)]
        )
    middle = ["Theory", "Simulated"] if checked else ["Estimate" if bounded else "Value"]
    return ["Metric", "Scenario", "Limit", *middle, *["Bound"] * bounded, "Verdict"], rows


def _nonbinding(verdicts: Sequence[Verdict]) -> Iterator[str]:
    judged_on = {one.metric: one.judged_on for one in verdicts if one.judged_on}
    return (
        f"An upper limit on `{metric}` is judged with the non-binding futility rule ignored, "
        f"as `{judged}`."
        for metric, judged in judged_on.items()
    )


def _outcome(one: Verdict) -> str:
    if one.met:
        return "met, unchecked" if one.unchecked else "met"
    if one.check and one.check.value is not None and _keeps_limit(one):
        miss = _miss(one, one.check.value, one.limit.value)
        return "NOT SHOWN" if _is_undecided(one) else f"MISSED by {miss:.2g}"
    if one.bound is None or (one.check and _keeps_limit(one)):
        return "no value"
    return f"MISSED by {_miss(one, one.bound, one.limit.value):.2g}"


def bounds(result: Result) -> Iterator[str]:
    """What the table of constraints means by a bound."""
    verdicts = result.constraints
    if levels := {one.confidence for one in verdicts if one.confidence}:
        which = "Where there is no theory, a" if any(one.check for one in verdicts) else "A"
        shares = " or ".join(f"{100 * level:g}%" for level in sorted(levels))
        yield f"{which} bound is a one-sided {shares} confidence limit."
    if levels and result.search:
        tries = len(result.search.attempts)
        yield f"Its level allows for trying several designs on fresh trials; this is try {tries}."
    if checks := [one.check for one in verdicts if one.check]:
        widened = and_list(dict.fromkeys(f"{one.limit:g}" for one in checks))
        counts = sorted({one.trials for one in checks})
        amount = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
        yield (
            f"The theory must keep each limit. The bound, a one-sided confidence limit from "
            f"{amount} simulated trials, must keep it with a tolerance of "
            f"{100 * _setting(result, 'tolerance'):g}% of the error rate: {widened}."
        )


def regions(
    result: Result,
    metric_label: Callable[[str, str], str] = lambda metric, scenario: f"`{metric}`",
    path_label: Callable[[str, str, float], str] = lambda scenario, path, value: path,
) -> Iterator[str]:
    """A paragraph for each region: what was searched, and what is shown."""
    for name, region in result.regions.items():
        ranges, trials = region.ranges.items(), result.scenarios[name].trials
        labels = {path: path_label(name, path, high) for path, (_, high) in ranges}
        spans = [f"{labels[path]} from {low:g} to {high:g}" for path, (low, high) in ranges]
        found = " ".join(
            _worst(one, metric_label(one.metric, name), labels, trials) for one in region.worst
        )
        where = "that point" if len(region.worst) == 1 else "the first of these points"
        yield (
            f"Region {name}: {and_list(spans)}. {found} The tables give {name} at {where}. Between "
            "the points searched, nothing is proven."
        )


def _worst(one: WorstPoint, metric: str, labels: Mapping[str, str], trials: int) -> str:
    value = "unknown" if one.value is None else number(one.value)
    point = point_text({label: one.at[path] for path, label in labels.items()})
    if one.trials:  # chance can put points of the scan beyond this value
        count = len(one.confirmed)
        where = f"the {count} most suspect" if count > 1 else "the most suspect"
        return (
            f"After a scan of {one.points} points, fresh trials were run at {where}. They give the "
            f"{one.sense} {metric} as {value}, at {point}."
        )
    how = f"{one.points:,} points were calculated"
    if trials:
        how += f", and the worst was then simulated with {trials:,} trials"
    return f"The {one.sense} {metric} found is {value}, at {point} ({how})."
