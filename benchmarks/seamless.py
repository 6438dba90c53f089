"""Composed trials against the plain two-arm trial, and the calibration of the dose trial."""

import tempfile
from pathlib import Path

import phase23
from benchmarks.measure import Row, calibration, command_usage, cpu_seconds
from tests.seamless_cases import RULES, dose_on_response

TITLE = "The seamless design"

TRIALS = 6000
EXAMPLES = ("dose_optimization", "two_in_one", "promising_zone", "enrichment")
TWO_ARMS = {
    "format": 1,
    "design": "group_sequential",
    "trial": {"alpha": 0.025, "accrual": {"duration": 30, "max_patients": 900}},
    "parameters": {"timing": [0.25, 0.5, 0.75, 1], "max_events": 700},
    "scenarios": {"H1": {"median_control": 15.5, "hazard_ratio": 0.8}},
}


def seconds_a_trial(spec):
    """In the last scenario, with every metric and estimate."""
    scenario = list(spec._design.spec.scenarios)[-1]
    options = {"trials": TRIALS, "jobs": 1, "comparators": False}
    return cpu_seconds(lambda: phase23.simulate(spec, scenario, **options)) / TRIALS


def rows():
    unit = seconds_a_trial(phase23.load_spec(TWO_ARMS))
    yield Row("A two-arm survival trial of 900 patients and four looks", f"{1e6 * unit:.0f} µs")
    for example in EXAMPLES:
        ratio = seconds_a_trial(phase23.load_spec(example)) / unit
        yield Row(f"A trial of {example}, in those", f"{ratio:.2f}", "at most 3", ratio <= 3)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "rules.py").write_text(RULES)
        seconds = seconds_a_trial(phase23.load_spec(dose_on_response(), plugin=path))
    what = "A trial of 1,000 patients with a rule in Python"
    yield Row(what, f"{1e3 * seconds:.2f} ms", "under 1 ms", seconds < 1e-3)

    few, many = (
        command_usage(
            "simulate", EXAMPLES[0], "--hyp", "H1", "--no-comparators", "-j", 1, "--trials", trials
        )
        for trials in (5000, 50_000)
    )
    growth = many.megabytes / few.megabytes
    yield Row(
        f"Memory for ten times the trials of {EXAMPLES[0]}",
        f"{growth:.2f} x",
        "at most 1.1",
        growth <= 1.1,
    )

    usage, result = calibration(EXAMPLES[0])
    what, seconds = f"`calibrate {EXAMPLES[0]}`: CPU time, with its comparators", usage.cpu_seconds
    yield Row(what, f"{seconds:.0f} s", "under 120 s, and met", seconds < 120 and result.met)
