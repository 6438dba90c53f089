"""Reference cases of the group sequential designs, each run as a spec.

A function here returns pairs (ours, the reference's) by name, for the tests and the validation.
"""

import numpy as np
from scipy import stats

import phase23
from phase23.protocol.data import AnalysisOptions, TrialData

FIXED = {"parameters.timing": [1], "trial.futility": None, "calibration": None}
NORMAL = {
    "trial.endpoint": "normal",
    "calibration": None,
    "trial.benefit": "higher",
    "trial.follow_up": None,
    "trial.delay": 3,
    "truth": {"sigma": 2},
    "scenarios": {"H0": {"mean_difference": 0}, "H1": {"mean_difference": 0.5}},
}
BINARY = NORMAL | {
    "trial.endpoint": "binary",
    "trial.benefit": "lower",
    "truth": {"response_control": 0.4},
    "scenarios": {"H0": {"response": 0.4}, "H1": {"response": 0.3}},
}


def run(example, overrides, **options):
    spec = phase23.load_spec(example, {"calibration": None} | overrides)
    return phase23.simulate(spec, jobs=1, **({"method": "exact"} | options))


def value(result, scenario, metric):
    return result.scenarios[scenario].metrics[metric].value


def by_look(result, scenario, prefix, looks):
    return [value(result, scenario, f"{prefix}_{look + 1}") for look in looks]


def largest_error(pairs):
    """Infinite if only one of a pair lacks a bound."""
    ours, theirs = (
        np.concatenate([np.array(pair[side], float, ndmin=1) for pair in pairs.values()])
        for side in (0, 1)
    )
    if (np.isnan(ours) != np.isnan(theirs)).any():
        return np.inf
    return float(np.nanmax(np.abs(ours - theirs)))


def analyzed(design, columns, **options):
    """The finding on columns that are already as the data reader would hand them over."""
    columns = {name: np.asarray(values, float) for name, values in columns.items()}
    size = len(next(iter(columns.values())))
    arm = columns.pop("arm", np.zeros(size)).astype(int)
    stratum = columns.pop("stratum").astype(int) if "stratum" in columns else None
    data = TrialData(arm, ["0", "1"], columns, None, np.arange(size) + 2, "data", stratum)
    return design.analyze(data, AnalysisOptions(**options), np.random.default_rng(0))


def two_arms(trial, parameters, scenarios):
    """A group sequential spec, as a design object."""
    spec = {"format": 1, "design": "group_sequential", "trial": {"alpha": 0.025} | trial}
    return phase23.load_spec(spec | {"parameters": parameters, "scenarios": scenarios})._design


def _design_for(case, margin=None):
    kind = "survival" if case["kind"] == "fixed" else case["kind"]
    timing = sorted({*case.get("counts", []), case.get("full", 10)})
    trial = {"endpoint": kind, "allocation": case.get("allocation", 1), "margin": margin}
    if kind == "survival":
        trial |= {"accrual": {"duration": 20, "max_patients": 400}}
        return two_arms(trial, {"timing": timing}, {"H": {"median_control": 6}})
    truth = (
        {"response_control": 0.5, "response": 0.5} if kind == "binary" else {"mean_difference": 0}
    )
    return two_arms(trial | {"benefit": "higher"}, {"timing": timing}, {"H": truth})


def against_survival_package(case):
    at_margin = analyzed(_design_for(case, 1.3), case["data"]).statistics["z"]
    pairs = {"z at the margin": (at_margin, case["z_at_1.3"])}
    for ties in ("breslow", "efron"):
        seen = analyzed(_design_for(case), case["data"], ties=ties).statistics
        pairs[ties, "z"] = seen["z"], case["z"]
        pairs[ties, "ratio"] = seen["hazard_ratio"], case[ties]["hazard_ratio"]
        pairs[ties, "interval"] = seen["naive_interval"], case[ties]["interval"]
    return pairs


def against_rpact(case):
    design = _design_for(case, case.get("margin"))
    seen = analyzed(design, case["data"], previous=case["counts"][:-1]).statistics
    keys = ("upper", "repeated_interval", "adjusted_p_value", "estimate", "interval")
    pairs = {key: (seen[key], case[key]) for key in keys}
    if case["kind"] == "normal":
        # rpact multiplies a mean of Z by the standard error. Ours goes through the t distribution.
        se, df = 2 * seen["sd"] / seen["patients"] ** 0.5, seen["patients"] - 2
        for key in ("estimate", "interval"):
            score = stats.norm.ppf(stats.t.cdf((seen["difference"] - np.array(seen[key])) / se, df))
            pairs[key] = (seen["z"] - score) * se, case[key]
    return pairs | ({"z": (seen["z_by_look"], case["z"])} if "z" in case else {})


def _sizes(result, case):
    inflation = result.derived["inflation_factor"]
    fixed = result.derived["events_required"] / inflation
    pairs = {"inflation": (inflation, case["inflation_factor"])}
    for name in ("H0", "H1"):
        expected = case[f"expected_info_{name.lower()}"]
        pairs[f"information {name}"] = value(result, name, "events") / fixed, expected
    return pairs


