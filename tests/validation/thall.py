"""The Thall design against its paper, a separate implementation and MCMC."""

import math
import tempfile
from itertools import chain
from pathlib import Path

import numpy as np

import phase23
from phase23.designs.thall.numerics.dense import dense_probabilities
from phase23.designs.thall.numerics.ratio import EVERYWHERE, log_probabilities
from phase23.protocol.exhibits import Table
from tests import thall_cases as thall
from tests.support import SIGMAS, cases, design
from tests.validation.section import with_se

TITLE = "Thall, Nguyen, Wang and Wolff (2012)"

TRIALS, NOISE_TRIALS, MCMC_TRIALS = 10_000, 4000, 200
DATA_SETS, CHAIN = 10, 20_000
PAPERS_ERROR = 0.16  # of log R from 10,000 MCMC draws


def write(section):
    runs = [(case, thall.simulate_case(case, TRIALS)) for case in cases("thall_oc")]
    table_runs = [(case, ours) for case, ours in runs if case["reading"] == "table"]
    table_2(section, [ours for _, ours in table_runs])
    table_3(section, [case for case, _ in table_runs if case["arms"] == 3])
    separate_implementation(section, runs)
    posterior_cases(section)
    grids(section)
    other_settings(section)
    reference_method(section)
    priors(section)


def name_of(printed):
    return f"target {printed['target']}" if printed["target"] else "null"


def counterpart(printed, ours, metric):
    """Under the null, the paper's power is the type I error."""
    return ours["reject" if metric == "power" and not printed["target"] else metric]


def beside(printed, ours, metric):
    estimate = counterpart(printed, ours, metric)
    rate, value = metric in ("power", "early_stop"), printed[metric]
    shown = f"{value:.{2 if rate else 1}f}" if isinstance(value, float) else value
    return with_se(estimate, 3 if rate else 1), shown


def gap(printed, ours, metric):
    """Ours minus the printed value, where that is a number."""
    if not isinstance(printed[metric], float):
        return 0
    return counterpart(printed, ours, metric).value - printed[metric]


def comparison(title, first, pairs, metrics):
    columns = [word for metric in metrics for word in (metric, "printed")]
    rows = [
        (
            name_of(printed),
            str(printed[first]),
            *chain(*(beside(printed, ours, m) for m in metrics)),
        )
        for printed, ours in pairs
    ]
    return Table(title, ("Case", first, *columns), rows)


def table_2(section, results):
    pairs = list(zip([c for c in cases("thall_printed") if c["table"] == 2], results, strict=True))
    section.text(
        f"Table 2 is simulated with `thall_cpt_table2` and the published parameters, {TRIALS:,} "
        "trials a row. Standard errors are in brackets. The paper ran 2,000 trials a row, so its "
        "own rates have standard errors up to 0.011. Under the null, `power` is the type I error."
    )
    section.table(comparison("Table 2: rates", "arms", pairs, ("power", "early_stop")))
    sizes = ("patients_stage1", "patients_stage2", "patients")
    section.table(comparison("Table 2: sample sizes", "arms", pairs, sizes))
    size, power, stop = (
        max(abs(gap(printed, ours, metric)) for printed, ours in pairs)
        for metric in ("patients", "power", "early_stop")
    )
    se = {metric: max(ours[metric].se for ours in results) for metric in ("patients", "power")}
    section.check(
        size < 3 + SIGMAS * se["patients"] and power < 0.05 + SIGMAS * se["power"],
        "mean sample sizes lie within 3 patients of the printed ones, and power within 0.05, up to "
        f"Monte Carlo error (largest gaps {size:.1f} and {power:.3f}).",
    )
    worst = ", ".join(
        f"{max(ours['early_stop'].value for ours in results[first + 1 : first + 6]):.3f}"
        for first in (0, 6, 12)
    )
    section.text(
        f"Early stopping is up to {stop:.3f} more frequent than printed, so the published designs "
        f"miss their own limit of 0.05 at the targets ({worst} for one to three arms). Under the "
        "null, the printed stage 2 sizes are 8 to 11 below ours. The separate implementation "
        "below finds both. The cause is not known: the paper gives neither the patients' ages, "
        "which drive toxicity, nor its minimization coin, and its cutoffs were fitted to the limit "
        "on 2,000 trials. The paper's E(Dur) is left out, because it is the weighted mean sample "
        "size over 30, plus 1/3, and not a duration."
    )


