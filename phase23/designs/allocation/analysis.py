"""The statistics and the decision of an allocation trial, real or simulated."""

import numpy as np

from phase23.designs.allocation.plan import Status, rejected
from phase23.designs.allocation.replay import Replay
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Bools
from phase23.trial.binary_outcomes import PatientHistory, check_interim, loss_warnings


def analyze(spec: AllocationSpec, data: TrialData, options: AnalysisOptions) -> Finding:
    if options.interim:
        check_interim(data, spec.parameters.max_patients)
    warnings = list(loss_warnings(data, options.final, spec.trial.delay or None))
    entry = data.columns.get("entry")
    if entry is None:
        entry = time_to_enrol(spec.trial.accrual.process(), np.arange(len(data.arm)) + 0.5)
        warnings.append("With no `entry`, the rows are taken to be in order, at the planned rate.")
    replay = Replay(spec, PatientHistory.of(data, entry, options.final), data.labels, options)
    arms, accruing = replay.arms, _is_accruing(replay)
    decision, sentence = decision_of(replay)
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
        warnings=[*warnings, *replay.warnings.values()],
    )


def _is_accruing(replay: Replay) -> bool:
    has_room = len(replay.history.arm) < replay.spec.parameters.max_patients
    return has_room and not (replay.over or replay.is_complete)


def _is_waiting(replay: Replay) -> bool:
    """Whether accrual is over, and the final analysis still lacks outcomes."""
    history = replay.history
    is_full = len(history.arm) >= replay.spec.parameters.max_patients
    stopped = replay.over and not replay.is_complete
    return is_full and not stopped and bool((np.isnan(history.value) & ~history.lost).any())


def _rejected(replay: Replay) -> Bools:
    graduated = replay.arms["status"] == Status.GRADUATED
    return rejected(replay.spec, replay.arms, final=True) if replay.is_complete else graduated


def _statuses(replay: Replay) -> list[str]:
    """By experimental arm. At the end, an open arm is `superior` or `not superior`."""
    names = [Status(status).name.lower() for status in replay.arms["status"]]
    if not _is_accruing(replay) and not _is_waiting(replay):
        for arm, won in enumerate(_rejected(replay)):
            if names[arm] == "open":
                names[arm] = "stopped" if replay.over else "superior" if won else "not superior"
    return names[1:]


def decision_of(replay: Replay) -> tuple[Decision, str]:
    statuses, roll = _statuses(replay), ""
    for status in ("graduated", "superior", "dropped", "open"):
        if arms := np.compress(np.equal(statuses, status), replay.labels[1:]).tolist():
            roll += f" {status.capitalize()}: arm{'s' * (len(arms) > 1)} {', '.join(arms)}."
    if _is_accruing(replay):
        return "continue", "Randomize the next patients in the shares shown." + roll
    if _is_waiting(replay):
        return "continue", "End accrual, and wait for the pending outcomes." + roll
    if _rejected(replay).any():
        return "efficacy", "The trial ends, and an arm has beaten the control." + roll
    return "futility", "The trial ends, and no arm has beaten the control."
