"""The nested quadrature and its parts, against scipy and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from phase23.designs.thall.minimization import allocate
from phase23.designs.thall.numerics.contrasts import contrast, contrasts
from phase23.designs.thall.numerics.cubature import (
    DEGREES,
    Cubature,
    gauss_hermite,
    scattered,
    t_points,
)
from phase23.designs.thall.numerics.lattice import marginal, value_at
from phase23.designs.thall.numerics.regression import ModelData, NormalPrior, find_mode, log_phi
from phase23.stats import elementary
from tests.support import SIGMAS

pytestmark = pytest.mark.xdist_group("thall")


@given(st.floats(-699, 699))
def test_exp_and_log_are_the_standard_librarys(x):
    assert elementary.exp(x) == pytest.approx(math.exp(x), rel=1e-11, abs=0)
    assert elementary.log(math.exp(x)) == pytest.approx(x, abs=1e-11)
    assert elementary.sin(math.atan(x)) == pytest.approx(math.sin(math.atan(x)), abs=1e-11)


@given(st.floats(-200, 50))
def test_the_table_of_log_phi_is_scipys(z):
    assert log_phi(z) == pytest.approx(special.log_ndtr(z), abs=3.1e-5, rel=3e-4 * (z < -40))


@pytest.mark.parametrize("x", [-30.0, -4.4, -1.3, 0.0, 0.7, 3.9, 12.0])
def test_a_coarse_lattice_gives_normal_tails_even_far_beyond_its_ends(x):
    """Past the end at z = 5, a log tail has the curvature it had there, which is short by 1/z²."""
    points = np.arange(-5.3, 5.3, 0.9)
    lattice = marginal(points[0], 0.9, 7 * stats.norm.pdf(points))
    for logs, expected in (
        (lattice.log_density, stats.norm.logpdf(x)),
        (lattice.log_below, stats.norm.logcdf(x)),
        (lattice.log_above, stats.norm.logsf(x)),
    ):
        assert value_at(lattice, logs, x) == pytest.approx(
            expected, abs=0.004, rel=(x**2 > 25) / 25
        )


def test_rules_integrate_a_tilted_normal_density():
    slope = np.array([0.5, -0.3, 0.4])
    half = t_points(1, 512, 3, np.random.default_rng(1))[0, 512:]
    points = np.vstack([half, -half])
    importance = Cubature(points, -stats.multivariate_t(np.zeros(3), df=DEGREES).logpdf(points))
    for rule in (gauss_hermite(4, 3), scattered(32, 3), importance):
        weights = special.softmax(rule.log_weights - (rule.nodes**2).sum(axis=1) / 2)
        expected = math.exp(slope @ slope / 2)  # the normal's moment generating function
        assert weights @ np.exp(rule.nodes @ slope) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "counts", [(17, 3, 12, 8), (20, 0, 15, 2), (9, 0, 30, 0), (0, 8, 900, 300)]
)
def test_a_log_odds_ratio_has_the_tails_of_a_brute_force_sum(counts):
    starts = np.cumsum([0, *counts])
    sample = ModelData(starts, np.empty((0, starts[-1])), np.empty(0), False)
    prior = NormalPrior(10.0, np.empty(0), np.empty(0))
    found = contrast(contrasts(sample, prior, gauss_hermite(1, 0)._replace(depth=40.0)), 1)

    grid = np.linspace(-70, 70, 140_001)
    control, treated = (
        special.softmax(
            no * special.log_expit(-grid) + yes * special.log_expit(grid) - grid**2 / 200
        )
        for no, yes in (counts[:2], counts[2:])
    )
    for x in (-3.0, 0.0, 1.0):
        expected = control @ np.interp(grid + x, grid, treated[::-1].cumsum()[::-1] - treated / 2)
        assert value_at(found, found.log_above, x) == pytest.approx(math.log(expected), abs=0.03)


def test_uncensored_times_with_known_sigma_give_the_conjugate_normal_posterior():
    rng = np.random.default_rng(2)
    arm = np.repeat([0, 1], 12)
    x = rng.normal(arm, 1)  # unbalanced, so that the doubt in β matters
    y = 0.5 * arm + 0.3 * x + rng.normal(size=24)
    sample = ModelData(np.array([0, 0, 12, 12, 24]), x[None], y, True)
    prior = NormalPrior(10.0, np.zeros(2), np.array([2, 1e-6]))
    matrix = np.column_stack([1 - arm, arm, x])
    covariance = np.linalg.inv(matrix.T @ matrix + np.diag([0.01, 0.01, 0.25]))
    weights = np.array([-1, 1, 0]) @ covariance
    exact = stats.norm(weights @ matrix.T @ y, math.sqrt(weights[1] - weights[0]))
    for rule in (gauss_hermite(1, 1), gauss_hermite(7, 2)):  # β by smoothing, then by nodes
        found = contrast(contrasts(sample, prior, rule), 1)
        for point in exact.ppf([0.01, 0.3, 0.9]):
            below = value_at(found, found.log_below, point)
            assert below == pytest.approx(exact.logcdf(point), abs=0.03)


def test_the_mode_of_a_censored_regression_is_scipys():
    rng = np.random.default_rng(3)
    arm, event = np.repeat([0, 1], 20), np.tile(np.arange(20) >= 8, 2)
    x, y = rng.uniform(40, 80, 40), rng.normal(arm, 2)
    prior = NormalPrior(10.0, np.array([0.5, 0.0]), np.array([1.0, 1.0]))

    def depth(point):
        model = stats.norm(point[arm] + point[2] * x, math.exp(point[3]))
        height = np.where(event, model.logpdf(y), model.logsf(y)).sum()
        return -height - stats.norm.logpdf(point, [0, 0, 0.5, 0], [10, 10, 1, 1]).sum()

    mode = find_mode(ModelData(np.array([0, 8, 20, 28, 40]), x[None], y, True), prior)
    assert mode.found
    assert depth(mode.point) == pytest.approx(optimize.minimize(depth, np.zeros(4)).fun, abs=0.01)


@pytest.mark.parametrize(
    ("totals", "bias", "expected"),
    [
        ([3, 1, 2], 0.8, [0.1, 0.8, 0.1]),
        ([1, 1, 2], 0.8, [0.45, 0.45, 0.1]),
        ([3, 1, 2], 1.0, [0, 1, 0]),
        ([3, 1, 2], 0.0, [1 / 3] * 3),
    ],
)
def test_minimization_favours_the_arm_with_the_smallest_total(totals, bias, expected):
    stream, levels, draws = np.array([5], np.uint64), np.array([0, 2]), 4000
    counts = np.array([totals, [0, 99, 0], [4, 4, 4]])
    arms = [allocate(counts.copy(), levels, np.arange(3), 1.0, bias, stream) for _ in range(draws)]
    shares, expected = np.bincount(arms, minlength=3) / draws, np.array(expected)
    assert (abs(shares - expected) <= SIGMAS * np.sqrt(expected * (1 - expected) / draws)).all()


@pytest.mark.parametrize(("ratio", "bias"), [(2.0, 0.8), (0.5, 0.8), (1.5, 1.0), (3.0, 0.0)])
def test_minimization_keeps_an_unequal_ratio_within_each_level(ratio, bias):
    stream, counts, draws = np.array([5], np.uint64), np.zeros((4, 3), np.int64), 4000
    for levels in np.random.default_rng(1).integers(0, 2, (draws, 2)) + np.array([0, 2]):
        allocate(counts, levels, np.arange(3), ratio, bias, stream)
    share = np.array([1, ratio, ratio]) / (1 + 2 * ratio)
    totals = counts.sum(axis=1, keepdims=True)
    binomial_sd = np.sqrt(totals * share * (1 - share))
    assert (abs(counts - totals * share) < (0.3 if bias else SIGMAS) * binomial_sd).all()