def table_3(section, three_arms):
    pairs = [
        (
            row,
            thall.simulate_case(three_arms[row["target"]], NOISE_TRIALS, noise_sd=row["noise_sd"]),
        )
        for row in cases("thall_printed")
        if row["table"] == 3
    ]
    metrics = ("power", "early_stop", "patients")
    section.table(comparison("Table 3: gamma noise, three arms", "noise_sd", pairs, metrics))
    plain = {
        printed["target"]: (printed, ours) for printed, ours in pairs if not printed["noise_sd"]
    }
    change = max(
        abs(gap(printed, ours, "power") - gap(*plain[printed["target"]], "power"))
        for printed, ours in pairs
    )
    section.text(
        f"Table 3 has {NOISE_TRIALS:,} trials a row. Its gaps are those of Table 2: the loss of "
        f"power from noise differs from the printed loss by at most {change:.3f}. The copy of the "
        "paper that was used lacks the null's last row and target 2's sample sizes."
    )
    # Two printed rates, each from 2,000 trials and rounded, and two of ours.
    se = math.sqrt(2 * 0.75 * 0.25 * (1 / 2000 + 1 / NOISE_TRIALS))
    section.check(
        change < SIGMAS * se,
        f"noise costs the power that Table 3 shows, within {SIGMAS} standard errors of {se:.3f}.",
    )


def separate_implementation(section, runs):
    rows, every = [], []
    for reading, example in thall.EXAMPLES.items():
        gaps = {}
        for case, ours in runs:
            for metric, (value, se) in case["metrics"].items():
                if case["reading"] == reading:
                    z = (ours[metric].value - value) / math.hypot(se, ours[metric].se)
                    gaps.setdefault(metric, []).append(z)
        for metric, z in gaps.items():
            rows.append((example, metric, len(z), np.mean(z), max(z, key=abs)))
            every += z
    section.table(
        Table(
            "Ours minus a separate implementation, in standard errors",
            ("Example", "Metric", "Cases", "Mean", "Largest"),
            rows,
            (None, None, 0, 2, 2),
        )
    )
    alarms = sum(ours[m].value for _, ours in runs for m in ("unreached", "posterior_failed"))
    section.check(
        max(map(abs, every)) < SIGMAS and alarms == 0,
        f"all {len(every)} values for the published designs, under both readings, lie within "
        f"{SIGMAS} standard errors of the separate implementation's, and no posterior failed.",
    )


def posterior_cases(section):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in cases("thall_posterior"):
            spec = phase23.load_spec("thall_cpt", {"trial.arms": case["arms"]})
            path = thall.write_csv(Path(folder) / "trial.csv", case["patients"])
            dense, tuned = (
                phase23.analyze(spec, path, stage=case["stage"], replay=replay).statistics["ratio"]
                for replay in (None, 1)
            )
            for arm, ratio in enumerate(case["results"]["ratio"]):
                errors = (math.log(ours[arm] / ratio) for ours in (dense, tuned))
                rows.append((case["name"], arm + 1, ratio, *errors))
    columns = ("Data set", "Arm", "R", "Dense", "Tuned")
    title = "Errors in log R against a separate implementation"
    section.table(Table(title, columns, rows, (None, 0, None, 4, 3)))
    dense, tuned = (max(abs(row[column]) for row in rows) for column in (3, 4))
    section.check(
        dense < 0.03 and tuned < 0.15,
        f"log R is within 0.03 by the dense rule ({dense:.3f}) and 0.15 when tuned ({tuned:.3f}).",
    )


def grids(section):
    rows = []
    for name in thall.GRID_CASES:
        spec, patients, expected = thall.grid_case(name)
        found = (phase23.analyze(spec, patients, stage=2, replay=key) for key in (None, 1))
        errors = (one.statistics["log_ratio"][0] - thall.log_ratios(expected) for one in found)
        rows.append((name, *expected, *errors))
    columns = ("Data set", "log Pr(target)", "log Pr(null)", "Dense", "Tuned")
    title = "Errors in log R against brute-force grids, in the tails and with sparse data"
    section.table(Table(title, columns, rows, (None, 1, 1, 3, 3)))
    dense, tuned = (max(abs(row[column]) for row in rows) for column in (3, 4))
    section.check(
        dense < 0.03 and tuned < 0.15,
        f"log R is within 0.03 by the dense rule ({dense:.3f}) and 0.15 when tuned ({tuned:.3f}).",
    )


