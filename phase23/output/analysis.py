"""An analysis as a document."""

from collections.abc import Iterator

from phase23.output.cells import NOT_REACHED, number
from phase23.output.formats import Block, Heading
from phase23.protocol.exhibits import Cell, Table
from phase23.results.analysis import Analysis


def analysis_blocks(analysis: Analysis) -> Iterator[Block | None]:
    yield Heading(analysis.name)
    yield f"Decision: {analysis.decision}"
    yield analysis.conclusion
    yield from data_tables(analysis)
    yield from analysis.tables


def data_tables(analysis: Analysis) -> Iterator[Table]:
    """What was read, and what was left out."""
    arms = analysis.data
    timed = arms[0].events is not None
    rows: list[list[Cell]] = [
        [arm.arm, arm.label, arm.patients, *[arm.events] * timed, arm.pending]
        + _median(arm.median, arm.median_interval or (None, None)) * timed
        for arm in arms
    ]
    medians = ["Median", "95% interval"]
    columns = ["Arm", "Label", "Patients", *["Events"] * timed, "Pending", *medians * timed]
    notes = ["Arm 0 is the control."] if len(rows) > 1 else []
    if timed:
        notes.append(_about_medians(analysis))
    yield Table(
        f"Data read from {analysis.provenance['data']}", columns, rows, note=" ".join(notes)
    )
    if len(arms[0].survival) > 1:
        rows = [
            [name, arm.label, one.events, *_median(one.median, one.median_interval)]
            for name in arms[0].survival
            for arm in arms
            for one in [arm.survival[name]]
        ]
        columns = ["Endpoint", "Arm", "Events", *medians]
        yield Table("Survival endpoints", columns, rows, note=_about_medians(analysis))
    if analysis.left_out:
        rows = [[one.reason, one.rows] for one in analysis.left_out]
        yield Table("Left out", ["Reason", "Rows"], rows)


def _median(value: float | None, interval: tuple[float | None, float | None]) -> list[Cell]:
    median, low, high = (NOT_REACHED if one is None else number(one) for one in (value, *interval))
    return [median, f"{low} to {high}"]


def _about_medians(analysis: Analysis) -> str:
    unit = analysis.provenance.get("time_unit")
    return (
        f"Medians are Kaplan-Meier's{f', in {unit}' if unit else ''}; {NOT_REACHED} is not reached."
    )
