"""A small dose-ranging trial unlike the example, and ways to look into its simulation."""

import numpy as np

import phase23
from phase23.designs.dose_ranging.history import RangingPatients
from phase23.designs.dose_ranging.reference import GibbsSampler, target_levels
from phase23.designs.dose_ranging.simulation import TrialBatch, stage_keys
from phase23.designs.dose_ranging.spec import Sampling

SMALL = {
    "format": 1,
    "design": "dose_ranging",
    "time_unit": "months",
    "trial": {
        "doses": [0, 0.5, 1, 2, 4, 12],
        "benefit": "lower",
        "accrual": {"rate": 14},
        "delay": 3,
        "readings": [0.5, 1.5],
        "looks": {"from": 75, "every": 25},
        "target": 0.8,
        "within": 0,
        "placebo_floor": 0.2,
    },
    "parameters": {
        "max_patients": 150,
        "confirmatory_patients": 30,
        "futility": 0.15,
        "go": 0.7,
        "certainty": 0.45,
        "final_go": 0.4,
    },
    "truth": {"placebo": 140, "sigma": 12, "correlation": [0.5, 0.8], "missing": 0.05},
    "scenarios": {"H0": {}, "H1": {"curve": "emax", "effect": -9, "ed50": 0.8}},
}
# Every trial runs to its last look, and goes on from there.
TO_THE_END = {"parameters.futility": 0, "parameters.go": None, "parameters.final_go": 0}


def small(overrides=None):
    return phase23.load_spec(SMALL, overrides)


def simulation(spec, scenario, trials, seed=0):
    design, rng = spec._design, np.random.default_rng(seed)
    return TrialBatch(design.plan, design.spec.scenarios[scenario], stage_keys(rng, trials))


def outcomes(spec, scenario, trials, seed=0, method="simulate"):
    design = spec._design
    truth = design.spec.scenarios[scenario]
    return design.decide(getattr(design, method)(truth, trials, np.random.default_rng(seed)), truth)


def examples(spec, scenario, trials, seed=0):
    design = spec._design
    return design.examples(
        design.spec.scenarios[scenario], trials, np.random.default_rng(seed), trials
    )


def history(spec, example):
    plan, ranging = spec._design.plan, example.patients["stage"] == 1
    columns = {name: values[ranging] for name, values in example.patients.items()}
    return RangingPatients(plan, np.searchsorted(plan.trial.doses, columns["arm"]), columns)


def sampled(look, draws, seed=0):
    """By the Gibbs sampler: the effects over σ, by draw and dose, and the target's chances."""
    plan, past, count = look.plan, look.history, look.count
    settings = plan.settings()
    is_due = past.entry[:count] + settings.times[:, None] <= look.cut
    values = np.where(is_due, plan.sign * past.values[:, :count], np.nan)
    sampler = GibbsSampler(Sampling(draws=draws), np.random.default_rng(seed))
    means = sampler.sample(settings, past.dose[:count], values).means
    chances = np.bincount(target_levels(means, settings.target), minlength=plan.groups) / len(means)
    return means - means[:, :1], chances
