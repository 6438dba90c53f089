"""Stallard's two tables, and the error rates and coverage of every variant of the design."""

import math

import phase23
from phase23.protocol.exhibits import Table
from tests.designs.stallard_specs import (
    BINARY,
    CLOCK,
    COMBINATION,
    SLIDES_SIZES,
    SURVIVAL,
    VARIANTS,
    by_number,
    document,
    reference_document,
    run,
)
from tests.support import DATA, SIGMAS, agrees, cases
from tests.validation.section import with_se

TITLE = "Stallard's select-and-test design"

SLIDE_TRIALS = 100_000
# Critical value, type I error and power, as printed.
METHODS = {
    "Phase II/III design": (None, 2.19, 0.0256, 0.782),
    "Separate trials": ("separate_trials", 1.96, 0.0244, 0.754),
    "Pick at random": ("pick_at_random", 1.96, 0.0255, 0.321),
    "Use best only": ("best_only", 1.96, None, 0.916),
}
# Effective size, critical value, type I error and power, as printed.
CORRELATIONS = {
    0.0: (40, 2.19, 0.0256, 0.782),
    0.5: (47, 2.20, 0.0246, 0.802),
    0.6: (51, 2.21, 0.0246, 0.810),
    0.7: (57, 2.22, 0.0245, 0.819),
    0.8: (65, 2.23, 0.0249, 0.829),
    0.9: (80, 2.25, 0.0246, 0.839),
}
EFFECTS = {
    "null": [0, 0, 0],
    "two null": [0, 0, 0.3],
    "one null": [0, 0.15, 0.15],
    "harmful": [-0.2, 0, 0.1],
    "equal": [0.2, 0.2, 0.2],
    "graded": [0.2, 0.3, 0.45],
}


def write(section):
    first_table(section)
    second_table(section)
    other_software(section)
    levels(section)
    estimates(section)
    wrong_assumptions(section)
    approximation(section)
    score_intervals(section)
    margins_and_losses(section)
    calibrated_survival(section)


def metric(result, scenario, name):
    return result.scenarios[scenario].metrics[name]


def slides(overrides, method, trials=SLIDE_TRIALS, comparators=False):
    spec = phase23.load_spec("stallard_select", overrides)
    return phase23.simulate(spec, method=method, trials=trials, comparators=comparators, jobs=1)


def near_print(exact, printed):
    """Within the error of the slides' own simulation, and of their rounding."""
    return abs(exact - printed) <= SIGMAS * math.sqrt(exact * (1 - exact) / SLIDE_TRIALS) + 5e-4


def first_table(section):
    results = [
        slides({"parameters.short_term": None} | SLIDES_SIZES, method, comparators=True)
        for method in ("exact", "simulation")
    ]
    rows, matches = [], []
    for label, (name, bound, size, power) in METHODS.items():
        exact, simulated = (one.comparators[name] if name else one for one in results)
        counted = "reject" if name in ("separate_trials", "pick_at_random") else "power"
        ours = metric(exact, "H1", counted).value
        sizes = size, with_se(metric(simulated, "H0", "reject"), 4)
        powers = power, ours, with_se(metric(simulated, "H1", counted))
        rows.append([label, bound, exact.derived["upper"][-1], *sizes, *powers])
        matches.append(near_print(ours, power))
    headers = ["Method", "Bound, printed", "Ours", "Size, printed", "Simulated"]
    headers += ["Power, printed", "Exact", "Simulated"]
    title = "Three doses, 40 and then 200 patients a group, θ = (0, 0, σ/3)"
    section.table(Table(title, headers, rows, [None, 2, 4, 4, None, 3, 4, None]))
    separate = metric(results[0].comparators["separate_trials"], "H1", "power").value
    section.text(
        "The design's power is that of selecting the best dose and rejecting its null hypothesis. "
        "The printed 0.321 for a random pick counts any rejection, as `reject` does. Separate "
        f"trials have power {separate:.3f} by the first definition, and the exact value shown by "
        "the second; the printed 0.754 is 2.8 of its standard errors above that. The exact size "
        "is 0.025 in every row."
    )
    section.check(all(matches), "each printed power is within simulation error of the exact one.")


