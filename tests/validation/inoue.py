"""The Inoue design against its paper, a separate implementation and the nested Gibbs sampler."""

import math
import tempfile
from pathlib import Path

import numpy as np

import phase23
from phase23.protocol.exhibits import Table
from tests import inoue_cases as inoue
from tests.inoue_cases import ALONE, EXAMPLE, SHORT, THREE_OUTCOMES, VAGUE
from tests.support import SIGMAS, agrees, cases, design
from tests.validation.section import with_se

TITLE = "Inoue, Thall and Berry (2002)"

TRIALS, PAIRED_TRIALS, CHECK_TRIALS = 3000, 400, 6000
DECIMALS = {"duration": 1, "patients": 0, "responses": 0, "events": 0, "reject": 3, "expanded": 3}
TABLE_1 = {f"scenarios.{name}.pi_E": 0.6 for name in ("H0*", "H1", "H1*")}
NULLS = ("H0", "H0*", "H0**")


def variant(superiority, *cutoffs, draws=50, **rules):
    """A pair of numbers is a moving cutoff."""
    values = [dict(zip(("first", "last"), c, strict=True)) if np.ndim(c) else c for c in cutoffs]
    names = ("superiority", "efficacy", "futility", "expand")
    parameters = dict(zip(names, (superiority, *values), strict=True))
    return {"parameters": parameters, "trial.predictive_draws": draws, "trial.rules": rules}


VARIANTS = {
    "Constant cutoffs": variant(0.965, 0.98, 0.26, 0.54),
    "Efficacy on either": variant(0.981, 1, 0.2, 0.6, efficacy="either"),
    "Futility on either": variant(0.966, 0.98, 0.04, 0.66, futility="either"),
    "Always expand": variant(0.981, 0.96, 0.2, 0.96, unexpanded="expand"),
    "Moving cutoffs": variant(0.95, (0.986, 0.949), (0.327, 0.14), (0.687, 0.567)),
    "Moving, 200 draws": variant(0.954, (0.961, 0.978), (0.257, 0.113), (0.714, 0.75), draws=200),
}


def write(section):
    table_1(section)
    table_2(section)
    changed_priors(section)
    separate_implementation(section)
    posterior_cases(section)
    other_models(section)
    reference_method(section)
    calibrated_example(section)
    fewer_patients(section)


def printed_table(number):
    return [case for case in cases("inoue_printed") if case["table"] == number]


def beside(title, result, printed):
    metrics = [metric for metric in DECIMALS if metric in printed[0]]
    rows = []
    for case in printed:
        holder = result if case["design"] == "bayesian" else result.comparators[case["design"]]
        ours = holder.scenarios[case["scenario"]].metrics
        cells = (f"{with_se(ours[name], DECIMALS[name])} / {case[name]}" for name in metrics)
        rows.append((case["scenario"], case["design"], *cells))
    return Table(title, ("Scenario", "Design", *metrics), rows)


def table_1(section):
    result = inoue.simulate(TABLE_1, trials=TRIALS, comparators=True)
    section.text(
        "Table 1 is simulated with `inoue_nsclc_published` and π_E = 0.60. The text says 0.53, but "
        "the table's local controls imply 0.60: 189 of 640 patients under H1, of whom 77% live "
        f"five months. Each cell is ours (standard error) / printed, from {TRIALS:,} trials."
    )
    section.table(beside("Table 1", result, printed_table(1)))
    ours = result.scenarios["H1"].metrics
    reach = ours["expanded"].value + sum(ours[f"efficacy_{look}"].value for look in (1, 2, 3))
    section.text(
        f"**The Bayesian rows do not follow from the printed rules.** Under H1 only {reach:.0%} of "
        "the trials expand or succeed by month 12, where the others must stop, so the power cannot "
        "be the printed 0.85. A separate implementation, below, finds the same. The paper's own "
        "account is not consistent: section 5 stops on both predictive probabilities and section "
        "6.2 on either, with other counts."
    )
    section.text(
        "**The conventional rows** differ for three reasons. Our `reject` is a conclusion in "
        "favour of E, which has probability 0.025 under the null; the printed 0.05 is the "
        "two-sided size. The printed durations do not fit the printed deaths: 30 patients a month "
        "cannot give 512 deaths by month 29.5. And the paper does not give the bounds for 18 "
        "looks; ours have the four-look design's shapes, at the deaths expected by each look."
    )
    four = result.comparators["conventional_4"].scenarios
    section.check(
        all(
            abs(four[case["scenario"]].metrics[name].value / case[name] - 1) < 0.05
            for case in printed_table(1)
            if case["design"] == "conventional_4"
            for name in ("patients", "responses", "events")
        ),
        "the four-look design's patients, local controls and deaths lie within 5% of the printed "
        "ones in all six scenarios.",
    )
    separate = result.comparators["separate_phases"].scenarios
    durations = ", ".join(
        f"{separate[n].metrics['duration'].value:.1f}" for n in ("H0", "H0*", "H1")
    )
    section.text(
        f"Simon's phase II, a pause and the four-look phase III take {durations} months under H0, "
        "H0* and H1. Section 6.3 has 9.1, 45.4 and 46.7, which rest on its shorter phase III "
        "durations."
    )


