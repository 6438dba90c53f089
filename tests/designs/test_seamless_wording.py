"""What a seamless design says of itself. The expected words follow from each spec."""

import numpy as np
import pytest

import phase23

TEST = "trial.test"


def design(example, overrides=None):
    return phase23.load_spec(example, overrides)._design


@pytest.mark.parametrize(
    ("example", "overrides", "words"),
    [
        ("dose_optimization", {}, "240 os events on the control and the remaining arm."),
        ("dose_optimization", {f"{TEST}.stage1_follow_up": {"time": 20}}, "cut off at 20 months"),
        ("copd", {}, "dropped at look 1 are not used"),
        ("copd", {"trial.allocation": 2}, "100 lung_function outcomes per arm and 50 on control"),
        ("enrichment", {}, "If neither does, the trial stops for futility."),
        ("select_binary", {}, "the combined p-value is converted to a Z"),
        ("tailor", {}, "if no arm is dropped"),
        ("mirros", {}, "randomized 2:1 to the experimental arm and a control"),
        ("mirros", {"trial.max_duration": 70}, "ends after 70 months at the latest"),
        ("mirros", {f"{TEST}.second": {"endpoint": "remission"}}, "only once os is confirmed"),
    ],
)
def test_the_rules_leave_out_nothing_that_changes_a_decision(example, overrides, words):
    assert words in " ".join(design(example, overrides).rules())


@pytest.mark.parametrize(("example", "is_stacked"), [("select_binary", True), ("copd", False)])
def test_chances_are_stacked_only_if_they_add_up(example, is_stacked):
    found = design(example)
    figures = found.figures({"H": dict.fromkeys(found.metrics(), 0.25)}, {})
    assert bool(figures) == is_stacked


def test_a_2_in_1_trial_is_compared_on_its_phase_three_results():
    result = phase23.simulate("two_in_one", "H1", trials=20, jobs=1)
    other = result.comparators["phase3_outright"].scenarios["H1"].metrics
    assert other["reject_phase3"].value == other["reject"].value > 0


def test_an_example_trial_shows_the_value_that_decided_it():
    found = design("two_in_one")
    trials = found.examples(found.spec.scenarios["H0"], 40, np.random.default_rng(1), 40)
    ways = set()
    for trial in trials:
        table = found.synopsis().example_table(trial.looks)
        first = dict(zip(table.columns, table.rows[0], strict=True))
        ways.add((float(first["Observed"]) >= 0.11, first["Decision"], table.rows[1][0]))
    assert ways == {(True, "go on", 2), (False, "end as phase II", "Phase II")}


@pytest.mark.parametrize(("example", "is_said"), [("mirros", True), ("tailor", False)])
def test_a_gate_on_another_endpoint_is_named_as_a_source_of_bias(example, is_said):
    caveats = " ".join(design(example).caveats("simulation"))
    assert ("no allowance for the condition on remission" in caveats) == is_said
