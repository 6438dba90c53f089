"""The estimates and the conditional power of real select-and-test trials."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import phase23
from tests.designs.stallard_specs import (
    BINARY,
    CASES,
    COMBINATION,
    STAGE_ONE,
    SURVIVAL,
    analyze,
    case,
    document,
    groups,
    warns,
    went_on,
)
from tests.support import SIGMAS, agrees

pytestmark = pytest.mark.xdist_group("stallard")


# Rates


def score_limit(responses, patients, z):
    """Mee's (1984) limit, with the likelihood maximized numerically."""
    seen = np.divide(responses, patients)

    def excess(difference):
        def deviance(rate):
            return -stats.binom.logpmf(responses, patients, [rate, rate + difference]).sum()

        span = max(0, -difference), min(1, 1 - difference)
        rate = optimize.minimize_scalar(deviance, bounds=span, options={"xatol": 1e-10}).x
        rates = np.array([rate, rate + difference])
        return seen[1] - seen[0] - difference - z * np.sqrt(np.sum(rates * (1 - rates) / patients))

    return optimize.brentq(excess, -0.999, 0.999, xtol=1e-7)


def test_rates_get_score_intervals():
    z = stats.norm.isf(0.025)
    large = case("select_binary", "large_difference").statistics
    expected = [score_limit([1, 29], [30, 30], side * z) for side in (1, -1)]
    assert large["naive_interval"] == pytest.approx(expected, abs=1e-5)
    assert large["interval"][1] < large["repeated_interval"][1] < 1
    none = case("select_binary", "no_responses").statistics
    wilson = z**2 / (90 + z**2)
    assert none["naive_interval"] == pytest.approx([-wilson, wilson], abs=1e-6)
    assert none["interval"][0] < -wilson


@settings(max_examples=12)
@given(
    responses=st.lists(st.sampled_from([0, 1, 4, 8]), min_size=6, max_size=6),
    test=st.sampled_from(["maximum", "combination"]),
)
def test_limits_of_rates_are_ordered_and_within_one(responses, test):
    cells = [(0, 1), (1, 1), (2, 1), (3, 1), (0, 2), (1, 2)]
    data = groups(*[(*cell, 8, 0) for cell in cells])
    data["value"] = (np.arange(8) < np.array(responses)[:, None]).ravel().astype(int)
    found = analyze(document(BINARY | {"test": test}, [8, 16]), data).statistics
    for prefix in ("", "naive_"):
        low, high = found[f"{prefix}interval"]
        assert -1 <= low <= found[f"{prefix}estimate"] <= high <= 1
        assert high - low > 0.1


def test_score_intervals_cover_where_the_control_rate_is_low():
    result = phase23.simulate(CASES / "select_binary_coverage.yaml", trials=20_000, jobs=1)
    lower = result.scenarios["all"].metrics["lower_coverage"]
    assert lower.value >= 0.975 - SIGMAS * lower.se  # Wald limits cover 0.964


@pytest.mark.parametrize(("margin", "z"), [(None, 2.070197), (-0.02, 2.225796), (0.02, 1.915403)])
def test_a_margin_on_rates_gives_gsdesigns_z(margin, z):
    data = {"arm": np.repeat([0, 1], 30), "value": (np.arange(30) < [[10], [18]]).ravel() * 1}
    found = analyze(document(BINARY | {"arms": 1, "margin": margin}, [30, 60]), data)
    assert found.statistics["z"] == pytest.approx([z], abs=1e-6)


# Strata, ties, direction and names


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_stratified_survival_is_that_of_r(ties):
    expected = json.loads((CASES / "strata.json").read_text())
    trial, options = SURVIVAL | {"arms": 2}, {"strata": "site", "ties": ties, "look": 1}
    found = phase23.analyze(document(trial, [60, 120]), CASES / "strata.csv", **options).statistics
    assert np.abs(found["z"]) == pytest.approx(expected["z"], abs=1e-6)
    assert found["effect"] == pytest.approx(expected[ties], abs=1e-6)
    if ties == "breslow":
        found = phase23.analyze(
            document(trial | {"margin": 1.3}, [60, 120]), CASES / "strata.csv", **options
        )
        assert np.abs(found.statistics["z"]) == pytest.approx(expected["z_at_margin"], abs=1e-6)


