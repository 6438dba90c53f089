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
from phase23.designs.thall.geometry import Boundary
from phase23.designs.thall.numerics.metropolis import contrast_draws
from phase23.designs.thall.numerics.ratio import PENDING, Data, Model, best_arm, sample_of
from phase23.designs.thall.numerics.regression import find_mode
from phase23.designs.thall.spec import Parameters
from phase23.designs.thall.trials import Looks
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Bools, Floats
from phase23.stats.draws import Stream


class Look(NamedTuple):
    stage: Stage
    data: Data
    logs: Floats
    arm: int  # the best, or the selected one
    log_ratio: float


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
    while not looks or decision_at(len(looks), looks[-1].log_ratio, parameters) == "continue":
        stage = run_stage(plan, world, cohort, key, stage, selected)
        data = observe(plan, cohort, stage, selected)
        logs = analyse(data)
        best, log_ratio = best_arm(data, logs)
        selected = selected or best
        looks.append(Look(stage, data, logs, selected, log_ratio))
    return looks


def write(looks: Sequence[Look], trial: int, records: Looks) -> None:
    records.best[trial] = looks[0].arm
    for number, look in enumerate(looks):
        records.log_ratio[number, trial] = look.log_ratio
        records.patients[number, trial] = look.stage.patients
        records.events[number, trial] = look.data.event.sum()
        records.time[number, trial] = look.stage.decision
        records.unreached[number, trial] = not look.stage.reached
        records.failed[number, trial] = np.isnan(look.logs).any()


def sampled_probabilities(data: Data, model: Model, draws: int, stream: Stream) -> Floats:
    """`log_probabilities` as shares of MCMC draws (section 4.5).

    Half a draw is added to each count, so that R exists when a set is never visited.
    """
    effects = []
    for timed, prior in ((True, model.event), (False, model.toxicity)):
        sample = sample_of(data, model, timed)
        mode = find_mode(sample, prior)
        if not mode.found:
            return np.full((data.arms - 1, 2), np.nan)
        effects.append(contrast_draws(sample, prior, mode, draws, stream))
    event, toxicity = effects
    inside = [_in_target(model.boundary, event, toxicity), (event <= 0) & (toxicity >= 0)]
    return np.log((np.sum(inside, axis=2).T + 0.5) / (draws + 1))


def _in_target(boundary: Boundary, event: Floats, toxicity: Floats) -> Bools:
    corners = boundary.corners
    steps = np.linspace(corners[:-1], corners[1:], boundary.event.shape[1], axis=1)
    needed = np.interp(
        toxicity, np.append(corners[0], steps), np.append(boundary.lowest, boundary.event)
    )
    return (toxicity <= corners[-1]) & (event >= needed)


def example(
    looks: Sequence[Look], cohort: Cohort, covariates: Sequence[str], parameters: Parameters
) -> ExampleTrial:
    last, count = looks[-1], looks[-1].stage.patients
    patients = {
        "arm": cohort.arm[:count].copy(),
        "entry": cohort.entry[:count].copy(),
        "time": last.data.time,
        "event": last.data.event.astype(float),
        "toxicity": np.where(last.data.toxicity == PENDING, np.nan, last.data.toxicity),
        **dict(zip(covariates, cohort.covariates[:count].T.copy(), strict=True)),
    }
    rows = [
        (
            number,
            look.stage.decision,
            look.stage.patients,
            int(look.data.event.sum()),
            look.arm,
            math.exp(min(look.log_ratio, 700)),
            cutoff(number, parameters),
            decision_at(number, look.log_ratio, parameters),
        )
        for number, look in enumerate(looks, 1)
    ]
    columns = ("Stage", "Time", "Patients", "Events", "Arm", "R", "Cutoff", "Decision")
    selected = last.arm if len(looks) == 2 else None
    return ExampleTrial(
        patients=patients,
        looks=Table("Decisions", columns, rows, decimals=(0, 2, 0, 0, 0, None, None, None)),
        decision=decision_at(len(looks), last.log_ratio, parameters),
        options=AnalysisOptions(stage=len(looks), selected=selected, replay=1),
        at=last.stage.decision,
    )
