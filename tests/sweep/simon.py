"""Simon's design at other rates and sizes."""

from scipy.stats import binom

from tests.sweep.binary import between, error_limits, pick


def draw(rng):
    null = between(rng, 0.03, 0.7)
    alternative = round(null + between(rng, 0.15, 0.27), 2)
    n1 = int(rng.integers(5, 30))
    n = n1 + int(rng.integers(1, 45))
    r1 = min(int(n1 * null), n1 - 1)
    r = min(max(int(binom.isf(0.07, n, null)), r1), n - 1)
    cap = {"metric": pick(rng, "max_patients", "q3_patients"), "scenarios": ["H0"], "max": 70}
    stop = {"metric": "early_stop", "scenarios": ["H0"], "min": 0.6}
    limits = error_limits(pick(rng, 0.025, 0.05, 0.1), pick(rng, 0.8, 0.9))
    return {
        "parameters": {"n1": n1, "r1": r1, "n": n, "r": r},
        "scenarios": {"H0": {"response": null}, "H1": {"response": alternative}},
        "constraints": limits + pick(rng, [], [cap], [stop]),
        "calibration": {
            "search": {"n": [2, 140], "n1": "any", "r1": "any", "r": "any"},
            "minimize": {"metric": pick(rng, "patients", "max_patients"), "weights": {"H0": 1}},
        },
    }


def stages_by_order_of_entry(case):
    """An `entry` column says the same as the order of the rows."""

    def by_entry(row):
        return {"id": row["id"], "value": row["value"], "entry": int(row["id"]) / 4}

    case.same_analysis(patients=by_entry)


def unevaluable_patients_replaced(case):
    """A lost patient who was replaced within the stage changes nothing."""
    n1 = case.spec["parameters"]["n1"]
    for trial in case.saved:
        rows = [row | {"lost": 0, "stage": 1 + (at >= n1)} for at, row in enumerate(trial.rows)]
        lost = rows[0] | {"id": "extra", "value": "", "lost": 1}
        options = trial.options | {"--column": "stage=stage"}
        found = case.analyze(trial._replace(rows=[lost, *rows], options=options))
        case.same_findings(trial.name, case.analyze(trial), found)


INVARIANCES = (stages_by_order_of_entry, unevaluable_patients_replaced)
