"""What a new user waits for the compiler, against release 0.1.0."""

from benchmarks.measure import Row
from benchmarks.released import first_run_costs

TITLE = "A first run, with nothing compiled"


def rows():
    for example in ("thall_cpt", "inoue_nsclc"):
        costs = first_run_costs(example)
        yield Row(
            f"`simulate {example} --trials 2`, over release 0.1.0",
            f"{costs.ratio:.2f} ({costs.today:.0f} s and {costs.released:.0f} s)",
            "at most 0.5",
            costs.ratio <= 0.5,
        )
