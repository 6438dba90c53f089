"""The tables and claims of Berry's chapter, beside exact and simulated values."""

import tempfile
from pathlib import Path

import numpy as np

import phase23
from phase23.protocol.exhibits import Table
from tests.stratified_cases import plain_rejections
from tests.support import DATA, agrees, cases, design
from tests.validation.section import with_se

TITLE = "Berry's predictive, allocation and horizon designs"
PRINTED = cases("berry")


def write(section):
    predictive_probabilities(section)
    error_rates(section)
    extraim(section)
    hierarchical_estimates(section)
    misleading_history(section)
    allocation(section)
    drift(section)
    horizon(section)


def simulate(example, overrides=None, **options):
    return phase23.simulate(phase23.load_spec(example, overrides), jobs=1, **options)


def value(result, scenario, metric):
    return result.scenarios[scenario].metrics[metric].value


def after_13_of_16(superiority):
    spec = phase23.load_spec("berry_predictive", {"parameters.superiority": superiority})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        path.write_text("value\n" + "1\n" * 13 + "0\n" * 3)
        return phase23.analyze(spec, path)


def predictive_probabilities(section):
    strict, lenient = after_13_of_16(0.95), after_13_of_16(0.75)
    ours = np.array([row[:-1] for row in strict.tables[-1].rows], float)
    printed = np.array(PRINTED["table_33_1"])
    section.text(
        "**Table 33-1**, from `analyze` on 13 successes of 16. Each cell is ours / printed."
    )
    rows = [
        [f"{row[0]:.0f}", *(f"{a:.4f} / {b:.4f}" for a, b in zip(row[1:], other[1:], strict=True))]
        for row, other in zip(ours, printed, strict=True)
    ]
    section.table(Table("", ["Successes", "If 0.5", "If 0.75", "Predictive", "Posterior"], rows))
    section.check(
        np.abs(ours - printed).max() < 1e-4,
        "every cell is within 0.0001. The table prints one binomial probability both as 0.0182 and "
        "as 0.0181.",
    )
    found = [round(each.statistics["predictive"], 4) for each in (strict, lenient)]
    section.check(
        found == [0.8642, 0.9684],
        f"the predictive probabilities of 24 and of 22 successes or more are {found[0]} and "
        f"{found[1]} (printed: 0.8642 and 0.9684).",
    )


def error_rates(section):
    section.text(
        "**The two-stage error rates.** The printed ones do not follow from the printed rules. The "
        "first cannot: it exceeds the sum of the two stages' own rates, 0.0106 and 0.0401. The "
        "corrected values are direct binomial sums."
    )
    rows, passed = [], True
    for cutoffs, printed, corrected in (
        ((0.95, 0.75), 0.0712, 0.04496),
        ((0.97, 0.9), 0.0326, 0.01854),
    ):
        overrides = dict(
            zip(("parameters.efficacy", "parameters.superiority"), cutoffs, strict=True)
        )
        exact = simulate("berry_predictive", overrides, method="exact")
        simulated = simulate("berry_predictive", overrides, trials=1_000_000, hyp=["H0"])
        size, estimate = value(exact, "H0", "reject"), simulated.scenarios["H0"].metrics["reject"]
        rule = "{} of 16 or {} of 33".format(*exact.derived["upper"])
        rows.append([rule, printed, corrected, size, with_se(estimate, 4)])
        passed &= round(size, 5) == corrected and agrees(estimate, size)
    columns = ["Rule", "Printed", "Corrected", "Exact", "Simulated"]
    section.table(Table("", columns, rows, [None, 4, 5, 5, None]))
    section.check(passed, "enumeration gives the corrected rates, and simulation agrees.")


