"""A trial with each rule of enrolment, beside a plain survival trial."""

import phase23
from benchmarks.endpoints import TRIALS, survival_seconds
from benchmarks.measure import duration, timed_trials, two_digits

TITLE = "Rules of enrolment"
METHOD = """\
The time per trial of `simulate` in the example's H1, with all its metrics and estimates. Its cost
is also given in two-arm log-rank trials with one look and as many patients, of whom 70% have an
event."""

ROWS = [
    ("A rest at a look's total", "paused_gate", {}),
    ("A rest and a lag", "paused_gate", {"trial.decision_lag": 2}),
    ("A selection, a lag and a new ratio", "two_to_one_after_selection", {}),
]


def columns():
    return ["Trial", "Example", "Patients", "phase23", "In log-rank trials"]


def rows():
    for label, example, changes in ROWS:
        seconds, result = timed_trials(phase23.load_spec(example, changes), "H1", TRIALS)
        patients = result.parameters["patients"]
        cost = two_digits(seconds / survival_seconds(patients))
        yield [label, f"`{example}`", f"{patients:,}", duration(seconds), cost]
