"""Bounds and sizes against gsDesign and rpact, and simulation against normal theory."""

import numpy as np
from scipy import stats

import phase23
from phase23.protocol.exhibits import Table
from tests import sequential_cases as reference
from tests.sequential_cases import BINARY, FIXED, NORMAL, analyzed, largest_error, two_arms, value
from tests.support import DATA, SIGMAS, agrees, cases
from tests.validation.section import with_se

TITLE = "Group sequential designs"
TRIALS = 100_000
ANALYSES = 1000


def run(overrides, **options):
    return reference.run("group_sequential", overrides, **options)


def write(section):
    other_software(section)
    analyses(section)
    margins(section)
    hard_cases(section)
    simulation(section)
    delayed_effect(section)
    coverage(section)
    searched_bounds(section)


def other_software(section):
    sets = [
        ("Bounds, inflation, stopping by look", "gsDesign 3.10.0", "group_sequential", "one_sided"),
        ("Pampallona-Tsiatis inner wedges", "rpact 3.3.4", "pampallona_tsiatis", "two_sided"),
        ("Events and patients", "gsDesign 3.10.0", "survival_sample_size", "sample_size"),
    ]
    rows = []
    for what, peer, name, function in sets:
        errors = [largest_error(getattr(reference, function)(case)) for case in cases(name)]
        rows.append((what, peer, len(errors), max(errors)))
    columns = ("Values", "Against", "Cases", "Largest difference")
    section.table(Table("Against other software", columns, rows))
    section.check(max(row[-1] for row in rows) < 1e-5, "every value agrees within 1e-5.")
    fixed = run(FIXED).derived
    section.check(
        (fixed["max_events"], fixed["max_patients"]) == (283, 368),
        f"Anderson and Li's fixed design needs 283 deaths ({fixed['events_required']:.2f}) and "
        f"368 patients ({fixed['patients_required']:.2f}).",
    )


def analyses(section):
    rows, held = [], []
    for case in cases("two_arm_analysis"):
        fixed = case["kind"] == "fixed"
        error = largest_error(
            (reference.against_survival_package if fixed else reference.against_rpact)(case)
        )
        held.append(error < {"fixed": 1e-6, "binary": 0.002}.get(case["kind"], 1e-5))
        rows.append((case["id"], "survdiff, coxph" if fixed else "getAnalysisResults", error))
    columns = ("Data", "Against", "Largest difference")
    section.table(Table("Analyses of drawn data, with most event times tied", columns, rows))
    section.text(
        "`tests/data/two_arm_analysis.R` draws the data. The first rows cover Z, the score test at "
        "a margin, and the hazard ratio and its interval by both tie rules. The others cover the "
        "bound, the repeated interval, and the stagewise p-value, estimate and interval. rpact "
        "turns a stagewise limit into a difference by a fixed standard error. Ours goes through "
        "the t or the score test, so the means are compared after undoing that, and the rates "
        "differ a little."
    )
    section.check(
        all(held), "survival agrees within 1e-6, rpact within 1e-5, and its rates within 0.002."
    )


def margins(section):
    rows = []
    data = {"arm": np.repeat([0, 1], 30), "value": np.r_[np.arange(30) < 10, np.arange(30) < 18]}
    for margin, patients, z in ((0, 525, 2.070197), (-0.02, 375, 2.225796), (0.02, 796, 1.915403)):
        trial = {"endpoint": "binary", "benefit": "higher", "margin": margin, "allocation": 2}
        scenarios = {"H1": {"response_control": 0.1, "response": 0.2}}
        design = two_arms(trial | {"beta": 0.15, "sized_for": "H1"}, {}, scenarios)
        ours = design.derived()["max_patients"], analyzed(design, data).statistics["z"]
        rows.append((str(margin), ours[0], patients, ours[1], z))
    columns = ("Margin", "Patients", "printed", "Z of 18/30 against 10/30", "printed")
    title = "Farrington and Manning's test, beside the gsDesign 3.10.1 vignette"
    section.table(Table(title, columns, rows, (None, None, None, 6, 6)))
    agree = all(n == printed and abs(z - theirs) < 1e-6 for _, n, printed, z, theirs in rows)
    section.check(agree, "the sizes and statistics agree to the digits printed.")


def hard_cases(section):
    rows = []
    for timing, look, expected in (
        ([0.05, 1], 1, 9.9551),
        ([0.5, 0.501, 1], 2, 3.007998),
        ([0.5, 0.501, 1], 3, 1.968714),
    ):
        upper = run(FIXED | {"parameters.timing": timing}).derived["upper"]
        rows.append((", ".join(map(str, timing)), look, upper[look - 1], str(expected)))
    columns = ("Timing", "Look", "Ours", "A separate solver")
    section.table(Table("Early and close looks, with ld_obf", columns, rows, (None, None, 6, None)))
    section.check(
        all(f"{ours:.{len(theirs) - 2}f}" == theirs for *_, ours, theirs in rows),
        "they agree to the last digit given. For the last, rpact 3.3.4 gives 0.967.",
    )


