"""Settings and data sets that the Thall design's tests and validation share."""

import csv

import numpy as np

import phase23
from phase23.designs.thall import conduct
from phase23.designs.thall.model import model_of, plan_of, true_model_of
from phase23.designs.thall.numerics.inputs import NULL, TARGET
from phase23.designs.thall.numerics.sampled import chain_shares
from tests import thall_grid
from tests.support import DATA, design

FILES = DATA / "thall"  # invented trials, away from the paper's
EXAMPLES = {"text": "thall_cpt", "table": "thall_cpt_table2"}
PUBLISHED = {
    "parameters.M1": 28,
    "parameters.M2": 67,
    "parameters.r1": 0.605,
    "parameters.r2": 17.376,
}
BINARY = ("older", "metastatic", "resected", "cpc")
EVENT_MEANS, TOXICITY_MEANS = (0.44, -0.41, 0.56, -0.53), (0.78, -1.33)


def effect(covariate, mean, sd, power=1):
    return {"covariate": covariate, "mean": mean, "sd": sd, "power": power}


def priors_with(sd, log_sigma_sd):
    event = [effect(name, mean, sd) for name, mean in zip(BINARY, EVENT_MEANS, strict=True)]
    return {
        "trial.priors.event": event,
        "trial.priors.toxicity": [effect("age", 0.78, sd, 0.5), effect("age", -1.33, sd, 0)],
        "trial.priors.log_sigma.sd": log_sigma_sd,
    }


NO_COVARIATES = {"trial.population": None, "trial.priors": None, "trial.goal.reference": None}
OTHER_COVARIATES = {
    "trial.arms": 2,
    "trial.population": {
        "columns": ["sex", "grade", "percent"],
        "rows": [[0, 1, 20], [0, 2, 20], [0, 3, 10], [1, 1, 20], [1, 2, 20], [1, 3, 10]],
        "continuous": {"age": {"uniform": [40, 80]}, "marker": {"normal": [0, 1]}},
    },
    "trial.priors": {
        "event": [effect("sex", 0.2, 1), effect("grade", -0.3, 1), effect("age", -0.02, 0.1)],
        "toxicity": [effect("sex", 0.2, 1), effect("age", 0.03, 0.1), effect("marker", 0.3, 1)],
    },
    "trial.goal.reference": {"sex": 0, "grade": 2, "age": 60, "marker": 0},
}
SHIFTED = {"trial.priors.toxicity_shift": {"mean": -0.4, "sd": 10}}
SMALL = {"trial.arms": 1, "parameters.M1": 14, "parameters.M2": 17}
# Changes to thall_cpt.
SETTINGS = {
    "the paper's": {},
    "prior sds 0.3": priors_with(0.3, 0.3),
    "prior sds 10": priors_with(10, 2),
    "prior sds 10, 14 events": priors_with(10, 2) | SMALL,
    "other covariates": OTHER_COVARIATES,
    "no covariates, 8 events": NO_COVARIATES | {"parameters.M1": 8, "parameters.M2": 10},
    "toxicity shifts the event time": SHIFTED,
    "450 events": {"parameters.M1": 150, "parameters.M2": 300},
}


