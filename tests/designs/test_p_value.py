"""A condition on the p-value of an endpoint's own test."""

import pytest

import phase23
from phase23.results.estimates import exact_mean
from tests.support import agrees, design


def gated(benefit):
    endpoint = {"type": "normal", "sigma": 1, "benefit": benefit}
    gate = {"outcomes": 50, "require": {"p_value": 0.2}}
    return {
        "format": 1,
        "design": "seamless",
        "trial": {"arms": 1, "endpoints": {"score": endpoint}, "test": {"endpoint": "score"}},
        "parameters": {"looks": {"gate": gate, "final": {"outcomes": 100}}},
        "truth": {"control": {"score": 0}},
        "scenarios": {"H0": {}},
    }


@pytest.mark.parametrize("benefit", ["higher", "lower"])
def test_a_null_p_value_is_uniform(benefit):
    one = design(gated(benefit))
    assert exact_mean(one.exact(one.spec.scenarios["H0"])["early_stop"]) == pytest.approx(0.8)
    result = phase23.simulate(gated(benefit), trials=4000, jobs=1)
    assert agrees(result.scenarios["H0"].metrics["early_stop"], 0.8)
    assert "looks.gate.require.p_value" in one.cutoffs()
