"""Dose ranging: the posterior, the size, and the chapter's claim for adaptive allocation."""

import math
from dataclasses import replace

import numpy as np

import phase23
from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.designs.dose_ranging.outcomes import outcomes
from phase23.designs.dose_ranging.scenario import true_effects, true_target
from phase23.protocol.exhibits import Table
from tests import dose_ranging_cases as cases
from tests.dose_ranging_cases import TO_THE_END, small
from tests.support import SIGMAS

TITLE = "Adaptive dose ranging"

CURVES = {"H1": "sigmoid", "linear": "linear", "emax": "Emax", "umbrella": "umbrella"}
RULES = {
    "equal": {"trial.allocation": "equal", "trial.looks": [], "trial.placebo_floor": 0},
    "effect": {"trial.allocation": "effect"},
    "dose": {"trial.allocation": "dose"},
}
FIXED_PRIOR = {"trial.smoothing.adapt": False}
DRAWS = 40_000
CHUNK = 500


def example(overrides=None):
    return phase23.load_spec("berry_dose_ranging", overrides)


def shown(values, decimals=3):
    return f"{np.mean(values):.{decimals}f} ({standard_error(values):.{decimals}f})"


def standard_error(values):
    return np.std(values) / math.sqrt(len(values))


def run(spec, scenario, trials, names, waits=False, stream=0):
    """Some metrics by trial, and `miss`: the last look's error in the chosen effect, over σ."""
    chunks = []
    for chunk in range(trials // CHUNK):
        one = cases.simulation(spec, scenario, CHUNK, [chunk, stream])
        one = replace(one, plan=replace(one.plan, waits=waits))
        records = one.records()
        true = true_effects(one.plan, one.truth)[records["chosen"][:, -1]]
        miss = {"miss": one.ranging.found[:, -1, 1] - true}
        chunks.append(outcomes(one.plan, records, one.truth) | miss)
    return [np.concatenate([chunk[name] for chunk in chunks]) for name in names]


def write(section):
    section.text(
        "The chapter prints no numbers for this design. The *small trial* below has five doses and "
        "placebo, a lower outcome as the benefit, two readings, and up to 150 patients."
    )
    posterior(section)
    whole_trials(section)
    certainty(section)
    steep_curves(section)
    size(section)
    claim(section)
    readings(section)


def posterior(section):
    rows = []
    for name, spec in (("Example", example(TO_THE_END)), ("Small trial", small(TO_THE_END))):
        for scenario in ("H0", "H1"):
            gaps = []
            for seed, trial in enumerate(cases.examples(spec, scenario, 3)):
                for look in list(cases.history(spec, trial).planned_looks())[::3]:
                    effects, chances = cases.sampled(look, DRAWS, seed)
                    fit, sds = look.posterior, effects.std(axis=0)[1:]
                    means = (fit.effects[0] - effects.mean(axis=0))[1:] / sds
                    parts = (means, fit.effect_sds[0, 1:] / sds - 1, fit.chance[0] - chances)
                    gaps.append([np.abs(part).max() for part in parts])
            rows.append([f"{name}, {scenario}", len(gaps), *np.max(gaps, axis=0).tolist()])
    columns = ("Trials", "Looks", "Mean, in SDs", "SD, relative", "Pr(dose is the target)")
    title = f"The largest difference from a Gibbs sampler with {DRAWS:,} draws, over all doses"
    section.table(Table(title, columns, rows, (None, 0, 3, 3, 3)))
    mean, sd, chance = np.max([row[2:] for row in rows], axis=0)
    section.check(
        max(mean, sd) <= SIGMAS * math.sqrt(2 / DRAWS),
        "the posterior means and standard deviations are the sampler's, within its error.",
    )
    section.check(
        chance <= SIGMAS * 0.5 / math.sqrt(512),
        "the 512 fixed points give the target's probabilities at least as well as 512 draws would.",
    )


def whole_trials(section):
    spec, trials = small({"trial.reference": {"draws": 1000, "burn_in": 40}}), 600
    tuned, plain = (cases.outcomes(spec, "H1", trials, 1, one) for one in ("simulate", "reference"))
    rows, agree = [], True
    for name in ("power", "go", "correct", "patients", "patients_placebo", "duration"):
        decimals, gap = 3 if tuned[name].dtype == bool else 1, 1.0 * tuned[name] - plain[name]
        rows.append([name, *(shown(one, decimals) for one in (tuned[name], plain[name], gap))])
        agree &= abs(gap.mean()) <= SIGMAS * standard_error(gap)
    columns = ("Metric", "Tuned", "Reference", "Paired difference")
    section.table(Table(f"{trials} small trials under H1, on the same patients", columns, rows))
    section.check(agree, "whole trials agree with `--method reference` within Monte Carlo error.")


def certainty(section):
    """With true curves drawn from the prior, a right posterior is right as often as it says."""
    rng, spec = np.random.default_rng(0), small(TO_THE_END | {"trial.looks": [100]} | FIXED_PRIOR)
    plan, said, happened = spec._design.plan, [], []
    prior = np.linalg.inv(plan.priors.precisions[0, 1:, 1:])
    for seed, effects in enumerate(rng.multivariate_normal(np.zeros(5), prior, 1500)):
        one = cases.simulation(spec, "H0", 1, seed)
        one = replace(one, truth=one.truth.model_copy(update={"effect": list(-12 * effects)}))
        target = true_target(plan, one.truth) or 1 + effects.argmax()
        chosen, *_, chance = one.ranging.found[0, -1]
        said.append(chance)
        happened.append(chosen == target)
    gap = np.subtract(said, happened)
    section.check(
        abs(gap.mean()) <= SIGMAS * standard_error(gap),
        f"over {len(gap):,} curves drawn from a fixed prior, the small trial's mean certainty is "
        f"{np.mean(said):.3f}, and its chosen dose is the target in {shown(happened)}. So little "
        "is lost by taking the variance and the readings' regressions as known.",
    )


def steep_curves(section):
    """Seven doses and placebo, with 20 outcomes on each."""
    steps = np.arange(1, 8)
    curves = {
        "Linear, to 0.5 σ": steps / 14,
        "Plateau of 1 σ from the lowest dose": np.ones(7),
        "Plateau of 2 σ from the lowest dose": np.full(7, 2.0),
        "Step of 1 σ at the fourth dose": 1.0 * (steps >= 4),
        "Step of 3 σ at the fourth dose": 3.0 * (steps >= 4),
        "Peak of 2 σ at the third dose alone": 2.0 * (steps == 3),
    }
    dose, rng = np.repeat(np.arange(8), 20), np.random.default_rng(0)
    trial = {"trial.doses": list(range(8)), "trial.benefit": "higher", "trial.readings": []}
    plans = [small(trial | changes)._design.plan for changes in (FIXED_PRIOR, {})]
    rows = []
    for name, curve in curves.items():
        trials = np.append(0, curve)[dose] + rng.normal(size=(CHUNK, len(dose)))
        rows.append([name])
        for plan in plans:
            patients = (RangingPatients(plan, dose, {"value": values}) for values in trials)
            looks = [RangingLook(one, len(dose), math.inf, math.inf) for one in patients]
            errors = np.array([look.differences[1:] - curve for look in looks])
            sds = np.array([look.difference_sds[1:] for look in looks])
            coverage = (np.abs(errors) <= 1.96 * sds).mean(axis=0).min()
            rows[-1] += [math.sqrt(np.mean(errors**2)), coverage]
    columns = ("Curve", "Fixed: RMSE / σ", "Coverage", "Adapted: RMSE / σ", "Coverage")
    title = f"The prior as stated, and as the data loosen it: {CHUNK} trials of 20 per dose"
    note = "Coverage is that of the 95% posterior interval, at the dose where it is lowest."
    section.table(Table(title, columns, rows, (None, 3, 3, 3, 3), note))
    section.check(
        max(adapted for *_, adapted, _ in rows)
        <= math.sqrt(2 / 20) * (1 + SIGMAS / math.sqrt(2 * CHUNK)),
        "on every curve, the adapted prior's error is at most that of the plain means, within "
        "Monte Carlo error.",
    )


def size(section):
    hasty = {"parameters.futility": 0.03, "parameters.go": 0.1, "parameters.final_go": 0.1}
    driven = hasty | {"trial.accrual.rate": 20, "truth.correlation": [0.9, 0.98]}
    losses = {"truth.dropout_hazard": {"control": 0.15, "experimental": 0.02}}
    specs = {
        "Example": (example(), 20_000),
        "Small trial": (small(), 40_000),
        "… with a hasty move on readings that all but give the outcome": (small(driven), 40_000),
        "… and 5 confirmatory patients per arm, with unequal dropout": (
            small(driven | losses | {"parameters.confirmatory_patients": 5}),
            40_000,
        ),
    }
    rows, holds = [], True
    names = ("go", "reject", "reject_nonbinding")
    for stream, (name, (spec, trials)) in enumerate(specs.items()):
        go, reject, ignoring = run(spec, "H0", trials, names, stream=stream)
        rows.append(
            [name, f"{trials:,}", shown(go), *(shown(one, 4) for one in (reject, ignoring))]
        )
        error = SIGMAS * math.sqrt(0.025 * 0.975)
        holds &= abs(ignoring.mean() - 0.025) <= error / math.sqrt(trials)
        holds &= abs(reject[go].mean() - 0.025) <= error / math.sqrt(go.sum())
    columns = ("Design", "Trials", "Goes on", "Rejects", "Rejects if futility is ignored")
    section.table(Table("The size under the flat curve, at alpha = 0.025", columns, rows))
    section.check(
        holds,
        "the size is 0.025 within Monte Carlo error, both among the trials that go on and when "
        "futility is ignored. With the futility rule it is lower.",
    )


def claim(section):
    section.text(
        "**The chapter's claim** is that adaptive allocation identifies the right dose more often, "
        "and usually with fewer patients. Here the right dose is one within a level of the ED95, "
        "in the example's trial. First the size is fixed, and the dose is chosen once all outcomes "
        "are in. The last column is the error of the chosen dose's estimated effect at 500 "
        "patients."
    )
    rows, hits = [], {}
    for scenario, curve in CURVES.items():
        for aim, rule in RULES.items():
            for size in (300, 500):
                spec = example(TO_THE_END | rule | {"parameters.max_patients": size})
                hits[curve, aim, size], miss = run(spec, scenario, 3000, ("near", "miss"), True)
            rates = (shown(hits[curve, aim, size]) for size in (300, 500))
            rows.append([curve * (aim == "equal"), aim, *rates, math.sqrt(np.mean(miss**2))])
    columns = ("Curve", "Allocation", "300 patients", "500 patients", "RMSE / σ")
    section.table(Table("The chance of the right dose", columns, rows, (*[None] * 4, 3)))
    for aim in ("effect", "dose"):
        at_500, at_300 = (_against_equal_allocation(hits, aim, size) for size in (500, 300))
        section.text(
            f"Against equal allocation of 500, `allocation: {aim}` with 500 patients is {at_500}. "
            f"With 300 it is {at_300}."
        )
    section.text("Better and worse mean by more than two standard errors.")

    rows = []
    for scenario, curve in CURVES.items():
        for aim in ("effect", "dose"):
            near, patients = run(example(RULES[aim]), scenario, 2000, ("near", "patients_ranging"))
            size = round(patients.mean())
            spec = example(RULES["equal"] | {"parameters.max_patients": size})
            (fixed,) = run(spec, scenario, 2000, ["near"], True)
            rows.append([curve * (aim == "effect"), aim, size, shown(near), shown(fixed)])
    columns = ("Curve", "Allocation", "Mean patients", "Adaptive", "Equal, at that fixed size")
    title = "The chance that the right dose goes on, with the example's stopping rules"
    note = "The adaptive trial decides with outcomes pending, and can stop early for futility."
    section.table(Table(title, columns, rows, note=note))


def _against_equal_allocation(hits, aim, size):
    verdicts = {"better": [], "level": [], "worse": []}
    for curve in CURVES.values():
        gap = 1.0 * hits[curve, aim, size] - hits[curve, "equal", 500]
        z = gap.mean() / standard_error(gap)
        verdicts["better" if z > 2 else "worse" if z < -2 else "level"].append(curve)
    return "; ".join(f"{word} on {', '.join(on)}" for word, on in verdicts.items() if on)


def readings(section):
    first_look = TO_THE_END | {"trial.looks": [], "parameters.max_patients": 150}
    settings = {
        "No readings": {"trial.readings": []},
        "Readings as modelled": {},
        "Readings that show the whole effect": {"truth.early_effect": 1},
        "Readings that show none of it": {"truth.early_effect": 0},
    }
    misses = {
        name: run(example(first_look | changes), "linear", 4000, ["miss"])[0]
        for name, changes in settings.items()
    }
    rows = [[name, shown(miss), math.sqrt(np.mean(miss**2))] for name, miss in misses.items()]
    title = "The chosen dose's estimated effect, over σ, at the example's first look (linear curve)"
    note = "The bias includes that of choosing the dose on the same data."
    section.table(Table(title, ("Trial", "Bias", "RMSE"), rows, (None, None, 3), note))
    without, modelled = (miss**2 for miss in list(misses.values())[:2])
    error = math.hypot(standard_error(without), standard_error(modelled))
    section.check(
        without.mean() - modelled.mean() > SIGMAS * error,
        "readings that follow the longitudinal model reduce the mean squared error.",
    )
