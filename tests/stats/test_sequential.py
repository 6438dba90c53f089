"""The recursion and the boundary solver, against closed forms and scipy's quadrature."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import comb, ndtr, ndtri
from scipy.stats import norm

from phase23.stats.boundaries import (
    BoundaryError,
    BoundaryRules,
    Explicit,
    Shape,
    Spending,
    solve_bounds,
    solve_for_power,
)
from phase23.stats.roots import falling_roots, increasing_root
from phase23.stats.sequential import (
    Belief,
    Bounds,
    Interim,
    crossings,
    density_look,
    forecast,
)
from phase23.stats.spending import spent


def obf(timing, total=0.025):
    return Spending(tuple(spent("ld_obf", timing, total)))


def second_crossing(t1, t2, b1, b2):
    """P(Z₁ < b1, Z₂ ≥ b2), conditioning on Z₂."""
    rho = math.sqrt(t1 / t2)
    width = math.sqrt(1 - rho**2)
    steps = [z for z in b1 / rho + width * np.array([-8, 0, 8]) if b2 < z < b2 + 9]

    def integrand(z):
        return norm.pdf(z) * norm.cdf((b1 - rho * z) / width)

    return quad(integrand, b2, b2 + 9, points=steps or None, epsabs=0, epsrel=1e-11)[0]


def test_a_walk_stays_negative_with_sparre_andersens_probability():
    looks = 200
    bounds = Bounds(np.zeros(looks), np.full(looks, -np.inf))
    staying = 1 - crossings(np.arange(1, looks + 1), bounds).efficacy.cumsum()
    steps = np.arange(1, looks + 1)
    assert staying == pytest.approx(comb(2 * steps, steps) / 4.0**steps, abs=1e-8)


def test_close_looks_match_a_separate_solver():
    timing = (0.5, 0.501, 1)
    upper = solve_bounds(timing, BoundaryRules(obf(timing))).upper
    assert upper[1:] == pytest.approx([3.007998, 1.968714], abs=1e-6)


@pytest.mark.parametrize("first", [(0.05, 0.1), (0.01, 0.0101), (0.004, 0.3), (0.5, 0.500001)])
def test_far_and_close_bounds_spend_their_share_by_quadrature(first):
    timing = (*first, 1)
    upper = solve_bounds(timing, BoundaryRules(obf(timing))).upper
    errors = 2 * norm.sf(norm.isf(0.0125) / np.sqrt(first))
    assert upper[0] == pytest.approx(norm.isf(errors[0]), abs=1e-9)
    share = second_crossing(*first, *upper[:2])
    assert share == pytest.approx(errors[1] - errors[0], rel=1e-6, abs=0)


def test_a_far_bound_after_a_look_without_one_is_the_normal_quantile():
    upper = solve_bounds((0.01, 0.011, 1), BoundaryRules(Spending((None, 1e-90, 0.025)))).upper
    assert upper == pytest.approx([np.inf, norm.isf(1e-90), norm.isf(0.025)], abs=1e-7)


def test_a_first_look_given_as_the_normal_density_changes_nothing():
    timing, rules = (
        (0.3, 0.6, 1),
        BoundaryRules(obf((0.3, 0.6, 1)), Explicit((0, 0.5)), binding=True),
    )
    given_density = solve_bounds(timing, rules, density_look(norm.pdf, 0.3))
    assert given_density.upper == pytest.approx(solve_bounds(timing, rules).upper, abs=1e-8)


def test_conditional_power_of_one_later_look_has_a_closed_form():
    bounds = Bounds(np.array([2.0]), np.array([2.0]))
    power = forecast(Interim(1.2, 40), np.array([100.0]), bounds, Belief(0.2)).efficacy[0]
    assert power == pytest.approx(norm.sf((20 - 1.2 * 40**0.5 - 0.2 * 60) / 60**0.5))


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("precision", [0, 25])
def test_predictive_power_is_conditional_power_averaged_by_quadrature(precision, two_sided):
    now, information = Interim(1.2, 40), np.array([60.0, 80, 100])
    bounds = Bounds(np.array([2.9, np.inf, 2.0]), np.array([0.4, 1.0, 2.0]), two_sided)
    posterior = norm((now.score + 0.1 * precision) / (40 + precision), (40 + precision) ** -0.5)
    drifts = np.linspace(*posterior.interval(1 - 1e-13), 121)
    known = [np.array(forecast(now, information, bounds, Belief(drift))) for drift in drifts]
    expected = np.average(known, axis=0, weights=posterior.pdf(drifts))
    ours = forecast(now, information, bounds, Belief(0.1, precision))
    assert np.array(ours) == pytest.approx(expected, abs=1e-8)


timings = st.lists(st.integers(20, 999), min_size=1, max_size=6, unique=True).map(
    lambda marks: (*(mark / 1000 for mark in sorted(marks)), 1.0)
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(timings, st.booleans(), st.booleans(), st.booleans(), st.floats(0.001, 0.1))
def test_any_pair_of_rules_has_its_size_and_power(timing, upper_shape, lower_shape, binding, alpha):
    # Just before the last look, a futility shape rightly crosses a bound that spends alpha.
    assume(upper_shape or not lower_shape or timing[-2] <= 0.9)
    efficacy = Shape(0.2, alpha) if upper_shape else obf(timing, alpha)
    futility = Shape(0.1, 0.2) if lower_shape else Spending(tuple(spent("power", timing, 0.2, 2)))
    bounds, drift = solve_for_power(timing, BoundaryRules(efficacy, futility, binding), 0.2)
    null = crossings(timing, bounds if binding else bounds.without_futility())
    assert null.efficacy.sum() == pytest.approx(alpha, abs=1e-8)
    assert null.stop.sum() == pytest.approx(1, abs=1e-8)
    assert crossings(timing, bounds, drift).efficacy.sum() == pytest.approx(0.8, abs=1e-8)


def test_binding_futility_that_leaves_too_few_trials_is_refused():
    with pytest.raises(BoundaryError, match="too few trials reach look 2"):
        solve_bounds((0.5, 1), BoundaryRules(obf((0.5, 1)), Explicit((2.5,)), binding=True))


def test_a_futility_shape_without_a_last_efficacy_bound_is_refused():
    rules = BoundaryRules(Spending((0.025, 0.025)), Shape(0, 0.1), binding=True, two_sided=True)
    with pytest.raises(BoundaryError, match="left for the last look"):
        solve_for_power((0.5, 1), rules, 0.1)


def test_user_spending_runs_straight_between_its_points():
    errors = spent("user", [0.25, 0.5, 0.75, 1, 1.2], 0.1, points=[(0.5, 0.2)])
    assert errors == pytest.approx([0.01, 0.02, 0.06, 0.1, 0.1])


@pytest.mark.parametrize("start", [-300, 0, 2.9, 500])
def test_the_root_is_found_past_infinite_values(start):
    def function(x):
        return math.copysign(math.inf, x) if abs(x - 3) > 4 else (x - 3) ** 3 + 0.1 * (x - 3)

    assert increasing_root(function, start) == pytest.approx(3, abs=1e-8)


def test_no_root_gives_nan():
    assert math.isnan(increasing_root(lambda x: math.atan(x) + 2, 0))


def test_roots_at_the_cliff_of_bonferronis_test_take_few_steps():
    targets, steps = np.linspace(-12, 3, 61), []

    def excess(effect):
        steps.append(effect)
        return -ndtri(np.minimum(4 * ndtr(effect), 1)).clip(-38, 38) - targets

    roots = falling_roots(excess, -targets, np.ones(61))
    assert roots == pytest.approx(ndtri(ndtr(-targets) / 4), abs=1e-6)  # the closed form
    assert len(steps) < 50
