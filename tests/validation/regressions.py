"""Repeated measures, covariates and the blinded review, against what their trials then do."""

import numpy as np

import phase23
from phase23.protocol.exhibits import Table
from phase23.trial.loop import run
from phase23.trial.samplers.population import trial_keys
from phase23.trial.steps import steps_of
from tests.regression_cases import spec_for
from tests.seamless_cases import metrics
from tests.support import SIGMAS
from tests.validation.section import with_se

TRIALS = 20_000
LOOKS = {"interim": {"outcomes": 120}, "final": {"outcomes": 300}}
COMBINED = {"method": "combination"}


def trial(name, effect, looks=LOOKS, test=None, trial=None, patients=None, **keys):
    """With a baseline that explains a third of the variance, and with dropout."""
    source = spec_for(name, ["before"], looks, 1, {"accrual": {"rate": 10}} | (trial or {}), **keys)
    source["trial"]["test"] |= test or {}
    source["parameters"]["patients"] = patients
    source["truth"] |= {"correlation": {name: {"before": 0.58}}, "dropout_hazard": 0.015}
    if name == "score":
        source["truth"]["control"][name] = {"means": [0] * 4, "sigma": 1, "correlation": 0.8}
    return source | {"scenarios": {"H1": {"experimental": {name: effect}}}}


def stated_and_real(source, effect):
    """By trial: the conditional power at the true effect, and whether the last look rejects."""
    design = phase23.load_spec(source)._design
    plan, test = design.plan, design.plan.tests[0]
    scenario, keys = plan.scenario(design.spec.scenarios["H1"]), np.random.default_rng(1)

    def read(sampler, _):
        first, last = (one.before for one in run(steps_of(plan), sampler))
        stated = test.prospect(first, effect).by_hypothesis()[0]
        return stated, test.statistic(last)[0] >= test.bounds[-1]

    return np.hstack(
        list(plan.sampler(scenario).batches(plan, scenario, trial_keys(keys, TRIALS), read))
    )


def conditional_powers(section):
    trials = {
        "Analysis of covariance": (trial("after", 0.22), 0.22),
        "Standardized rates": (trial("response", 0.42), 0.12),
        "Visits": (trial("score", 0.22), 0.22),
        "Visits, in stages": (trial("score", 0.22, test=COMBINED), 0.22),
        "Visits, with some under way at the end": (trial("score", 0.22, patients=480), 0.22),
        "Visits, by their slope": (trial("score", 0.14, contrast="slope"), 0.14 / 16),
    }
    beside_what_comes_true(section, "Conditional power, as stated and as it comes true", trials)


def beside_what_comes_true(section, title, trials):
    rows, agreeing = [], []
    for name, (source, effect) in trials.items():
        stated, real = stated_and_real(source, effect)
        thirds = np.array_split(np.argsort(stated), 3)
        pairs = [(stated[one].mean(), real[one].mean()) for one in thirds]
        agreeing += [abs(a - b) <= 0.02 + SIGMAS * (0.75 / TRIALS) ** 0.5 for a, b in pairs]
        rows.append([name, *(f"{a:.3f} for {b:.3f}" for a, b in pairs)])
    headers = ("Trial", "Lowest third", "Middle third", "Highest third")
    section.table(Table(title, headers, rows))
    section.check(all(agreeing), "each is within 0.02, beside Monte Carlo error.")


def planned_powers(section):
    def reviewed(effect):
        resize = {"blinded": True, "power": 0.9, "effect": effect, "most": 2000}
        return {"review": {"outcomes": 120, "resize": resize}, "final": {"outcomes": 200}}

    from_beta, fixed = {"beta": 0.1, "sized_for": "H1"}, {"final": {}}
    trials = {
        "Standardized rates, from `beta`": trial("response", 0.42, fixed, trial=from_beta),
        "Visits, from `beta`": trial("score", 0.22, fixed, trial=from_beta),
        "Standardized rates, reviewed": trial("response", 0.42, reviewed(0.12)),
        "Visits, reviewed": trial("score", 0.22, reviewed(0.22)),
        "A slope, reviewed": trial("score", 0.14, reviewed(0.14 / 16), contrast="slope"),
    }
    powers = {name: metrics(source, "H1", TRIALS)["reject"] for name, source in trials.items()}
    rows = [[name, with_se(power)] for name, power in powers.items()]
    section.table(Table("Adjusted trials sized for a power of 0.9", ("Trial", "Power"), rows))
    is_near = all(abs(one.value - 0.9) <= 0.02 + SIGMAS * one.se for one in powers.values())
    section.check(is_near, "each simulated power is within 0.02 of its aim.")
