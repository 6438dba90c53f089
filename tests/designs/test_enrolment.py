"""Enrolment that rests, decisions that take time, and a ratio that changes."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.samplers.by_event import ByEvent
from phase23.trial.samplers.sums.sampler import BySums
from tests.seamless_cases import NORMAL, metrics, per_arm, spec
from tests.support import agrees, cases

pytestmark = pytest.mark.xdist_group("trial")

EVEN = {"rate": 10, "arrivals": "even"}  # the n-th patient enters at (n - 0.5) / 10
NULL = {"H0": {}}


def measured(looks, arms=1, delay=0, patients=None, test=None, scenarios=NULL, **trial):
    endpoints = {"y": NORMAL | {"delay": delay}}
    trial = {"accrual": EVEN} | trial
    return spec(arms, endpoints, looks, scenarios, test, None, patients, **trial)


def plan_of(source):
    return phase23.load_spec(source)._design.plan


def sampler_of(source):
    plan = plan_of(source)
    return plan.sampler(plan.scenario(plan.planned_on))


def assert_as_by_patient(source, names, trials):
    quick = metrics(source, trials=trials)
    (plain,) = phase23.simulate(
        source, method="reference", trials=trials, jobs=1
    ).scenarios.values()
    for name in names:
        assert agrees(quick[name], plain.metrics[name].value, plain.metrics[name].se), name


@pytest.mark.parametrize("example", ["paused_gate", "two_to_one_after_selection"])
def test_an_example_agrees_with_a_separate_implementation(example):
    (case,) = (one for one in cases("endpoints") if one["example"] == example)
    for scenario, expected in case["scenarios"].items():
        found = metrics(example, scenario, 2500, case["changes"])
        assert [name for name, one in expected.items() if not agrees(found[name], *one)] == []


# A look's patients


@pytest.mark.parametrize(
    ("total", "at_a_stop", "duration"),
    # The look falls at 3.95 + 5. After a rest at 60, the other 140 enter by 8.95 + 14.
    [(60, 60, 27.95), (150, 90, 24.95)],
)
@pytest.mark.parametrize("goes_on", [False, True])
def test_enrolment_rests_at_the_total_and_nobody_waits(total, at_a_stop, duration, goes_on):
    gate = {"outcomes": 40, "patients": total, "require": {"z": -9 if goes_on else 9}}
    source = measured({"gate": gate, "final": {"outcomes": 200}}, delay=5.01)
    found = metrics(source, trials=20)
    assert found["patients"].value == (200 if goes_on else at_a_stop)
    expected = duration + 0.01 * (1 + (total == 60)) if goes_on else 8.96
    assert found["duration"].value == pytest.approx(expected)
    assert plan_of(source).course[0].patients == pytest.approx(at_a_stop, abs=0.2)


def test_a_total_holds_at_the_looks_before_it():
    looks = {
        "first": {"time": 9, "require": {"z": 9}},
        "second": {"time": 12, "patients": 50},
        "final": {"outcomes": 200},
    }
    assert metrics(measured(looks), trials=20)["patients"].value == 50


def test_sums_rest_as_patients_do():
    choice = {"outcomes": 45, "patients": 70, "require": {"z": 0}, "select": {"best": 1}}
    looks = {"choice": choice, "final": {"time": 20}}
    better = {"H1": {"experimental": {"y": [0.2, 0.4]}}}
    source = measured(looks, 2, 2.5, scenarios=better, accrual={"rate": 10})
    assert sampler_of(source) is BySums
    assert_as_by_patient(source, ("reject", "patients", "duration", "select_2"), 4000)


def test_conditional_power_foresees_a_rest():
    """By the last look 60 + 10 (20 - 12) patients have entered, and not 200."""
    looks = {"now": {"outcomes": 40}, "gate": {"time": 12, "patients": 60}, "final": {"time": 20}}
    arm = np.arange(40) % 2
    data = {"arm": arm, "entry": (np.arange(40) + 1) / 10, "y": 0.4 * arm}
    found = phase23.analyze(measured(looks), data, look=1, at=4, control=0)
    z, share = 0.4 * math.sqrt(10), 40 / 140
    expected = stats.norm.sf((stats.norm.isf(0.025) - z / math.sqrt(share)) / math.sqrt(1 - share))
    assert found.statistics["conditional_power"][0] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.looks.phase2.patients": 110}, "rest below what look `phase2` needs"),
        ({"parameters.looks.final.patients": 400}, "no enrolment follows the last look"),
    ],
)
def test_a_total_that_cannot_be_is_refused(changes, words):
    with pytest.raises(phase23.InputError, match=words):
        phase23.load_spec("paused_gate", changes)


# The time to a decision. Sizes and dates are worked out by hand, from even arrivals.


def costs(source):
    found = metrics(source, trials=20)
    return found["patients"].value, round(found["duration"].value, 6)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"require": {"z": 9}}, (60, 5.97)),
        ({"require": {"z": 9}, "patients": 50}, (50, 5.97)),
        ({"require": {"z": 9}, "pause": True}, (40, 5.97)),
        ({}, (100, 11.97)),
        ({"pause": True}, (100, 13.99)),
        ({"patients": 50}, (100, 12.99)),
    ],
)
def test_patients_enter_until_the_decision(keys, expected):
    looks = {"gate": {"outcomes": 40, **keys}, "final": {"outcomes": 100}}
    source = measured(looks, decision_lag=2.02)
    assert costs(source) == expected
    end = plan_of(source).course[0 if "require" in keys else 1]
    assert (end.committed, end.effective_at) == pytest.approx(expected, abs=0.21)


def test_an_arm_takes_patients_until_it_is_dropped():
    """It has a third of the 60 + 30, who count toward no later look."""
    looks = {"choice": {"outcomes": 60, "select": {"best": 1}}, "final": {"outcomes": 200}}
    source = measured(looks, 2, decision_lag=3.02)
    assert costs(source)[0] == 230
    assert plan_of(source).tests[0].stage_counts[:, -1] == pytest.approx([40, 160])


def test_a_raised_size_takes_effect_late():
    """Enrolment ends at 4.95, and the 100 more enter from the decision at 6.97."""
    resize = {"power": 0.999999, "effect": 0.001, "most": 150}
    looks = {"interim": {"outcomes": 10, "resize": resize}, "final": {"outcomes": 50}}
    assert costs(measured(looks, decision_lag=6.02)) == (150, 22.99)


def test_the_others_enter_until_the_trial_is_enriched():
    """Half of the 40 + 30 are outside the subgroup, and then nobody."""
    looks = {"choice": {"outcomes": 40, "enrich": {"difference": 0}}, "final": {"outcomes": 100}}
    apart = {"H1": {"prevalence": 0.5, "experimental": {"y": {"subgroup": 5, "others": -50}}}}
    source = measured(looks, scenarios=apart, subgroup="marker", decision_lag=3.02)
    assert agrees(metrics(source, trials=500)["patients"], 135)


def test_a_look_that_is_put_off_keeps_the_level():
    """It has 200 outcomes and not 60, and so correlates less with the first."""
    looks = {"first": {"outcomes": 50}, "final": {"outcomes": 60}}
    test = {"efficacy": {"family": "ld_pocock"}}
    source = measured(looks, patients=200, test=test, alpha=0.1, decision_lag=15.02)
    found = metrics(source, trials=12_000)
    assert agrees(found["reject"], 0.1)
    assert agrees(found["duration"], 19.97 + 15.02 * (1 - found["early_stop"].value))


def test_theory_has_the_lag_in_its_costs():
    looks = {"gate": {"fraction": 0.4, "require": {"z": 0}}, "final": {}}
    scenarios = {"H1": {"experimental": {"y": 0.4}}} | NULL
    source = measured(looks, scenarios=scenarios, decision_lag=2, beta=0.2, sized_for="H1")
    first, last = (one.count for one in plan_of(source).timings)
    found = phase23.simulate(source, "H0", method="exact").scenarios["H0"].metrics
    assert found["patients"].value == pytest.approx((first + 20 + last) / 2, abs=0.01)
    assert found["duration"].value == pytest.approx((first + last) / 20 + 2, abs=0.01)


def test_listed_events_have_the_lag_as_patients_do():
    looks = {"gate": {"events": 15, "require": {"z": 0}}, "final": {"events": 22}}
    truth = {"control": {"os": {"hazard": 0.0002}}}
    endpoints = {"os": {"type": "survival"}}
    trial = {"accrual": {"rate": 60}, "decision_lag": 9}
    source = spec(1, endpoints, looks, NULL, None, truth, 5000, **trial)
    assert sampler_of(source) is ByEvent
    assert_as_by_patient(source, ("patients", "events", "duration"), 500)


def lagged_file(later, overrun=30):
    """60 by the cut, then the overrun on all arms, and then those of the high dose's stage."""
    arm = np.array([0, 1, 2] * (20 + overrun // 3) + later)
    y = np.random.default_rng(1).normal(size=len(arm)) + 0.8 * (arm == 2) - 0.5 * (arm == 1)
    return {"arm": arm, "entry": (np.arange(len(arm)) + 0.5) / 10, "y": y}


def z_among(data, rows, arm):
    control, own = (data["y"][rows & (data["arm"] == one)] for one in (0, arm))
    return (own.mean() - control.mean()) / math.sqrt(1 / len(own) + 1 / len(control))


def test_a_file_s_overrun_is_stage_two_and_no_breach():
    looks = {"choice": {"outcomes": 60, "select": {"best": 1}}, "final": {"outcomes": 100}}
    source = measured(looks, 2, test={"intersection": "bonferroni"}, decision_lag=3.02)
    data = lagged_file([0, 2] * 20)
    found, first = phase23.analyze(source, data, control=0), np.arange(130) < 60
    adjusted = stats.norm.isf(2 * stats.norm.sf(z_among(data, first, 2)))
    expected = math.sqrt(0.4) * adjusted + math.sqrt(0.6) * z_among(data, ~first, 2)
    assert found.statistics["statistic"] == [None, pytest.approx(expected)]
    assert not found.warnings


# A new ratio


def reallocated(final, ratio=3, arms=1, **more):
    return measured({"change": per_arm(30, allocation=ratio), "final": final}, arms, **more)


@pytest.mark.parametrize(
    ("final", "patients"),
    [({"outcomes": 180}, 180), (per_arm(120), 180), ({"outcomes": 60, "per": "control"}, 180)],
)
def test_the_weights_and_the_power_are_those_of_each_stage_s_ratio(final, patients):
    """30 and 30 have the information 15; 90 and 30 have 22.5."""
    source = reallocated(final, scenarios={"H1": {"experimental": {"y": 0.4}}})
    assert plan_of(source).tests[0].shares[:, -1] == pytest.approx([0.4, 0.6])
    found = metrics(source, trials=4000)
    assert found["patients"].value == pytest.approx(patients, abs=2)
    assert agrees(found["reject"], stats.norm.sf(stats.norm.isf(0.025) - 0.4 * math.sqrt(37.5)))


def test_blocks_start_again_in_each_stratum_when_the_decision_takes_effect():
    source = reallocated({"outcomes": 400}, strata={"site": ["a", "b"]}, decision_lag=4.02)
    source["parameters"]["looks"]["change"] = {"outcomes": 60, "allocation": 3}
    source["truth"]["strata"] = {"site": [0.3, 0.7]}
    design = phase23.load_spec(source)._design
    for trial in design.examples(design.spec.scenarios["H0"], 5, np.random.default_rng(0), 5):
        arm, site = trial.patients["arm"], trial.patients["site"]
        for rows, share in ((np.arange(400) < 100, 0.5), (np.arange(400) >= 100, 0.75)):
            for level in set(site):
                own = arm[rows & (site == level)]
                assert abs(own.sum() - share * len(own)) <= 1


def test_dunnett_s_test_has_each_stage_s_own_correlation():
    """With that of the first ratio, 0.91 and not 0.17, the error would be about 0.15."""
    looks = {"change": {"outcomes": 62, "allocation": 0.2}, "final": {"outcomes": 222}}
    test = {"stage1_share": 0.05}
    source = measured(looks, 3, test=test, allocation=10, alpha=0.1)
    error = metrics(source, trials=6000)["familywise_error"]
    assert 0.08 < error.value < 0.1 + 4 * error.se


def drifting_file(later):
    """No arm has an effect, and the later patients do better by 3."""
    arm = np.array([0, 1, 2] * 30 + later)
    y = np.random.default_rng(3).normal(size=len(arm)) + 3 * (np.arange(len(arm)) >= 90)
    return {"arm": arm, "entry": (np.arange(len(arm)) + 0.5) / 10, "y": y}


def dunnett_score(z, correlation):
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    return stats.norm.ppf(both.cdf([max(z)] * 2))


def test_a_file_is_tested_by_stage_so_that_a_drift_is_no_effect():
    data, first = drifting_file([0, 1, 2, 1, 2, 1, 2] * 30), np.arange(300) < 90
    found = phase23.analyze(reallocated(per_arm(120), arms=2), data, control=0)
    early, late = ([z_among(data, rows, arm) for arm in (1, 2)] for rows in (first, ~first))
    weights = np.sqrt([0.4, 0.6])
    both = weights @ [dunnett_score(early, 0.5), dunnett_score(late, 0.75)]
    expected = [min(both, weights @ own) for own in zip(early, late, strict=True)]
    assert found.statistics["statistic"] == pytest.approx(expected, abs=2e-3)
    assert min(found.statistics["z"]) > 3
    assert found.decision == "futility"
    assert not any("have entered" in warning for warning in found.warnings)
    low, high = found.statistics["interval"]
    assert low < 0 < high


def test_a_file_that_kept_the_first_ratio_is_pointed_out():
    source, data = reallocated(per_arm(120), arms=2), drifting_file([0, 1, 2] * 90)
    warnings = " ".join(phase23.analyze(source, data, control=0).warnings)
    assert "180 patients have entered on the open arms and 90 on the control" in warnings


def test_conditional_power_has_the_new_ratio():
    """Stage 2 has 30 on the control and 270 on the arm, and so the information 27."""
    arm = np.arange(60) % 2
    data = {"arm": arm, "entry": (np.arange(60) + 0.5) / 10, "y": 0.3 * arm}
    found = phase23.analyze(reallocated({"outcomes": 360}, 9), data, control=0)
    needed = (stats.norm.isf(0.025) * math.sqrt(42) - 0.3 * 15) / math.sqrt(27)
    expected = stats.norm.sf(needed - 0.3 * math.sqrt(27))
    assert found.statistics["conditional_power"][0] == pytest.approx(expected, abs=1e-3)
    assert found.conclusion.endswith("and randomize 9:1.")


@pytest.mark.parametrize(
    ("first", "second", "test", "words"),
    [
        ({"allocation": 2}, {}, {"method": "cumulative"}, "use `method: combination`"),
        ({"select": {"best": 1}}, {"allocation": 2}, {}, "change the ratio there"),
        ({"allocation": 2}, {"allocation": 1}, {}, "only one look"),
        ({"allocation": 2}, {"require": {"z": 0}, "otherwise": {}}, {}, "would pool two ratios"),
    ],
)
def test_a_test_that_would_pool_two_ratios_is_refused(first, second, test, words):
    looks = {"a": per_arm(20, **first), "b": per_arm(40, **second), "final": per_arm(90)}
    with pytest.raises(phase23.InputError, match=words):
        phase23.load_spec(measured(looks, 2, test=test))


def test_a_rest_that_cannot_have_given_its_count_is_a_question():
    """Only 50 of the first 70 have an outcome, so the file cannot show when the look was held."""
    choice = {"outcomes": 60, "patients": 70, "select": {"best": 1}}
    source = measured({"choice": choice, "final": {"outcomes": 100}}, 2)
    data = lagged_file([0, 1, 2] * 10 + [0, 2] * 30, overrun=0)
    data["y"][:20] = np.nan
    with pytest.raises(phase23.InputError, match="was to rest at 70 patients"):
        phase23.analyze(source, data, control=0, look=2)


def test_a_phase_two_keeps_its_own_size_after_a_resize():
    """Every trial fails the gate, and nearly every one has had its last look raised to 250."""
    looks = {
        "first": {"outcomes": 60, "resize": {"power": 0.9, "effect": 0.1, "most": 250}},
        "gate": {"outcomes": 100, "require": {"z": 9}, "otherwise": {"patients": 300, "test": "y"}},
        "final": {"outcomes": 200},
    }
    assert metrics(measured(looks), trials=200)["patients"].value == 300


def test_one_endpoint_of_two_confirmed_at_the_fork_leaves_phase_two_to_run():
    """As in a simulated trial, which ends at a look only once both are confirmed."""
    looks = {
        "gate": {"outcomes": 100, "require": {"z": 9}, "otherwise": {"patients": 300, "test": "y"}},
        "final": {"outcomes": 200},
    }
    second = {"endpoint": "w", "alpha": 0.01, "efficacy": {"family": "pocock"}}
    source = spec(1, {"y": NORMAL, "w": NORMAL}, looks, NULL, {"endpoint": "y", "second": second})
    arm, noise = np.resize([0, 1], 100), np.resize([1.0, 1, -1, -1], 100)
    found = phase23.analyze(source, {"arm": arm, "y": noise, "w": noise + 2 * arm}, look=1)
    assert (found.decision, found.statistics["second"]["rejected"]) == ("phase2", [1])
