"""Regions, on a z-test whose size is known in closed form at every point."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phase23
from phase23.protocol.regions import truth_at
from tests import biased
from tests.support import agrees, refusal

# The size peaks at 0.0392 where x is (0.62, 0.3), and is near 0.025 at the listed null.
PEAK = [{"at": [0.62, 0.3], "width": 0.22, "height": 0.2}]
HIGHEST = stats.norm.sf(stats.norm.isf(0.025) - 0.2)
SQUARE = biased.unit_region(2)


@pytest.fixture(autouse=True)
def _registered():
    with biased.registered():
        yield


def null_of(region, overrides=None):
    spec = phase23.load_spec(biased.spec(region=region), overrides)._design.spec
    return spec.scenarios["H0"], spec.regions["H0"]


def true_worst(spec, alpha):
    return biased.true_size(
        phase23.load_spec(spec)._design.spec.trial, alpha, biased.cube(101, 2)
    ).max()


def test_a_scenario_keeps_its_own_values_within_the_ranges_and_else_takes_the_middle():
    truth, _ = null_of({"rate": [0.1, 0.4], "Site.X.0": ["20%", 0.6], "effect": -0.1})
    assert (truth.rate, truth.site.x, truth.effect) == (0.3, [0.4], -0.1)


@given(st.floats(0.1, 0.5), st.floats(0.5, 24))
def test_a_point_moves_nested_values_their_followers_and_nothing_else(rate, median):
    region = {
        "site.x.0": "rates.1",
        "rates": "rate",
        "rate": [0.1, 0.5],
        "site.median": [0.5, "2 years"],
    }
    truth, region = null_of(region, {"scenarios.H1.rates": [0.2, 0.2, 0.6], "truth.arm": 2})
    assert region["site.median"] == (0.5, 24)
    assert truth_at(truth, region, {"rate": rate, "site.median": median}).model_dump() == {
        "effect": 0,
        "site": {"x": [rate], "median": median},
        "rate": rate,
        "rates": [rate] * 3,
        "arm": 2,
    }


@pytest.mark.parametrize(("text", "effect"), [("rate - 0.1", 0.35), ("Rate+.05", 0.5)])
def test_a_follower_may_keep_a_distance(text, effect):
    truth, region = null_of({"rate": [0.1, 0.5], "effect": text})
    assert truth_at(truth, region, {"rate": 0.45}).effect == effect


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({}, "this region is empty"),
        ({"rate": 0.2}, "this region is empty"),
        ({"rate": []}, "expected 2 items"),
        ({"rate": [0.2, 0.2]}, "this range is empty"),
        ({"rate": [0.5, 0.1]}, "this range is reversed"),
        ({"rate": ["low", 0.1]}, "expected a number"),
        ({"raet": [0.1, 0.5]}, "'raet' is no true value"),
        ({"n": [10, 50]}, "'n' is no true value"),
        ({"site.x.3": [0, 1]}, "`site.x` has 1 items"),
        ({"site": [0, 1]}, "only numbers"),
        ({"arm": [1, 3]}, "need not be whole"),
        ({"rates": [0.1, 0.5]}, "a list of unknown length"),
        ({"rates.1": [0.1, 0.5]}, "`rates` has no item 0"),
        ({"rate": [0.1, 0.5], "effect": "nothing"}, "'nothing' is no true value"),
        ({"rate": [0.1, 0.5], "effect": "rates"}, "has no value here"),
        ({"effect": [0, 1], "rate": "site.x.0", "site.x.0": "rate"}, "in a circle"),
        ({"rate": [0.5, 1.2]}, "leaves the valid values"),
        ({"effect": [0, 2], "rate": "effect"}, "leaves the valid values at effect = 2"),
        ({"site.median": [1, 150]}, "at site.median = 150: the events would never come"),
        ({f"rates.{item}": [0, 1] for item in range(7)}, "at most 6"),
    ],
)
def test_a_bad_region_gets_one_error_that_says_why(region, message):
    text = refusal(biased.spec(), {"scenarios.H0.region": region})
    assert message in text
    assert "scenarios.H0.region" in text
    assert "\n" not in text


def test_exact_values_give_the_peak():
    result = phase23.simulate(biased.spec(region=SQUARE, bumps=PEAK), check=True)
    size = result.constraints[0]
    assert (size.scenario, size.met) == ("H0", False)
    assert size.value == pytest.approx(HIGHEST, rel=1e-3)
    assert size.at == pytest.approx({"site.x.0": 0.62, "site.x.1": 0.3}, abs=0.01)
    assert result.scenarios["H0"].metrics["reject"].value == size.value


@pytest.mark.parametrize("check", [False, True])
def test_simulation_comes_near_the_peak_and_reports_fresh_trials_there(check):
    spec = phase23.load_spec(biased.spec(region=SQUARE, bumps=PEAK, exact="absent"))
    result = phase23.simulate(spec, trials=50_000, check=check, jobs=1)
    at = result.regions["H0"].at
    true = biased.true_size(spec._design.spec.trial, 0.025, list(at.values()))[0]
    assert true > 0.93 * HIGHEST
    assert agrees(result.scenarios["H0"].metrics["reject"], true)
    assert result.met is (False if check else None)

    there = phase23.load_spec(spec, {"scenarios.H0": {"site": {"x": list(at.values())}}})
    assert phase23.simulate(there, trials=50_000, jobs=1).scenarios == result.scenarios


def test_a_theory_that_is_flat_is_checked_where_simulation_is_worst():
    spec = biased.spec(region=SQUARE, bumps=PEAK, exact="theory")
    size = phase23.simulate(spec, "H0", check=True, jobs=1).constraints[0]
    assert (size.value, size.met) == (pytest.approx(0.025), False)
    assert size.check.value > 0.9 * HIGHEST


def test_a_least_power_holds_at_the_smallest_effect():
    changes = {"scenarios.H1": {"region": {"effect": [0.2, 0.5]}}}
    result = phase23.calibrate(phase23.load_spec(biased.spec(), changes))
    assert result.constraints[1].at == {"effect": 0.2}
    required = ((stats.norm.isf(0.025) + stats.norm.isf(0.2)) / 0.2) ** 2
    assert result.parameters["n"] == np.ceil(required)


def test_a_region_without_a_constraint_is_searched_and_not_judged():
    changes = {
        "scenarios.nulls": {"region": SQUARE},
        "scenarios.effects": {"region": {"effect": [0.1, 0.3]}},
    }
    result = phase23.simulate(phase23.load_spec(biased.spec(bumps=PEAK), changes), check=True)
    assert len(result.constraints) == 2
    nulls, effects = (one.worst[0] for one in result.regions.values())
    assert (nulls.value, nulls.limit) == (pytest.approx(HIGHEST, rel=1e-3), None)
    assert (effects.metric, effects.at) == ("power", {"effect": 0.1})


@pytest.mark.parametrize(("exact", "most"), [("true", 145), ("theory", 160), ("absent", 165)])
def test_a_calibration_holds_the_size_all_over_and_gives_little_away(exact, most):
    """With the cutoff raised by the peak's 0.2, the closed form asks for 144.2 patients."""
    spec = biased.spec(biased.ALPHA, SQUARE, bumps=PEAK, exact=exact)
    result = phase23.calibrate(spec, trials=20_000, jobs=1)
    assert result.met
    assert true_worst(spec, result.parameters["alpha"]) < 0.025 * 1.001
    assert result.parameters["n"] <= most


