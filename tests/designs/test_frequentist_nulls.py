"""The hypotheses and levels that `group_sequential`, `anderson` and `stallard` state."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import phase23
from tests.designs import stallard_specs as stallard
from tests.support import agrees, design

MEANS = {"endpoint": "normal", "benefit": "higher"}


def two_arms(trial, **scenarios):
    return {
        "format": 1,
        "design": "group_sequential",
        "trial": trial,
        "parameters": {"timing": [100, 200]},
        "scenarios": scenarios or {"H0": {"mean_difference": 0}},
    }


def below(first, second, share=0.5):
    """The chance that Z is below these values at two looks, by scipy."""
    rho = share**0.5
    return multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([first, second])


def true_nulls(spec):
    found = design(spec)
    return [list(found.true_nulls(truth)) for truth in found.spec.scenarios.values()]


@pytest.mark.parametrize("binding", [False, True])
def test_written_bounds_have_their_own_level_and_count_only_on_binding_futility(binding):
    bounds = {"efficacy": {"z": [2, 1.8]}, "futility": {"z": [1], "binding": binding}}
    control = design(two_arms(MEANS | bounds | {"alpha": 0.025})).error_control()
    saved = norm.cdf(1) - below(1, 1.8) if binding else 0
    assert control.level == pytest.approx(1 - below(2, 1.8) - saved, abs=2e-5)


def test_a_two_sided_test_has_both_tails_in_its_level_and_one_point_for_its_null():
    effects = {name: {"mean_difference": one} for name, one in zip("abc", (-1, 0, 1), strict=True)}
    spec = two_arms(MEANS | {"alpha_two_sided": 0.05}, **effects)
    assert design(spec).error_control().level == 0.05
    assert true_nulls(spec) == [[False], [True], [False]]


def test_a_binding_bound_on_the_estimate_has_no_proof():
    futility = {"difference": [0.2], "binding": True}
    spec = two_arms(MEANS | {"alpha": 0.025, "futility": futility})
    assert design(spec).error_control().basis == "simulation"


def test_under_a_margin_equal_arms_and_equal_cures_are_no_null():
    trial = {"alpha": 0.025, "margin": 1.3, "accrual": {"rate": 20, "max_patients": 400}}
    truths = {"equal": {}, "edge": {"hazard_ratio": 1.3}}
    truths["cured"] = {"hazard_ratio": 1.3, "cure": 0.3}
    spec = two_arms(trial, **truths) | {"truth": {"median_control": 6}}
    assert true_nulls(spec) == [[False], [True], [False]]


@pytest.mark.parametrize("binding", [False, True])
def test_andersons_level_counts_both_phases(binding):
    changes = {"trial.futility_binding": binding, "parameters.phase3_events": [300]}
    changes |= {"trial.phase3.efficacy": {"z": [None, 2]}, "trial.phase2.efficacy": {"z": [1.3]}}
    futility, select = 0.58 if binding else -10, 1.23
    small = norm.cdf(select) - norm.cdf(futility)
    small -= below(select, 1.3, 120 / 176) - below(futility, 1.3, 120 / 176)
    large = below(-select, -2, 120 / 300)
    level = design("anderson_adaptive", changes).error_control().level
    assert level == pytest.approx(small + large, abs=5e-5)


def test_stallards_partial_nulls_spend_the_alpha_that_the_global_null_leaves():
    """With every other arm confirmed, the closed test of the last is a plain test at alpha."""
    trial = {"test": "combination", "selection": {"best": 3}, "margin": -0.1, "alpha": 0.1}
    spec = stallard.document(trial, [40, 80], H1=[0, 0, 0])
    assert true_nulls(spec) == [[False] * 3]
    found = design(spec)
    truths = found.partial_nulls(found.spec.scenarios["H1"]).values()
    assert {sum(found.true_nulls(truth)) for truth in truths} == {1, 2, 3}
    spec["scenarios"] = {str(k): {"theta": truth.theta} for k, truth in enumerate(truths)}
    results = phase23.simulate(spec, trials=4000, jobs=1).scenarios.values()
    errors = [one.metrics["familywise_error"] for one in results]
    assert agrees(max(errors, key=lambda one: one.value), found.error_control().level)


@pytest.mark.parametrize(
    "trial", [stallard.BINARY | {"margin": 0.1}, stallard.SURVIVAL | {"margin": 0.9}]
)
def test_stallards_nulls_lie_on_the_margin_where_the_correlation_has_no_proof(trial):
    found = design(stallard.document(trial | {"benefit": "lower"}, [30, 60]))
    (truth,) = found.partial_nulls(found.spec.scenarios["H0"]).values()
    on_the_margin = 0.1 if trial["endpoint"] == "binary" else -np.log(0.9)
    assert truth.theta == pytest.approx([on_the_margin] * 3)
    assert found.error_control().basis == "simulation"
