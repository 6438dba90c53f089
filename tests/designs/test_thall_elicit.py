"""Priors fitted to elicited tables."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import phase23
from tests.support import command, design, refusal
from tests.thall_cases import FILES

EVENTS, TOXICITY = "trial.elicited.event_free", "trial.elicited.toxicity"
AGES = np.array([0.25, 0.5, 1, 2, 3, 10, 20, 50, 80])


def fitted(overrides=None):
    return design("thall_elicit", overrides).elicit()


def means(effects):
    return [effect["mean"] for effect in effects]


def test_table_1_gives_the_least_squares_fit_of_a_separate_implementation():
    priors = fitted({f"{EVENTS}.effect_sd": 1e-6, f"{EVENTS}.log_sigma_sd": 1e-6}).priors
    assert means(priors["event"]) == pytest.approx([0.446, -0.480, 0.646, -0.562], abs=6e-4)
    assert math.exp(priors["log_sigma"]["mean"]) == pytest.approx(2.09, abs=0.005)


def test_prior_mean_probabilities_give_back_their_prior():
    """The table is equation 9, averaged over quantiles of the prior."""
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    effect, sigma, times = 0.5 + 0.3 * z[:, None], np.exp(-0.2 + 0.25 * z), [0.5, 1, 3]
    rows = [
        [cpc, *(special.ndtr((0.3 + sign * effect - math.log(t)) / sigma).mean() for t in times)]
        for cpc, sign in ((0, -1), (1, 1))
    ]
    table = {"covariates": ["cpc"], "times": times, "effect_sd": 0.3, "log_sigma_sd": 0.25}
    priors = fitted({EVENTS: table | {"rows": np.array(rows).tolist()}}).priors
    assert means(priors["event"]) == pytest.approx([0.5], abs=0.002)
    assert priors["log_sigma"]["mean"] == pytest.approx(-0.2, abs=0.002)


@pytest.mark.parametrize(
    ("log_odds", "powers", "effects"),
    [
        (-2.26 + 0.78 * AGES**0.5 - 1.33 * np.log(AGES), [0.5, 0], [0.78, -1.33]),
        (-3 + 0.6 / AGES, [-1], [0.6]),
    ],
)
def test_an_exact_fractional_polynomial_is_recovered(log_odds, powers, effects):
    found = fitted({f"{TOXICITY}.rows": [special.expit(log_odds).tolist()] * 3}).priors["toxicity"]
    assert [effect["power"] for effect in found] == powers
    assert means(found) == pytest.approx(effects, abs=0.002)


def test_the_toxicity_fit_matches_the_mixed_likelihood_and_the_conjugate_posterior():
    found = fitted()
    log_odds = special.logit(design("thall_elicit").spec.trial.elicited.toxicity.rows)
    matrix = np.column_stack([np.ones(9), AGES**0.5, np.log(AGES)])

    def deviance(point):
        covariance = math.exp(point[3]) * np.eye(9) + math.exp(point[4])
        return -2 * stats.multivariate_normal(matrix @ point[:3], covariance).logpdf(log_odds).sum()

    bic = optimize.minimize(deviance, [-2, 1, -1, -2, -2]).fun + 5 * math.log(27)
    models = found.tables[1]
    assert "72 models" in models.title
    assert models.rows[0] == ("age^0.5 + log(age)", "yes", pytest.approx(bic, abs=1e-3))

    # With flat priors the posterior is a t distribution.
    stacked = np.tile(matrix, (3, 1))
    mean, (squares,), *_ = np.linalg.lstsq(stacked, log_odds.ravel())
    variance = (1.001 + squares / 2) / (2.001 + 24 / 2 - 1)
    sds = np.sqrt(variance * np.diag(np.linalg.inv(stacked.T @ stacked)))
    assert means(found.priors["toxicity"]) == pytest.approx(mean[1:], abs=0.002)
    assert [one["sd"] for one in found.priors["toxicity"]] == pytest.approx(sds[1:], rel=0.005)


def test_the_printed_block_loads_as_priors_and_says_what_is_not_identified():
    done = command("elicit", "thall_elicit")
    assert done.exit_code == 0
    assert "not identified" in done.stdout
    spec = phase23.load_spec(
        "thall_elicit", {"trial.priors": yaml.safe_load(done.stdout)["priors"]}
    )
    assert not spec.notes


def test_priors_without_a_table_are_kept():
    own = {"arm_sd": 5, "toxicity_shift": {"mean": 0, "sd": 2}, "log_sigma": {"mean": 0, "sd": 0.3}}
    priors = fitted({"trial.priors": own, EVENTS: None}).priors
    assert {key: priors[key] for key in own} == own


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({f"{EVENTS}.rows": [[0, 0, 1, 1, 0.5, 0.6, 0.4, 0.3]]}, "must not rise"),
        ({f"{EVENTS}.rows": [[0, 0, 1, 1, 0.6, 0.5, 0.4, 0.3]]}, "do not identify the effect"),
        ({f"{EVENTS}.times": [1, 2]}, "a value for each covariate and each time"),
        ({f"{TOXICITY}.covariate": "cpc"}, "not just 0 or 1"),
        ({f"{TOXICITY}.rows": [[0.1, 0.2]]}, "needs 9 probabilities"),
    ],
)
def test_a_bad_table_is_refused(overrides, cause):
    assert cause in refusal("thall_elicit", overrides)


def test_a_flat_table_and_a_missing_one_are_refused():
    with pytest.raises(phase23.InputError, match="does not identify σ"):
        fitted({EVENTS: {"times": [1, 2], "rows": [[0.6, 0.6]]}})
    with pytest.raises(phase23.InputError, match="no tables"):
        design("thall_cpt").elicit()


@pytest.mark.parametrize(("name", "slope"), [("age", -0.08), ("adult_age", -0.028)])
def test_an_exactly_lognormal_table_gives_back_its_slope_and_sigma(name, slope):
    found = phase23.elicit(FILES / f"elicit_{name}.yaml")
    assert means(found.priors["event"]) == pytest.approx([slope], rel=0.01)
    assert found.priors["log_sigma"]["mean"] == pytest.approx(0, abs=0.02)
    assert not found.warnings


@settings(max_examples=8)
@given(st.floats(-3, 3), st.floats(-100, 2000))
def test_the_event_fit_is_the_same_in_any_unit_and_origin(log_unit, origin):
    unit, plain = 10**log_unit, design(FILES / "elicit_age.yaml")
    rows = plain.spec.trial.elicited.event_free.rows
    moved = {
        f"{EVENTS}.rows": [[unit * (age + origin), *chances] for age, *chances in rows],
        "trial.population.continuous.age.uniform": [unit * (2 + origin), unit * (16 + origin)],
        "trial.goal.reference.age": unit * (8 + origin),
    }
    first, second = plain.elicit().priors, design(FILES / "elicit_age.yaml", moved).elicit().priors
    assert second["log_sigma"] == pytest.approx(first["log_sigma"], abs=1e-5)
    for key in ("mean", "sd"):
        assert unit * second["event"][0][key] == pytest.approx(first["event"][0][key], rel=2e-3)


def platelets(values, overrides=None):
    changes = {
        f"{TOXICITY}.values": list(values),
        "trial.population.continuous.platelets.uniform": [values[0], values[-1]],
        "trial.goal.reference.platelets": values[2],
    }
    return phase23.load_spec(FILES / "elicit_platelets.yaml", changes | (overrides or {}))


@pytest.mark.parametrize("unit", [1e-3, 1, 1000, 1e9])
def test_the_toxicity_curve_is_least_squares_in_any_unit_and_loads_as_a_prior(unit):
    values = np.array([50, 100, 150, 250, 400]) * unit
    spec = platelets(values.tolist())
    found = phase23.elicit(spec)
    log_odds = special.logit(spec._design.spec.trial.elicited.toxicity.rows).mean(axis=0)
    line = stats.linregress(1 / values, log_odds)
    assert line.slope / unit == pytest.approx(151, abs=0.5)
    (effect,) = found.priors["toxicity"]
    assert (effect["power"], effect["mean"]) == (-1, pytest.approx(line.slope, rel=1e-3))
    curve = [row[-1] for row in found.tables[1].rows]
    assert curve == pytest.approx(special.expit(line.intercept + line.slope / values))
    assert not found.warnings
    assert not platelets(values.tolist(), {"trial.priors": found.priors}).notes


@pytest.mark.parametrize("origin", [0, -200, 5000])
def test_a_straight_line_of_log_odds_is_found_from_any_origin(origin):
    values = np.array([50, 100, 150, 250, 400])
    rows = {f"{TOXICITY}.rows": [special.expit(0.5 - 0.008 * values).tolist()] * 2}
    (effect,) = phase23.elicit(platelets((values + origin).tolist(), rows)).priors["toxicity"]
    assert (effect["power"], effect["mean"]) == (1, pytest.approx(-0.008))


def test_a_bad_fit_is_a_warning_that_quiet_does_not_hide():
    zigzag = f"{TOXICITY}.rows=[[0.1, 0.6, 0.1, 0.6, 0.1]]"
    done = command("elicit", FILES / "elicit_platelets.yaml", "--set", zigzag, "-q")
    assert "fits trial.elicited.toxicity badly" in done.stderr
    hump = [[2, 0.5, 0.3, 0.1], [8, 0.95, 0.9, 0.8], [16, 0.5, 0.3, 0.1]]
    (warning,) = design(FILES / "elicit_age.yaml", {f"{EVENTS}.rows": hump}).elicit().warnings
    assert "fits trial.elicited.event_free badly" in warning
    assert "row 2" in warning
