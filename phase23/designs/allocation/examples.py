"""A simulated trial as a data file, with a selection of its looks."""

from phase23.designs.allocation.analysis import decision_of
from phase23.designs.allocation.plan import Status
from phase23.designs.allocation.replay import Replay
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array
from phase23.trial.binary import look_sizes
from phase23.trial.binary_outcomes import PatientHistory

# An example trial shows each look at which an arm opens or closes, and about this many others.
LOOKS_SHOWN = 10
# The arms whose shares fit the width of a page.
ARMS_SHOWN = 6


def example(spec: AllocationSpec, history: PatientHistory) -> ExampleTrial:
    """A simulated trial, without the outcomes that were pending if it stopped early."""
    entry, size = history.entry, len(history.arm)
    if size < spec.parameters.max_patients:
        history = history.at_look(size)
    looks = look_sizes(spec.trial.looks, spec.parameters.max_patients)
    replay = Replay(spec, history, looks, AnalysisOptions())
    decision = decision_of(replay)
    shown = min(spec.trial.arm_count, ARMS_SHOWN)
    rows: list[tuple[Cell, ...]] = []
    statuses, every = None, max(len(replay.looks) // LOOKS_SHOWN, 1)
    for look, (enrolled, arms) in enumerate(replay.looks.items(), 1):
        if enrolled < size and (look % every == 0 or arms["status"].tolist() != statuses):
            rows.append((str(look), enrolled, *_cells(arms[1 : shown + 1]), "continue"))
        statuses = arms["status"].tolist()
    rows.append(("last", size, *_cells(replay.arms[1 : shown + 1]), decision))
    table = Table(
        "Looks",
        ("Look", "Enrolled", *spec.trial.titles[:shown], "Decision"),
        rows,
        (None, 0, *[3] * shown, None),
        _note(spec),
    )
    columns = {"entry": entry, "arm": history.arm, "value": history.value}
    if history.lost.any():
        columns["lost"] = history.lost.astype(float)
    return ExampleTrial(columns, table, decision, AnalysisOptions())


def _note(spec: AllocationSpec) -> str:
    note = (
        "Each open arm's probability of beating the control, at a selection of the looks. An arm "
        "in its burn-in is not judged, whatever that probability."
    )
    return note + (f" Of the first {ARMS_SHOWN} arms." if spec.trial.arm_count > ARMS_SHOWN else "")


def _cells(arms: Array) -> list[Cell]:
    words = {Status.WAITING: None, Status.DROPPED: "dropped", Status.GRADUATED: "grad."}
    return [words.get(arm["status"], float(arm["superiority"])) for arm in arms]
