"""Dose escalation trials: each rule, with and without a clock."""

import numpy as np

TRIALS = 2000
REFERENCE_TRIALS = 0  # `adaptive_quadrature` compares the same trials instead, which is sharper
SAVED_TRIALS = 2
QUICK = 1
WEIGHT = 0.5
MET_WEIGHT = 0.5
SAME_TRIALS = 4


def draw(rng):
    doses, target = int(rng.integers(3, 8)), round(rng.uniform(0.15, 0.4), 2)
    rule = str(rng.choice(["crm", "boin", "three_plus_three"], p=[0.6, 0.3, 0.1]))
    amounts = (rng.uniform(0.1, 50) * 1.5 ** np.arange(doses)).round(2)
    trial = {"doses": amounts if rng.random() < 0.5 else doses, "target": target, "rule": rule}
    trial["start"] = 1 + int(rng.random() < 0.25)
    cohort = 3 if rule == "three_plus_three" else int(rng.integers(1, 5))
    parameters = {"cohort": cohort, "patients": int(rng.integers(10, 17 if cohort == 1 else 28))}
    if rule == "crm":
        trial |= _crm(rng, doses, target)
    trial["expand"] = rng.random() < 0.5
    if rng.random() < 0.7:
        trial["stop"] = {
            "toxicity": target + rng.choice([0, 0.1]),
            "probability": rng.uniform(0.7, 0.95),
        }
    if rng.random() < 0.3:
        parameters["enough"] = int(rng.integers(6, 10))
    spec = {"trial": trial, "parameters": parameters}
    if rng.random() < 0.6:
        spec["time_unit"], window = [("days", 28), ("weeks", 6), ("months", 3)][rng.integers(3)]
        trial |= _clock(rng, window)
        spec["truth"] = {"late": rng.uniform(0.2, 0.85)}

    def curve(dose):
        odds = target / (1 - target) * rng.uniform(1.8, 3) ** (np.arange(doses) - dose)
        return {"toxicity": (odds / (1 + odds)).round(4)}

    searched = {"start": "any"} if rule == "three_plus_three" else {"patients": [8, 20]}
    return spec | {
        "scenarios": {"within": curve(rng.integers(doses)), "toxic": curve(-1.5)},
        "constraints": [
            {"metric": "correct", "scenarios": ["within"], "min": rng.uniform(0.25, 0.45)}
        ],
        "calibration": {
            "search": searched,
            "minimize": {"metric": "patients", "weights": {"within": 1}},
        },
        "simulation": {"trials": 4000},
    }


def _crm(rng, doses, target):
    skeleton = {"halfwidth": rng.uniform(0.1, 0.3) * target, "dose": int(rng.integers(doses)) + 1}
    if rng.random() < 0.5:
        skeleton = np.sort(rng.choice(np.arange(1, 70), doses, replace=False)) / 100
    family = str(rng.choice(["power", "logistic"]))
    return {
        "model": {
            "family": family,
            "skeleton": skeleton,
            "prior_variance": rng.choice([0.3, 1.34, 4]),
        },
        "estimate": str(rng.choice(["plug_in", "posterior_mean"])),
        "skip": rng.random() < 0.2,
        "coherent": rng.random() < 0.3,
        "select": str(rng.choice(["any", "tried"])),
    }


def _clock(rng, window):
    rate = int(rng.integers(1, 7)) / window
    accrual = {"rate": rate, "arrivals": str(rng.choice(["poisson", "even"]))}
    if rng.random() < 0.3:
        accrual |= {"rate": [rate / 2, 0, rate], "changes": [2 * window, 3 * window]}
    pending = "wait" if rng.random() < 0.3 else "weight"
    return {
        "accrual": accrual,
        "window": window,
        "pending": pending,
        "followed": int(rng.integers(3)),
    }


def adaptive_quadrature(case):
    if "reference" in case.design.methods:
        for name, truth in case.design.spec.scenarios.items():
            tuned, plain = (
                method(truth, SAME_TRIALS, np.random.default_rng(case.number))
                for method in (case.design.simulate, case.design.reference)
            )
            for key in ("treated", "selected"):
                case.same(f"{key} in {name}", tuned[key].tolist(), plain[key].tolist())


def time_unit(case):
    trial = case.spec["trial"]
    if "window" in trial:
        accrual = trial["accrual"] | {"rate": np.multiply(trial["accrual"]["rate"], 7)}
        accrual["changes"] = [time / 7 for time in accrual.get("changes", [])]
        quicker = case.changed({"trial.accrual": accrual, "trial.window": trial["window"] / 7})
        case.same_results(quicker, scale={"duration": 1 / 7})
        case.same_analysis(
            quicker,
            patients=lambda row: (
                row | {name: float(row[name]) / 7 for name in ("entry", "time") if name in row}
            ),
        )


def dose_unit(case):
    doses = case.spec["trial"]["doses"]
    amounts = np.arange(1, doses + 1) if isinstance(doses, int) else np.array(doses)
    case.same_analysis(
        case.changed({"trial.doses": 1000 * amounts}),
        patients=lambda row: row | {"dose": 1000 * float(row["dose"])},
        statistics=lambda found: found | {"amount": found["amount"] and 1000 * found["amount"]},
    )


def waiting_as_without_a_clock(case):
    if case.spec["trial"].get("pending") == "wait":
        untimed = case.changed({"trial.accrual": None, "trial.window": None})
        case.same_results(untimed, skip=["duration"])


INVARIANCES = (adaptive_quadrature, time_unit, dose_unit, waiting_as_without_a_clock)