def extraim(section):
    section.text(
        "**Extraim analyses.** The chapter prints no design. It reports that about a fifth more "
        "patients on average can raise the power from 80% to 95%. Here a single arm of 37 patients "
        "tests 0.5 against 0.7, with a uniform prior. With extensions (to at most 150, for a "
        "predictive power of 0.5), each analysis is at 0.035 in place of 0.05. That level is not "
        "calibrated, and the size passes 0.05 with more than one extension."
    )
    fixed = {
        "trial": {"standard": 0.5},
        "parameters": {"n": 37, "alpha": 0.05},
        "scenarios.H1.response": 0.7,
        "calibration": None,
    }
    rows = []
    for extensions in range(4):
        extended = {
            "trial": {"standard": 0.5, "extraim": {"max_patients": 150, "extensions": extensions}},
            "parameters": {"n": 37, "alpha": 0.035, "predictive_power": 0.5},
        }
        result = simulate(
            "berry_predictive", fixed | (extended if extensions else {}), method="exact"
        )
        cells = [
            value(result, name, metric)
            for metric in ("reject", "patients")
            for name in ("H0", "H1")
        ]
        rows.append([str(extensions), *cells])
    columns = ["Extensions", "Size", "Power", "Patients, H0", "Patients, H1"]
    section.table(Table("", columns, rows, [None, 4, 4, 1, 1]))

    overrides = {"trial.extraim.extensions": 2}
    exact = simulate("berry_extraim", overrides, method="exact")
    simulated = simulate("berry_extraim", overrides, trials=400_000)
    section.check(
        all(
            agrees(scenario.metrics[metric], value(exact, name, metric))
            for name, scenario in simulated.scenarios.items()
            for metric in design("berry_extraim").metrics()
        ),
        "for `berry_extraim` with two extensions (two arms, delayed outcomes), every metric of "
        "400,000 simulated trials is within Monte Carlo error of the enumeration.",
    )


def hierarchical_estimates(section):
    section.text(
        "**Table 33-2.** The chapter does not state its hyperprior. Ours takes the studies' rates "
        "as Beta(a, b), with a and b independent and uniform on the whole numbers 1 to 10. The "
        "last column shows how much that choice matters, with 1 to 40 in its place."
    )
    prior = design("berry_borrowing").spec.trial.priors.control
    ours = np.array(list(prior.estimates()))
    wider = prior.model_copy(update={"shapes": [*range(1, 41)]}).estimates()
    printed = np.array(PRINTED["table_33_2"])
    rows = [
        [f"{row[0]:.0f} of {row[1]:.0f}", f"{row[2]:.2f}, {row[3]:.3f}"]
        + [f"{mean:.3f}, {sd:.3f}" for mean, sd in estimates]
        for row, *estimates in zip(printed, ours, wider, strict=True)
    ]
    section.table(Table("", ["Study", "Printed mean, SD", "Ours", "With 1 to 40"], rows))
    worst = np.abs(ours - printed[:, 2:]).max(axis=0)
    section.check(
        worst[0] < 0.005 and worst[1] < 0.0025,
        f"each mean rounds to the printed one, and the SDs are within {worst[1]:.4f}.",
    )
    derived = design("berry_borrowing").derived()
    section.text(
        f"A new study's rate has mean {derived['prior_mean_control']:.3f} (the printed total is "
        f"0.68) and SD {derived['prior_sd_control']:.3f}. The SD printed beside that total, 0.064, "
        "is too small to be a new study's, and we do not reproduce it."
    )


def misleading_history(section):
    section.text(
        "**Borrowing when history misleads.** The exact type I error of `berry_borrowing` when "
        "both arms respond at the rate shown, and its power. The studies point to about 0.7."
    )
    history = {"successes": [106], "patients": [150], "kind": "discounted"}
    priors = {
        "None": {"kind": "beta"},
        "Hierarchical": design("berry_borrowing").spec.trial.priors.control.model_dump(),
        "Discounted to 0.2": history | {"weight": 0.2},
        "Pooled": history | {"weight": 1},
    }
    rows = []
    for name, prior in priors.items():
        result = simulate("berry_borrowing", {"trial.priors.control": prior}, method="exact")
        scenarios = ("H0_worse", "H0", "H0_better", "H1")
        rows.append([name, *(value(result, each, "reject") for each in scenarios)])
    section.table(Table("", ["Borrowing", "0.5", "0.68", "0.85", "Power"], rows, [None, *[3] * 4]))
    misled = [row[3] for row in rows]
    section.check(misled == sorted(misled), "at 0.85 the error grows with the amount borrowed.")