def simulation(section):
    designs = {
        "Survival": {},
        "Survival, 2:1": {"trial.allocation": 2},
        "Survival, inner wedge": reference.wedge_overrides(cases("pampallona_tsiatis")[0]),
        "Survival, Weibull, margin": {
            "trial.margin": 1.4,
            "truth.shape": 1.5,
            "scenarios": {"H0": {"hazard_ratio": 1.4}, "H1": {}},
        },
        "Normal": NORMAL,
        "Normal, 20% missing": NORMAL | {"truth.missing": 0.2},
        "Binary": BINARY,
    }
    rows, held = [], {}
    for name, overrides in designs.items():
        exact, simulated = run(overrides), run(overrides, method="simulation", trials=TRIALS)
        for scenario, summary in simulated.scenarios.items():
            reject, patients = summary.metrics["reject"], summary.metrics["patients"]
            theory = value(exact, scenario, "reject"), value(exact, scenario, "patients")
            held[name, scenario] = agrees(reject, theory[0])
            cells = theory[0], with_se(reject, 4), theory[1], with_se(patients, 1)
            rows.append((name, scenario, *cells))
    columns = ("Design", "Scenario", "reject, exact", "simulated", "patients, exact", "simulated")
    title = f"Exact values beside {TRIALS:,} simulated trials"
    section.table(Table(title, columns, rows, (None, None, 4, None, 1, None)))
    section.text(
        "Binary values are enumerated. The others are normal theory, and simulation rounds the "
        "looks up. With unequal arms, Schoenfeld's formula takes the events to fall in the ratio "
        "of allocation, which they do not when the hazards differ."
    )
    section.check(
        held["Survival", "H0"] and all(held[key] for key in held if key[0] in ("Normal", "Binary")),
        "the size of the survival example, and the size and power with a normal or a binary "
        "endpoint, agree within Monte Carlo error.",
    )


def delayed_effect(section):
    scenarios = {
        f"{delay} months": {"changes": [delay], "hazard_ratio": [1, 0.6]} for delay in (1, 3, 6)
    }
    overrides = {f"scenarios.{name}": truth for name, truth in scenarios.items()}
    exact = run(overrides, hyp=list(scenarios))
    simulated = run(overrides, hyp=list(scenarios), method="simulation", trials=TRIALS // 2)
    rows = [
        (name, value(exact, name, "reject"), with_se(summary.metrics["reject"]))
        for name, summary in simulated.scenarios.items()
    ]
    columns = ("Delay", "Normal theory", "Simulated")
    title = "Power of the example at a hazard ratio of 0.6 after a delay"
    section.table(Table(title, columns, rows, (None, 3, None)))
    section.text("Calibration judges such scenarios by simulation.")


def coverage(section):
    rows = []
    for name, overrides, effect, key in (
        ("Survival", {}, 0.7, "hazard_ratio"),
        ("Normal", NORMAL, 0.5, "difference"),
        ("Binary", BINARY, -0.1, "difference"),
    ):
        bounds = {"trial.efficacy": {"family": "ld_pocock"}, "trial.futility": None}
        changes = overrides | bounds | {"parameters.timing": [1 / 3, 2 / 3, 1], "calibration": None}
        design = phase23.load_spec("group_sequential", changes)._design
        rng, seen = np.random.default_rng(7), []
        for trial in design.examples(design.spec.scenarios["H1"], ANALYSES, rng, ANALYSES):
            data = {
                column: values for column, values in trial.patients.items() if column != "entry"
            }
            seen.append(analyzed(design, data, **vars(trial.options)).statistics)
        covered = [
            np.mean([one[kind][0] <= effect <= one[kind][1] for one in seen])
            for kind in ("naive_interval", "repeated_interval", "interval")
        ]
        above = [np.mean([one[kind] > effect for one in seen]) for kind in (key, "estimate")]
        rows.append((name, *covered, *above))
    columns = (
        "Endpoint",
        "Naive covers",
        "Repeated",
        "Adjusted",
        "Naive above the truth",
        "Adjusted",
    )
    title = f"95% intervals and estimates at the end of {ANALYSES:,} trials with Pocock-type bounds"
    section.table(Table(title, columns, rows, (None, *[3] * 5)))
    errors = SIGMAS * np.sqrt(np.array([0.95 * 0.05, 0.25]) / ANALYSES)
    section.check(
        all((np.abs([row[3] - 0.95, row[5] - 0.5]) < errors).all() for row in rows),
        "within Monte Carlo error, the adjusted interval covers 95% and the adjusted estimate is "
        "median-unbiased.",
    )


def searched_bounds(section):
    result = phase23.calibrate(DATA / "two_arms" / "searched_bounds.yaml", jobs=1)
    both = stats.multivariate_normal(cov=[[1, 0.4**0.5], [0.4**0.5, 1]])
    size = 1 - both.cdf(result.derived["upper"])
    section.check(
        result.met and size < 0.025 + 1e-5,
        f"with both efficacy bounds, a non-binding futility bound and the patients all searched, "
        f"the size with futility ignored is {size:.4f} by scipy's bivariate normal, against 0.025.",
    )
