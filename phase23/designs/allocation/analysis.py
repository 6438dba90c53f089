"""One allocation trial, real or simulated, replayed through the steps that the simulation takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.allocation import kernels
from phase23.designs.allocation.plan import Status, look_flags, plan_of, rejected, starting_arms
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial, Finding, TrialData
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Array, Floats, Ints
from phase23.trial.binary import TIE

# An example trial shows each look at which an arm opens or closes, and about this many others.
LOOKS_SHOWN = 10
# The arms whose shares fit the width of a page.
ARMS_SHOWN = 6


class History(NamedTuple):
    """By patient, in order of entry."""

    entry: Floats
    arm: Ints
    value: Floats  # NaN while pending


class Replay:
    """The state of the arms after a trial's history, and at each look on the way.

    Where the history departs from the rules, as when a dropped arm goes on, the history prevails.
    """

    def __init__(self, spec: AllocationSpec, history: History, labels: Sequence[str]) -> None:
        self.spec, self.history, self.labels = spec, history, labels
        self.plan, self.arms = plan_of(spec), starting_arms(spec)
        self.looks: dict[int, Array] = {}  # the arms, by the number enrolled
        self.warnings: dict[object, str] = {}  # the first of each kind
        self.over = False
        self._due = 0  # patients whose outcomes have fallen due
        self._last_patient = {arm: patient for patient, arm in enumerate(history.arm.tolist())}
        self._run()

    def _run(self) -> None:
        entry, size = self.history.entry, len(self.history.arm)
        planned = set(np.flatnonzero(look_flags(self.spec)).tolist())
        for enrolled, arm in enumerate(self.history.arm):
            if enrolled in planned:
                due = np.searchsorted(entry + self.plan.delay, entry[enrolled - 1] + TIE, "right")
                self._observe(min(int(due), enrolled))
                self._look(enrolled)
            self._enrol(enrolled, arm)
        self._observe(size)
        limit = self.spec.parameters.max_patients
        if size < limit and planned:
            self._look(size)
        elif size < limit:
            self._admit(size)
        if size != limit and size not in planned:
            self.warnings["size"] = (
                f"The design has no analysis at {size} patients, so the simulated error rates do "
                "not cover a decision taken now."
            )

    def _observe(self, due: int) -> None:
        for patient in range(self._due, due):
            arm, value = self.history.arm[patient], self.history.value[patient]
            if not np.isnan(value):
                kernels.observe(self.plan, self.arms, patient, arm, bool(value))
        self._due = due

    def _look(self, enrolled: int) -> None:
        kernels.review(self.plan, self.arms)
        for arm in np.flatnonzero(self.arms["status"] > Status.OPEN).tolist():
            if self._last_patient.get(arm, -1) >= enrolled:
                self._keep_open(arm, f"went on after the rules closed it at {enrolled} patients")
        self._admit(enrolled)
        self.looks[enrolled] = self.arms.copy()

    def _admit(self, enrolled: int) -> None:
        self.over = kernels.admit(self.plan, self.arms, enrolled) == kernels.OVER
        kernels.set_shares(self.plan, self.arms)

    def _enrol(self, enrolled: int, arm: int) -> None:
        if kernels.admit(self.plan, self.arms, enrolled) == kernels.OVER:
            self.warnings.setdefault("over", f"By the rules, accrual ended at {enrolled} patients.")
        if arm and self.arms["status"][arm] == Status.WAITING:
            self._keep_open(arm, f"took patient {enrolled + 1}, before it was due to open")
            self.arms["joins"][arm] = enrolled
        self.arms["patients"][arm] += 1

    def _keep_open(self, arm: int, departure: str) -> None:
        self.arms["status"][arm] = Status.OPEN
        self.warnings.setdefault(arm, f"Arm {self.labels[arm]} {departure}; it is taken as open.")


def analyze(spec: AllocationSpec, data: TrialData) -> Finding:
    entry, notes = data.columns.get("entry"), []
    if entry is None:
        entry = time_to_enrol(spec.trial.accrual.process(), np.arange(len(data.arm)) + 0.5)
        notes.append("With no `entry`, the rows are taken to be in order, at the planned rate.")
    order = np.argsort(entry, kind="stable")
    history = History(entry[order], data.arm[order], data.columns["value"][order])
    replay = Replay(spec, history, data.labels)
    arms, accruing = replay.arms, _is_accruing(replay)
    decision, sentence = _verdict(replay)
    statuses = _statuses(replay)
    shares = (arms["share"] * accruing).tolist()
    chances = [
        None if each["status"] == Status.WAITING else each["superiority"] for each in arms[1:]
    ]
    counts = (arms[name].tolist() for name in ("patients", "known", "successes"))
    table = Table(
        "Arms",
        ("Arm", "Patients", "Known", "Successes", "Pr(better)", "Next share", "Status"),
        list(
            zip(data.labels, *counts, [None, *chances], shares, ["control", *statuses], strict=True)
        ),
        (None, 0, 0, 0, 4, 4, None),
        "Pr(better) is the probability of beating the control; for a closed arm, as it closed.",
    )
    return Finding(
        decision,
        sentence,
        {
            "superiority": chances,
            "status": statuses,
            "share": shares[1:],
            "share_control": shares[0],
        },
        spec.parameters.model_dump(include={"efficacy", "futility", "superiority"}),
        tables=[table],
        notes=notes,
        warnings=list(replay.warnings.values()),
    )


def _is_accruing(replay: Replay) -> bool:
    return not replay.over and len(replay.history.arm) < replay.spec.parameters.max_patients


def _is_waiting(replay: Replay) -> bool:
    """Whether accrual is complete, and the final analysis still lacks outcomes."""
    complete = len(replay.history.arm) >= replay.spec.parameters.max_patients
    return complete and bool(np.isnan(replay.history.value).any())


def _statuses(replay: Replay) -> list[str]:
    """By experimental arm. At the end, an open arm is `superior` or `not superior`."""
    names = [Status(status).name.lower() for status in replay.arms["status"]]
    if not _is_accruing(replay) and not _is_waiting(replay):
        for arm, won in enumerate(rejected(replay.spec, replay.arms)):
            if names[arm] == "open":
                names[arm] = "stopped" if replay.over else "superior" if won else "not superior"
    return names[1:]


def _verdict(replay: Replay) -> tuple[Decision, str]:
    statuses, roll = _statuses(replay), ""
    for status in ("graduated", "superior", "dropped", "open"):
        if arms := np.compress(np.equal(statuses, status), replay.labels[1:]).tolist():
            roll += f" {status.capitalize()}: arm{'s' * (len(arms) > 1)} {', '.join(arms)}."
    if _is_accruing(replay):
        return "continue", "Randomize the next patients in the shares shown." + roll
    if _is_waiting(replay):
        return "continue", "End accrual, and wait for the pending outcomes." + roll
    if rejected(replay.spec, replay.arms).any():
        return "efficacy", "The trial ends, and an arm has beaten the control." + roll
    return "futility", "The trial ends, and no arm has beaten the control."


def example(spec: AllocationSpec, history: History) -> ExampleTrial:
    """A simulated trial, without the outcomes that were pending if it stopped early."""
    entry, size = history.entry, len(history.arm)
    if size < spec.parameters.max_patients:
        known = entry + spec.trial.delay <= entry[-1] + TIE
        history = history._replace(value=np.where(known, history.value, np.nan))
    replay = Replay(spec, history, [str(arm) for arm in range(spec.trial.arms + 1)])
    decision, _ = _verdict(replay)
    shown = min(spec.trial.arms, ARMS_SHOWN)
    rows: list[tuple[Cell, ...]] = []
    statuses, every = None, max(len(replay.looks) // LOOKS_SHOWN, 1)
    for look, (enrolled, arms) in enumerate(replay.looks.items(), 1):
        if enrolled < size and (look % every == 0 or arms["status"].tolist() != statuses):
            rows.append((str(look), enrolled, *_cells(arms[1 : shown + 1]), "continue"))
        statuses = arms["status"].tolist()
    rows.append(("last", size, *_cells(replay.arms[1 : shown + 1]), decision))
    table = Table(
        "Looks",
        ("Look", "Enrolled", *(f"Arm {arm + 1}" for arm in range(shown)), "Decision"),
        rows,
        (None, 0, *[3] * shown, None),
        "Each open arm's probability of beating the control, at a selection of the looks.",
    )
    return ExampleTrial(history._asdict(), table, decision, AnalysisOptions())


def _cells(arms: Array) -> list[Cell]:
    words = {Status.WAITING: None, Status.DROPPED: "dropped", Status.GRADUATED: "grad."}
    return [words.get(arm["status"], float(arm["superiority"])) for arm in arms]