def test_simons_search_stays_exhaustive_over_a_region():
    """His size rises with the rate, so the region's upper end gives the same design."""
    region = {"scenarios.H0": {"response": 0.1, "region": {"response": [0.05, 0.16]}}}
    region["calibration.minimize"] = {"metric": "patients", "weights": {"H1": 1}}
    over = phase23.calibrate(phase23.load_spec("simon_two_stage", region))
    at_end = phase23.load_spec("simon_two_stage", region | {"scenarios.H0": {"response": 0.16}})
    assert over.constraints[0].at == {"response": 0.16}
    assert over.parameters == phase23.calibrate(at_end).parameters


def test_a_probe_warns_of_a_neighbouring_null_and_its_line_mends_it():
    bumps = [{"at": [1], "width": 0.3, "height": 0.35}]
    spec = biased.spec(biased.ALPHA, bumps=bumps, exact="absent")
    (warning,) = phase23.calibrate(spec, jobs=1).warnings
    assert "site.x.0 = 1" in warning
    spec["scenarios"]["H0"] |= yaml.safe_load(warning[warning.index("region:") :])
    assert spec["scenarios"]["H0"] == {"region": {"site.x.0": [0, 1]}}
    result = phase23.calibrate(spec, jobs=1)
    assert (result.met, result.warnings) == (True, [])
    assert stats.norm.sf(stats.norm.isf(result.parameters["alpha"]) - 0.35) <= 0.025


def test_a_probe_calculates_where_it_can_and_is_silent_where_the_size_holds():
    bumps = [{"at": [0.5], "width": 0.1, "height": 0.1}]
    (warning,) = phase23.calibrate(biased.spec(bumps=bumps), method="exact").warnings
    assert f"{stats.norm.sf(stats.norm.isf(0.025) - 0.1):.3g} at site.x.0 = 0.5" in warning
    assert phase23.calibrate(biased.spec()).warnings == []


def test_a_result_with_a_region_is_stored_verified_and_drawn(tmp_path):
    spec = biased.spec(region=SQUARE, bumps=PEAK, exact="absent")
    result = phase23.simulate(spec, trials=2000, check=True, jobs=1, out=tmp_path)
    assert "searched for, not proven" in (tmp_path / "oc.md").read_text()
    assert phase23.load_result(tmp_path).regions == result.regions
    assert phase23.verify(tmp_path, jobs=1).agrees
    phase23.report(tmp_path, out=tmp_path / "report.html")
    assert (
        "over the region H0, along the value of site.x.1" in (tmp_path / "report.html").read_text()
    )

    stored = result.to_dict()
    stored["provenance"]["processor"] = "another"
    (tmp_path / "result.json").write_text(json.dumps(stored))
    verification = phase23.verify(tmp_path, jobs=1)
    assert (verification.agrees, verification.basis) == (True, "monte_carlo")


def test_a_scenario_changes_only_the_parts_that_it_names_of_a_merged_key():
    changes = {"truth.site": {"x": [0.5], "median": 7}, "scenarios.H1.site": {"median": 9}}
    truth = phase23.load_spec(biased.spec(), changes)._design.spec.scenarios["H1"]
    assert (truth.site.x, truth.site.median) == ([0.5], 9)
