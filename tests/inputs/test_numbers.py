"""Numbers as they are typed in a spec. Expected values are plain arithmetic."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import phase23
from phase23.inputs.numbers import describe_number, read_number
from phase23.inputs.tree import parse_settings
from tests.support import refusal


def spec_with(example, *settings):
    return phase23.load_spec(example, parse_settings(settings)).to_dict()


@given(st.integers(-999, 999), st.integers(1, 999), st.sampled_from(["/", " / "]))
def test_a_fraction_is_its_quotient(above, below, stroke):
    assert read_number(f"{above}{stroke}{below}", whole=False) == above / below


def test_fractions_are_read_within_lists():
    spec = spec_with("group_sequential", "parameters.timing=[1/5, 2/5, 1/2, 2/3, 1]")
    assert spec["parameters"]["timing"] == [0.2, 0.4, 0.5, 2 / 3, 1]


@pytest.mark.parametrize(
    ("text", "value"),
    [("2:1", 2), ("1:2", 0.5), ("1.5:1", 1.5), ("1:1:1:1", 1), ("2:1:1:1", 0.5), ("1:1:1:2", 0.5)],
)
def test_an_allocation_is_experimental_to_control(text, value):
    assert spec_with("stallard_select", f"trial.allocation={text}")["trial"]["allocation"] == value


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("trial.alpha=1:40", "Write a fraction"),
        ("trial.alpha=1/0", "expected a number"),
        ("trial.allocation=1:2:3", "equal shares"),
        ("trial.arms=5/2", "a whole number"),
    ],
)
def test_a_quotient_that_will_not_do_is_refused(setting, cause):
    assert cause in refusal("stallard_select", parse_settings([setting]))


@pytest.mark.parametrize(
    ("example", "setting", "hinted"),
    [
        ("group_sequential", "parameters.timing=[0,5,1]", True),
        ("group_sequential", "parameters.timing=[0,400]", False),
        ("stallard_select", "parameters.n=[0,400]", False),
        ("stallard_select", "parameters.n=[0,45]", False),
        ("stallard_select", "truth.theta=[0,0]", False),
        ("stallard_select", "truth.theta=[0,0,0,1,0,3]", True),
        ("escalation_crm", "trial.doses=[1,3,2,4,5]", False),
        ("berry_dose_ranging", "trial.doses=[0,10,5]", False),
    ],
)
def test_decimal_commas_are_suggested_only_where_they_would_fit(example, setting, hinted):
    assert ("decimal comma" in refusal(example, parse_settings([setting]))) == hinted


@pytest.mark.parametrize(
    ("least", "most", "found", "words"),
    [
        (-1e12, 1e12, None, "a number"),
        (-1e12, 1e12, 2e12, "a number that is at most 1e12"),
        (1e-12, 1e12, -1, "a number that is above 0"),
        (1e-6, 1e6, 1e-7, "a number that is at least 1e-6 and at most 1,000,000"),
        (0.1, 10.0, 20, "a number that is at least 0.1 and at most 10"),
    ],
)
def test_limits_that_only_guard_the_arithmetic_are_named_when_passed(least, most, found, words):
    assert describe_number({"type": "number", "minimum": least, "maximum": most}, found) == words