def second_table(section):
    rows, matches = [], []
    for rho, (effective, bound, size, power) in CORRELATIONS.items():
        exact = slides({"trial.rho": rho}, "exact")
        estimated = slides({"trial.rho": rho, "trial.variance": "estimated"}, "reference", 40_000)
        ours = exact.derived["effective_n"], exact.derived["upper"][-1]
        ours_power = metric(exact, "H1", "power").value
        simulated = metric(estimated, "H0", "reject"), metric(estimated, "H1", "power")
        sizes, powers = (size, with_se(simulated[0], 4)), (power, ours_power, with_se(simulated[1]))
        rows.append([f"{rho:g}", effective, ours[0], bound, ours[1], *sizes, *powers])
        matches += [round(ours[1], 2) == bound, near_print(ours_power, power)]
        matches.append(agrees(simulated[0], 0.025))
    headers = ["ρ", "n*, printed", "Ours", "Bound, printed", "Ours", "Size, printed", "Estimated"]
    headers += ["Power, printed", "Exact", "Estimated"]
    title = "The same with short-term outcomes of 100 patients a group"
    section.table(Table(title, headers, rows, [None, 0, 1, 2, 4, 4, None, 3, 4, None]))
    section.text(
        "Exact values take σ and ρ as known. The columns headed Estimated simulate patients, fit "
        "the double regression in each trial and set its bound by its own estimate of ρ. At "
        "ρ = 0.9 the slides' own formula gives an effective size of 77.8, not the printed 80."
    )
    section.check(
        all(matches),
        "all six bounds round to the printed ones, the printed powers are within simulation "
        "error, and the size with estimated σ and ρ is within simulation error of 0.025.",
    )


def other_software(section):
    rows, passed = [], True
    sources = {"two_stage": "mvtnorm", "multistage": "lrstat", "combination": "quadrature"}
    for name, source in sources.items():
        gaps, sigmas = [], []
        for case in cases(f"stallard_{name}"):
            spec = reference_document(case, test=name if name == "combination" else "maximum")
            exact, simulated = run(spec, "exact"), run(spec, trials=500_000)
            bounds = zip(exact.derived["upper"], case.get("upper", []), strict=False)
            gaps += [abs(ours - theirs) for ours, theirs in bounds if theirs]
            for kind in ("select", "reject"):
                found = (
                    by_number(one.scenarios["H1"].metrics, kind, case["arms"])
                    for one in (exact, simulated)
                )
                for theirs, ours, estimate in zip(case[kind], *found, strict=True):
                    gaps.append(abs(ours.value - theirs))
                    sigmas.append(abs(estimate.value - theirs) / estimate.se)
        count = len(cases(f"stallard_{name}"))
        rows.append([name.replace("_", "-"), source, count, f"{max(gaps):.0e}", max(sigmas)])
        passed &= max(gaps) < 1e-5 and max(sigmas) < SIGMAS
    headers = ["Designs", "Source", "Cases", "Largest gap, exact", "In standard errors, simulated"]
    section.table(Table("Bounds and probabilities by arm", headers, rows, [None, None, 0, None, 1]))
    section.check(passed, "exact values agree to 1e-5, and 500,000 trials within their error.")


def trials_for(trial):
    if "accrual" in trial:
        return 15_000
    return 50_000 if "endpoint" in trial or "variance" in trial else 300_000


