"""Dose ranging with other doses, curves, units, delays, readings and losses."""

import numpy as np

from tests.sweep.binary import between, pick

TRIALS = 1500
REFERENCE_TRIALS = 60
SAVED_TRIALS = 1
QUICK = 1
WEIGHT = 0.15
MET_WEIGHT = 0.1


def draw(rng):
    active, sigma = int(pick(rng, 2, 3, 5, 8, 15)), pick(rng, 0.02, 1, 35)
    steps = pick(rng, np.arange(1, active + 1), 2.0 ** np.arange(active))
    doses = [0, *(pick(rng, 0.25, 1, 20) * steps).tolist()]
    benefit, sign = pick(rng, ("higher", 1), ("lower", -1))
    size = int(rng.integers(8, 16)) * 10 + 4 * active
    delay, readings = pick(rng, 0, 2, 12), int(rng.integers(0, 4))
    trial = {
        "doses": doses,
        "benefit": benefit,
        "sigma": pick(rng, None, None, sigma),
        "accrual": {
            "rate": round(size * between(rng, 0.1, 0.4) / (delay or 5), 3),
            "arrivals": pick(rng, "poisson", "even"),
        },
        "delay": delay,
        "readings": [delay * (one + 1) / 4 for one in range(readings * bool(delay))],
        "looks": {"from": size // 2, "every": size // int(pick(rng, 3, 5))},
        "target": pick(rng, 0.5, 0.8, 0.95, 1),
        "within": int(active > 5),
        "allocation": pick(rng, "effect", "effect", "dose", "equal"),
        "placebo_floor": pick(rng, 0, 0.15, 0.3),
        "smoothing": {"slope": pick(rng, 0, 3), "spacing": pick(rng, "rank", "dose")},
        "alpha": pick(rng, 0.025, 0.05),
        "reference": {"draws": 500, "burn_in": 25},
    }
    truth = {"placebo": pick(rng, 0, -40, 500) * sigma, "sigma": sigma}
    truth["missing"] = pick(rng, 0, 0.1, {"control": 0.15, "experimental": 0.05})
    if delay:
        truth["dropout_hazard"] = pick(rng, 0, 0.1) / delay
    if trial["readings"]:
        truth |= {"correlation": between(rng, 0, 0.9), "early_effect": pick(rng, None, 0.3, 1)}
    effect, middle = sign * sigma * between(rng, 0.6, 1.1), doses[(active + 1) // 2]
    curve = pick(
        rng,
        {"curve": "linear", "effect": effect},
        {"curve": "emax", "effect": effect, "ed50": middle / 2},
        {"curve": "sigmoid", "effect": effect, "ed50": middle, "hill": 4},
        {"curve": "umbrella", "effect": effect, "peak": middle},
        {"effect": (effect * np.sort(rng.uniform(0.3, 1, active))).tolist()},
    )
    return {
        "time_unit": "weeks",
        "trial": trial,
        "parameters": {
            "max_patients": size,
            "confirmatory_patients": int(rng.integers(20, 70)),
            "futility": pick(rng, 0, 0.1, 0.25),
            "go": pick(rng, 0.6, 0.85),
            "certainty": pick(rng, 0, 0.5),
            "final_go": pick(rng, None, 0.4),
        },
        "truth": truth,
        "scenarios": {"H0": {"curve": "flat"}, "H1": curve},
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": trial["alpha"]},
            {"metric": "power", "scenarios": ["H1"], "min": 0.7},
        ],
        "calibration": {
            "search": {"confirmatory_patients": [10, 150], "futility": [0, 0.5]},
            "minimize": {"metric": "patients", "weights": {"H0": 1, "H1": 1}},
        },
        "simulation": {"trials": 1500},
    }


def _scaled(case, factors):
    """The spec with these keys of the trial and of every scenario multiplied, where it has them."""
    spec, changes = case.design.spec, {}
    parts = {"trial": spec.trial} | {
        f"scenarios.{name}": one for name, one in spec.scenarios.items()
    }
    for path, part in parts.items():
        for key, factor in factors.items():
            if value := getattr(part, key, None):
                changes[f"{path}.{key}"] = np.multiply(value, factor).tolist()
    return changes


def time_unit(case):
    changes = _scaled(case, {"delay": 7, "readings": 7, "dropout_hazard": 1 / 7})
    rate = case.spec["trial"]["accrual"]["rate"] / 7
    days = case.changed(changes | {"time_unit": "days", "trial.accrual.rate": rate})
    case.same_results(days, scale={"duration": 7})
    case.same_analysis(
        days,
        patients=lambda row: row | {"entry": 7 * float(row["entry"])},
        options=lambda options: {"--at": 7 * float(options["--at"])},
    )


def dose_unit(case):
    micrograms = case.changed(_scaled(case, dict.fromkeys(("doses", "ed50", "peak"), 1000)))
    case.same_results(micrograms, scale={"chosen_dose": 1000})
    case.same_analysis(
        micrograms,
        patients=lambda row: row | {"arm": 1000 * float(row["arm"])},
        statistics=lambda found: {
            name: 1000 * one if name.endswith("_dose") else one for name, one in found.items()
        },
    )


def outcome_unit_and_direction_of_benefit(case):
    other = {"higher": "lower", "lower": "higher"}[case.spec["trial"]["benefit"]]
    changes = _scaled(case, {"sigma": 50, "effect": -50, "placebo": -50})
    mirrored = case.changed(changes | {"trial.benefit": other})
    case.same_results(mirrored)

    def patient(row):
        measured = (name for name in row if name.startswith(("value", "reading")) and row[name])
        return row | {name: -50 * float(row[name]) for name in measured}

    def statistics(found):
        factors = {"sigma": 50, "difference_sd": 50, "difference": -50, "placebo_mean": -50}
        found |= {name: np.multiply(found[name], factors[name]) for name in factors.keys() & found}
        if "interval" in found:
            found["interval"] = [-50 * limit for limit in reversed(found["interval"])]
        return found

    case.same_analysis(mirrored, patients=patient, statistics=statistics)


INVARIANCES = (time_unit, dose_unit, outcome_unit_and_direction_of_benefit)
