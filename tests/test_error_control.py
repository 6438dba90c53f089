"""What a result says of its error control. The true errors are from tests/closed.py."""

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phase23
from phase23.output.documents import render, yaml_text
from phase23.output.error_control import statement
from tests import closed
from tests.support import DATA, command, design

ON_THE_LEVEL = {"effects": [0, 10]}


@pytest.fixture(autouse=True)
def _registered():
    with closed.registered():
        yield


def with_true_error(error, **trial):
    """In H0, at a level of 0.025."""
    bias = float(stats.norm.isf(0.025) - stats.norm.isf(error))
    return phase23.load_spec(closed.spec(**trial), {"scenarios.H0": ON_THE_LEVEL | {"bias": bias}})


@pytest.mark.parametrize(
    ("basis", "words"),
    [
        ("theorem", "By a theorem, the familywise type I error is at most 0.025."),
        ("normal theory", "By normal theory, the familywise type I error is at most 0.025."),
        ("simulation", "rests on simulation of the scenarios alone"),
    ],
)
def test_every_format_says_what_the_control_rests_on(basis, words):
    result = phase23.simulate(closed.spec(basis=basis), jobs=1)
    assert result.to_dict()["error_control"]["basis"] == basis
    for form in ("table", "markdown", "latex"):
        assert words in " ".join(render(result, form).split())


def test_the_rows_of_a_csv_and_a_workbook_do_not_go_without_it(tmp_path):
    (tmp_path / "spec.yaml").write_text(yaml_text(with_true_error(0.04).to_dict()))
    out = tmp_path / "out"
    run = command("simulate", tmp_path / "spec.yaml", "-qj1", "--format", "csv", "--out", out)
    assert "DOES NOT HOLD" in run.stderr
    phase23.report(out, out=tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert "DOES NOT HOLD" in str([list(sheet.values) for sheet in book])


def test_a_design_that_tests_nothing_claims_nothing():
    result = phase23.simulate("berry_horizon", trials=10, jobs=1)
    assert "error_control" not in result.to_dict()
    assert statement(result) is None


@given(st.floats(0.015, 0.045), st.integers(50, 20_000), st.integers(0, 1000))
def test_at_most_is_never_printed_beside_a_higher_estimate(error, trials, seed):
    result = phase23.simulate(with_true_error(error), "H0", trials=trials, seed=seed, jobs=1)
    seen = result.scenarios["H0"].metrics["familywise_error"].value
    chance = stats.binom.sf(round(seen * trials) - 1, trials, 0.025)
    text = statement(result)
    assert ("at most" in text) == (seen <= 0.025)
    assert (f"{seen:.4g} (se" in text) == (seen > 0.025)
    assert ("DOES NOT HOLD" in text) == (chance < 0.001)


def test_power_does_not_contradict_a_level():
    assert phase23.simulate(closed.spec(), "H1", jobs=1).error_control.excess is None


def test_an_exact_value_contradicts_it_however_slightly():
    options = {"method": "exact", "jobs": 1}
    above = phase23.simulate(with_true_error(0.0251, calculable=True), **options)
    assert above.error_control.excess.contradicts
    at = phase23.simulate(with_true_error(0.025, calculable=True), **options)
    assert at.error_control.excess is None


def test_it_must_hold_with_a_non_binding_rule_ignored():
    excess = phase23.simulate(with_true_error(0.04, futility=0.6), jobs=1).error_control.excess
    assert (excess.metric, excess.contradicts) == ("familywise_error_nonbinding", True)


def test_the_trials_of_a_check_count():
    result = phase23.simulate(with_true_error(0.028), trials=1000, check=True, jobs=1)
    assert result.error_control.excess.value == result.constraints[0].check.value
    assert result.error_control.excess.contradicts


def test_the_points_of_a_region_and_the_nearby_nulls_count():
    region = {"scenarios.H0": {"bias": 0, "region": {"bias": [0, 0.6]}}}
    in_a_region = phase23.simulate(phase23.load_spec(closed.spec(), region), jobs=1)
    nearby = phase23.calibrate(closed.spec(), jobs=1)
    for result in (in_a_region, nearby):
        assert "In H0 with bias = 0.6 the familywise type I error is 0.05" in statement(result)
        assert result.error_control.excess.contradicts


@pytest.mark.parametrize(
    ("example", "bounds"),
    [
        ("group_sequential", {"trial.efficacy": {"z": [1.96] * 5}, "trial.futility": None}),
        ("anderson_adaptive", {"trial.phase3.efficacy": {"z": [3, 2, 1.96]}}),
    ],
)
def test_a_report_does_not_give_alpha_as_the_level_of_written_bounds(example, bounds):
    def levels(overrides):
        facts = design(example, overrides).synopsis().facts()
        return [label for label, _ in facts if "significance level" in label]

    assert len(levels(bounds)) == len(levels({})) - 1


@pytest.mark.xdist_group("trial")
def test_a_composed_trial_states_the_level_that_it_has_or_withdraws_it():
    """Three looks at 1.96 have 0.0536 by Armitage's recursion; rare events have about 0.034."""
    written = phase23.simulate(DATA / "frequentist/written_bounds.yaml", trials=100, jobs=1)
    assert "0.0536" in statement(written)
    rare = phase23.simulate(DATA / "claims/rare_events.yaml", jobs=1)
    assert rare.is_contradicted
    assert "at most" not in " ".join([render(rare, "markdown"), *rare.rules])