def levels(section):
    limits = {
        "familywise_error": (max, 0.025),
        "overestimate": (max, 0.5),
        "lower_coverage": (min, 0.975),
        "coverage": (min, 0.95),
        "repeated_coverage": (min, 0.95),
    }
    rows, passed = [], True
    for name, variant in VARIANTS.items():
        trials = trials_for(variant[0])
        result = run(document(*variant, **EFFECTS), trials=trials)
        rows.append([name, f"{trials:,}"])
        for key, (worst, level) in limits.items():
            value = worst(metric(result, scenario, key).value for scenario in EFFECTS)
            excess = value - level if worst is max else level - value
            passed &= excess <= SIGMAS * math.sqrt(level * (1 - level) / trials)
            rows[-1].append(value)
    listed = ", ".join(str(tuple(effects)) for effects in EFFECTS.values())
    headers = ["Design", "Trials", *(f"{key} ({level})" for key, (_, level) in limits.items())]
    title = "The worst of six scenarios, with the nominal level in brackets"
    section.table(Table(title, headers, rows, [None, None, 4, 3, 4, 4, 4], f"θ is {listed}."))
    section.check(
        passed,
        "within simulation error, no variant exceeds its familywise error or covers less often "
        "than it claims, and none overestimates more than half of the time.",
    )


def estimates(section):
    result = run(document(*VARIANTS["slides"], **EFFECTS), trials=1_000_000)
    names = ("bias", "mse", "lower_coverage", "coverage")
    keys = [prefix + name for name in names for prefix in ("naive_", "")]
    rows = [
        [str(tuple(effects)), *(metric(result, name, key).value for key in keys)]
        for name, effects in EFFECTS.items()
    ]
    title = "Naive and adjusted estimates in the slides' trial, from 1,000,000 trials"
    section.table(Table(title, ["θ", *keys], rows, [None, *[4] * len(keys)]))


def wrong_assumptions(section):
    changes = {
        "As assumed": {},
        "ρ = 0.4": {"rho": 0.4},
        "ρ = 0": {"rho": 0},
        "Short-term effects reversed": {"short_term_theta": [1 / 3, 1 / 3, 0]},
    }
    rows, passed = [], True
    for label, change in changes.items():
        overrides = {"trial.rho": 0.8, "truth": {"theta": [0, 0, 0], **change}}
        exact, known = slides(overrides, "exact"), slides(overrides, "reference", 40_000)
        estimated = slides(overrides | {"trial.variance": "estimated"}, "reference", 40_000)
        rows.append([label])
        for place in (("H0", "reject"), ("H1", "power")):
            rows[-1] += [metric(exact, *place).value, with_se(metric(estimated, *place), 4)]
            passed &= agrees(metric(known, *place), metric(exact, *place).value)
    headers = ["Truth", "Size, assumed", "Size, estimated", "Power, assumed", "Power, estimated"]
    note = "Double regression removes each group's short-term mean, so its effects do not matter."
    title = "What it costs to assume ρ = 0.8, against estimating it"
    section.table(Table(title, headers, rows, [None, 4, None, 4, None], note))
    section.check(passed, "simulated patients agree with integration under each wrong assumption.")


def approximation(section):
    def binary(n, rate, effect):
        truths = {"H0": [0, 0, 0], "H1": [0, 0, effect]}
        return document(BINARY, n, **truths) | {"truth": {"response_control": rate}}, 100_000

    def survival(n, ratio):
        return document(SURVIVAL, n, H0=[0, 0, 0], H1={"hazard_ratio": [1, 1, ratio]}), 30_000

    designs = {
        "Binary, n = 40, 200; rates 0.3, 0.45": binary([40, 200], 0.3, 0.15),
        "Binary, n = 15, 40; rates 0.1, 0.4": binary([15, 40], 0.1, 0.3),
        "Survival, n = 30, 130; ratio 0.67": survival([30, 130], 0.67),
        "Survival, n = 10, 30; ratio 0.4": survival([10, 30], 0.4),
    }
    rows = []
    for label, (spec, trials) in designs.items():
        result = run(spec, trials=trials)
        theory = result.derived["normal_approximation"]
        size, power = metric(result, "H0", "reject"), metric(result, "H1", "power")
        rows.append([label, with_se(size, 4), theory["H1"]["power"], with_se(power)])
    headers = ["Design", "Size (nominal 0.025)", "Power, normal theory", "Power, simulated"]
    section.table(Table("The normal approximation", headers, rows, [None, None, 3, None]))


