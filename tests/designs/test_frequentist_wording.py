"""What the frequentist designs' reports say of their looks. Expected values are the spec's."""

import numpy as np
import pytest

import phase23


def design_of(name, changes=None):
    return phase23.load_spec(name, changes)._design


def examples(design, scenario, count=1):
    """Each trial's table as it is saved, and as the report has it; both by column."""
    truth = design.spec.scenarios[scenario]
    for trial in design.examples(truth, count, np.random.default_rng(1), count):
        tables = trial.looks, design.synopsis().example_table(trial.looks)
        yield [dict(zip(one.columns, zip(*one.rows, strict=True), strict=True)) for one in tables]


@pytest.mark.xdist_group("stallard")
def test_stallards_report_names_the_arm_that_goes_on():
    changes = {"trial.arms": ["low", "mid", "high"], "scenarios.H1.theta": [0, 3, 0]}
    ((saved, shown),) = examples(design_of("stallard_select", changes), "H1")
    assert (saved["Going on"], saved["Decision"]) == (("mid", None), ("continue", "efficacy"))
    assert shown["Going on"] == ("mid", None)
    assert shown["Decision"] == ("go on", "positive result")


def test_a_two_sided_trial_that_shows_harm_is_not_said_to_be_futile():
    spec = {
        "format": 1,
        "design": "group_sequential",
        "trial": {"endpoint": "normal", "benefit": "higher", "alpha_two_sided": 0.05},
        "parameters": {"max_patients": 40},
        "scenarios": {"harm": {"mean_difference": -5}},
    }
    ((_, shown),) = examples(design_of(spec), "harm")
    assert shown["Decision"] == ("the control is better",)


@pytest.mark.parametrize("name", ["group_sequential", "anderson_adaptive"])
def test_only_a_time_limit_that_the_spec_sets_is_a_rule_of_the_trial(name):
    default, given = design_of(name), design_of(name, {"trial.max_duration": 60})
    assert "have not come" not in str(default.rules())
    assert "no time limit" in str(default.caveats("simulation"))
    assert "have not come after 60 months" in given.rules()[-1]
    assert "no time limit" not in str(given.caveats("simulation"))


def test_andersons_searched_values_number_the_looks_as_the_tables_do():
    """The example has one common look."""
    label = design_of("anderson_adaptive").synopsis().parameter_label
    assert label("phase3_events.1") == "events at look 3 in phase III"
    assert label("phase3.futility.z.0") == "futility bound of look 2 in phase III"
    assert label("phase2.efficacy.z.0") == "efficacy bound of look 2 in phase II"
    assert label("phase3.efficacy.z.0") == "efficacy bound of look 1 in phase III"
    assert label("futility.0") == "futility bound of look 1"


def test_andersons_figure_draws_no_bound_through_a_look_that_has_none():
    regions = design_of("anderson_adaptive").figures({}, {})[0]
    line = next(mark for mark in regions.marks if mark.label == "Phase III bounds")
    assert list(line.x) == [120, 176, 300, 176, 120]
    assert np.isnan(line.y).tolist() == [False, False, False, True, False]
