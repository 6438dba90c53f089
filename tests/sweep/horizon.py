"""The horizon design with other horizons, priors and goals."""

from tests.sweep.binary import any_prior, between, pick


def draw(rng):
    rates = [between(rng, 0.15, 0.8), between(rng, 0.15, 0.8)]
    cap = {"metric": "patients", "scenarios": ["prior"], "max": int(rng.integers(6, 30))}
    choice = {"metric": f"select_{1 + (rates[1] > rates[0])}", "scenarios": ["fixed"], "min": 0.6}
    return {
        "trial": {
            "horizon": pick(rng, 60, 400, 5000),
            "priors": [any_prior(rng, between(rng, 0.2, 0.7)) for _ in rates],
        },
        "parameters": {"n1": int(rng.integers(1, 25)), "n2": int(rng.integers(1, 25))},
        "scenarios": {"prior": {}, "fixed": {"response": rates}},
        "constraints": pick(rng, [cap], [choice], [cap, choice]),
        "calibration": {
            "search": {"n1": [0, 30], "n2": [0, 30]},
            "maximize": {"metric": "successes", "weights": {"prior": 1}},
        },
    }


def order_of_arms(case):
    """A tie goes to arm 1. The priors give both choices the same worth then, but true rates not."""
    spec = case.spec
    swapped = case.changed(
        {
            "trial.priors": spec["trial"]["priors"][::-1],
            "parameters": {"n1": spec["parameters"]["n2"], "n2": spec["parameters"]["n1"]},
            "scenarios": {"prior": {}},
            "constraints": [],
        }
    )
    case.same_results(swapped, skip=("select_1", "select_2"))
    case.same_analysis(
        swapped,
        patients=lambda row: row | {"arm": 1 - int(row["arm"])},
        statistics=lambda found: {name: found[name][::-1] for name in ("response", "response_sd")},
    )


INVARIANCES = (order_of_arms,)
