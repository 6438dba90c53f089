"""The hypotheses of the designs whose cutoffs are Bayesian, and of Simon's."""

import math

import numpy as np
import pytest
from scipy.stats import binom

from tests.support import SIGMAS, design

NO_GOAL = {"constraints": [], "calibration": None}


def familywise_error(trial, truth, trials):
    records = trial.simulate(truth, trials, np.random.default_rng(1))
    return trial.decide(records, truth)["familywise_error"].mean()


@pytest.mark.xdist_group("allocation")
def test_failing_arms_can_raise_a_platforms_error_above_that_of_the_global_null():
    """A first arm that is dropped makes way for a late one, which else has little time."""
    platform = {"arms": 2, "joins": [0, 120], "accrual": {"rate": 10}, "delay": 2, "burn_in": 30}
    platform |= {"looks": {"every": 10}}
    parameters = {"max_patients": 180, "exponent": 3, "futility": 0.1, "superiority": 0.98}
    null = {"H0": {"response": 0.3, "trend": -0.04}}
    trial = design(
        "berry_allocation",
        NO_GOAL | {"trial": platform, "parameters": parameters, "scenarios": null},
    )
    truth, trials = trial.spec.scenarios["H0"], 20_000
    partial = trial.partial_nulls(truth)["nobody responds on Arm 1"]
    worst, whole = (familywise_error(trial, one, trials) for one in (partial, truth))
    assert worst - whole > SIGMAS * math.sqrt((worst + whole) / trials)


def test_a_platforms_partial_nulls_keep_the_control_and_fail_the_late_arm_first():
    trial = design("berry_allocation", {"trial.joins": [0, 80, 0, 0]})
    found = trial.partial_nulls(trial.spec.scenarios["H0_trend"])
    assert found["nobody responds on Arm 2"].response == [0.3, 0, 0.3, 0.3]
    assert trial.true_nulls(found["everyone responds on Arm 1, Arm 3 and Arm 4"]) == [
        False,
        True,
        False,
        False,
    ]
    assert {(truth.response_control, truth.trend) for truth in found.values()} == {(0.3, 0.03)}


def test_a_platforms_regime_changes_where_two_arms_tie():
    trial = design("berry_allocation")
    truth = trial.spec.scenarios["H1"]
    regimes = [
        trial.regime(truth.model_copy(update={"response": [0.2, 0.3, 0.5, last]}))
        for last in (0.3, 0.4, 0.45, 0.5, 0.6)
    ]
    assert regimes[1] == regimes[2]
    assert len(set(regimes)) == 4


def test_a_single_arm_has_the_level_of_its_binomial_sum():
    """Success on 13 of 16 or 22 of 33, and Simon's 4/21, 12/51."""
    first = np.arange(13)
    level = binom.sf(12, 16, 0.5) + binom.pmf(first, 16, 0.5) @ binom.sf(21 - first, 17, 0.5)
    assert design("berry_predictive").error_control()[:2] == ("theorem", pytest.approx(level))
    first = np.arange(5, 22)
    level = binom.pmf(first, 21, 0.16) @ binom.sf(12 - first, 30, 0.16)
    simon = design("simon_two_stage", {"parameters": {"n1": 21, "r1": 4, "n": 51, "r": 12}})
    assert simon.error_control()[:2] == ("theorem", pytest.approx(level))
    assert [simon.true_nulls(simon.spec.scenarios[one]) for one in ("H0", "H1")] == [
        [True],
        [False],
    ]


@pytest.mark.parametrize(
    ("example", "overrides", "basis"),
    [
        ("berry_predictive", {"truth.missing": 0.1}, "simulation"),
        ("berry_extraim", {}, "simulation"),
        ("berry_extraim", NO_GOAL | {"trial.extraim": None}, "normal theory"),
        ("berry_extraim", {"trial.extraim": None, "parameters.efficacy": 0.9}, "simulation"),
        ("berry_borrowing", {}, "simulation"),
        ("simon_two_stage", NO_GOAL | {"scenarios": {"H1": {"response": 0.4}}}, "simulation"),
        ("thall_cpt", {}, "simulation"),
    ],
)
def test_a_level_is_claimed_only_with_an_argument(example, overrides, basis):
    control = design(example, overrides).error_control()
    assert (control.basis, control.level is None) == (basis, basis == "simulation")


def test_a_trade_off_short_of_the_targets_is_a_true_null_in_thall():
    trial = design("thall_robust")
    found = {name: trial.true_nulls(truth) for name, truth in trial.spec.scenarios.items()}
    assert found["nulls"] == found["gentler"] == [True, True, True]
    assert found["target4"] == [True, True, False]
