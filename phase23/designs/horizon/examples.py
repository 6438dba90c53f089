"""A simulated trial as a data file."""

import numpy as np

from phase23.designs.horizon.analysis import finding
from phase23.designs.horizon.spec import HorizonSpec
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Table
from phase23.trial.binary_outcomes import ArmCounts


def example(spec: HorizonSpec, successes: list[int]) -> ExampleTrial:
    sizes = spec.parameters.sizes
    found = finding(spec, ArmCounts([*sizes], [*sizes], successes, [0, 0]), ("0", "1"), False)
    values = [np.arange(size) < count for size, count in zip(sizes, successes, strict=True)]
    row = ("1", *found.statistics["response"], found.statistics["selected"], "select")
    columns = ("Look", "Mean, arm 1", "Mean, arm 2", "Chosen", "Decision")
    first, second = map("{} of {}".format, successes, sizes)
    note = f"Responders: {first} on arm 1, and {second} on arm 2."
    return ExampleTrial(
        {"arm": np.repeat([0, 1], sizes), "value": np.concatenate(values).astype(float)},
        Table("Looks", columns, [row], (None, 4, 4, 0, None), note),
        found.decision,
        AnalysisOptions(),
    )
