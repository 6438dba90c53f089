"""A simulated trial as a data file, with its decisions."""

import math
from collections.abc import Sequence

import numpy as np

from phase23.designs.thall.conduct import Roster
from phase23.designs.thall.cutoffs import cutoff, finite_ratio
from phase23.designs.thall.numerics.inputs import UNKNOWN
from phase23.designs.thall.spec import ThallSpec
from phase23.designs.thall.stepwise import StageAnalysis
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Table


def example(
    looks: Sequence[StageAnalysis],
    roster: Roster,
    spec: ThallSpec,
) -> ExampleTrial:
    parameters, covariates = spec.parameters, spec.trial.population.names()
    last, count = looks[-1], looks[-1].stage.patients
    patients = {
        "arm": roster.arm[:count].copy(),
        "entry": roster.entry[:count].copy(),
        "time": last.data.time,
        "event": last.data.event.astype(float),
        "toxicity": np.where(last.data.toxicity == UNKNOWN, np.nan, last.data.toxicity),
        **dict(zip(covariates, roster.covariates[:count].T.copy(), strict=True)),
    }
    floored = bool(parameters.min_pr_target)
    rows = [
        (
            number,
            look.stage.decision,
            look.stage.patients,
            int(look.data.event.sum()),
            look.arm,
            finite_ratio(look.log_ratio),
            cutoff(number, parameters),
            *([math.exp(look.log_target)] if floored else []),
            look.decision,
        )
        for number, look in enumerate(looks, 1)
    ]
    columns: tuple[str, ...] = ("Stage", "Time", "Patients", "Events", "Arm", "R", "Cutoff")
    columns += ("Pr(target)", "Decision") if floored else ("Decision",)
    selected = last.arm if len(looks) == 2 else None
    decimals = (0, 2, 0, 0, 0, *[None] * len(columns[5:]))
    return ExampleTrial(
        patients=patients,
        looks=Table("Decisions", columns, rows, decimals),
        decision=last.decision,
        options=AnalysisOptions(stage=len(looks), selected=selected, replay=1),
        at=last.stage.decision,
    )
