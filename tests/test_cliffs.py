"""Regions in which a metric jumps. The true worst values are the closed forms of tests/cliffy.py,
unless a test names another source."""

import numpy as np
import pytest
from scipy import stats

import phase23
from tests import biased, cliffy
from tests.support import DATA, agrees

ARMS = {"rates.0": [0.1, 0.6], "rates.1": [0.05, 0.65]}


@pytest.fixture(autouse=True)
def _registered():
    with cliffy.registered():
        yield


def worst_point(spec, scenario="any"):
    """On exact values, if the design has any."""
    method = phase23.load_spec(spec)._design.methods[-1]
    return phase23.simulate(spec, scenario, method=method, jobs=1).regions[scenario].worst[0]


@pytest.mark.parametrize(
    ("exact", "margin", "edge"), [("true", 1 / 30, 0.26666), ("absent", 0.0417, 0.2583)]
)
def test_the_error_is_found_in_the_corner_of_three_nulls(exact, margin, edge):
    region = ARMS | {"rates.2": [0.2, 0.9]}
    found = worst_point(cliffy.spec(3, region, exact=exact, margin=margin))
    assert list(found.at.values()) == [edge] * 3
    assert found.value == pytest.approx(1 - 0.975**3, abs=1e-4 if exact == "true" else 0.011)


def test_a_follower_reaches_its_edge_with_its_leader_off_it():
    """The second arm lends nothing while it is null, and its edge is the leader's 0.37."""
    region = {"rates.0": [0.1, 0.6], "rates.1": "rates.0 - 0.07"}
    found = worst_point(cliffy.spec(2, region, lends=[0.5, 0]))
    assert found.at == {"rates.0": 0.37, "rates.1": 0.3}
    lent = 0.5 * 0.07 * np.sqrt(150)
    assert found.value == pytest.approx(stats.norm.sf(stats.norm.isf(0.025) - lent))


@pytest.mark.parametrize(("arms", "seed"), [(1, 0), (1, 1), (2, 2)])
def test_exact_values_follow_the_edges_as_the_control_varies(arms, seed):
    problem = cliffy.random_error_problem(np.random.default_rng(seed), arms, True, "true")
    spec = phase23.load_spec(problem)
    assert worst_point(spec).value == pytest.approx(cliffy.highest_error(spec._design), rel=1e-3)


@pytest.mark.parametrize("exact", ["true", "absent"])
def test_the_power_is_lowest_just_off_a_tie(exact):
    spec = phase23.load_spec(cliffy.random_power_problem(np.random.default_rng(0), 2, exact))
    there = cliffy.values_at(spec._design, worst_point(spec).at)
    assert there["power"] == pytest.approx(cliffy.lowest_power(spec._design), abs=0.005)


def test_a_profile_shows_both_sides_of_a_cliff():
    profile = worst_point(cliffy.spec(1, {"rates.0": [0.1, 0.77]})).profiles["rates.0"]
    on_edge = profile.values.index(0.3)
    assert profile.values[on_edge + 1] == 0.30001
    assert profile.metric[on_edge : on_edge + 2] == pytest.approx([0.025, 0])


@pytest.mark.parametrize("exact", ["true", "absent"])
def test_a_calibration_holds_the_error_on_the_edges_and_gives_little_away(exact):
    """The worst point needs less than a hundredth of the alpha that the nominal one allows."""
    spec = cliffy.spec(2, ARMS, exact=exact, margin=0.0417, lends=[0.38, 0])
    spec["scenarios"]["any"]["rates"] = [0.2, 0.2]
    result = phase23.calibrate(spec, trials=20_000, jobs=1)
    found = phase23.load_spec(spec, {"trial.alpha": result.parameters["alpha"]})._design
    assert result.met
    assert 0.019 < cliffy.highest_error(found) <= 0.025


@pytest.mark.parametrize("exact", ["true", "absent"])
def test_a_spike_at_the_nominal_point_is_found(exact):
    spike = [{"at": [0.4321, 1 / 3], "width": 1e-4, "height": 0.6}]
    spec = biased.spec(region=biased.unit_region(2), bumps=spike, exact=exact)
    spec["truth"]["site"]["x"] = spike[0]["at"]
    with biased.registered():
        assert list(worst_point(spec, "H0").at.values()) == spike[0]["at"]


def test_allocation_errs_most_where_both_arms_equal_the_control():
    """A separate run at that point has 0.044."""
    result = phase23.simulate(DATA / "regions/region_cliff.yaml", "any", trials=2000, jobs=1)
    assert result.regions["any"].at == {"response.0": 0.3, "response.1": 0.3}
    assert agrees(result.scenarios["any"].metrics["familywise_error"], 0.044, 0.0016)


def test_dose_ranging_does_worst_just_past_a_change_of_the_true_dose():
    """Dose 40 has 95% of the effect of 160 up to an ED50 of 80/9. A separate run at 9 has 0.75."""
    spec = phase23.load_spec(DATA / "regions/region_jump.yaml")
    result = phase23.simulate(spec, trials=2000, check=True, jobs=1)
    assert result.constraints[0].at == {"ed50": 8.8889}
    assert agrees(result.scenarios["any"].metrics["near"], 0.75, 0.005)
    assert not result.met
