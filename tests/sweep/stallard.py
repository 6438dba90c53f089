"""Select-and-test trials of every endpoint, test, selection rule and clock."""

import math

import numpy as np

TRIALS = 1000
REFERENCE_TRIALS = 500
SAVED_TRIALS = 1
THEORY_ERROR = 0.04
QUICK = 1
WEIGHT = 0.5
MET_WEIGHT = 0.25

_BY_ARM = ("select", "reject", "reject_nonbinding")


def draw(rng):
    arms, looks = int(rng.integers(1, 6)), int(rng.choice([2, 2, 3]))
    last = int(rng.integers(50, 140))
    n = [round(last * share) for share in np.linspace(rng.uniform(0.2, 0.5), 1, looks)]
    endpoint = str(rng.choice(["normal", "normal", "binary", "survival"]))
    trial = {
        "arms": [f"dose {number}" for number in range(arms)] if rng.random() < 0.3 else arms,
        "endpoint": endpoint,
        "alpha": rng.choice([0.025, 0.05]),
        "allocation": rng.choice([0.5, 1, 1, 2]),
        "test": str(rng.choice(["maximum", "combination"])),
        "efficacy": {"family": str(rng.choice(["final", "ld_obf", "pocock"]))},
    }
    parameters, truth = {"n": n}, {}
    sd = {"normal": _normal, "binary": _binary, "survival": _survival}[endpoint](
        rng, trial, parameters, truth, arms
    )
    if endpoint != "survival":
        _clock_and_losses(rng, trial, truth, arms)
    direction = -1 if endpoint != "survival" and rng.random() < 0.3 else 1
    if direction < 0:
        trial["benefit"] = "lower"
    # An effect at which the last look has a Z of about 3.3.
    effect = direction * 3.3 * sd * math.sqrt((1 + trial["allocation"]) / last)
    if endpoint == "binary":
        effect = (
            float(np.clip(truth["response_control"] + effect, 0.03, 0.97))
            - truth["response_control"]
        )
    null = -effect / 4 if rng.random() < 0.3 else 0
    if null:
        trial["margin"] = math.exp(-null) if endpoint == "survival" else null
    if trial["test"] == "combination":
        rules = [
            {"best": 1},
            {"best": min(arms, 2)},
            {"within": abs(effect) / 3},
            {"threshold": null},
        ]
        trial["selection"] = rules[rng.integers(4)]
    if rng.random() < 0.5:
        trial["futility"] = _futility(rng, trial, parameters, null)
    gains = np.append(rng.choice([0, 0, 0.5], arms - 1), 1)
    return {
        "time_unit": "months",
        "trial": trial,
        "parameters": parameters,
        "truth": truth,
        "scenarios": {
            "H0": {"theta": [null] * arms},
            "H1": {"theta": null + effect * rng.permutation(gains)},
        },
        "constraints": [
            {"metric": "familywise_error", "scenarios": ["H0"], "max": trial["alpha"]},
            {"metric": "power", "scenarios": ["H1"], "min": 0.7},
        ],
        "calibration": {
            "search": {
                f"n.{looks - 1}": [max(n[-2], parameters.get("short_term", 0)) + 5, 2 * last]
            },
            "minimize": {
                "metric": "events" if endpoint == "survival" else "patients",
                "weights": {"H1": 1},
            },
        },
    }


def _normal(rng, trial, parameters, truth, arms):
    trial |= {
        "sigma": 10 ** rng.uniform(-2, 2),
        "variance": str(rng.choice(["known", "estimated"])),
    }
    if rng.random() < 0.5:
        trial |= {"rho": rng.uniform(-0.5, 0.9), "short_term_sigma": 10 ** rng.uniform(-1, 1)}
        parameters["short_term"] = int(rng.integers(parameters["n"][0], parameters["n"][1] - 4))
    return trial["sigma"]


def _binary(rng, trial, parameters, truth, arms):
    truth["response_control"] = rng.uniform(0.15, 0.85)
    return 0.45


def _survival(rng, trial, parameters, truth, arms):
    median = truth["median_control"] = 10 ** rng.uniform(0, 1.5)
    patients = round(2.2 * parameters["n"][-1] * (arms + 1 / trial["allocation"]))
    trial["accrual"] = {"duration": median * rng.uniform(1, 4), "max_patients": patients}
    laws = [
        {},
        {},
        {"shape": rng.uniform(0.6, 2)},
        {"cure": 0.2},
        {"dropout_hazard": 0.05 / median},
    ]
    truth |= laws[rng.integers(len(laws))]
    return 1


