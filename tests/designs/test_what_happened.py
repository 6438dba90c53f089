"""`group_sequential`, `anderson` and `stallard` decide by what happened in the trial."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import phase23
from tests.designs import stallard_specs as stallard
from tests.designs.stallard_specs import analyze, groups
from tests.support import SIGMAS, design, refusal

STAGE_ONE = [(0, 1, 40, 0.0), (1, 1, 40, 0.1), (2, 1, 40, 0.4), (3, 1, 40, 0.2)]
POCOCK = {"efficacy": {"family": "ld_pocock"}}


def means(timing, **trial):
    return {
        "format": 1,
        "design": "group_sequential",
        "trial": {"endpoint": "normal", "benefit": "higher", "alpha": 0.025, **trial},
        "parameters": {"timing": timing},
        "scenarios": {"H0": {"mean_difference": 0}, "H1": {"mean_difference": 0.4}},
    }


def values(*stages):
    """Stages of (patients, difference), with one patient entering in each unit of time."""
    arm = np.arange(sum(size for size, _ in stages)) % 2
    shift = np.concatenate([np.full(size, difference) for size, difference in stages])
    noise = np.resize([1, 1, -1, -1], len(arm))
    return {"arm": arm, "value": arm * shift + noise, "entry": np.arange(len(arm)) + 1}


def deaths(events, delay=0, patients=None):
    order = np.arange(patients or events)
    return {
        "arm": order % 2,
        "time": 1 + order + delay * (order % 2),
        "event": 1 * (order < events),
    }


def level(correlations, bounds):
    """The chance that one of some standard normals reaches its bound, by scipy."""
    cov = np.array(correlations, float)
    return 1 - stats.multivariate_normal(cov=cov, seed=1, abseps=1e-6).cdf(bounds)


def two_looks(share, bounds):
    return level([[1, share**0.5], [share**0.5, 1]], bounds)


# Data that reach no look


@pytest.mark.parametrize(
    ("spec", "data", "look"),
    [
        (means([100, 200], **POCOCK), values((48, 1.5)), 1),
        (means([100, 200]), values((160, 0.4)), 2),
        ("anderson_adaptive", deaths(60, -0.5), 1),
        (stallard.document(POCOCK, [80, 200]), groups(*STAGE_ONE[:3], (3, 1, 40, 1)), 1),
        (stallard.document({}, [40, 200]), groups(*STAGE_ONE, (0, 2, 100, 0), (2, 2, 100, 0.4)), 2),
    ],
)
def test_data_short_of_a_look_give_no_decision_unless_it_is_named(spec, data, look):
    found = analyze(spec, data)
    assert (found.decision, found.statistics["look"]) == ("continue", None)
    assert f"--look {look}" in found.conclusion
    assert analyze(spec, data, look=look).decision != "continue"


@pytest.mark.parametrize(
    ("spec", "data"),
    [
        (means([100, 200]), values((8, 0)) | {"value": np.full(8, np.nan)}),
        ("group_sequential", deaths(0, patients=8)),
        ("anderson_adaptive", deaths(0, patients=8)),
        ("stallard_select", groups(*[(arm, 1, 2, np.nan) for arm in range(4)])),
    ],
)
def test_a_trial_without_outcomes_continues(spec, data):
    assert "no look is due" in analyze(spec, data).conclusion.lower()


def test_a_stop_stands_between_looks():
    data = values((100, 0.8), (60, -1))
    assert analyze(means([100, 200]), data, previous=[100]).decision == "efficacy"
    spec = stallard.document({"futility": {"z": [1.9], "binding": True}}, [40, 200])
    assert analyze(spec, groups(*STAGE_ONE, (0, 2, 60, 0), (2, 2, 60, 1))).decision == "futility"


def test_phase_two_is_not_positive_after_a_binding_stop():
    """The first 120 deaths, by month 10, favour neither arm. The later ones favour the new."""
    order = np.arange(260)
    arm, early = order % 2, order < 120
    time = np.where(early, 1 + order, 300 + order + 200 * arm)
    data = {"arm": arm, "entry": 0 * order, "time": time.clip(max=540) / 30}
    data["event"] = 1 * (time < 540)
    options = {"stage": 2, "look": 2, "previous": [120]}
    assert analyze("anderson_adaptive", data, **options).statistics["stopped_at"] == 1
    free = phase23.load_spec("anderson_adaptive", {"trial.futility_binding": False})
    assert analyze(free, data, **options).decision == "efficacy"


# The looks as they were held


def test_an_earlier_look_can_be_given_by_its_time():
    spec, data = means([100, 200]) | {"time_unit": "months"}, values((200, 0.3))
    by_time = analyze(spec, data, previous=["88 months"])
    assert by_time.cutoffs == analyze(spec, data, previous=[88]).cutoffs


def test_earlier_looks_that_cannot_have_been_as_planned_are_a_question():
    with pytest.raises(phase23.InputError, match="--previous"):
        analyze(means([100, 200]), values((80, 0.3)), look=2)


def test_written_bounds_keep_their_level_at_other_counts():
    spec = means([180, 200], alpha=None, efficacy={"z": [2.2, 2.02]})
    bounds = analyze(spec, values((200, 0.3)), previous=[40]).cutoffs["upper_by_look"]
    assert bounds[0] == 2.2
    assert two_looks(0.2, bounds) == pytest.approx(two_looks(0.9, [2.2, 2.02]), abs=2e-5)

    spec = stallard.document({"efficacy": {"z": [None, 2.1854]}}, [40, 200])
    late = groups(*[(arm, 1, 80, 0.1 * arm) for arm in range(4)], (0, 2, 120, 0), (3, 2, 120, 0))
    # The bound of a selection at 80 of 200, which test_stallard_history has from scipy.
    assert analyze(spec, late).cutoffs["upper"] == pytest.approx(2.254, abs=1e-3)


def test_bounds_follow_the_information_of_strata_that_fill_up():
    """By look 1, 20 of the 100 pairs are complete, and 60 patients wait for their partner."""
    site = np.r_[np.arange(20).repeat(2), np.arange(20, 80), np.arange(20, 80), 80:100:0.5] // 1
    arm = np.r_[np.arange(100) % 2, np.arange(1, 61) % 2, np.arange(40) % 2]
    noise = np.random.default_rng(1).normal(size=200)
    data = {"arm": arm, "value": noise, "site": site.astype(int), "entry": np.arange(200)}
    found = analyze(means([100, 200], **POCOCK), data, strata="site")
    assert two_looks(0.2, found.cutoffs["upper_by_look"]) == pytest.approx(0.025, abs=2e-5)


@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_dunnetts_correlation_is_that_of_the_files_sizes(test):
    """With three controls for each patient of an arm, the correlation is 1/4."""
    spec = stallard.document({"test": test}, [30, 90])
    data = groups((0, 1, 90, 0), (1, 1, 30, 0.2), (2, 1, 30, 0.49), (3, 1, 30, 0))
    found = analyze(spec, data, look=1, final=True)
    cov = 0.25 + 0.75 * np.eye(3)
    assert found.statistics["p_value"] == pytest.approx(
        level(cov, [0.49 * 22.5**0.5] * 3), abs=2e-5
    )
    assert found.decision == "futility"
    if test == "maximum":  # mvtnorm's qmvnorm
        assert found.cutoffs["upper"] == pytest.approx(2.379453, abs=2e-4)


@pytest.mark.parametrize("with_stage", [True, False])
def test_a_late_patient_on_a_dropped_arm_moves_no_stage(with_stage):
    spec = stallard.document(stallard.COMBINATION | stallard.CLOCK, [40, 110], H1=[0, 0, 0.4])
    found = design(spec)
    (trial,) = found.examples(found.spec.scenarios["H1"], 2, np.random.default_rng(1), 1)
    data = {name: one for name, one in trial.patients.items() if with_stage or name != "stage"}
    stray = {"arm": 1 + (trial.options.selected == 1), "entry": 14, "value": 0, "stage": 2}
    with_stray = {name: np.append(one, stray[name]) for name, one in data.items()}
    before, after = (analyze(spec, one, look=2).statistics for one in (data, with_stray))
    assert after["statistic"] == pytest.approx(before["statistic"])


def test_a_result_that_rests_on_a_refuted_sigma_is_a_question():
    data = groups(*STAGE_ONE, (0, 2, 160, 0), (2, 2, 160, 0.25))
    data["value"] = data["value"] + np.resize([1, -1], len(data["value"]))
    with pytest.raises(phase23.InputError, match="variance=estimated"):
        analyze(stallard.document({}, [40, 200]), data)


# Conditional power


def test_conditional_power_before_the_adaptation_allows_for_the_choice_of_phase():
    changes = {"parameters.common_events": [60, 120], "parameters.futility": [None, 0.58]}
    spec = phase23.load_spec("anderson_adaptive", changes | {"calibration": None})
    found, derived = analyze(spec, deaths(60, 4), look=1), spec._design.derived()
    gains, draws = np.array([[60], [56], [124]]), 100_000
    steps = np.random.default_rng(1).normal(-math.log(0.7) / 2 * gains, gains**0.5, (3, draws))
    score = found.statistics["z"] * 60**0.5 + steps.cumsum(axis=0)
    z = score / np.sqrt([[120], [176], [300]])
    crossed = z >= np.array(derived["upper"][1:])[:, None]
    small = (z[0] >= 0.58) & (z[1] >= derived["phase2"]["upper"][-1])
    power = np.where(z[0] >= 1.23, crossed.any(axis=0), small).mean()
    stated = found.statistics["conditional_power_alternative"]
    assert stated == pytest.approx(power, abs=SIGMAS * 0.5 / draws**0.5)


def test_a_combination_test_stops_on_the_conditional_power_that_it_states():
    trial = stallard.COMBINATION | {"futility": {"conditional_power": [0.3]}}

    def at(effect):
        data = groups((0, 1, 40, 0), (1, 1, 40, 0), (2, 1, 40, effect), (3, 1, 40, 0))
        return analyze(stallard.document(trial, [40, 200]), data)

    edge = optimize.brentq(
        lambda x: at(x).statistics["conditional_power"] - 0.3, 0.1, 0.4, xtol=1e-4
    )
    assert [at(edge + gap).decision for gap in (-1e-3, 1e-3)] == ["futility", "continue"]
    several = stallard.document(trial | {"selection": {"best": 2}}, [40, 200])
    assert "give `z` or `difference`" in refusal(several, None)


def test_conditional_power_counts_the_patients_and_the_futility_rule_that_remain():
    """Stage 1 has 60 in place of 40, so stage 2 has 60 at the weight of 80."""
    trial = stallard.COMBINATION | {"arms": 1, "futility": {"difference": [None, 0.2]}}
    spec = stallard.document(trial, [40, 120, 200], H1=[0.25])
    found = analyze(spec, groups((0, 1, 60, 0), (1, 1, 60, 0.2)), look=1)
    # The estimate at look 2 reaches 0.2 just if stage 2's does.
    second, weights = stats.norm(0.25 * 30**0.5), np.sqrt([0.2, 0.4, 0.4])

    def wins(z):
        needed = (1.959964 - weights[0] * 0.2 * 30**0.5 - weights[1] * z) / weights[2]
        return stats.norm.sf(needed - 0.25 * 40**0.5)

    key, expected = "conditional_power_alternative", second.expect(wins, lb=0.2 * 30**0.5)
    assert found.statistics[key] == pytest.approx(expected, abs=SIGMAS * found.errors[key])


# Coverage


def test_the_upper_limit_after_a_stop_for_futility_has_its_level():
    """At that limit, a stop at look 1 or as low a Z at look 2 has the chance 0.025."""
    spec = means([100, 200, 300], efficacy={"family": "final"}, futility={"z": [0.5, 1]})
    found = analyze(spec, values((100, 0.2), (100, 0.04))).statistics
    se = found["difference"] / found["z"]
    mean = found["z"] + (found["interval"][1] - found["difference"]) / se
    as_low = two_looks(0.5, [mean * 0.5**0.5 - 0.5, mean - found["z"]])
    assert as_low == pytest.approx(0.025, abs=1e-3)


def test_a_large_effect_between_unequal_arms_gets_score_limits():
    """With one look, Z against either limit as a margin is ±1.96."""
    rng, arm = np.random.default_rng(2), np.arange(200) % 4 > 0
    data = {"arm": 1 * arm, "time": rng.exponential(9 + 18 * arm), "event": np.ones(200, int)}
    spec = means([200], endpoint="survival", benefit="lower", allocation=3)
    spec["trial"]["accrual"] = {"rate": 20, "max_patients": 200}
    spec["scenarios"] = {"H0": {"median_control": 6}}
    limits = analyze(spec, data).statistics["interval"]
    against = [phase23.load_spec(spec, {"trial.margin": limit}) for limit in limits]
    z = [analyze(one, data).statistics["z"] for one in against]
    assert z == pytest.approx([-1.959964, 1.959964], abs=1e-4)


# Specs


@pytest.mark.parametrize(
    "spec",
    [
        means([100, 200], futility={"difference": [0.1]}),
        stallard.document(
            {"futility": {"conditional_power": [0.2], "assuming": "alternative"}}, [40, 200]
        ),
        phase23.load_spec("anderson_adaptive", {"constraints": [], "calibration": None}).to_dict(),
    ],
    ids=lambda spec: spec["design"],
)
def test_a_design_does_not_depend_on_the_order_of_its_scenarios(spec):
    truths = {
        "group_sequential": [{"mean_difference": 0.4, "sigma": one} for one in (1, 2)],
        "stallard": [{"theta": [0, 0, one]} for one in (0.2, 0.4)],
        "anderson": [{"hazard_ratio": one} for one in (0.6, 0.7)],
    }
    named = list(zip("ab", truths[spec["design"]], strict=True))
    first, second = (design(spec | {"scenarios": dict(one)}) for one in (named, named[::-1]))
    assert first.derived() == second.derived()


def test_a_trial_is_planned_for_the_scenario_that_is_nearest_to_truth():
    spec = means([100, 200], futility={"difference": [0.1]})
    spec["truth"] = {"mean_difference": 0.4, "sigma": 2}
    spec["scenarios"] = {"a_noisier": {"sigma": 4}, "usual": {}}
    assert design(spec).derived()["lower"][0] == pytest.approx(0.1 / 2 * 5)


@pytest.mark.parametrize("margin", [0, -1])
@pytest.mark.parametrize(
    "spec",
    ["group_sequential", "anderson_adaptive", stallard.document(stallard.SURVIVAL, [25, 60])],
    ids=["group_sequential", "anderson", "stallard"],
)
def test_a_hazard_ratio_of_zero_or_less_is_no_margin(spec, margin):
    assert "trial.margin" in refusal(spec, {"trial.margin": margin})


@pytest.mark.parametrize("hazard", [3, 1e9])
def test_losses_that_cannot_be_made_up_for_are_refused_at_once(hazard):
    spec = stallard.document(stallard.CLOCK, [25, 60])
    assert "too few to make up for" in refusal(spec, {"truth.dropout_hazard": hazard})
