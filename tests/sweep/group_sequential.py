"""Group sequential trials of every endpoint, with margins, lost outcomes and all kinds of bound."""

import math

from tests.sweep.two_arms import accrual, between, efficacy, pick, survival_truth, time_unit

SAVED_TRIALS = 1
MET_WEIGHT = 0.75


def draw(rng):
    endpoint = pick(rng, "survival", "survival", "normal", "binary", "binary")
    trial, truth, null, alternative = _ENDPOINTS[endpoint](rng)
    alpha, beta = pick(rng, 0.025, 0.025, 0.05, 0.1), pick(rng, 0.1, 0.2)
    timing = pick(rng, [1], [0.5, 1], [0.4, 0.7, 1], [0.3, 0.5, 0.75, 1])
    two_sided = "margin" not in trial and rng.random() < 0.2
    trial |= {
        "endpoint": endpoint,
        "alpha_two_sided" if two_sided else "alpha": alpha,
        "beta": beta,
        "sized_for": "H1",
        "allocation": pick(rng, 1, 1, 1, 2, 1.5, 0.5),
        "efficacy": efficacy(rng),
    }
    if len(timing) > 1 and rng.random() < 0.7:
        trial["futility"] = _futility(rng, trial, len(timing) - 1) | {
            "binding": bool(rng.random() < 0.3),
            "one_sided": two_sided,
        }
    size = "events" if endpoint == "survival" else "patients"
    return {
        "time_unit": "months",
        "trial": trial,
        "parameters": {"timing": timing},
        "truth": truth,
        "scenarios": {"H0": null, "H1": alternative},
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": alpha},
            {"metric": "power", "scenarios": ["H1"], "min": 1 - beta},
        ],
        "calibration": {
            "search": {"beta": [beta / 2, 1.5 * beta]},
            "minimize": {"metric": size, "weights": {"H1": 1}},
        },
    }


def _futility(rng, trial, interims):
    scale, no_effect = ("hazard_ratio", 1) if trial["endpoint"] == "survival" else ("difference", 0)
    return pick(
        rng,
        {"family": "hsd", "parameter": -3},
        {"z": [0.3 * look - 0.3 for look in range(interims)]},
        {scale: [trial.get("margin", no_effect)] * interims},
        {"conditional_power": [0.05] * interims},
        {"conditional_power": [0.2] * interims, "assuming": "alternative"},
    )


def _survival(rng):
    median, ratio = between(rng, 2, 60), between(rng, 0.45, 0.72)
    trial = {
        "accrual": accrual(rng, median * between(rng, 0.7, 4)),
        "follow_up": median * between(rng, 0.4, 1.5),
    }
    null, alternative = 1, ratio
    if rng.random() < 0.25:
        trial["margin"] = null = round(1 / ratio, 2)
        alternative = 1
    return trial, survival_truth(rng, median), {"hazard_ratio": null}, {"hazard_ratio": alternative}


def _measured(rng):
    trial, truth = {"benefit": pick(rng, "higher", "lower")}, {}
    if rng.random() < 0.6:
        trial |= {"accrual": accrual(rng, between(rng, 10, 40)), "delay": between(rng, 0.5, 6)}
    if rng.random() < 0.3:
        truth["missing"] = pick(rng, 0.1, {"control": 0.05, "experimental": 0.25})
        truth["dropout_hazard"] = 0.02 * ("delay" in trial)
    return trial, truth, 1 if trial["benefit"] == "higher" else -1


def _normal(rng):
    (trial, truth, sign), sigma = _measured(rng), between(rng, 0.01, 500)
    null, alternative = 0, sign * sigma * between(rng, 0.3, 1)
    if rng.random() < 0.25:
        null, alternative = -alternative, 0
        trial["margin"] = null
    truth["sigma"] = sigma
    return trial, truth, {"mean_difference": null}, {"mean_difference": alternative}


def _binary(rng):
    trial, truth, sign = _measured(rng)
    control = round(rng.uniform(0.1, 0.9), 2)
    null, alternative = control, _moved(control, sign * between(rng, 0.6, 1.2))
    if rng.random() < 0.25:
        null, alternative = _moved(control, -sign * between(rng, 0.6, 1)), control
        trial["margin"] = round(null - control, 2)
    truth["response_control"] = control
    return trial, truth, {"response": null}, {"response": alternative}


def _moved(rate, log_odds_ratio):
    return round(1 / (1 + (1 - rate) / rate * math.exp(-log_odds_ratio)), 2)


_ENDPOINTS = {"survival": _survival, "normal": _normal, "binary": _binary}
_EFFECTS = ("difference", "estimate")
_INTERVALS = ("naive_interval", "repeated_interval", "interval")


def _rescaled(case, factor):
    """The changes to a spec whose differences are `factor` times as large."""
    trial, changes = case.spec["trial"], {}
    if factor < 0:
        changes["trial.benefit"] = "lower" if trial["benefit"] == "higher" else "higher"
    if "margin" in trial:
        changes["trial.margin"] = factor * trial["margin"]
    if "difference" in trial.get("futility", {}):
        changes["trial.futility.difference"] = [factor * d for d in trial["futility"]["difference"]]
    for name, truth in case.spec["scenarios"].items():
        if "mean_difference" in truth:
            changes[f"scenarios.{name}.mean_difference"] = factor * truth["mean_difference"]
            changes["truth.sigma"] = abs(factor) * case.spec["truth"]["sigma"]
        else:
            changes[f"scenarios.{name}.response"] = 1 - truth["response"]
            changes["truth.response_control"] = 1 - case.spec["truth"]["response_control"]
    return case.changed(changes)


def _same_with_values(case, factor, origin):
    def statistics(seen):
        kept = {key: value for key, value in seen.items() if key not in ("means", "sd")}
        kept |= {key: factor * seen[key] for key in _EFFECTS if seen.get(key)}
        return kept | {k: sorted(factor * x for x in seen[k]) for k in _INTERVALS if seen.get(k)}

    def patients(row):
        return row | {"value": row["value"] and origin + factor * float(row["value"])}

    twin = _rescaled(case, factor)
    case.same_results(twin)
    case.same_analysis(twin, patients=patients, statistics=statistics)


def direction_of_benefit(case):
    if case.spec["trial"]["endpoint"] != "survival":
        _same_with_values(case, -1, 1)


def unit_and_origin_of_values(case):
    if case.spec["trial"]["endpoint"] == "normal":
        _same_with_values(case, 37.5, 1000)


INVARIANCES = (time_unit, direction_of_benefit, unit_and_origin_of_values)
