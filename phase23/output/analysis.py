"""An analysis as a document."""

from collections.abc import Iterator

from phase23.engine.analysis import Analysis
from phase23.output.formats import Block, Heading
from phase23.protocol.exhibits import Cell, Table


def analysis_blocks(analysis: Analysis) -> Iterator[Block | None]:
    yield Heading(analysis.name)
    yield f"Decision: {analysis.decision}"
    yield analysis.conclusion
    timed = any(arm.events is not None for arm in analysis.data)
    rows: list[list[Cell]] = [
        [arm.arm, arm.label, arm.patients, *([arm.events] if timed else []), arm.pending]
        for arm in analysis.data
    ]
    columns = ["Arm", "Label", "Patients", *(["Events"] if timed else []), "Pending"]
    note = "Arm 0 is the control." if len(rows) > 1 else ""
    yield Table(f"Data read from {analysis.provenance['data']}", columns, rows, note=note)
    yield from analysis.tables
