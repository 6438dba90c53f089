"""Trials run a stage at a time from Python: with the paper's MCMC, or to be shown as examples."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phase23.designs.thall.conduct import (
    ALL_ARMS,
    Cohort,
    Plan,
    Stage,
    World,
    observe,
    opening,
    run_stage,
)
from phase23.designs.thall.cutoffs import cutoff, decision_at
from phase23.designs.thall.numerics.inputs import TARGET, UNKNOWN, Data
from phase23.designs.thall.numerics.ratio import best_arm
from phase23.designs.thall.spec import Parameters
from phase23.designs.thall.trials import Looks
from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats


class Look(NamedTuple):
    stage: Stage
    data: Data
    logs: Floats
    arm: int  # the best, or the selected one
    log_ratio: float
    log_target: float
    decision: Decision


def follow(
    plan: Plan,
    world: World,
    cohort: Cohort,
    parameters: Parameters,
    key: np.uint64,
    analyse: Callable[[Data], Floats],
) -> list[Look]:
    """The looks of one trial. Its patients are left in `cohort`."""
    looks: list[Look] = []
    stage, selected = opening(plan, cohort), ALL_ARMS
    while not looks or looks[-1].decision == "continue":
        stage = run_stage(plan, world, cohort, key, stage, selected)
        data = observe(plan, cohort, stage, selected)
        logs = analyse(data)
        best, log_ratio = best_arm(data, logs)
        selected = selected or best
        log_target = float(logs[best - 1, TARGET])
        decision = decision_at(len(looks) + 1, log_ratio, log_target, parameters)
        looks.append(Look(stage, data, logs, selected, log_ratio, log_target, decision))
    return looks


def write(looks: Sequence[Look], trial: int, records: Looks) -> None:
    records.best[trial] = looks[0].arm
    for number, look in enumerate(looks):
        records.log_ratio[number, trial] = look.log_ratio
        records.log_target[number, trial] = look.log_target
        records.patients[number, trial] = look.stage.patients
        records.events[number, trial] = look.data.event.sum()
        records.time[number, trial] = look.stage.decision
        records.unreached[number, trial] = not look.stage.reached
        records.failed[number, trial] = np.isnan(look.logs).any()


def example(
    looks: Sequence[Look], cohort: Cohort, covariates: Sequence[str], parameters: Parameters
) -> ExampleTrial:
    last, count = looks[-1], looks[-1].stage.patients
    patients = {
        "arm": cohort.arm[:count].copy(),
        "entry": cohort.entry[:count].copy(),
        "time": last.data.time,
        "event": last.data.event.astype(float),
        "toxicity": np.where(last.data.toxicity == UNKNOWN, np.nan, last.data.toxicity),
        **dict(zip(covariates, cohort.covariates[:count].T.copy(), strict=True)),
    }
    floored = bool(parameters.min_pr_target)
    rows = [
        (
            number,
            look.stage.decision,
            look.stage.patients,
            int(look.data.event.sum()),
            look.arm,
            math.exp(min(look.log_ratio, 700)),
            cutoff(number, parameters),
            *([math.exp(look.log_target)] if floored else []),
            look.decision,
        )
        for number, look in enumerate(looks, 1)
    ]
    columns: tuple[str, ...] = ("Stage", "Time", "Patients", "Events", "Arm", "R", "Cutoff")
    columns += ("Pr(target)", "Decision") if floored else ("Decision",)
    selected = last.arm if len(looks) == 2 else None
    return ExampleTrial(
        patients=patients,
        looks=Table(
            "Decisions", columns, rows, decimals=(0, 2, 0, 0, 0, *[None] * len(columns[5:]))
        ),
        decision=last.decision,
        options=AnalysisOptions(stage=len(looks), selected=selected, replay=1),
        at=last.stage.decision,
    )