def score_intervals(section):
    rows, passed, trials = [], True, 60_000
    settings = [(0.5, 0.1, 0.3), (1, 0.1, 0.3), (1, 0.1, 0.5), (2, 0.6, 0.85), (1, 0.4, 0.55)]
    for allocation, control, rate in settings:
        trial = BINARY | {"allocation": allocation, "efficacy": {"family": "ld_obf"}}
        truth = {"response_control": control, "response": [rate] * 3}
        result = run(document(trial, [30, 90], equal=truth), trials=trials)
        lower, both = (metric(result, "equal", key) for key in ("lower_coverage", "coverage"))
        naive = metric(result, "equal", "naive_lower_coverage").value
        rows.append([f"{control:g}, {rate:g}", allocation, naive, lower.value, both.value])
        passed &= lower.value >= 0.975 - SIGMAS * lower.se and both.value >= 0.95 - SIGMAS * both.se
    headers = ["Rates", "Allocation", "Naive lower limit", "Lower limit (0.975)", "Interval (0.95)"]
    title = f"Coverage for rates: three equal arms, n = 30, 90, in {trials:,} trials"
    section.table(Table(title, headers, rows, [None, None, 4, 4, 4]))
    section.check(passed, "the adjusted score limits cover as often as they claim.")


def margins_and_losses(section):
    null, uneven = [0, 0, 0], {"control": 0.05, "experimental": [0.1, 0.2, 0.3]}
    early = CLOCK | {"rho": 0.7, "short_term_delay": 0.5}
    designs = {
        "Normal, margin -0.3": ({"margin": -0.3}, None, {"theta": [-0.3] * 3}),
        "Binary, margin -0.1": (BINARY | {"margin": -0.1}, None, {"response": [0.2] * 3}),
        "Survival, margin 1.3": (SURVIVAL | {"margin": 1.3}, None, {"hazard_ratio": [1.3] * 3}),
        "Survival, Weibull and cure": (SURVIVAL, None, {"theta": null, "shape": 1.5, "cure": 0.2}),
        "Missing by arm": ({}, None, {"theta": null, "missing": uneven}),
        "Short-term, overrun, missing": (early, 45, {"theta": null, "missing": uneven}),
        "The same, combination": (early | COMBINATION, 45, {"theta": null, "missing": uneven}),
    }
    rows, passed = [], True
    for label, (trial, short_term, truth) in designs.items():
        result = run(document(trial, [30, 100], short_term, H0=truth), trials=40_000)
        size = metric(result, "H0", "familywise_error")
        rows.append([label, with_se(size, 4)])
        passed &= size.value <= 0.025 + SIGMAS * size.se
    title = "On the edge of the null hypothesis: three arms, n = 30, 100"
    section.table(Table(title, ["Design", "Familywise error (0.025)"], rows))
    section.check(passed, "no margin, law or loss takes the error past its level.")


def calibrated_survival(section):
    spec = phase23.load_spec(DATA / "stallard" / "select_survival.yaml", {"parameters.n": [29, 90]})
    spec = spec.to_dict()
    spec["constraints"] = [one for one in spec["constraints"] if one["metric"] == "power"]
    spec["calibration"]["search"] = {"n.1": [80, 110]}
    result = phase23.calibrate(spec, jobs=1)
    fresh = phase23.simulate(spec | {"parameters": result.parameters}, "H1", seed=2, jobs=1)
    theory, power = (
        fresh.derived["normal_approximation"]["H1"]["power"],
        metric(fresh, "H1", "power"),
    )
    section.text(
        "A survival trial with three arms and a hazard ratio of 0.62, calibrated for a power of "
        f"0.80, gets n = {result.parameters['n']}. Normal theory gives it {theory:.3f}, and "
        f"100,000 fresh trials {with_se(power)}."
    )
    section.check(result.met and power.value >= 0.8 - SIGMAS * power.se, "it has its power.")
