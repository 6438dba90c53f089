"""What is fixed about the trial and what each scenario assumes, as sentences and tables."""

from collections.abc import Iterator, Sequence

from phase23.output import error_control
from phase23.output.cells import Printed, number
from phase23.output.report.content import Bullets, Piece
from phase23.output.report.wording import Wording, capitalized, with_unit
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.regions import coordinates, followed
from phase23.protocol.synopsis import Assumption

STANDINGS = {
    "null": "null",
    "alternative": "alternative",
    "mixed": "partly null",
    "neither": "neither",
}
MOST_COLUMNS = 8  # of scenarios; more of them run down the page


def trial_table(words: Wording) -> Table | None:
    rows = [[capitalized(label), value] for label, value in words.synopsis.facts()]
    if claim := error_control.statement(words.result):
        rows.append(["Control of the type I error", claim])
    return Table("The trial", ["Feature", "As planned"], rows) if rows else None


def assumptions(words: Wording) -> Iterator[Piece]:
    by_scenario = [
        {one.label: one for one in words.synopsis.assumptions(truth)}
        for truth in words.truths.values()
    ]
    common, varying = [], {}
    for label, first in _in_order(by_scenario).items():
        values = [_cell(found[label].value) if label in found else None for found in by_scenario]
        if {one.value == one.silent_at for found in by_scenario if (one := found.get(label))} == {
            True
        }:
            continue
        if len(set(values)) == 1:
            unit = first.unit.removesuffix("s") if first.value == 1 else first.unit
            common.append(
                f"The {label}{',' * (', ' in label)} is {values[0]} {unit}".rstrip() + "."
            )
        else:
            varying[with_unit(label, first.unit)] = values
    if varying:
        yield _table(words, varying)
    if common:
        names = list(words.truths)
        yield "In every scenario:" if len(names) > 1 else f"In the scenario {names[0]}:"
        yield Bullets(common)
    if regions := words.result.regions:
        yield f"For {', '.join(regions)}, these are the values at the worst point of the region."
        yield from (tie for name in regions for tie in _ties(words, name))
    if words.partial_nulls:
        yield _partial_nulls(words)


def _partial_nulls(words: Wording) -> Table:
    """Each by how it differs from the scenario whose control it has."""
    rows: list[list[Cell]] = []
    for name, truth in words.partial_nulls.items():
        origin = words.spec.scenarios[words.result.partial_nulls[name].of]
        usual = {one.label: _cell(one.value) for one in words.synopsis.assumptions(origin)}
        changes = (
            f"{with_unit(one.label, one.unit)}: {_cell(one.value)}."
            for one in words.synopsis.assumptions(truth)
            if _cell(one.value) != usual.get(one.label)
        )
        rows.append([name, " ".join(changes)])
    note = "All else is as in the scenario with which the name begins."
    title = "The least favourable configurations that were added"
    return Table(title, ["Scenario", "True values"], rows, note=note)


def _ties(words: Wording, name: str) -> Iterator[str]:
    """The true values that follow others through a region."""
    region, truth = words.spec.regions[name], words.spec.scenarios[name]

    def label(path: str) -> str:
        value = coordinates(truth, {path: path})[path]
        is_number = isinstance(value, int | float)
        return words.true_value(name, path, value) if is_number else f"value of {path}"

    for path, written in region.items():
        if isinstance(written, str):
            leader, offset = followed(written)
            gap = f", {'plus' if offset > 0 else 'less'} {abs(offset):g}" if offset else ""
            yield f"Throughout {name}, the {label(path)} equals the {label(leader)}{gap}."


def _in_order(by_scenario: Sequence[dict[str, Assumption]]) -> dict[str, Assumption]:
    """The scenario that says most sets the order."""
    fullest_first = sorted(by_scenario, key=len, reverse=True)
    return {label: one for found in fullest_first for label, one in found.items()}


def _cell(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_short = float(f"{value:.6g}") == value  # as people write one; not 1/3
        return Printed(f"{value:.6g}" if is_short else number(value), value)
    return str(value)


def _table(words: Wording, varying: dict[str, list[str | None]]) -> Table:
    standings, notes = list(words.standings.values()), []
    rows: list[list[Cell]] = [[label, *values] for label, values in varying.items()]
    if set(standings) != {"neither"}:
        rows.append(["Hypothesis", *(STANDINGS[one] for one in standings)])
        if "mixed" in standings:
            notes.append("Partly null: some null hypotheses are true, and some false.")
        if "neither" in standings:
            notes.append("Neither: not a null, and not a benefit that counts toward power.")
    header: list[Cell] = ["Assumption", *words.standings]
    if len(standings) > max(MOST_COLUMNS, len(rows)):
        header, *rows = map(list, zip(["Scenario", *header[1:]], *rows, strict=True))
    title = "True values that differ between the scenarios"
    return Table(title, list(map(str, header)), rows, note=" ".join(notes))