def one_sided(case):
    keys = {f"trial.{key}": case.get(key) for key in ("alpha", "beta", "efficacy", "futility")}
    result = run("group_sequential", keys | {"parameters.timing": case["timing"]})
    pairs = _sizes(result, case)
    for side, reason in (("upper", "efficacy"), ("lower", "futility")):
        if side in case:
            pairs[side] = result.derived[side], case[side]
            for name in ("H0", "H1"):
                ours = by_look(result, name, reason, range(len(case["timing"])))
                pairs[f"{reason} {name}"] = ours, case[f"prob_{side}_{name.lower()}"]
    return pairs


def wedge_overrides(case):
    shape = {"family": "pampallona_tsiatis"}
    return {
        "trial.alpha": None,
        "trial.alpha_two_sided": case["alpha_two_sided"],
        "trial.beta": case["beta"],
        "trial.efficacy": shape | {"parameter": case["delta_outer"]},
        "trial.futility": shape | {"parameter": case["delta_inner"], "binding": case["binding"]},
        "parameters.timing": case["timing"],
    }


def two_sided(case):
    result = run("group_sequential", wedge_overrides(case))
    return _sizes(result, case) | {
        "outer": (result.derived["upper"], case["outer"]),
        "inner": (result.derived["lower"], case["inner"]),
    }


def sample_size(case):
    overrides = FIXED | {
        "trial.alpha": case["alpha"],
        "trial.beta": case["beta"],
        "trial.allocation": case["ratio"],
        "trial.accrual": {"duration": case["accrual_duration"]},
        "trial.follow_up": case["min_followup"],
        "truth": {key: case[key] for key in ("median_control", "dropout_hazard")},
        "scenarios.H1": {"hazard_ratio": case["hr"]},
    }
    derived = run("group_sequential", overrides).derived
    return {
        "events": (derived["events_required"], case["schoenfeld_events"]),
        "patients": (derived["patients_required"], case["lachin_foulkes_n"]),
    }


def anderson_overrides(case):
    d, second, third = case["d"], case["design1"], case["design2"]
    return {
        "trial.accrual": {"rate": 14, "max_patients": 800},
        "trial.phase2": {
            "efficacy": {"z": second["upper"][d:]},
            "futility": {"z": second["lower"][d:-1]},
        },
        "trial.phase3": {
            "efficacy": {"z": third["upper"]},
            "futility": {"z": third["lower"][d:-1]},
        },
        "parameters": {
            "common_events": second["events"][:d],
            "futility": second["lower"][:d],
            "select": second["upper"][d - 1],
            "phase2_events": second["events"][d:],
            "phase3_events": third["events"][d:],
        },
        "scenarios": {f"HR{row['hr']}": {"hazard_ratio": row["hr"]} for row in case["results"]},
        "constraints": [],
    }


def anderson(case):
    result, d = run("anderson_adaptive", anderson_overrides(case)), case["d"]
    metrics = {
        "reject": "eq1_total",
        "reject_phase3": "eq2_phase3",
        "reject_phase3_nonbinding": "eq3_phase3_nonbinding",
        "select_phase2": "prob_select_design1",
        "select_phase3": "prob_select_design2",
        "events": "expected_events",
    }
    pairs = {}
    for row in case["results"]:
        name = f"HR{row['hr']}"
        for metric, key in metrics.items():
            pairs[name, metric] = value(result, name, metric), row[key]
        for reason in ("efficacy", "futility"):
            pairs[name, reason] = by_look(result, name, reason, range(d)), row[f"common_{reason}"]
            for phase, key in (("phase2", "design1"), ("phase3", "design2")):
                looks = range(d, len(case[key]["events"]))
                ours = by_look(result, name, f"{phase}_{reason}", looks)
                pairs[name, phase, reason] = ours, row[f"{key}_{reason}"]
    return pairs


def simon_overrides(p0, p1, alpha, beta, most, kind):
    metric = {"optimal": "patients", "minimax": "max_patients"}[kind]
    return {
        "scenarios": {"H0": {"response": p0}, "H1": {"response": p1}},
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": alpha},
            {"metric": "reject", "scenarios": ["H1"], "min": 1 - beta},
        ],
        "calibration.search.n": [2, most],
        "calibration.minimize.metric": metric,
    }


def simon(case, kind):
    overrides = simon_overrides(*(case[key] for key in ("p0", "p1", "alpha", "beta", "nmax")), kind)
    result = phase23.calibrate(phase23.load_spec("simon_two_stage", overrides), jobs=1)
    ours = dict(result.parameters) | {
        "en_p0": value(result, "H0", "patients"),
        "pet_p0": value(result, "H0", "early_stop"),
        "type1_error": value(result, "H0", "reject"),
        "power": value(result, "H1", "reject"),
    }
    return {key: (ours[key], expected) for key, expected in case[kind].items()}