def simulated_data(overrides, count):
    """The model, and data sets of both stages under the null and the first three targets."""
    spec = design("thall_cpt", PUBLISHED | overrides).spec
    truths = list(spec.scenarios.values())[:4]
    found = []
    plan = plan_of(spec.trial, spec.parameters, truths[0])
    for number in range(count):
        world = true_model_of(spec.trial, truths[number // 2 % len(truths)])
        roster, key = conduct.empty_roster(plan, world), np.uint64(number)
        stage = conduct.opening(plan, roster)
        for selected in (conduct.ALL_ARMS, spec.trial.arms)[: 1 + number % 2]:
            stage = conduct.run_stage(plan, world, roster, key, stage, selected)
        found.append(conduct.observe(plan, roster, stage, selected))
    return model_of(spec.trial), found


# Two arms that the grids of thall_grid.py can integrate: patients per arm, the follow-up, the
# experimental arm's shift in log time, both arms' Pr(toxicity), and whether there is a covariate.
GRID_CASES = {
    "gentle and inert": (120, 30, -1.0, (0.5, 0.05), False),
    "effective and toxic": (150, 40, 1.3, (0.3, 0.97), False),
    "gentle and inert, 1,000 patients": (500, 30, -1.0, (0.5, 0.05), False),
    "inert, without a toxicity": (60, 30, -1.2, (0.5, 0.0), False),
    "a handful of events": (9, 6, 0.3, (0.3, 0.3), False),
    "a vague effect, in the tails": (40, 30, -1.2, (0.6, 0.05), True),
    "a vague effect, no toxicity at all": (12, 10, 0.5, (0.0, 0.0), True),
}
_VAGUE = {
    "trial.population": {"columns": ["ecog", "percent"], "rows": [[0, 50], [1, 50]]},
    "trial.priors": {"event": [effect("ecog", -0.2, 10)], "toxicity": [effect("ecog", 0.3, 10)]},
    "trial.goal.reference": {"ecog": 0},
}


def grid_case(name):
    """A spec, its patients, and their log Pr(target) and log Pr(null) from the grids."""
    size, follow_up, shift, chances, vague = GRID_CASES[name]
    rng = np.random.default_rng(size)
    arm = np.arange(2 * size) % 2
    ecog = rng.random(2 * size) < 0.35 + 0.3 * arm  # unbalanced, so that its effect matters
    time = np.exp(2.2 + shift * arm - 0.6 * vague * ecog + rng.normal(size=2 * size))
    limit = rng.uniform(0.4, 1, 2 * size) * follow_up
    patients = {
        "arm": arm,
        "time": np.minimum(time, limit),
        "event": 1 * (time < limit),
        "toxicity": 1 * (rng.random(2 * size) < np.take(chances, arm)),
        "ecog": 1 * ecog,
    }
    spec = phase23.load_spec(FILES / "thall_between_sets.yaml", _VAGUE if vague else {})
    return spec, patients, on_grids(patients, vague)


def on_grids(patients, vague=False):
    """For the goal of thall_between_sets.yaml. The grids follow the numbers of patients."""
    count, events = len(patients["arm"]), sum(patients["event"])
    unit, wide = count**-0.5, 1 if events < 30 else 0
    grid = np.arange(*((-15, 30) if wide else (-0.5, 4.5)), unit / 5)
    log_sigmas = np.arange(-1.8 if wide else -0.5, 2.6 if wide else 0.9, 0.6 / events**0.5)
    coded = 2 * np.asarray(patients.get("ecog", 0)) - 1
    on_time = (coded, np.arange(-12, 9, 0.8) * unit * (1 + wide / 2), -0.2, 10) if vague else None
    reach = 6 if any(patients["toxicity"]) else 30
    on_odds = (coded, np.linspace(-reach, reach, 121), 0.3, 10) if vague else None
    event = thall_grid.event_marginal(patients, grid, log_sigmas, effect=on_time)
    rare = min(np.bincount(patients["arm"], patients["toxicity"])) == 0
    odds = np.arange(*((-60, 10) if rare else (-12, 12)), unit / 2)
    toxicity = thall_grid.toxicity_marginal(patients, odds, on_odds)
    targets = [[0.55, 0.30], [0.60, 0.50], [0.65, 0.60]]
    return thall_grid.log_probabilities(event, toxicity, (0.4, 0.5), targets)


def read_csv(path):
    with path.open() as file:
        names, *rows = csv.reader(file)
    columns = np.array([[cell or "nan" for cell in row] for row in rows], float).T
    return dict(zip(names, columns, strict=True)) | {"arm": columns[names.index("arm")].astype(int)}


def log_ratios(logs):
    return logs[..., TARGET] - logs[..., NULL]


def mcmc_log_ratios(data, model, draws, chains=16):
    """log R by arm, and its standard error from the spread of independent chains."""
    stream = np.array([2012], np.uint64)
    shares = np.array([chain_shares(data, model, draws, stream)[0] for _ in range(chains)])
    mean = shares.mean(axis=0)
    return log_ratios(np.log(mean)), log_ratios(shares / mean).std(axis=0, ddof=1) / chains**0.5


def write_csv(path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def simulate_case(case, trials, **truth):
    """Our metrics for a case of thall_oc.json."""
    overrides = {
        "trial.arms": case["arms"],
        "parameters": case["parameters"],
        "scenarios.H0": {"theta": case["theta"], **truth},
    }
    spec = phase23.load_spec(EXAMPLES[case["reading"]], overrides)
    # A seed for each case keeps their errors independent.
    seed = hash((case["arms"], *case["theta"], case["reading"] == "text", *truth.values())) % 2**32
    return phase23.simulate(spec, ["H0"], trials=trials, seed=seed, jobs=1).scenarios["H0"].metrics
