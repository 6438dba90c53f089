"""The dose-ranging posterior and allocation rule, against plain calculations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.designs.dose_ranging.plan import POINTS, RangingPlan, normal_points
from phase23.designs.dose_ranging.spec import Parameters, Trial
from tests import dose_ranging_cases as cases
from tests.support import SIGMAS

pytestmark = pytest.mark.xdist_group("dose_ranging")


def look_at(dose, columns, cohort=1, now=math.inf, **trial):
    size = len(dose)
    trial = Trial(**{"accrual": {"rate": 1}, "looks": [size]} | trial)
    plan = RangingPlan(trial, Parameters(max_patients=size + cohort, confirmatory_patients=50))
    return RangingLook(RangingPatients(plan, np.array(dose), columns), size, math.inf, now)


def kalman_smoother(spots, level, slope, dose, value, sigma):
    """Of the local linear trend, written as a state-space model (Rauch, Tung and Striebel)."""
    mean, variance = np.zeros(2), np.diag([1e7, slope**2]) * sigma**2
    predicted, filtered, moves = [], [], []
    for index, step in enumerate(np.diff(spots, prepend=0)):
        move = np.array([[1, step], [0, 1]])
        noise = slope**2 * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        noise[0, 0] += level**2 * step
        mean, variance = move @ mean, move @ variance @ move.T + sigma**2 * noise
        predicted.append((mean, variance))
        for one in value[dose == index]:
            gain = variance[0] / (variance[0, 0] + sigma**2)
            mean, variance = mean + gain * (one - mean[0]), variance - np.outer(gain, variance[0])
        filtered.append((mean, variance))
        moves.append(move)
    smoothed = [filtered[-1]]
    for index in range(len(spots) - 2, -1, -1):
        (mean, variance), (ahead, spread) = filtered[index], predicted[index + 1]
        gain = variance @ moves[index + 1].T @ np.linalg.pinv(spread)
        later, left = smoothed[0]
        smoothed.insert(
            0, (mean + gain @ (later - ahead), variance + gain @ (left - spread) @ gain.T)
        )
    return np.array([(mean[0], variance[0, 0]) for mean, variance in smoothed]).T


@given(
    st.integers(3, 16),
    st.floats(0.05, 3),
    st.sampled_from([0, 0.5, 3, 20]),
    st.sampled_from(["rank", "dose"]),
    st.integers(0, 1000),
)
def test_the_posterior_is_the_kalman_smoothers(groups, level, slope, spacing, seed):
    rng = np.random.default_rng(seed)
    doses = np.append(0, rng.uniform(0.1, 9, groups - 1).cumsum())
    dose = np.append(0, rng.integers(0, groups, 35))  # which leaves some doses without a patient
    value = 3 + np.sin(dose) + 2 * rng.normal(size=len(dose))
    smoothing = {"level": level, "slope": slope, "spacing": spacing, "adapt": False}
    look = look_at(dose, {"value": value}, doses=doses.tolist(), smoothing=smoothing)

    residuals = np.concatenate(
        [value[dose == one] - value[dose == one].mean() for one in set(dose)]
    )
    sigma = math.sqrt(residuals @ residuals / (len(dose) - len(set(dose))))
    spots = doses / doses[-1] if spacing == "dose" else np.linspace(0, 1, groups)
    means, variances = kalman_smoother(spots, level, slope, dose, value, sigma)
    assert look.sigma == pytest.approx(sigma)
    assert look.placebo_mean + look.differences == pytest.approx(means, abs=1e-4)
    assert sigma**2 * np.diag(look.posterior.covariance[0]) == pytest.approx(variances, rel=1e-4)


@pytest.mark.parametrize(
    "curve", [[0, 0.1, 0.2, 0.3, 0.4], [0, 2, 2, 2, 2], [0, 0, 0, 3, 3], [0, -1, 9, -2, 5]]
)
def test_the_smoothing_is_that_of_the_highest_marginal_likelihood(curve):
    """By the patients' own joint normal density, and a numerical search over the jump."""
    dose = np.arange(50) % 5
    value = np.array(curve)[dose] + np.random.default_rng(5).normal(size=50)
    look = look_at(dose, {"value": value}, doses=list(range(5)), sigma=1, smoothing={"slope": 0})

    def prior(doublings, jump):
        walk = np.minimum.outer(range(5), range(5))
        return 1e5 + (0.5 * 2**doublings) ** 2 * walk / 4 + jump * (walk > 0)

    def misfit(jump, doublings):
        covariance = prior(doublings, jump)[dose][:, dose] + np.eye(50)
        return doublings * math.log(2) - stats.multivariate_normal.logpdf(value, cov=covariance)

    fits = [optimize.minimize_scalar(misfit, bounds=(0, 30), args=(one,)) for one in range(7)]
    doublings = np.argmin([fit.fun for fit in fits])
    precision = np.linalg.inv(prior(doublings, fits[doublings].x)) + 10 * np.eye(5)
    means = np.linalg.solve(precision, np.bincount(dose, value))
    assert look.placebo_mean + look.differences == pytest.approx(means, abs=2e-3)