def table_2(section):
    printed = printed_table(2)
    eighteen = {"kind": "logrank", "rate": 30, "times": "looks"}
    scenarios = {case["scenario"]: case["truth"] for case in printed}
    first = "H0, c = 1"  # the comparator's bounds are planned for it
    overrides = {"scenarios": {first: scenarios[first]} | scenarios}
    overrides |= {"comparators": {"conventional_18": eighteen}}
    result = inoue.simulate(ALONE | overrides, trials=TRIALS, comparators=True)
    section.text(
        "Table 2 has Weibull survival with shape c, and the printed λ, β and π_E. Its levels "
        "differ for the reasons above. Its finding holds: the size hardly depends on c, and the "
        "power rises with it."
    )
    section.table(beside("Table 2", result, printed))
    power = [result.scenarios[f"H1, c = {c}"].metrics["reject"].value for c in (0.75, 1, 1.25)]
    size = max(result.scenarios[f"H0, c = {c}"].metrics["reject"].value for c in (0.75, 1, 1.25))
    section.check(
        power == sorted(power) and size < 0.05,
        "the power rises with c, and the size stays below 0.05.",
    )


def changed_priors(section):
    fixed = {"trial.priors.pi": {"fixed_S": 0.16, "fixed_E": 0.16}}
    rows = []
    for label, priors, scenario, printed in (
        ("π fixed at 0.16", fixed, "H1", (11.5, 234, 0.01)),
        ("var(η) = 100", {"trial.priors.eta": VAGUE}, "H0", (14.1, 295, 0.42)),
        ("var(η) = 100", {"trial.priors.eta": VAGUE}, "H1", (14.6, 297, 0.83)),
    ):
        ours = inoue.simulate(TABLE_1 | priors, scenario, trials=TRIALS).scenarios[scenario].metrics
        pairs = zip(("duration", "patients", "reject"), printed, strict=True)
        cells = (f"{with_se(ours[name], DECIMALS[name])} / {value}" for name, value in pairs)
        rows.append((label, scenario, *cells))
    section.text(
        "Section 6.3 changes the priors. Holding π fixed destroys the power, and a vague prior on "
        "η inflates the size: a cell of the experimental arm with no deaths then all but proves "
        "that its patients never die. The paper finds both. Its figures differ, as in Table 1."
    )
    section.table(
        Table("Other priors", ("Prior", "Scenario", "duration", "patients", "reject"), rows)
    )


def separate_implementation(section):
    rows, verdicts = [], []
    for case in cases("inoue_oc"):
        ours = inoue.metrics_under(case["truth"], CHECK_TRIALS)
        at_once = sum(ours[f"efficacy_{look}"].value for look in (1, 2, 3))
        for name, (value, se) in case["metrics"].items():
            verdicts.append(agrees(ours[name], value - (name == "expanded") * at_once / 2, se))
            decimals = max(DECIMALS[name], 1)
            theirs = f"{value:.{decimals}f} ({se:.{decimals}f})"
            rows.append((case["name"], name, with_se(ours[name], decimals), theirs))
    section.text(
        "A separate nested Gibbs sampler with converged inner chains ran 1,200 trials of the "
        "published design in each of three scenarios. Its `expanded` also counts a trial that "
        "stops for efficacy at the look where it would have expanded."
    )
    section.table(Table("A separate implementation", ("Case", "Metric", "Ours", "Separate"), rows))
    section.check(all(verdicts), f"all {len(rows)} values agree within {SIGMAS} standard errors.")


def posterior_cases(section):
    rows, gaps = [], []
    for case in cases("inoue_posterior"):
        expected = case["superiority"]
        spec = phase23.load_spec(EXAMPLE, {"parameters.superiority": min(expected + 0.02, 0.98)})
        with tempfile.TemporaryDirectory() as folder:
            path = inoue.write_patients(Path(folder) / "trial.csv", case["patients"])
            full, tuned = (
                phase23.analyze(spec, path, at=case["at"], replay=key).statistics["superiority"]
                for key in (None, 1)
            )
        rows.append((case["name"], expected, full, tuned))
        gaps += [abs(full - expected), abs(tuned - expected)]
    columns = ("Data set", "Separate sampler", "analyze", "Tuned path")
    section.table(Table("Pr(Δ > 0) on four data sets", columns, rows, (None, 4, 4, 4)))
    section.check(max(gaps) < 0.004, f"all lie within 0.004 (at most {max(gaps):.4f}).")


