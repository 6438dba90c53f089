"""The statistics and the decision of an allocation trial, real or simulated."""

from collections.abc import Iterator, Sequence

import numpy as np

from phase23.designs.allocation.plan import Status
from phase23.designs.allocation.replay import Replay
from phase23.designs.allocation.spec import AllocationSpec
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.trial import binary_history
from phase23.trial.binary import look_sizes
from phase23.trial.binary_outcomes import check_interim, loss_warnings, unplanned_analysis


def analyze(spec: AllocationSpec, data: TrialData, options: AnalysisOptions) -> Finding:
    if options.interim:
        check_interim(data, spec.parameters.max_patients)
    replay = _replay(spec, data, options)
    arms, statuses = replay.arms, replay.statuses
    shares = (arms["share"] if replay.is_accruing else np.zeros(len(arms))).tolist()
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
        "Pr(better) is the probability of beating the control: "
        "for a closed arm as it closed, and else on all the outcomes. "
        "Shares and statuses are those of the last look.",
    )
    notes = []
    if replay.enrolled in replay.looks and not (options.interim or replay.is_complete):
        notes = binary_history.later_outcomes(replay.history, replay.enrolled)
    return Finding(
        decision_of(replay),
        _sentence(replay, data.labels),
        {
            "superiority": chances,
            "status": statuses,
            "share": shares[1:],
            "share_control": shares[0],
        },
        spec.parameters.model_dump(include={"efficacy", "futility", "superiority"}),
        tables=[table],
        notes=notes,
        warnings=[
            *loss_warnings(data, options.final, spec.trial.delay or None),
            *_departures(replay, data),
        ],
    )


def _replay(spec: AllocationSpec, data: TrialData, options: AnalysisOptions) -> Replay:
    """The trial as it ran. A doubt that could change an arm's status is a question."""
    trial, limit = spec.trial, spec.parameters.max_patients
    looks = binary_history.held_looks(look_sizes(trial.looks, limit), limit, data, options)
    is_ordered = not binary_history.is_sorted(data)
    if not is_ordered and _needs_the_order(spec, looks, len(data.arm), options):
        raise InputError(
            f"{data.source}: the rows are sorted by arm or by outcome, and the rules go by the "
            "order of entry. Name the entry times with --column entry=HEADER."
        )
    replay, *others = (
        Replay(spec, history, looks, options, is_ordered)
        for history in binary_history.possible_histories(data, options, trial.delay, trial.accrual)
    )
    # Rows that contradict the rules may as well be out of order.
    is_vouched_for = "entry" in data.columns or options.previous is not None
    contradicts = replay.overran or replay.enrolled < len(data.arm)
    if any(one.statuses != replay.statuses for one in others) or (
        contradicts and not is_vouched_for
    ):
        raise binary_history.unknown_history(data)
    _check_idle_arms(replay, data)
    if replay.enrolled > limit and not (options.final or options.interim):
        planned = Replay(spec, replay.history.select(slice(limit)), looks, options, is_ordered)
        if planned.statuses != replay.statuses:
            then, now = (f"({', '.join(one.statuses)})" for one in (planned, replay))
            raise binary_history.unknown_end(data, limit, then, now)
    return replay


def _needs_the_order(
    spec: AllocationSpec, looks: Sequence[int], size: int, options: AnalysisOptions
) -> bool:
    trial, parameters = spec.trial, spec.parameters
    if trial.comparison == "stratified" or any(trial.joins or ()):
        return True
    if not looks or looks[0] == size:
        return False
    has_ended = options.final or size >= parameters.max_patients
    shares_are_old = not (has_ended or options.interim or size in looks)
    return bool(parameters.efficacy or parameters.futility or shares_are_old)


def _check_idle_arms(replay: Replay, data: TrialData) -> None:
    for arm in replay.idle if replay.options.dropped is None else ():
        if replay.statuses[arm - 1] in ("open", "graduated", "superior"):
            label = data.labels[arm]
            raise InputError(
                f"{data.source}: arm {label} went without patients for longer than its share can "
                f"explain, yet the rules had not closed it. If the trial dropped it, pass "
                f"--dropped {label}. If it was only paused, pass --dropped none."
            )


def _departures(replay: Replay, data: TrialData) -> Iterator[str]:
    spec, labels = replay.spec, data.labels
    limit = spec.parameters.max_patients
    if "entry" not in data.columns:
        yield "With no `entry`, the rows are taken to be in order, at the planned rate."
    for arm, enrolled in replay.opened_off_plan.items():
        planned = spec.trial.joins[arm - 1] if spec.trial.joins else 0
        yield (
            f"Arm {labels[arm]} was due to open after {planned} patients, but its rows show that "
            f"it opened after about {enrolled}, and it is analysed so. --set trial.joins gives the "
            "true numbers."
        )
    for arm, patient in replay.overran.items():
        yield (
            f"Arm {labels[arm]} took patient {patient} after the rules had closed it, and stays "
            "closed. If that look was not held, give those that were with --previous."
        )
    for arm in replay.idle:
        yield f"Arm {labels[arm]} went without patients for longer than its share can explain."
    planned_looks = look_sizes(spec.trial.looks, limit)
    for size in replay.looks:
        if size not in planned_looks:
            yield unplanned_analysis("interim look", size)
    if replay.enrolled < len(data.arm):
        yield binary_history.overrun(data, replay.enrolled)
    elif replay.enrolled != limit and replay.is_complete:
        yield unplanned_analysis("final analysis", replay.enrolled)


def decision_of(replay: Replay) -> Decision:
    if replay.is_accruing or replay.is_waiting:
        return "continue"
    return "efficacy" if replay.winners.any() else "futility"


def _sentence(replay: Replay, labels: Sequence[str]) -> str:
    roll = ""
    for status in ("graduated", "superior", "dropped", "open"):
        if arms := np.compress(np.equal(replay.statuses, status), labels[1:]).tolist():
            noun = "arms" if len(arms) > 1 else "arm"
            roll += f" {status.capitalize()}: {noun} {', '.join(arms)}."
    if replay.is_accruing and replay.enrolled in replay.looks:
        return f"Randomize the next patients in the shares shown.{roll}"
    if replay.is_accruing:
        return f"No look is due, so go on randomizing in the shares shown.{roll}"
    if replay.is_waiting:
        return f"End accrual, and wait for the pending outcomes.{roll}"
    ending = f"ends at the look at {replay.enrolled} patients" if replay.is_stopped else "ends"
    who = "an arm" if replay.winners.any() else "no arm"
    return f"The trial {ending}, and {who} has beaten the control.{roll}"