@given(st.integers(3, 16), st.floats(0.5, 50), st.integers(0, 1000))
def test_a_step_of_any_height_at_any_dose_is_not_smoothed_away(groups, height, seed):
    """The means by dose are exactly the true ones, so any error is bias."""
    dose = np.repeat(np.arange(groups), 20)
    curve = height * (np.arange(groups) > seed % (groups - 1))
    value = curve[dose] + np.resize([-1, 1], len(dose))
    look = look_at(dose, {"value": value}, doses=list(range(groups)))
    assert (np.abs(look.differences - curve) <= 3 * look.difference_sds).all()


@pytest.mark.parametrize(("shift", "is_used"), [(0, True), (0.2, True), (1.5, False)])
@pytest.mark.parametrize("shape", [[0, 1, 1, 0], [0, 0.4, 0.8, 1.2]])
def test_the_tests_of_a_reading_are_those_of_least_squares(shape, shift, is_used):
    dose, (value, noise) = np.arange(80) % 4, np.random.default_rng(6).normal(size=(2, 80))
    reading = value + noise + shift * np.array(shape)[dose]
    columns = {"value": value, "reading_1": reading}
    lines = look_at(dose, columns, doses=[0, 1, 2, 3], readings=[1]).totals.lines

    def scatter(*terms):
        return np.linalg.lstsq(np.column_stack([np.ones(80), value, *terms]), reading)[1][0]

    trend = stats.f.sf((scatter() / scatter(dose) - 1) * 77, 1, 77)
    any_shape = stats.f.sf((scatter() / scatter(np.eye(4)[dose, 1:]) - 1) * 75 / 3, 3, 75)
    assert lines.p_value.item() == pytest.approx(min(trend, any_shape))
    assert (lines.weight.item() > 0) == is_used


STEEP = {"scenarios.H1": {"effect": [-20, -20, -60, -60, -60]}, "truth.early_effect": [-1, 0.8]}


@pytest.mark.parametrize("overrides", [{}, {"trial.sigma": 10, "trial.target": 1}, STEEP])
def test_with_readings_the_posterior_is_the_samplers(overrides):
    spec, draws = cases.small(overrides | cases.TO_THE_END), 40_000
    look = next(cases.history(spec, cases.examples(spec, "H1", 1)[0]).planned_looks())
    assert (look.totals.weight - look.totals.outcomes).sum() > 10
    effects, chances = cases.sampled(look, draws)
    error = SIGMAS * math.sqrt(2 / draws)  # a draw is worth more than half an independent one
    sds = look.posterior.effect_sds[0]
    assert (np.abs(look.posterior.effects[0] - effects.mean(axis=0)) <= error * sds).all()
    assert sds == pytest.approx(effects.std(axis=0), rel=error)
    fine = RangingLook(look.history, look.count, look.cut, look.now, points=2**15)
    assert fine.posterior.chance[0] == pytest.approx(chances, abs=error / 2)
    # The fixed points do at least as well as that many random ones would at two standard errors.
    assert look.posterior.chance[0] == pytest.approx(chances, abs=POINTS**-0.5)


def test_a_reading_that_is_the_outcome_on_another_scale_counts_as_the_outcome():
    rng = np.random.default_rng(1)
    dose = np.arange(80) % 4
    value = dose + rng.normal(size=80)
    trial = {"doses": [0, 1, 2, 3], "sigma": 1, "delay": 2, "readings": [1]}
    complete = look_at(dose, {"value": value}, **trial)
    early = {"value": np.where(np.arange(80) < 30, value, np.nan), "reading_1": 1e6 - 50 * value}
    assert look_at(dose, early, **trial).differences == pytest.approx(complete.differences)


