"""The Bayesian designs, beside their papers' own algorithms."""

from typing import NamedTuple

import phase23
from benchmarks.measure import duration, timed_trials, two_digits

TITLE = "Bayesian trials, beside their papers' algorithms"
METHOD = """\
The time per trial of `simulate`, by default and with `--method reference`. The reference is this
project's own program of the paper's algorithm. It runs few trials, whose lengths vary, so the ratio
is rough."""


class Case(NamedTuple):
    example: str
    scenario: str
    algorithm: str
    trials: int
    reference_trials: int


CASES = [
    Case("thall_cpt", "target2", "MCMC", 5000, 20),
    Case("inoue_nsclc_published", "H1", "nested Gibbs sampler", 2000, 16),
    Case("berry_allocation", "H1", "posterior draws", 10_000, 100),
    Case("berry_dose_ranging", "H1", "Gibbs sampler", 2000, 8),
    Case("escalation_crm", "third", "adaptive quadrature", 20_000, 25),
]


def columns():
    return ["Example", "Scenario", "The reference", "Default", "Reference", "Ratio"]


def rows():
    for case in CASES:
        spec = phase23.load_spec(case.example)
        default, _ = timed_trials(spec, case.scenario, case.trials)
        reference, _ = timed_trials(spec, case.scenario, case.reference_trials, "reference")
        times = duration(default), duration(reference), two_digits(reference / default)
        yield [f"`{case.example}`", f"`{case.scenario}`", case.algorithm, *times]
