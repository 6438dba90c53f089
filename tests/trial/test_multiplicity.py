"""Multi-arm bounds and the closed test, against mvtnorm and plain enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from phase23.stats.boundaries import Shape
from phase23.stats.intersections import (
    Combination,
    Intersection,
    at_share,
    closed_statistics,
    selected_statistics,
)
from phase23.stats.multiarm import fates, first_crossings, multiarm_bounds
from phase23.stats.sequential import Bounds, crossings
from phase23.trial.testing.boundary import Boundary
from phase23.trial.testing.gatekeeping import Gatekeeping
from phase23.trial.testing.laws import FisherProduct
from phase23.trial.testing.track import Stopping, Track


def test_two_arms_and_three_looks_have_the_size_that_mvtnorm_gives():
    """R's pmvnorm with Miwa's algorithm gives 0.0250002681 for this constant."""
    upper = 2.24444 * np.sqrt([3, 1.5, 1])
    assert first_crossings([1, 2, 3], upper, 2, 0.5).sum() == pytest.approx(0.0250002681, abs=1e-7)
    assert multiarm_bounds((1, 2, 3), Shape(0, 0.025), 2, 0.5) == pytest.approx(upper, abs=2e-5)


@pytest.mark.parametrize(
    ("correlation", "size", "error"), [(0.5, 0.033595, 3.4e-5), (0.8, 0.026612, 6.7e-5)]
)
def test_merged_paths_keep_the_size_that_mvtnorm_gives(correlation, size, error):
    """R's pmvnorm by Genz and Bretz's algorithm, with the error that it states."""
    timing = np.arange(1, 7) / 6
    found = first_crossings(timing, 2.4 * timing**-0.25, 3, correlation).sum()
    assert found == pytest.approx(size, abs=error)


@pytest.mark.parametrize("correlation", [0.05, 0.5, 0.9])
def test_each_arm_alone_has_the_crossings_of_a_single_z(correlation):
    """Against the one-arm recursion, with uneven looks and bounds that differ by arm."""
    timing = np.cumsum(np.random.default_rng(1).uniform(0.1, 1, 12))
    means = np.outer([0, 1.2, 0, -4], np.sqrt(timing))
    upper, lower = 2.5 - means, np.linspace(-2, 1, 12) - means
    looks = list(fates(timing, upper, lower, correlation))
    found = np.array([(now.crosses @ now.weights, now.falls @ now.weights) for now in looks])
    for arm in range(len(means)):
        expected = crossings(timing, Bounds(upper[arm], lower[arm]))
        assert pytest.approx(np.array(expected[:2]), abs=1e-6) == found[..., arm].T


@given(st.integers(2, 12), st.floats(0.1, 0.9), st.floats(1.5, 3.5))
def test_looks_without_bounds_leave_dunnetts_probability(arms, correlation, bound):
    u = np.linspace(-9, 9, 2001)
    below = stats.norm.cdf((bound - correlation**0.5 * u) / (1 - correlation) ** 0.5) ** arms
    chances = first_crossings([1, 3], [np.inf, bound], arms, correlation)
    expected = 1 - integrate.trapezoid(below * stats.norm.pdf(u), u)
    assert chances.sum() == pytest.approx(expected, rel=2e-3)


@given(st.lists(st.floats(-2, 4), min_size=1, max_size=6), st.sampled_from(["simes", "bonferroni"]))
def test_the_closed_test_is_the_largest_p_value_of_the_sets(z, method):
    def p_value(members):
        p = np.sort(stats.norm.sf([z[member] for member in members]))
        ranks = np.arange(1, len(p) + 1) if method == "simes" else 1
        return min((len(p) * p / ranks).min(), 1)

    sets = [one for n in range(len(z)) for one in itertools.combinations(range(len(z)), n + 1)]
    expected = [max(p_value(one) for one in sets if arm in one) for arm in range(len(z))]
    test, column = Intersection(method, len(z), 0.5), np.array(z)[:, None]
    found = closed_statistics(lambda one: test.of_sets(column, one), np.zeros(column.shape, bool))
    assert stats.norm.sf(found[:, 0]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("arms", "stages"), list(itertools.product([1, 2, 4, 6], [1, 2, 4])))
def test_the_weakest_sets_give_the_closed_test_of_all_sets(arms, stages):
    rng = np.random.default_rng(arms + 10 * stages)
    z = rng.normal(1, 2, (stages, arms, 300)).round(1)  # with ties
    z[0][rng.random(z[0].shape) < 0.1] = -np.inf
    fate = rng.choice(["selected", "left later", "dropped", "settled"], z[0].shape)
    selected, went_on, settled = fate == "selected", fate != "dropped", fate == "settled"
    tests = [Intersection("dunnett", arms, 0.3 + 0.1 * stage) for stage in range(stages)]
    combination = Combination("inverse_normal", rng.dirichlet(np.ones(stages)))

    def of_sets(members):
        later = zip(tests[1:], np.where(selected, z[1:], -np.inf), strict=True)
        scores = [test.of_sets(own, members & went_on) for test, own in later]
        return combination(tests[0].of_sets(z[0], members), *scores)

    found = selected_statistics(z, selected, tests, combination, went_on=went_on, settled=settled)
    assert found == pytest.approx(np.where(selected, closed_statistics(of_sets, settled), -np.inf))


@pytest.mark.parametrize("method", ["dunnett", "simes", "bonferroni"])
@pytest.mark.parametrize("gate", [None, Gatekeeping(False), Gatekeeping(True)])
@pytest.mark.parametrize(
    ("stages", "combine"), [(1, "fisher"), (2, "fisher"), (3, "inverse_normal")]
)
def test_the_shortcuts_give_the_closed_test_of_all_sets(method, gate, stages, combine):
    rng = np.random.default_rng(stages)
    z = rng.normal(1, 2, (stages, 5, 120)).round(1)  # with ties
    z[0][rng.random(z[0].shape) < 0.1] = -np.inf
    fate = rng.choice(["selected", "left later", "dropped", "settled"], z[0].shape)
    selected, went_on, settled = fate == "selected", fate != "dropped", fate == "settled"
    test, combination = Intersection(method, 5, 0.4), Combination(combine, [0.2, 0.3, 0.5])

    def of_sets(members):
        later = [test.of_sets(own, members & went_on) for own in np.where(selected, z[1:], -np.inf)]
        score = combination(test.of_sets(z[0], members), *later)
        unsettled = np.maximum((~settled).sum(axis=0), 1)
        return at_share(score, gate.share(members.sum(axis=1), unsettled)) if gate else score

    roles = {"went_on": went_on, "settled": settled, "share": gate and gate.share}
    found = selected_statistics(z, selected, [test] * stages, combination, **roles)
    assert found == pytest.approx(np.where(selected, closed_statistics(of_sets, settled), -np.inf))


@given(st.floats(-3, 5), st.floats(0.05, 0.95))
def test_nested_populations_have_the_bivariate_normal_p_value(z, rho):
    score = Intersection("dunnett", 2, 0.5, np.array([rho])).of_largest(np.array([z]), 2)
    below = stats.multivariate_normal.cdf([z, z], cov=[[1, rho], [rho, 1]])
    assert stats.norm.cdf(score) == pytest.approx(below, abs=1e-5)


@given(st.floats(-3, 4), st.floats(-3, 4))
def test_fishers_combination_is_scipys(first, second):
    score = Combination("fisher", [0.5, 0.5])(np.array(first), np.array(second))
    expected = stats.combine_pvalues(stats.norm.sf([first, second])).pvalue
    assert stats.norm.sf(score) == pytest.approx(expected)


def test_fishers_bounds_with_an_early_test_solve_bauer_and_koehnes_equation():
    boundary = Boundary(family="user", points=[(0.5, 0.4)])
    counts, shares = np.array([[50, 50], [0, 50]]), np.array([[1, 0.5], [0, 0.5]])
    law = FisherProduct(counts, shares, [1, 1], [0, 0], is_bauer_koehne=True)
    track = Track(Stopping(boundary, None, 0.025, None), counts.sum(axis=0), law)
    early, late = stats.norm.sf(track.bounds.upper)
    product = np.exp(-stats.chi2.isf(late, 4) / 2)
    assert (early, early - product * np.log(early)) == pytest.approx((0.01, 0.025))
