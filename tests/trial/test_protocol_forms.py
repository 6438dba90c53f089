"""Landmark survival and dropout as protocols give them, against closed forms."""

import math

import numpy as np
import pytest

import phase23
from tests.support import agrees, design, refusal

LOST = {"share": 0.3, "at": "1 year"}
LATE = {"survival": 0.7, "at": 12, "shape": 3}


def trial(truth, endpoint=None, look=None, patients=100):
    """All enter at once."""
    return {
        "format": 1,
        "design": "seamless",
        "time_unit": "months",
        "trial": {
            "arms": 1,
            "accrual": {"rate": 1e9},
            "endpoints": {"y": endpoint or {"type": "survival"}},
            "test": {"endpoint": "y"},
        },
        "parameters": {"patients": patients, "looks": {"final": look or {"time": 36}}},
        "truth": truth,
        "scenarios": {"H0": {}},
    }


def simulated(source, metric):
    return phase23.simulate(source, trials=500, jobs=1).scenarios["H0"].metrics[metric]


@pytest.mark.parametrize("more", [{}, {"shape": 2, "cure": 0.4}])
def test_a_landmark_is_the_share_without_an_event(more):
    law = {"survival": "72%", "at": "3 years"} | more
    assert agrees(simulated(trial({"control": {"y": law}}), "events"), 28)


@pytest.mark.parametrize("more", [{}, {"truth.shape": 2}])
def test_a_design_with_one_endpoint_takes_a_landmark(more):
    landmark = {"truth.median_control": None, "truth.survival_control": 0.3, "truth.at": 9}
    truth = next(iter(design("group_sequential", landmark | more).spec.scenarios.values()))
    assert truth.curves()[0].survival(np.array(9.0)) == pytest.approx(0.3)


@pytest.mark.parametrize("patients", [100, 20_000])  # by patient, and by event
def test_dropout_competes_with_the_event(patients):
    """Dropout starts after a month, at 20 times the hazard of the event."""
    hazard = 10 / patients / 36
    truth = {
        "control": {"y": {"hazard": hazard}},
        "dropout": {"hazard": [0, 20 * hazard], "changes": [1]},
    }
    later = math.exp(-hazard) * -math.expm1(-21 * hazard * 35) / 21
    events = patients * (later - math.expm1(-hazard))
    assert agrees(simulated(trial(truth, patients=patients), "events"), events)


@pytest.mark.parametrize(
    ("dropout", "shares"),
    [
        (LOST, [0.7**0.5] * 2),
        (LATE, [0.7**0.125] * 2),
        ({"experimental": [LATE]}, [1, 0.7**0.125]),
        ({"control": LOST, "experimental": {"median": 6, "cure": 0.5}}, [0.7**0.5, 0.75]),
    ],
)
def test_dropout_loses_the_outcomes_that_are_not_yet_due(dropout, shares):
    endpoint, truth = {"type": "normal", "delay": 6}, {"control": {"y": 0}, "dropout": dropout}
    plan = design(trial(truth, endpoint, {"outcomes": 50})).plan
    scenario = plan.scenario(plan.truths[0])
    planned = [plan.endpoints["y"].lag(scenario, group).chances[0] for group in (0, 1)]
    assert planned == pytest.approx(shares)


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        ({"dropout": LOST, "dropout_hazard": 0}, "not both"),
        ({"dropout": {"share": 0.1}}, "dropout.at: this key is missing"),
        ({"dropout": {"share": 10, "at": 12}}, "write 10%"),
        ({"dropout": {"median": 9, "ends_with": "y"}}, "leave out `ends_with`"),
        ({"dropout": {"experimental": [LOST, LOST]}}, "a list of 1"),
        ({"control": {"y": {"survival": 0.7}}}, "go together"),
        ({"control": {"y": {"median": 7, "at": 3}}}, "go together"),
        ({"control": {"y": {"survival": 0.7, "at": 3, "median": 2}}}, "give one of"),
        ({"control": {"y": {"survival": 0.3, "at": 3, "cure": 0.3}}}, "above `cure`"),
        ({"experimental": {"y": {"survival": 0.8, "at": 3}}}, "give a hazard ratio"),
    ],
)
def test_what_cannot_be_meant_is_refused(truth, words):
    assert words in refusal(trial({"control": {"y": {"median": 9}}} | truth), {})
