"""The result of `analyze`. `analysis.json` is an Analysis, key for key."""

from typing import Any, Literal

import numpy as np

from phase23.protocol.data import TIME_TOLERANCE, Layout, TrialData
from phase23.protocol.exhibits import Table
from phase23.results.result import FORMAT, Part, Run
from phase23.stats.arrays import Bools
from phase23.stats.kaplan_meier import kaplan_meier


class ArmSurvival(Part):
    """One arm's events, and its Kaplan-Meier median. None is a time that is not reached."""

    events: int
    median: float | None
    median_interval: tuple[float | None, float | None]  # 95%


class ArmCount(Part):
    arm: int
    label: str
    patients: int
    events: int | None  # this and the median are None unless there is just one survival endpoint
    pending: int  # patients with an outcome still to come
    median: float | None = None
    median_interval: tuple[float | None, float | None] | None = None
    survival: dict[str, ArmSurvival] = {}  # by endpoint, where the design names its endpoints


class LeftOut(Part):
    reason: str
    rows: int


class Analysis(Part):
    """A design's decision on one trial's data, from `analyze`."""

    format: int = FORMAT
    command: Literal["analyze"] = "analyze"
    design: str
    name: str
    parameters: dict[str, Any]
    derived: dict[str, Any]
    data: list[ArmCount]
    left_out: list[LeftOut] = []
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
    pending, counts = _pending(data, layout), []
    times = [column for column in layout.survival_times() if column.name in data.columns]
    for arm, label in enumerate(data.labels):
        own = data.arm == arm
        found = {one.endpoint: _survival(data, one.name, one.event, own) for one in times}
        only = next(iter(found.values())).model_dump() if len(found) == 1 else {"events": None}
        counts.append(
            ArmCount(
                arm=arm,
                label=label,
                patients=int(own.sum()),
                pending=int((pending & own).sum()),
                survival={name: one for name, one in found.items() if name},
                **only,
            )
        )
    return counts


def _survival(data: TrialData, time: str, event: str, own: Bools) -> ArmSurvival:
    events = data.columns[event][own] == 1
    median = kaplan_meier(data.columns[time][own], events).median()
    return ArmSurvival(events=int(events.sum()), median=median.value, median_interval=median[1:])


def _pending(data: TrialData, layout: Layout) -> Bools:
    pending = np.zeros(len(data.arm), bool)
    events, times = (data.columns.get(name, np.zeros(len(data.arm))) for name in ("event", "time"))
    for column in layout.columns:
        if column.pending and not column.optional:
            # An outcome that is due after a delay never comes for a patient who dies before it.
            gone = (events == 1) & (times < column.delay)
            pending |= np.isnan(data.columns[column.name]) & ~gone
        if column.window:
            within = data.columns[column.name] < column.window * (1 - TIME_TOLERANCE)
            pending |= within & (data.columns[column.event] == 0)
    for count in layout.counts() if "entry" in data.columns else ():
        entry, exposure = data.columns["entry"], data.columns[count.exposure.name]
        latest = np.fmax.reduce(entry + exposure) if data.at is None else data.at
        pending |= (exposure < count.planned) & (entry + count.planned > latest)
    return pending & (data.columns.get("lost", np.zeros(len(pending))) != 1)
