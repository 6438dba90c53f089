"""A new user's mistakes. Each gets one error, which points to the mend and to nothing else."""

import pytest

import phase23
from phase23.inputs.examples import example_text
from phase23.inputs.text import best_guess
from phase23.inputs.tree import parse_settings
from tests.support import refusal


def error_of(example, *settings):
    return refusal(example, parse_settings(settings))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("acrual", "accrual"),
        ("btea", "beta"),
        ("MaxDuration", "max_duration"),
        ("events", "max_events"),
        ("accrual_rate", "accrual"),
        ("HR", "hazard_ratio"),
        ("power", "beta"),
        ("margin", None),
        ("timing", None),
        ("dropout", None),
        ("max", None),
    ],
)
def test_a_guess_is_a_misspelling_a_longer_form_or_a_synonym(typed, meant):
    choices = ["accrual", "beta", "endpoint", "hazard_ratio", "max_duration", "max_events"]
    assert best_guess(typed, choices) == meant


@pytest.mark.parametrize(
    ("example", "setting", "words"),
    [
        ("thall_cpt", "trial.margin=1.3", "unknown key. Choose from arms,"),
        ("dose_optimization", "trial.margin=1.3", "It belongs under `trial.endpoints.NAME`."),
        ("group_sequential", "trial.timing=[1]", "It belongs under `parameters`."),
        ("group_sequential", "seed=1", "It belongs under `simulation`."),
        ("group_sequential", "trial.scenarios={}", "It belongs at the top level."),
        ("group_sequential", "parameters.events=300", "Did you mean 'max_events'?"),
        ("group_sequential", "trial.dropout=0.1", "'dropout_hazard', under `truth`?"),
        ("group_sequential", "trial.power=0.9", "'beta' (1 - power)?"),
        ("group_sequential", "trial.endpoint=continuous", "Did you mean 'normal'?"),
        ("group_sequential", "constraints.0.metric=alpha", "Did you mean 'reject'"),
        ("group_sequential", "trial.alpha=2.5", "write 2.5%"),
        ("group_sequential", "trial.efficacy=ld_obf", "Write {family: ld_obf}"),
        ("group_sequential", "trial.futility=none", "write null"),
        ("group_sequential", "constraints.0.scenarios=H0", "square brackets"),
        ("group_sequential", "trial.accrual={duration:28}", "`duration: 28`"),
        ("stallard_select", "truth.theta=0.3", "square brackets"),
        ("stallard_select", "trial.rho=2", "below 1. Found"),
        ("stallard_select", "calibration.search.theta=any", "a true value"),
        ("stallard_select", "calibration.search.alhpa=any", "Did you mean 'alpha'?"),
        ("dose_optimization", "parameters.looks.selection.select=best", "with rule. Found"),
        ("berry_dose_ranging", "truth.placebo=x", "expected a number. Found"),
    ],
)
def test_a_wrong_setting_gets_one_error_that_points_the_way(example, setting, words):
    (message,) = error_of(example, setting).splitlines()
    assert words in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("scenarios:\n", "scenario:\n", "Did you mean 'scenarios'?"),
        ("truth:", "truht:", "Did you mean 'truth'?"),
        ("H1: {hazard_ratio", "H1: {hazzard_ratio", "Did you mean 'hazard_ratio'?"),
        ("H1: {hazard_ratio", "H1: {benefit_size", "unknown key"),
        ("alpha: 0.025", "alpha:0.025", "a space after the colon"),
        ("alpha: 0.025", "alpha = 0.025", "`key: value`"),
        ("  beta:", "   beta:", "the same indentation"),
        ("format: 1", "```yaml\nformat: 1", "backticks"),
        ("name: Two-arm", "name: Study 1: two-arm", "in quotes"),
    ],
)
def test_a_slip_in_a_file_gets_one_error_with_its_line(tmp_path, old, new, words):
    text = example_text("group_sequential")
    line = text[: text.index(old)].count("\n") + 1
    path = tmp_path / "spec.yaml"
    path.write_text(text.replace(old, new, 1))
    (message,) = [one for one in refusal(path, {}).splitlines() if not one.startswith(" ")]
    assert f"line {line}: " in message
    assert words in message


def test_a_missing_key_is_placed_at_its_section_and_says_what_it_holds():
    line = example_text("berry_predictive").splitlines().index("parameters:") + 1
    message = error_of("berry_predictive", "calibration=null", "parameters.n=null")
    assert f"line {line}: parameters.n: this key is missing; expected a whole number" in message


def test_no_line_is_blamed_for_a_missing_section():
    message = error_of("simon_two_stage", "calibration=null", "parameters=null")
    places = [line.split(": this key is missing")[0] for line in message.splitlines()]
    assert places == [f"simon_two_stage: parameters.{key}" for key in ("n1", "r1", "n", "r")]


@pytest.mark.parametrize(
    ("searched", "words"),
    [("n.0", "parameters.n: expected at least 2 items"), ("n.1", "n.0: this key is missing")],
)
def test_a_list_that_the_search_fills_only_in_part_is_named(searched, words):
    search = f"calibration.search={{{searched}: [10, 50]}}"
    assert words in error_of("stallard_select", "parameters={}", search)


def test_a_searched_name_that_passes_through_a_list_is_told_to_name_an_item():
    listed = {"parameters.looks.gate.require": [{"of": "remission", "odds_ratio": 2}]}
    with pytest.raises(phase23.InputError, match=r"such as looks\.gate\.require\.0\.odds_ratio"):
        phase23.load_spec("mirros", listed)
