"""Enrolment that rests, decisions that take time, and a ratio that changes."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.samplers.sums.sampler import BySums
from tests.seamless_cases import NORMAL, metrics, spec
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


@pytest.mark.parametrize("example", ["paused_gate"])
def test_an_example_agrees_with_a_separate_implementation(example):
    (case,) = (one for one in cases("endpoints") if one["example"] == example)
    for scenario, expected in case["scenarios"].items():
        found = metrics(example, scenario, 4000, case["changes"])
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
    quick = metrics(source, trials=4000)
    plain = phase23.simulate(source, method="reference", trials=4000, jobs=1, comparators=False)
    for name in ("reject", "patients", "duration", "select_2"):
        one = plain.scenarios["H1"].metrics[name]
        assert agrees(quick[name], one.value, one.se), name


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