def test_stratified_means_are_those_of_least_squares():
    rng = np.random.default_rng(2)
    arm, site = np.resize([0, 1], 120), rng.integers(0, 3, 120)
    value = rng.normal(0.3 * arm + 4 * site)
    slope = np.linalg.lstsq(np.column_stack([arm, np.eye(3)[site]]), value)[0][0]
    spec, data = document({"arms": 1}, [60, 120]), {"arm": arm, "value": value, "site": site}
    found = analyze(spec, data, strata="site")
    assert found.statistics["effect"] == pytest.approx([slope])
    assert not warns(found, "standard deviation")
    with pytest.raises(phase23.InputError, match="no information on arm 1"):
        analyze(spec, data | {"site": arm}, strata="site")
    with pytest.raises(phase23.InputError, match="--ties is for a hazard ratio"):
        analyze(spec, data, ties="efron")


@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_a_margin_shifts_and_a_lower_benefit_mirrors_the_analysis(test):
    data = went_on((160, 0.25))
    plain = analyze(document({"test": test}, [40, 200]), data).statistics
    mirrored = data | {"value": 0.3 * (data["arm"] > 0) - data["value"]}
    found = analyze(
        document({"test": test, "benefit": "lower", "margin": 0.3}, [40, 200]), mirrored
    )
    assert "non-inferior" in found.conclusion
    assert found.statistics["p_value"] == pytest.approx(plain["p_value"])
    for key in ("interval", "naive_interval", "repeated_interval"):
        assert found.statistics[key] == pytest.approx(0.3 - np.array(plain[key][::-1]), abs=1e-6)


def test_named_arms_keep_the_order_of_the_spec():
    data = groups(*STAGE_ONE)
    data["arm"] = np.array(["placebo", "low", "mid", "high"])[data["arm"]]
    found = analyze(document({"arms": ["low", "mid", "high"]}, [40, 200], H0=[0] * 3), data)
    assert found.statistics["labels"] == ["low", "mid", "high"]
    assert found.statistics["selected"] == 2


@pytest.mark.parametrize(("bound", "decision"), [(0.4, "continue"), (0.41, "futility")])
@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_futility_as_a_difference_applies_to_the_estimate(test, bound, decision):
    trial = {"test": test, "variance": "estimated", "futility": {"difference": [bound]}}
    assert analyze(document(trial, [40, 200]), groups(*STAGE_ONE)).decision == decision


# Conditional power


def test_conditional_power_of_the_maximum_test_is_a_normal_tail():
    found = analyze(document({}, [40, 200], H1=[0, 0, 0.25]), groups(*STAGE_ONE)).statistics
    needed = (2.1854 * 0.1 * 200 - 40 * 0.4) / 160  # in stage 2, for the slides' bound
    for key, effect in {"": 0.4, "_alternative": 0.25, "_null": 0}.items():
        expected = stats.norm.sf(needed, effect, math.sqrt(2 / 160))
        assert found[f"conditional_power{key}"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("trial", "short_term"), [({"selection": {"best": 2}}, None), ({"rho": 0.7}, 100)]
)
def test_conditional_power_averages_to_the_power(trial, short_term):
    """The law of total probability, over simulated first stages. All arms are alike."""
    spec = phase23.load_spec(document(COMBINATION | trial, [40, 200], short_term, H1=[0.15] * 3))
    design, rng = spec._design, np.random.default_rng(3)
    trials = design.examples(design.spec.scenarios["H1"], 25, rng, 25)
    found = [analyze(spec, trial.patients, look=1) for trial in trials]
    powers = [one.statistics["conditional_power_alternative"] for one in found]
    power = phase23.simulate(spec, trials=20_000, jobs=1).scenarios["H1"].metrics["reject"]
    assert agrees(power, np.mean(powers), stats.sem(powers))
    assert found[0].errors["conditional_power_alternative"] < 0.003
