"""What the Inoue design's tests and its validation share."""

import csv

import numpy as np

import phase23
from phase23.designs.inoue import reference, setup
from phase23.designs.inoue.numerics import parameters, posterior
from phase23.designs.inoue.patients import (
    accrual_if_expanded,
    draw_fates,
    entry_times,
    observe,
    tally_patients,
)
from phase23.protocol.fields import DAYS_IN
from phase23.stats.draws import open_stream
from tests.support import design

EXAMPLE = "inoue_nsclc_published"
OUTCOMES = ("no_control", "local_control")
VAGUE = {"mean": 1, "variance": 100}
GAMMA_PRIORS = ("lambda", "gamma", "eta", "beta")
ALONE = {"constraints": [], "calibration": None, "comparators": {}}
THREE_OUTCOMES = ALONE | {
    "trial.outcomes": ["none", "partial", "complete"],
    "trial.covariates": {"stage_III": 0.5, "smoker": 0.25},
    "trial.priors.pi": [1, 1, 1],
    "truth": {"lambda": [0.06, 0.05], "beta": [1.3, 0.7], "pi_S": [0.7, 0.2, 0.1]},
    "scenarios": {
        "H0": {"pi_E": [0.7, 0.2, 0.1], "gamma": [0.7, 0.4]},
        "H1": {"pi_E": [0.4, 0.3, 0.3], "gamma": [0.7, 0.4], "eta": [1, 0.85, 0.85, 0.85]},
    },
}
LOSSES = {
    "truth.dropout_hazard": {"control": 0.01, "experimental": 0.04},
    "truth.missing": {"control": 0.25, "experimental": 0.1},
}
# Few looks and draws, so that the reference method can afford long chains.
SHORT = {
    "trial.max_patients": 300,
    "trial.max_duration": 40,
    "trial.looks": {"phase2": [8, 12], "phase3": [24, 40]},
    "trial.predictive_draws": 10,
    "parameters": {"superiority": 0.95, "efficacy": 0.9, "futility": 0.1, "expand": 0.5},
}
MODELS = {
    "the paper's": {},
    "three outcomes, two covariates": THREE_OUTCOMES,
    **{f"var({name}) = 100": {f"trial.priors.{name}": VAGUE} for name in GAMMA_PRIORS},
    "all variances 100": {f"trial.priors.{name}": VAGUE for name in GAMMA_PRIORS},
    "tight priors": {
        "trial.priors.eta": {"shape": 50, "rate": 50},
        "trial.priors.gamma": {"shape": 10, "rate": 20},
    },
    "π fixed": {"trial.priors.pi": {"fixed_S": 0.16, "fixed_E": 0.4}},
    "3 patients a month": {"trial.accrual.phase2": 3, "trial.priors.pi": 0.5},
}


def simulate(overrides, hyp=None, **options):
    options = {"jobs": 1, "comparators": False} | options
    return phase23.simulate(phase23.load_spec(EXAMPLE, overrides), hyp, **options)


def in_unit(unit):
    """The SHORT trial in another unit of time, with no word of its priors."""
    document = phase23.load_spec(EXAMPLE, ALONE | SHORT).to_dict()
    trial, month = document["trial"], DAYS_IN["months"] / DAYS_IN[unit]
    del trial["priors"]
    for key in ("max_duration", "outcome_time", "follow_up"):
        trial[key] *= month
    trial["looks"] = {phase: [month * one for one in at] for phase, at in trial["looks"].items()}
    trial["accrual"] |= {"phase2": 20 / month, "phase3": 30 / month, "organize": 9 * month}
    return phase23.load_spec(document, {"time_unit": unit, "truth.lambda": 0.05 / month})


def metrics_under(truth, trials, overrides=None, **options):
    overrides = ALONE | {"scenarios": {"only": truth}} | (overrides or {})
    return simulate(overrides, trials=trials, **options).scenarios["only"].metrics


def write_patients(path, patients):
    outcomes = ["" if index is None else OUTCOMES[index] for index in patients["outcome"]]
    columns = patients | {"outcome": outcomes}
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def patients_at(inoue, truth, key, now):
    """A simulated trial that expanded at its first look."""
    trial, plan = inoue.spec.trial, inoue.plan
    tree = setup.tree_of(trial)
    fates = draw_fates(tree, plan, setup.true_model_of(trial, truth), np.uint64(key))
    entry = entry_times(accrual_if_expanded(plan, plan.looks[0]), fates.clock)
    return observe(tree, fates, entry, float(now))


def near_the_cutoff(overrides, times, cutoff=0.98):
    """For each time, the first simulated data set within 0.03 of the cutoff, with its tuned φ.

    With so few patients at the early times, most of them have a cell without a death.
    """
    inoue = design(EXAMPLE, overrides)
    tree = setup.tree_of(inoue.spec.trial)
    sampler, window = posterior.sampler_of(tree), posterior.window_of(cutoff - 0.03, cutoff + 0.015)
    for index, now in enumerate(times):
        for key in range(1000 * index, 1000 * index + 1000):
            tally = tally_patients(tree, patients_at(inoue, inoue.spec.scenarios["H1"], key, now))
            tuned = posterior.superiority(tree, tally, window, sampler, np.uint64(key))
            if window.low < tuned < window.high:
                yield tree, tally, tuned
                break


def by_gibbs(tree, tally, draws, thin=3):
    """Pr(Δ > 0) from the paper's sampler, with its standard error by batch means."""
    gibbs, stream = reference.Gibbs(draws, 1000, thin), open_stream(np.uint64(7))
    batches = np.split(reference.sample_posterior(tree, tally, gibbs, stream), 50)
    shares = [reference.share_superior(tree, batch) for batch in batches]
    return np.mean(shares), np.std(shares, ddof=1) / np.sqrt(50)


def parameter_draws(overrides, now, draws, key=1):
    """One data set's parameters, by draw and node: as looks draw them, and by the paper's sampler.

    Also the share of the first that came from rejection sampling.
    """
    inoue = design(EXAMPLE, overrides)
    tree, size = setup.tree_of(inoue.spec.trial), inoue.plan.draws
    tally = tally_patients(tree, patients_at(inoue, inoue.spec.scenarios["H1"], key, now))
    sampler, look = posterior.sampler_of(tree), parameters.empty_draws(tree, size)
    tuned, accepted = np.empty((draws // size, *look.values.shape)), 0
    for index in range(len(tuned)):
        accepted += parameters.draw_parameters(tree, tally, sampler, look, np.uint64(index))
        tuned[index] = look.values
    gibbs, stream = reference.Gibbs(draws, 1000, 10), open_stream(np.uint64(7))
    return tuned, reference.sample_posterior(tree, tally, gibbs, stream), accepted / len(tuned)


def quantile_gaps(tuned, plain, levels=(0.02, 0.25, 0.5, 0.75, 0.98)):
    """By level and node: how much more of the tuned draws lies below the plain draws' quantile.

    Also its standard error, by batch means. Rates too small to cause a death count as equal.
    """
    tuned, plain = (np.maximum(one.reshape(40, -1, plain.shape[1]), 1e-6) for one in (tuned, plain))
    cuts = np.quantile(plain, levels, axis=(0, 1))[:, None, None] * (1 + 1e-6)
    gaps = (tuned <= cuts).mean(axis=2) - (plain <= cuts).mean(axis=2)
    return gaps.mean(axis=1), gaps.std(axis=1, ddof=1) / np.sqrt(40)
