"""Slips that would otherwise pass in silence, or get errors that mislead."""

import pytest

import phase23
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.interim.exhibits import inference_table
from tests.support import refusal

HEALING = {
    "format": 1,
    "design": "seamless",
    "trial": {
        "arms": ["gel", "foam", "film", "spray"],
        "accrual": {"rate": 7},
        "endpoints": {"area": {"type": "normal", "benefit": "lower"}}
        | {"healing": {"type": "survival", "benefit": "shorter"}},
        "test": {"endpoint": "healing"},
    },
    "parameters": {
        "patients": 420,
        "looks": {
            "choose": {"outcomes": 100, "of": "area", "select": {"by": "area", "best": 1}},
            "final": {"events": 240},
        },
    },
    "truth": {"control": {"area": {"mean": 60, "sigma": 30}, "healing": {"median": 18}}},
    "scenarios": {"H0": {}, "H1": {"experimental": {"area": 45, "healing": [1, 1.2, 1.5, 1.3]}}},
}
POWER = {"constraints": [{"metric": "reject", "scenarios": ["H1"], "min": 0.8}]}
UNSIZED = {"trial.beta": None, "trial.sized_for": None, "trial.futility": None}
UNSIZED |= {"parameters.max_events": 100, "calibration": None}


@pytest.mark.parametrize(
    ("spec", "ratio", "words"),
    [
        (HEALING, "1:1:2", "3 shares, but the trial has 5 arms"),
        ("stallard_select", "1:1:1:1:2", "5 shares, but the trial has 4 arms"),
        ("group_sequential", "1:1:2", "3 shares, but the trial has 2 arms"),
    ],
)
def test_a_long_ratio_needs_a_share_for_each_arm(spec, ratio, words):
    assert words in refusal(spec, {"trial.allocation": ratio})


@pytest.mark.parametrize("ratio", ["1:2", "1:1:1:1:2"])
def test_a_ratio_may_list_all_arms_or_two(ratio):
    spec = phase23.load_spec(HEALING, {"trial.allocation": ratio})
    assert spec.to_dict()["trial"]["allocation"] == 0.5


def test_a_hazard_ratio_has_two_terms():
    assert "two terms" in refusal("group_sequential", {"scenarios.H1.hazard_ratio": "1:1:2"})


@pytest.mark.parametrize(
    ("spec", "key", "value", "words"),
    [
        (HEALING, "experimental.healing", {"median": 12}, "the control's median over"),
        (HEALING, "experimental.healing", [1, {"median": 12}, 1, 1], "the control's median over"),
        (HEALING, "experimental.healing", {"hazard": 0.1, "cure": 0.2}, "give a hazard ratio"),
        (HEALING, "experimental.area", {"mean": 45, "sigma": 30}, "as a plain number"),
        ("exacerbations", "experimental.exacerbations", {"rate": 1, "dispersion": 1}, "rate ratio"),
        ("exacerbations", "experimental.exacerbations", [0.8, {"rate": 0.06}], "rate ratio"),
        ("repeated_visits", "experimental.score", {"means": [1, 2, 3], "sigma": 4}, "only `means`"),
        ("group_sequential", "median_experimental", 12, "the control's median over"),
        ("anderson_adaptive", "median", 12, "the control's median over"),
    ],
)
def test_an_arm_described_like_the_control_gets_one_error(spec, key, value, words):
    (error,) = refusal(spec, {f"scenarios.H1.{key}": value}).splitlines()
    assert words in error


@pytest.mark.parametrize(
    ("spec", "name", "keys"),
    [
        ("baseline_adjusted", "after", {"type": "normal", "scale": "ratio"}),
        ("delayed_effect", "os", {"type": "survival", "statistic": {"rmst": 9}, "scale": "ratio"}),
        ("stroke_scale", "rankin", {"type": "ordinal", "levels": 7, "scale": "difference"}),
    ],
)
def test_a_scale_that_would_not_be_used_is_refused(spec, name, keys):
    """A margin on it would be read on the other one."""
    assert "only a binary endpoint" in refusal(spec, {f"trial.endpoints.{name}": keys})


def benefit_notes(spec, overrides):
    return [note for note in phase23.load_spec(spec, overrides).notes if "benefit: " in note]


@pytest.mark.parametrize(
    ("spec", "overrides", "words"),
    [
        (HEALING, {"trial.endpoints.healing.benefit": None}, "`benefit: shorter`"),
        (HEALING, {"trial.endpoints.area.benefit": None}, "`benefit: lower`"),
        ("stallard_select", {"scenarios.H1.theta": [0, 0, -0.3]}, "`benefit: lower`"),
        ("group_sequential", UNSIZED | {"trial.benefit": "higher"}, "`benefit: lower`"),
    ],
)
def test_a_benefit_that_points_the_wrong_way_gets_a_note(spec, overrides, words):
    (note,) = benefit_notes(spec, overrides)
    assert words in note


def test_harm_beside_a_benefit_gets_a_note_only_where_power_is_asked():
    mixed = {"scenarios.H1.experimental.healing": 0.7, "scenarios.H2.experimental.healing": 1.5}
    assert not benefit_notes(HEALING, mixed)
    (note,) = benefit_notes(HEALING, mixed | POWER)
    assert "in H1, where a constraint asks for power" in note


@pytest.mark.parametrize(
    "overrides",
    [
        {"scenarios.H1.experimental.area": 70},
        {"trial.endpoints.healing.margin": 0.7, "scenarios.H1.experimental.healing": 0.95},
    ],
    ids=["a stated direction of an untested endpoint", "within the margin"],
)
def test_a_worse_arm_may_be_meant(overrides):
    assert not benefit_notes(HEALING, overrides | POWER)


def test_a_margin_that_belongs_to_the_other_direction_gets_a_note():
    slip = {"trial.endpoints.healing": {"type": "survival", "margin": 0.8}}
    slip |= {"scenarios.H0.experimental.healing": 0.8}
    (note,) = phase23.load_spec(HEALING, slip).notes
    assert "or check `benefit`" in note


@pytest.mark.parametrize("repeated", [None, (0.5, 1.1)])
def test_a_table_explains_a_repeated_interval_only_if_it_has_one(repeated):
    found = dict.fromkeys(["estimate", "interval", "adjusted_p_value"]) | {"confidence": 0.95}
    found |= {"naive_estimate": 0.7, "naive_interval": (0.6, 0.9), "repeated_interval": repeated}
    note = inference_table("gel", TimeToEvent.sole(), found).note
    assert "naive" in note
    assert ("repeated" in note) == bool(repeated)
