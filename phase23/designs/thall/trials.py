"""Whole trials on the tuned path: enrol, analyse, select, enrol, analyse."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.compiler.kernels import kernel
from phase23.designs.thall.conduct import (
    ALL_ARMS,
    Roster,
    StagePlan,
    TrueModel,
    observe,
    opening,
    run_stage,
)
from phase23.designs.thall.numerics.inputs import TARGET, Regressions
from phase23.designs.thall.numerics.ratio import Concern, best_arm, log_probabilities
from phase23.stats.arrays import Array, Bools, Floats, Ints


class StageRecords(NamedTuple):
    """By stage and trial, each counted from the start. A stage that is not run has zeros."""

    log_ratio: Floats  # of the best or the selected arm
    log_target: Floats
    patients: Ints
    events: Ints
    time: Floats
    unreached: Bools
    failed: Bools
    best: Ints  # by trial alone


def empty_records(trials: int) -> StageRecords:
    types = (float, float, np.int32, np.int32, float, bool, bool)
    return StageRecords._make(
        [*(np.zeros((2, trials), one) for one in types), np.zeros(trials, np.int8)]
    )


def records_of(stages: StageRecords) -> dict[str, Array]:
    """With one array for each stage: `patients_1`, `patients_2`, and so on."""
    by_stage = {name: values for name, values in stages._asdict().items() if name != "best"}
    records = {f"{name}_{k + 1}": values[k] for name, values in by_stage.items() for k in (0, 1)}
    return {**records, "best": stages.best}


@kernel
def run_trials(
    plan: StagePlan,
    truth: TrueModel,
    model: Regressions,
    roster: Roster,
    keys: NDArray[np.uint64],
    concerns: tuple[Concern, Concern],
    stop_below: float,
    stages: StageRecords,
) -> None:
    """One trial for each key. Stage 2 is left out where stage 1's log R is below `stop_below`."""
    for trial in range(len(keys)):
        stage, selected = opening(plan, roster), ALL_ARMS
        for look in range(2):
            stage = run_stage(plan, truth, roster, keys[trial], stage, selected)
            data = observe(plan, roster, stage, selected)
            logs = log_probabilities(data, model, concerns[look])
            best, log_ratio = best_arm(data, logs)
            stages.log_ratio[look, trial] = log_ratio
            stages.log_target[look, trial] = logs[best - 1, TARGET]
            stages.patients[look, trial] = stage.patients
            for patient in range(stage.patients):
                stages.events[look, trial] += data.event[patient]
            stages.time[look, trial] = stage.decision
            stages.unreached[look, trial] = not stage.reached
            stages.failed[look, trial] = np.isnan(logs[0, 0])
            if look == 0:
                selected = stages.best[trial] = best
                if log_ratio < stop_below:
                    break
