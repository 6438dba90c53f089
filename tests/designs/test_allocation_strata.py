"""The comparison that is stratified by the periods between looks."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import phase23
from tests.stratified_cases import plain_rejections
from tests.support import DATA, SIGMAS, agrees, refusal

pytestmark = pytest.mark.xdist_group("allocation")

DRIFT = DATA / "allocation/drift.yaml"
STRATIFIED = {"trial.comparison": "stratified", "trial.looks": {"every": 20}}


def reject(overrides, trials):
    spec = phase23.load_spec(DRIFT, overrides)
    result = phase23.simulate(spec, hyp=["drift"], trials=trials, jobs=1, comparators=False)
    return result.scenarios["drift"].metrics["reject"]


def test_it_holds_the_error_under_a_drift_that_the_pooled_comparison_does_not():
    steep = STRATIFIED | {"scenarios.drift.trend": 0.08}
    stratified, pooled = (
        reject(steep | {"trial.comparison": comparison}, 6000)
        for comparison in ("stratified", "pooled")
    )
    assert stratified.value < 0.025 + SIGMAS * stratified.se < pooled.value - SIGMAS * pooled.se


def test_its_power_is_that_of_a_plain_simulation():
    plain = plain_rejections(0.45, 0.03, 4000, np.random.default_rng(1))
    found = reject(STRATIFIED | {"scenarios.drift.response": 0.45}, 4000)
    assert agrees(found, plain.mean(), plain.std() / math.sqrt(len(plain)))


def test_periods_end_at_looks_and_where_an_arm_opens():
    """R's mantelhaen.test(correct = FALSE) on the periods from patients 1, 13, 19 and 31."""
    arm = [0, 1] * 9 + [0, 1, 2] * 10
    value = [int(one) for one in "010111000110100011011001111010011000101011001110"]
    trial = {"arms": 2, "joins": [0, 18], "accrual": {"rate": 1}, "looks": [12, 30], "delay": 5}
    overrides = {"trial": trial | {"comparison": "stratified"}, "parameters.max_patients": 48}
    patients = {"entry": np.arange(48), "arm": arm, "value": value}
    found = phase23.analyze(phase23.load_spec(DRIFT, overrides), patients)
    assert found.statistics["superiority"] == pytest.approx(ndtr([1.2320670, 1.6966157]), abs=1e-7)


def test_periods_that_are_too_short_are_refused():
    assert "Space `trial.looks` at least 4" in refusal(DRIFT, {"trial.comparison": "stratified"})


def test_the_caveat_on_drift_names_the_remedy():
    caveats = phase23.load_spec(DRIFT)._design.caveats("simulation")
    assert "trial.comparison: stratified" in caveats[0]
