"""What a trial of each design costs, beside its cost in release 0.1.0."""

from benchmarks.measure import Row
from benchmarks.released import trial_costs
from tests.designs.stallard_specs import SURVIVAL, document

TITLE = "Against release 0.1.0"

NO_SLOWER = 1.1
# Each with a scenario, enough trials for about a second, and the most that it may cost.
EXAMPLES = {
    "thall_cpt": ("target2", 8000, 1.25),
    "group_sequential": ("H1", 20_000, NO_SLOWER),
    "anderson_adaptive": ("H0", 20_000, NO_SLOWER),
    "stallard_select": ("H1", 1_000_000, NO_SLOWER),
    "simon_two_stage": ("H1", 3_000_000, NO_SLOWER),
    "berry_predictive": ("H1", 200_000, NO_SLOWER),
    "berry_extraim": ("H1", 50_000, NO_SLOWER),
    "berry_allocation": ("H1", 30_000, NO_SLOWER),
}


def row(what, costs, most):
    shown = f"{costs.ratio:.2f} ({1e6 * costs.today:.3g} and {1e6 * costs.released:.3g} µs)"
    return Row(
        f"A trial of {what}, over the release's", shown, f"at most {most:.3g}", costs.ratio <= most
    )


def rows():
    for example, (scenario, trials, most) in EXAMPLES.items():
        yield row(example, trial_costs(example, scenario, trials), most)
    survival = document(SURVIVAL, [30, 130], H1=[0, 0.1, 0.25])
    yield row("`stallard` with survival", trial_costs(survival, "H1", 8000), 1 / 3)
