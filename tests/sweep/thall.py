"""The Thall design with other goals, priors, covariates, arms, losses and sizes."""

import numpy as np
from scipy.special import expit, logit

from tests.sweep.binary import between, error_limits, pick

TRIALS, REFERENCE_TRIALS, SAVED_TRIALS = 400, 40, 1
QUICK, WEIGHT, MET_WEIGHT = 1, 0.4, 0.125

DAYS = {"weeks": 7, "months": 365.25 / 12, "years": 365.25}
# Unit and origin move the intercepts, whose prior is about 0. At its widest it hardly notices.
FLAT = {"trial.priors.arm_sd": 100}


def draw(rng):
    unit, arms = pick(rng, *DAYS), pick(rng, 1, 1, 2, 3)
    horizon = round(between(rng, 180, 1100) / DAYS[unit], 2)
    standard = [between(rng, 0.2, 0.6), between(rng, 0.04, 0.5)]
    steps = np.arange(pick(rng, 1, 2, 4))[:, None]
    targets = expit(logit(standard) + np.array([0.8, -0.4]) + steps * [0.35, 0.6]).round(3)
    events = int(rng.integers(5, 16)) * (arms + 1)
    trial = {
        "arms": arms,
        "accrual": _accrual(rng, between(rng, 1.5, 4) * events / horizon, horizon),
        "allocation": pick(rng, 1, 1, 0.5, 2),
        "minimization": pick(rng, None, 0.8, 1),
        "toxicity_window": round(pick(rng, 0, 0.05, 0.2) * horizon, 3),
        "accrue_while_waiting": {
            "stage1": pick(rng, True, False),
            "stage2": pick(rng, True, False),
        },
        "pending_toxicity": pick(rng, "excluded", "excluded", "known"),
        "stage2_events": pick(rng, "compared_arms", "all_arms"),
        "reference_draws": 1000,
        "goal": {"horizon": horizon, "standard": standard, "targets": targets},
    }
    _add_model(rng, trial)
    gentle = [round(0.7 * standard[0], 3), round(0.15 * standard[1], 3)]
    hazard = round(0.2 / horizon, 5)
    losses = {"dropout_hazard": {"control": hazard, "experimental": 2 * hazard}, "missing": 0.1}
    return {
        "time_unit": unit,
        "trial": trial,
        "parameters": {
            "M1": events,
            "M2": int(rng.integers(25, 80)),
            "r1": between(rng, 0.2, 1),
            "r2": between(rng, 5, 25),
            "min_pr_target": pick(rng, None, None, 0.05),
        },
        "truth": pick(rng, {}, losses),
        "scenarios": {"H0": {}, "H1": {"target": 1}, "gentle": {"theta": gentle}},
        "constraints": error_limits(pick(rng, 0.05, 0.1), 0.5),
        "calibration": {
            "search": {"r1": [0.05, 3], "r2": [1, 100]},
            "minimize": {"metric": "patients", "weights": {"H0": 1}},
        },
        "simulation": {"trials": 2000},
    }


def _accrual(rng, rate, horizon):
    rate = round(rate, 3)
    pause = {"rate": [rate, 0, 2 * rate], "changes": [horizon / 4, horizon / 2]}
    return pick(rng, {"rate": rate}, {"rate": rate, "arrivals": "even"}, pause)


def _add_model(rng, trial):
    """No covariates, or two with priors that are tight or vague."""
    priors = trial["priors"] = {
        "log_sigma": {"mean": between(rng, -0.5, 0.3), "sd": pick(rng, 0.15, 1)}
    }
    if rng.random() < 0.2:
        priors["toxicity_shift"] = {"mean": -0.3, "sd": pick(rng, 0.2, 2)}
    if sd := pick(rng, 0, 0.15, 0.15, 3):
        trial["population"] = {
            "columns": ["ecog", "percent"],
            "rows": [[0, 65], [1, 35]],
            "continuous": {"age": {"uniform": [40, 80]}},
        }
        age = {"covariate": "age", "sd": sd / 12}
        priors["event"] = [{"covariate": "ecog", "mean": -0.3, "sd": sd}, age | {"mean": -0.01}]
        priors["toxicity"] = [age | {"mean": 0.02}]
        trial["goal"]["reference"] = {"ecog": 0, "age": 60}