def other_models(section):
    times, rows = (8, 8, 8, 10, 10, 12, 12, 16, 20, 28, 40, 72), []
    for name, overrides in inoue.MODELS.items():
        gaps, empty = [], 0
        for tree, tally, tuned in inoue.near_the_cutoff(overrides, times):
            gaps.append(tuned - inoue.by_gibbs(tree, tally, draws=250_000, thin=8)[0])
            empty += int(tally.counts[: 2 * tree.states].min() == 0)
        rows.append((name, len(gaps), empty, float(np.mean(gaps)), float(np.abs(gaps).max())))
    section.text(
        "For each model, simulated data sets from month 8 to month 72 with Pr(Δ > 0) between 0.95 "
        "and 0.995 go through the tuned path and through 2,000,000 sweeps of the paper's sampler."
    )
    columns = ("Model", "Data sets", "With a cell without deaths", "Mean error", "Largest error")
    section.table(Table("The tuned path near the cutoff", columns, rows, (None, 0, 0, 4, 4)))
    section.check(max(row[-1] for row in rows) < 0.004, "every error is below 0.004.")


def reference_method(section):
    chains = {"trial.reference": {"draws": 2000, "burn_in": 100, "thin": 3}}
    short, rows = design(EXAMPLE, THREE_OUTCOMES | SHORT | chains), []
    for seed, (scenario, truth) in enumerate(short.spec.scenarios.items()):
        tuned, plain = (
            short.decide(method(truth, PAIRED_TRIALS, np.random.default_rng(seed)), truth)
            for method in (short.simulate, short.reference)
        )
        for name in DECIMALS:
            difference = tuned[name].astype(float) - plain[name]
            se = difference.std(ddof=1) / math.sqrt(PAIRED_TRIALS)
            rows.append((scenario, name, *map(float, (tuned[name].mean(), plain[name].mean(), se))))
    section.text(
        "A trial with three outcomes, two covariates, 300 patients, four looks and 10 predictive "
        f"draws is run {PAIRED_TRIALS} times on both paths, with the same patients. The reference "
        "method keeps 2,000 draws of each chain."
    )
    columns = ("Scenario", "Metric", "Tuned", "Reference", "se of the difference")
    section.table(Table("Tuned and reference", columns, rows, (None, None, 3, 3, 3)))
    section.check(
        all(abs(tuned - plain) <= SIGMAS * se for _, _, tuned, plain, se in rows),
        f"all agree within {SIGMAS} standard errors.",
    )


def summary(result):
    metrics = {name: scenario.metrics for name, scenario in result.scenarios.items()}
    size = max(
        (metrics[name]["reject"] for name in metrics if name in NULLS), key=lambda e: e.value
    )
    patients = [metrics[name]["patients"] for name in ("H0", "H1")]
    mean, se = sum(e.value for e in patients) / 2, math.hypot(*(e.se for e in patients)) / 2
    return with_se(size), with_se(metrics["H1"]["reject"]), f"{mean:.0f} ({se:.0f})"


def calibrated_example(section):
    result = phase23.simulate(
        phase23.load_spec("inoue_nsclc"), [*NULLS, "H1"], check=True, comparators=False, jobs=1
    )
    size, power, patients = summary(result)
    section.check(
        result.met,
        f"`inoue_nsclc` meets its constraints at 95% confidence, with a largest size of {size}, "
        f"power {power}, and {patients} patients on average over H0 and H1.",
    )


def written(cutoff):
    return "{first} to {last}".format(**cutoff) if isinstance(cutoff, dict) else str(cutoff)


def fewer_patients(section):
    rows, settings = [], []
    for label, changes in VARIANTS.items():
        result = inoue.simulate(TABLE_1 | changes, ["H0", "H0*", "H1"], trials=TRIALS)
        rows.append((label, *summary(result)))
        settings.append((label, *map(written, changes["parameters"].values())))
    section.text(
        "With π_E = 0.60, Table 1 has 532 patients on average over H0 and H1, at power 0.85. How "
        "near can the design come at size 0.05 and power 0.80? The cutoffs of each variant below "
        "were chosen by point estimates, with no margin, on 800 to 3,000 recorded trials a "
        "scenario. The table shows them on fresh trials. Cutoffs fitted at a limit tend to miss "
        "it there, so the rows compare the variants, and their patients are too few for a design "
        "that must be confirmed."
    )
    columns = ("Variant", "Size (H0, H0*)", "Power", "Patients")
    section.table(Table("Rule options, moving cutoffs and more draws", columns, rows))
    columns = ("Variant", "superiority", "efficacy", "futility", "expand")
    section.table(Table("Their cutoffs", columns, settings))
