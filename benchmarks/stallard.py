"""The slides' trial against rpact, the other endpoints, and the memory of a million trials."""

import phase23
from benchmarks.measure import Row, command_usage, cpu_seconds, rpact_seconds
from tests.designs.stallard_specs import BINARY, SURVIVAL, document

TITLE = "Stallard's select-and-test design"

TRIALS, RPACT_TRIALS = 1_000_000, 2000
RPACT = (
    "getSimulationMultiArmMeans(getDesignInverseNormal(kMax = 2, alpha = 0.025, "
    'typeOfDesign = "noEarlyEfficacy", informationRates = c(0.2, 1)), activeArms = 3, '
    'typeOfShape = "userDefined", effectMatrix = matrix(c(0, 0, 1/3), 1), stDev = 1, '
    'plannedSubjects = c(40, 200), intersectionTest = "Dunnett", typeOfSelection = "best", '
    f"maxNumberOfIterations = {RPACT_TRIALS}, seed = 1)"
)
OTHERS = {
    "A survival trial of 600 patients and 320 events": (SURVIVAL, [30, 130], 10_000),
    "A binary trial of 480 patients": (BINARY, [40, 200], 20_000),
}


def seconds_a_trial(overrides, trials=TRIALS, method=None, spec="stallard_select"):
    spec = phase23.load_spec(spec, overrides)
    options = {"trials": trials, "method": method, "jobs": 1, "comparators": False}
    return cpu_seconds(lambda: phase23.simulate(spec, "H1", **options)) / trials


def rows():
    slides = seconds_a_trial({})
    closed = seconds_a_trial({"trial.test": "combination", "parameters.short_term": None})
    by_patient = seconds_a_trial({}, 20_000, "reference")
    yield Row("One of the slides' trials, with every metric and estimate", f"{1e6 * slides:.2f} µs")
    yield Row("Speed against `--method reference`", f"{by_patient / slides:,.0f} times")

    for what, (trial, n, trials) in OTHERS.items():
        spec = document(trial, n, H1=[0, 0.1, 0.25])
        tuned, plain = (seconds_a_trial({}, trials, way, spec) for way in (None, "reference"))
        yield Row(what, f"{1e6 * tuned:.0f} µs, {plain / tuned:.1f} times the reference's speed")
    overrun = seconds_a_trial({"trial.pause": False}, 5000)
    yield Row("The slides' trial with an overrun, patient by patient", f"{1e6 * overrun:.0f} µs")

    what = "Speed against rpact's getSimulationMultiArmMeans"
    if seconds := rpact_seconds(RPACT, repeats=2, needs="mnormt"):
        rpact = seconds / RPACT_TRIALS
        yield Row(what, f"{rpact / slides:,.0f} times", "at least 1,000", rpact / slides >= 1000)
        yield Row("The same with rpact's test, `combination`", f"{rpact / closed:,.0f} times")
    else:
        yield Row(what, "not run: R, rpact or mnormt is missing", "at least 1,000")

    usage = command_usage("simulate", "stallard_select", "--trials", TRIALS, "--jobs", 1)
    memory, what = usage.megabytes, "a million trials a scenario, with the comparators"
    yield Row(f"Memory for {what}", f"{memory:.0f} MB", "at most 500 MB", memory <= 500)
    yield Row(f"CPU time for {what}, from start-up", f"{usage.cpu_seconds:.1f} s")