@pytest.mark.parametrize("reading", [np.full(80, 7.0), np.where(np.arange(80) > 20, 1.0, np.nan)])
def test_a_reading_that_never_varies_or_has_too_few_pairs_counts_for_nothing(reading):
    dose, noise = np.arange(80) % 4, np.random.default_rng(2).normal(size=80)
    value = np.where(np.arange(80) < 30, noise, np.nan)
    reading = np.where(reading == 1, noise, reading)
    look = look_at(dose, {"value": value, "reading_1": reading}, doses=[0, 1, 2, 3], readings=[1])
    assert look.totals.weight.sum() == 30


def test_with_two_active_doses_the_targets_chance_has_a_closed_form():
    """At the ED100 it is the chance that one mean exceeds the other."""
    dose = np.arange(60) % 3
    value = 0.3 * (dose > 0) + np.random.default_rng(3).normal(size=60)
    look = look_at(dose, {"value": value}, doses=[0, 5, 10], target=1)
    contrast = np.array([0, 1, -1])
    sd = math.sqrt(contrast @ look.posterior.covariance[0] @ contrast)
    expected = stats.norm.cdf(contrast @ look.posterior.mean[0] / sd)
    assert 0.1 < expected < 0.9
    assert look.posterior.chance[0] == pytest.approx([0, expected, 1 - expected], abs=0.02)


@pytest.mark.parametrize("dimensions", [3, 16])
def test_the_fixed_points_have_the_normals_covariance(dimensions):
    points = normal_points(dimensions, POINTS)
    assert points @ points.T / points.shape[1] == pytest.approx(np.eye(dimensions), abs=1e-12)


@pytest.mark.parametrize("aim", ["effect", "dose"])
@pytest.mark.parametrize("seed", range(3))
def test_each_patient_goes_where_the_variance_left_is_least(aim, seed):
    """By trying every dose, with the pending patients counted in."""
    rng = np.random.default_rng(seed)
    dose = rng.integers(0, 7, 90)
    value = np.where(np.arange(90) < 70, np.minimum(dose, 4) / 4 + rng.normal(size=90), np.nan)
    trial = {"doses": list(range(7)), "delay": 1, "allocation": aim, "placebo_floor": 0.1}
    look = look_at(dose, {"value": value}, cohort=30, now=0, **trial)
    fit, unit = look.posterior, np.eye(7)
    prior = np.linalg.inv(fit.covariance[0]) - np.diag(np.bincount(dose[:70]))
    slopes = np.linalg.solve(fit.covariance[0], fit.level_covariance[0])

    def variance(more):
        covariance = np.linalg.inv(prior + np.diag(np.bincount(dose) + more))
        if aim == "dose":
            return slopes @ covariance @ slopes
        return fit.chance[0] @ np.diag((unit - unit[0]) @ covariance @ (unit - unit[0]).T)

    counts = 3 * unit[0]
    while counts.sum() < 30:
        counts = min((counts + one for one in unit), key=variance)
    assert look.allocation.counts[0].tolist() == counts.tolist()


def test_the_covariance_of_the_targets_level_with_each_mean_is_that_of_draws():
    rng = np.random.default_rng(4)
    dose = np.arange(120) % 6
    value = np.minimum(dose, 3) / 3 + rng.normal(size=120)
    look = look_at(dose, {"value": value}, doses=list(range(6)), target=0.7)
    fit = RangingLook(look.history, 120, math.inf, math.inf, points=2**15).posterior
    means = rng.multivariate_normal(fit.mean[0], fit.covariance[0], 50_000)
    levels = cases.target_levels(means, 0.7)
    products = (levels - levels.mean())[:, None] * (means - fit.mean[0])
    error = SIGMAS * products.std(axis=0) * math.hypot(50_000**-0.5, 2**-7.5)
    assert (np.abs(fit.level_covariance[0] - products.mean(axis=0)) <= error).all()


@given(st.floats(0, 0.8), st.integers(1, 40), st.sampled_from(["effect", "dose", "equal"]))
def test_placebo_has_its_floor_at_every_look_and_every_patient_has_a_dose(floor, every, aim):
    changes = {"placebo_floor": floor, "looks": {"from": 110, "every": every}, "allocation": aim}
    run = cases.simulation(
        cases.small({f"trial.{key}": one for key, one in changes.items()}), "H1", 3
    )
    given, sizes = run.ranging.given, run.plan.sizes
    assert (given.sum(axis=2) == sizes).all()
    assert (given[..., 0] >= floor * sizes - 1e-6).all()
    assert given[:, -1].tolist() == [np.bincount(one).tolist() for one in run.ranging.dose]