def _clock_and_losses(rng, trial, truth, arms):
    if rng.random() < 0.5:
        trial["accrual"] = {
            "rate": rng.uniform(5, 40),
            "arrivals": str(rng.choice(["even", "poisson"])),
        }
        trial |= {"delay": rng.uniform(0.5, 4), "pause": bool(rng.random() < 0.5)}
        if "rho" in trial:
            trial["short_term_delay"] = trial["delay"] / 4
    if rng.random() < 0.25:
        truth["missing"] = {"control": 0.1, "experimental": rng.uniform(0, 0.2, arms)}


def _futility(rng, trial, parameters, null):
    interims = len(parameters["n"]) - 1
    scale, value = (
        ("hazard_ratio", math.exp(-null))
        if trial["endpoint"] == "survival"
        else ("difference", null)
    )
    forms = [
        {"z": [0.3] * interims},
        {scale: [value] * interims},
        {"conditional_power": [0.1] * interims},
    ]
    keeps_one = trial.get("selection", {"best": 1}).get("best") == 1
    form = forms[rng.integers(3) % (3 if keeps_one else 2)]
    may_bind = trial["test"] == "maximum" or ("z" in form and "rho" not in trial)
    return form | {"binding": bool(may_bind and rng.random() < 0.4)}


def time_unit(case):
    trial, truth, per_month = case.spec["trial"], case.spec["truth"], 365.25 / 12
    if "accrual" not in trial:
        return
    given = {f"trial.{key}": value for key, value in trial.items()}
    given |= {f"trial.accrual.{key}": value for key, value in trial["accrual"].items()}
    given |= {f"truth.{key}": value for key, value in truth.items()}
    powers = {
        "delay": 1,
        "short_term_delay": 1,
        "duration": 1,
        "median_control": 1,
        "rate": -1,
        "dropout_hazard": -1,
    }
    changes = {
        path: value * per_month ** powers[key]
        for path, value in given.items()
        if (key := path.split(".")[-1]) in powers
    }
    case.same_results(case.changed(changes | {"time_unit": "days"}), scale={"duration": per_month})


def order_of_arms(case):
    changes = {
        f"scenarios.{name}.theta": one["theta"][::-1]
        for name, one in case.spec["scenarios"].items()
    }
    if missing := case.spec["truth"].get("missing"):
        changes["truth.missing.experimental"] = missing["experimental"][::-1]
    arms = len(changes["scenarios.H0.theta"])
    rename = {
        f"{name}_{arm}": f"{name}_{arms + 1 - arm}"
        for name in _BY_ARM
        for arm in range(1, arms + 1)
    }
    case.same_results(case.changed(changes), rename=rename)


def direction_of_benefit(case):
    trial, is_rate = case.spec["trial"], case.spec["trial"]["endpoint"] == "binary"
    if trial["endpoint"] == "survival":
        return
    changes = {"trial.benefit": "higher" if "benefit" in trial else "lower"}
    signed = {
        f"scenarios.{name}.theta": one["theta"] for name, one in case.spec["scenarios"].items()
    }
    signed["trial.margin"] = trial.get("margin")
    signed["trial.selection.threshold"] = trial.get("selection", {}).get("threshold")
    signed["trial.futility.difference"] = trial.get("futility", {}).get("difference")
    changes |= {path: np.negative(value) for path, value in signed.items() if value is not None}
    if is_rate:
        changes["truth.response_control"] = 1 - case.spec["truth"]["response_control"]
    mirrored = case.changed(changes)
    case.same_results(mirrored)

    def reversed_row(row):
        return row | {
            key: is_rate - float(row[key]) for key in ("value", "short_term") if row.get(key)
        }

    def reversed_statistics(found):
        kept = {key: found[key] for key in ("z", "statistic", "p_value", "selected", "size")}
        return kept | {"interval": [-limit for limit in found["interval"][::-1]]}

    case.same_analysis(
        mirrored, patients=reversed_row, statistics=reversed_statistics, tolerance=1e-5
    )


def origin_of_the_outcome(case):
    if case.spec["trial"]["endpoint"] == "normal":
        shift = 1e4 * case.spec["trial"]["sigma"]
        case.same_analysis(
            patients=lambda row: (
                row
                | {key: float(row[key]) + shift for key in ("value", "short_term") if row.get(key)}
            ),
            tolerance=1e-5,
        )


def analysis_without_replay(case):
    """A trial that kept to its plan is not refused, and has crossed no earlier bound."""
    for trial in case.saved:
        options = {
            flag: value
            for flag, value in trial.options.items()
            if flag not in ("--replay", "--previous")
        }
        real, replayed = (
            case.analyze(one)["statistics"] for one in (trial._replace(options=options), trial)
        )
        for key in ("look", "selected", "z"):
            case.same(f"{trial.name}: {key}", replayed[key], real[key])


INVARIANCES = (
    time_unit,
    order_of_arms,
    direction_of_benefit,
    origin_of_the_outcome,
    analysis_without_replay,
)
