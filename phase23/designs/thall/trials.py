"""Whole trials: enrol, analyse, select, enrol, analyse."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.designs.thall.conduct import (
    ALL_ARMS,
    Cohort,
    Plan,
    World,
    empty_cohort,
    observe,
    opening,
    run_stage,
)
from phase23.designs.thall.ratio import Model, best_arm, log_probabilities
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.compiled import kernel


class Looks(NamedTuple):
    """By stage and trial, each counted from the start. A stage that is not run has zeros."""

    log_ratio: Floats  # of the best or the selected arm
    patients: Ints
    events: Ints
    time: Floats
    unreached: Bools
    failed: Bools
    best: Ints  # by trial alone


def run_trials(
    plan: Plan, world: World, model: Model, keys: NDArray[np.uint64], log_r1: float | None
) -> dict[str, Array]:
    """Records of one trial for each key. With no `log_r1`, every trial has its second stage."""
    shape = (2, len(keys))
    looks = Looks(
        log_ratio=np.zeros(shape),
        patients=np.zeros(shape, np.int64),
        events=np.zeros(shape, np.int64),
        time=np.zeros(shape),
        unreached=np.zeros(shape, bool),
        failed=np.zeros(shape, bool),
        best=np.zeros(len(keys), np.int64),
    )
    cutoff = np.nan if log_r1 is None else log_r1
    _run(plan, world, model, empty_cohort(plan, world), keys, cutoff, looks)
    by_stage = {name: values for name, values in looks._asdict().items() if name != "best"}
    records = {f"{name}_{k + 1}": values[k] for name, values in by_stage.items() for k in (0, 1)}
    return {**records, "best": looks.best.astype(np.int8)}


@kernel
def _run(
    plan: Plan,
    world: World,
    model: Model,
    cohort: Cohort,
    keys: NDArray[np.uint64],
    log_r1: float,
    looks: Looks,
) -> None:
    for trial in range(len(keys)):
        stage, selected = opening(plan, cohort), np.int64(ALL_ARMS)
        for look in range(2):
            stage = run_stage(plan, world, cohort, keys[trial], stage, selected)
            data = observe(plan, cohort, stage, selected)
            logs = log_probabilities(data, model)
            best, log_ratio = best_arm(data, logs)
            looks.log_ratio[look, trial] = log_ratio
            looks.patients[look, trial] = stage.patients
            looks.events[look, trial] = np.count_nonzero(data.event)
            looks.time[look, trial] = stage.decision
            looks.unreached[look, trial] = not stage.reached
            looks.failed[look, trial] = not np.isfinite(logs.sum())
            if look == 0:
                selected = looks.best[trial] = best
                if log_ratio <= log_r1:
                    break
