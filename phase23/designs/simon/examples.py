"""A simulated trial as a data file."""

import numpy as np
from numpy.random import Generator

from phase23.designs.simon.enumeration import TwoStage
from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.exhibits import Table


def example(design: TwoStage, first: int, total: int, rng: Generator) -> ExampleTrial:
    """`first` and `total` are the responses in stage 1, and in both stages."""
    values = rng.permutation(design.n1) < first
    decision: Decision = "efficacy" if design.is_positive(first, total) else "futility"
    rows = [(1, design.n1, first, design.r1 + 1, "continue" if design.goes_on(first) else decision)]
    if design.goes_on(first):
        values = np.append(values, rng.permutation(design.n - design.n1) < total - first)
        rows.append((2, design.n, total, design.r + 1, decision))
    looks = Table("Looks", ("Stage", "Patients", "Responses", "Needed", "Decision"), rows)
    patients = {"arm": np.zeros(len(values), np.int64), "value": values.astype(float)}
    return ExampleTrial(patients, looks, decision, AnalysisOptions(stage=len(rows)))