def allocation(section):
    section.text(
        "**Adaptive allocation.** The chapter prints no numbers. The table sets `berry_allocation` "
        "under H1 (100,000 trials) beside its sampling reference (2,000 trials, with 4,000 draws "
        "for each probability) and equal randomization. The draws' own noise, met at every look, "
        "makes arms reach the cutoff of 0.999 a little more often."
    )
    tuned = simulate("berry_allocation", trials=100_000, hyp=["H1"])
    sampled = simulate(
        "berry_allocation",
        {"trial.reference.draws": 4000},
        trials=2000,
        hyp=["H1"],
        method="reference",
        comparators=False,
    )
    rows, passed = [], True
    rates = ("power", "familywise_error", "graduate_3", "drop_1")
    for metric in (*rates, "patients_control", "patients_1", "patients_3", "successes"):
        decimals = 3 if metric in rates else 2
        runs = (tuned, sampled, tuned.comparators["equal"])
        estimates = [run.scenarios["H1"].metrics[metric] for run in runs]
        rows.append([metric, *(with_se(each, decimals) for each in estimates)])
        passed &= agrees(estimates[1], estimates[0].value, estimates[0].se)
    section.table(Table("", ["Metric", "Recurrence", "Sampling", "Equal randomization"], rows))
    section.check(passed, "the recurrence and sampling agree within Monte Carlo error.")


def drift(section):
    section.text(
        "**Drift.** One arm against a control at 0.3, with 300 patients in 30 months and a look "
        "every 20. Each cell is the chance of success. The last column is a separate simulation."
    )
    rows, same, held, trials = [], True, True, 100_000
    for response, trend in ((0.3, 0), (0.3, 0.03), (0.3, 0.1), (0.3, -0.05), (0.45, 0)):
        changes = {"trial.looks": {"every": 20}, "comparators": {}}
        changes |= {"scenarios": {"H": {"response": response, "trend": trend}}}
        pooled, stratified = (
            simulate(
                DATA / "allocation/drift.yaml", changes | {"trial.comparison": one}, trials=trials
            )
            .scenarios["H"]
            .metrics["reject"]
            for one in ("pooled", "stratified")
        )
        plain = plain_rejections(response, trend, trials, np.random.default_rng(1))
        cells = with_se(pooled, 4), with_se(stratified, 4), f"{plain.mean():.4f}"
        rows.append([f"{response:g}", f"{trend:g}", *cells])
        same &= agrees(stratified, plain.mean(), plain.std() / np.sqrt(trials))
        held &= response > 0.3 or agrees(stratified, 0.025)
    section.table(Table("", ["Response", "Trend", "Pooled", "Stratified", "Separate"], rows))
    section.check(same, "the stratified comparison agrees with the separate simulation.")
    section.check(held, "its error is 0.025 within Monte Carlo error, under every drift.")


def horizon(section):
    def optimum(size, priors):
        spec = phase23.load_spec("berry_horizon", {"trial.horizon": size, "trial.priors": priors})
        result = phase23.calibrate(spec, jobs=1)
        return *result.parameters.values(), value(result, "prior", "success_rate")

    section.text(
        "**Table 33-4.** Each cell gives n1, n2 and the share of the horizon who respond. At a "
        "million, the printed cell is the chapter's limit for large N, read as √(N/2) for each arm "
        "under A and A, √(N/3) and √N under A and B, and √N under A and C."
    )
    limits = [
        (10**6, ["A", "A"], 707, 707, 2 / 3),
        (10**6, ["A", "B"], 577, 1000, 3 / 4),
        (10**6, ["A", "C"], 1000, 0, 5 / 8),
    ]
    rows, same, near = [], [], []
    for size, priors, *printed in PRINTED["table_33_4"] + limits:
        ours = optimum(size, priors)
        cells = "{}, {}, {:.2f}".format(*printed), "{}, {}, {:.4f}".format(*ours)
        rows.append([f"{size:,}", " and ".join(priors), *cells])
        if size < 10**6:
            same.append([*ours[:2], round(ours[2], 2)] == printed)
        else:
            near.append(np.allclose(ours, printed, rtol=0.01))
    section.table(Table("", ["Horizon", "Priors", "Printed", "Ours"], rows))
    section.check(all(same), "all nine finite cells are reproduced.")
    section.check(all(near), "at a million, each figure is within 1% of its limit.")
