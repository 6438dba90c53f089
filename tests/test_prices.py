"""The prices of limits, against the sample size formula of the z-test and Simon's own search."""

import numpy as np
import pytest
from scipy.stats import norm

import phase23
from tests.toy import CUTOFF_ONLY, FOUR_TIMES
from tests.toy import z_test_patients as patients


def changes(result):
    return {(one.metric, one.limit, one.relaxed): one.change for one in result.search.prices}


def test_exact_prices_are_those_of_the_formula_and_a_slack_limit_has_none(toy):
    spec = phase23.load_spec(toy, FOUR_TIMES)
    slack = {"metric": "patients", "scenarios": ["H0", "H1"], "max": 800}
    limits = {"constraints": [*spec.to_dict()["constraints"], slack]}
    result = phase23.calibrate(phase23.load_spec(toy, FOUR_TIMES | limits), method="exact", jobs=1)
    # Whole patients, and a cutoff with three decimals.
    assert changes(result) == {
        ("reject", 0.05, 0.055): pytest.approx(patients(size=0.055) - patients(), abs=1.5),
        ("power", 0.8, 0.78): pytest.approx(patients(power=0.78) - patients(), abs=1.5),
    }


def test_simulated_prices_are_those_of_the_formula(toy):
    spec = phase23.load_spec(toy, FOUR_TIMES)
    result = phase23.calibrate(spec, method="simulation", trials=100_000, jobs=1)
    # A slope along the sizes has a standard error of about 4%.
    assert changes(result) == {
        ("reject", 0.05, 0.055): pytest.approx(patients(size=0.055) - patients(), rel=0.16),
        ("power", 0.8, 0.78): pytest.approx(patients(power=0.78) - patients(), rel=0.16),
    }


def test_a_price_raises_an_objective_that_is_maximized(toy):
    result = phase23.calibrate(phase23.load_spec(toy, CUTOFF_ONLY), method="exact", jobs=1)
    before, after = norm.sf(norm.isf([0.05, 0.055]) - 0.25 * np.sqrt(200))
    assert changes(result) == {("reject", 0.05, 0.055): pytest.approx(after - before, rel=0.05)}


def test_the_price_in_an_exhaustive_search_is_what_the_relaxed_spec_gains():
    result = phase23.calibrate("simon_two_stage", jobs=1)
    price = next(one for one in result.search.prices if one.relaxed < one.limit)
    relaxed = phase23.load_spec("simon_two_stage", {"constraints.1.min": price.relaxed})
    gain = phase23.calibrate(relaxed, jobs=1).objective.value - result.objective.value
    assert price.change == pytest.approx(gain)