def _in_days(spec):
    """Every duration and rate of a spec."""
    days, trial = DAYS[spec["time_unit"]], spec["trial"]
    accrual = dict(trial["accrual"], rate=np.divide(trial["accrual"]["rate"], days))
    changes = {
        "time_unit": "days",
        "trial.accrual": accrual | {"changes": np.multiply(accrual.get("changes", []), days)},
        "trial.toxicity_window": trial["toxicity_window"] * days,
        "trial.goal.horizon": trial["goal"]["horizon"] * days,
    }
    for group, hazard in spec["truth"].get("dropout_hazard", {}).items():
        changes[f"truth.dropout_hazard.{group}"] = hazard / days
    return changes


def _with_age(spec, unit, origin):
    """With unit × (age - origin) in place of age."""
    priors = spec["trial"]["priors"]
    changes = {
        "trial.population.continuous.age.uniform": [unit * (40 - origin), unit * (80 - origin)],
        "trial.goal.reference.age": unit * (60 - origin),
    }
    for model in ("event", "toxicity"):
        *others, age = priors[model]
        changes[f"trial.priors.{model}"] = [
            *others,
            age | {k: age[k] / unit for k in ("mean", "sd")},
        ]
    return changes


def _ratios(statistics):
    return {name: statistics[name] for name in ("selected", "log_ratio")}


def time_unit(case):
    days = DAYS[case.spec["time_unit"]]
    case.same_results(case.changed(_in_days(case.spec)), scale={"duration": days}, allowed=0.01)


def unit_of_a_covariate(case):
    if "population" in case.spec["trial"]:
        days = case.changed(_with_age(case.spec, 365, 0))
        case.same_analysis(
            days, patients=lambda row: row | {"age": 365 * float(row["age"])}, tolerance=1e-4
        )


def origin_of_a_covariate(case):
    if "population" not in case.spec["trial"]:
        return
    plain, centred = (case.changed(FLAT | _with_age(case.spec, 1, origin)) for origin in (0, 60))
    for trial in case.saved:
        dense = trial._replace(options={k: v for k, v in trial.options.items() if k != "--replay"})
        rows = [row | {"age": float(row["age"]) - 60} for row in trial.rows]
        first, second = case.analyze(dense, plain), case.analyze(dense._replace(rows=rows), centred)
        case.same_findings(trial.name, first, second, _ratios, tolerance=0.06)


def order_of_patients(case):
    """The frame leaves this to designs whose saved trials have no replay key."""
    for trial in case.saved[:1]:
        backward = case.analyze(trial._replace(rows=trial.rows[::-1]))
        case.same_findings(trial.name, case.analyze(trial), backward)


def order_of_arms(case):
    trial = case.spec["trial"]
    if (arms := trial["arms"]) == 1:
        return
    others = [trial["goal"]["standard"]] * (arms - 1)
    firsts = {
        "H1": trial["goal"]["targets"][0],
        "gentle": case.spec["scenarios"]["gentle"]["theta"],
    }
    swapped = {f"scenarios.{name}": {"theta": [pair, *others]} for name, pair in firsts.items()}
    rename = {
        f"{metric}_{one}": f"{metric}_{other}"
        for metric in ("select", "reject")
        for one, other in ((1, arms), (arms, 1))
    }
    case.same_results(case.changed(swapped), rename=rename)


INVARIANCES = (
    time_unit,
    unit_of_a_covariate,
    origin_of_a_covariate,
    order_of_patients,
    order_of_arms,
)
