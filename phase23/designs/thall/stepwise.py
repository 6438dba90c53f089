"""Trials run a stage at a time from Python: with the paper's MCMC, or to be shown as examples."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.thall.conduct import (
    ALL_ARMS,
    Roster,
    StageEnd,
    StagePlan,
    TrueModel,
    observe,
    opening,
    run_stage,
)
from phase23.designs.thall.cutoffs import decision_at
from phase23.designs.thall.numerics.inputs import TARGET, Data
from phase23.designs.thall.numerics.ratio import best_arm
from phase23.designs.thall.spec import Parameters
from phase23.designs.thall.trials import StageRecords
from phase23.protocol.data import Decision
from phase23.stats.arrays import Floats


class StageAnalysis(NamedTuple):
    stage: StageEnd
    data: Data
    logs: Floats
    arm: int  # the best, or the selected one
    log_ratio: float
    log_target: float
    decision: Decision


def follow(
    plan: StagePlan,
    truth: TrueModel,
    roster: Roster,
    parameters: Parameters,
    key: np.uint64,
    analyse: Callable[[Data], Floats],
) -> list[StageAnalysis]:
    """The looks of one trial. Its patients are left in `roster`."""
    looks: list[StageAnalysis] = []
    stage, selected = opening(plan, roster), ALL_ARMS
    while not looks or looks[-1].decision == "continue":
        stage = run_stage(plan, truth, roster, key, stage, selected)
        data = observe(plan, roster, stage, selected)
        logs = analyse(data)
        best, log_ratio = best_arm(data, logs)
        selected = selected or best
        log_target = float(logs[best - 1, TARGET])
        decision = decision_at(len(looks) + 1, log_ratio, log_target, parameters)
        looks.append(StageAnalysis(stage, data, logs, selected, log_ratio, log_target, decision))
    return looks


def write(looks: Sequence[StageAnalysis], trial: int, records: StageRecords) -> None:
    records.best[trial] = looks[0].arm
    for number, look in enumerate(looks):
        records.log_ratio[number, trial] = look.log_ratio
        records.log_target[number, trial] = look.log_target
        records.patients[number, trial] = look.stage.patients
        records.events[number, trial] = look.data.event.sum()
        records.time[number, trial] = look.stage.decision
        records.unreached[number, trial] = not look.stage.reached
        records.failed[number, trial] = np.isnan(look.logs).any()
