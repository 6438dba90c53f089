"""The hypotheses of the dose-ranging design. Expected values are read off the true curves."""

from tests.dose_ranging_cases import small


def at(scenario, changes=None):
    design = small({"scenarios.H1": scenario} | (changes or {}))._design
    return design, design.spec.scenarios["H1"]


def test_a_null_is_true_on_each_dose_that_is_no_better_than_placebo():
    design, truth = at({"effect": [0, 2, -1e-9, -5, 0]})
    assert design.true_nulls(truth) == (True, True, False, False, True)
    (flat,) = design.partial_nulls(truth).values()
    assert all(design.true_nulls(flat))
    assert flat.sigma == truth.sigma
    assert not design.partial_nulls(flat)


def test_the_regime_changes_with_the_target_dose():
    """The target needs 80% of the largest effect."""
    design, reached = at({"effect": [-1, -8, -9, -10, -10]})
    assert design.regime(reached) == design.regime(at({"effect": [-2, -9, -9, -9, -10]})[1])
    assert design.regime(reached) != design.regime(at({"effect": [-1, -7.9, -9, -10, -10]})[1])


def test_a_z_test_has_no_proof_if_its_standard_deviation_is_too_small():
    assert at({})[0].error_control()[:2] == ("theorem", 0.025)
    assert at({}, {"trial.sigma": 12})[0].error_control()[:2] == ("theorem", 0.025)
    assert at({"sigma": 13}, {"trial.sigma": 12})[0].error_control()[:2] == ("simulation", None)