def setting_row(overrides):
    """The tuned rule against the dense one, and that against MCMC where R is most moderate."""
    model, data_sets = thall.simulated_data(overrides, DATA_SETS)
    rng = np.random.default_rng(0)
    dense = [dense_probabilities(data, model, rng) for data in data_sets]
    exact = [thall.log_ratios(one.logs) for one in dense]
    tuned = [thall.log_ratios(log_probabilities(data, model, EVERYWHERE)) for data in data_sets]
    errors = np.concatenate(tuned) - np.concatenate(exact)
    # MCMC says little of a set that it seldom visits.
    chosen = int(np.argmax([one.logs.min() for one in dense]))
    sampled, se = thall.mcmc_log_ratios(data_sets[chosen], model, CHAIN)
    z = (exact[chosen] - sampled) / np.hypot(se, dense[chosen].ratio_errors)
    arm = int(np.argmax(abs(z)))
    nodes = f"{len(model.event_rule.nodes)}, {len(model.toxicity_rule.nodes)}"
    rms = math.sqrt(np.mean(errors**2))
    return nodes, rms, abs(errors).max(), (exact[chosen] - sampled)[arm], se[arm], z[arm]


def other_settings(section):
    rows = [(name, *setting_row(overrides)) for name, overrides in thall.SETTINGS.items()]
    section.text(
        f"Other settings each have {DATA_SETS} simulated data sets, from both stages. The tuned "
        "rule is compared with the dense one for every arm. The dense rule is "
        f"compared with 16 MCMC chains of {CHAIN:,} draws on one data set, at its worst arm. "
        "Nodes are those of the event model and the toxicity model."
    )
    columns = ("Setting", "Nodes", "Tuned: RMS", "largest", "Dense - MCMC", "se", "z")
    decimals = (None, None, 3, 3, 3, 3, 1)
    section.table(Table("Errors in log R in other settings", columns, rows, decimals))
    section.check(
        max(row[2] for row in rows) < PAPERS_ERROR and max(abs(row[-1]) for row in rows) < SIGMAS,
        f"in every setting the tuned rule's RMS error is below the {PAPERS_ERROR} of the paper's "
        f"10,000 draws, and the dense rule is within {SIGMAS} standard errors of MCMC.",
    )


def reference_method(section):
    one = design("thall_cpt", thall.PUBLISHED)
    truth = one.spec.scenarios["target2"]
    tuned, plain = (
        one.decide(run(truth, MCMC_TRIALS, np.random.default_rng(0)), truth)["power"]
        for run in (one.simulate, one.reference)
    )
    gained, lost = int((tuned & ~plain).sum()), int((plain & ~tuned).sum())
    section.check(
        abs(gained - lost) <= SIGMAS * math.sqrt(gained + lost)
        and gained + lost < MCMC_TRIALS / 10,
        f"on the same {MCMC_TRIALS} trials at target 2, `--method reference` and the tuned path "
        f"disagree on success in under a tenth, with no lean either way ({lost} and {gained}).",
    )


def priors(section):
    key = "trial.elicited.event_free"
    no_doubt = {f"{key}.effect_sd": 1e-6, f"{key}.log_sigma_sd": 1e-6}
    ours, plain = (
        [*(effect["mean"] for effect in fit["event"]), math.exp(fit["log_sigma"]["mean"])]
        for fit in (design("thall_elicit", one).elicit().priors for one in ({}, no_doubt))
    )
    separate, printed = (0.446, -0.480, 0.646, -0.562, 2.09), (*thall.EVENT_MEANS, math.exp(-0.08))
    rows = list(zip((*thall.BINARY, "σ"), ours, plain, separate, printed, strict=True))
    columns = ("Prior mean", "as elicited", "with sds of 0", "separate fit", "printed")
    section.table(Table("Priors from Table 1", columns, rows, (None, 3, 3, 3, 2)))
    section.check(
        np.allclose(plain[:4], separate[:4], atol=6e-4) and abs(plain[4] - separate[4]) < 0.005,
        "least squares on Table 1 gives what a separate fit gives, up to rounding.",
    )
    section.text(
        "It does not give the published prior. The table falls too slowly with time for σ = 0.92, "
        "and cannot tell the prior's doubt from the spread between patients. So `thall_cpt` takes "
        "the published prior as input. The toxicity fit cannot be compared: the paper only plots "
        "the elicited values."
    )
