"""The result of `analyze`. `analysis.json` is an Analysis, key for key."""

from typing import Any, Literal

import numpy as np

from phase23.engine.result import FORMAT, Part, Run
from phase23.protocol.data import Layout, TrialData
from phase23.protocol.exhibits import Table


class ArmCount(Part):
    arm: int
    label: str
    patients: int
    events: int | None
    pending: int  # patients with an outcome still to come


class Analysis(Part):
    """A design's decision on one trial's data, from `analyze`."""

    format: int = FORMAT
    command: Literal["analyze"] = "analyze"
    design: str
    name: str
    parameters: dict[str, Any]
    derived: dict[str, Any]
    data: list[ArmCount]
    decision: str
    conclusion: str
    statistics: dict[str, Any]
    errors: dict[str, Any]
    cutoffs: dict[str, Any]
    tables: list[Table]
    notes: list[str]
    warnings: list[str]
    provenance: dict[str, Any]
    run: Run


def arm_counts(data: TrialData, layout: Layout) -> list[ArmCount]:
    pending = np.zeros(len(data.arm), bool)
    events, times = (data.columns.get(name, np.zeros(len(data.arm))) for name in ("event", "time"))
    for column in layout.columns:
        if not column.optional:
            # An outcome that is due after a delay never comes for a patient who dies before it.
            gone = (events == 1) & (times < column.delay)
            pending |= np.isnan(data.columns[column.name]) & ~gone
    return [
        ArmCount(
            arm=arm,
            label=label,
            patients=int((data.arm == arm).sum()),
            events=int(np.nansum(events[data.arm == arm])) if "event" in data.columns else None,
            pending=int((pending & (data.arm == arm)).sum()),
        )
        for arm, label in enumerate(data.labels)
    ]
