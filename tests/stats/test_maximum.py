import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phase23.stats.maximum import Contest, dunnett, maximum_look, scored_winner_look


@pytest.mark.parametrize("arms", [1, 2, 7, 50])
def test_control_is_best_of_equal_groups_by_symmetry(arms):
    assert maximum_look(arms, 0.5, 1).below(0) == pytest.approx(1 / (arms + 1), abs=1e-8)


@pytest.mark.parametrize("correlation", [1 / 11, 0.5, 10 / 11])
def test_selection_probability_is_scipys_bivariate_normal(correlation):
    means = np.array([0.3, 1.0, -0.4])
    leads = stats.multivariate_normal(cov=(1 - correlation) * np.array([[2, 1], [1, 2]]))
    look = Contest(tuple(means), correlation).winner_look(0, 1, 0)
    assert look.above(-np.inf) == pytest.approx(leads.cdf(means[0] - means[1:]), abs=1e-7)


@given(st.lists(st.floats(-6, 6), min_size=1, max_size=12), st.floats(1 / 11, 10 / 11))
def test_some_arm_always_wins(means, correlation):
    contest = Contest(tuple(means), correlation)
    masses = [contest.winner_look(arm, 1, 0).above(-np.inf) for arm in range(len(means))]
    assert sum(masses) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("arms", "tabled"), [(1, 1.64), (2, 1.92), (3, 2.06), (5, 2.23), (9, 2.42)]
)
def test_critical_values_are_those_of_dunnett_1955(arms, tabled):
    z, _ = dunnett(9, 0.5).invert(np.array(stats.norm.isf(0.05)), arms)
    assert z == pytest.approx(tabled, abs=0.0051)


@pytest.mark.parametrize("correlation", [1 / 11, 0.5, 10 / 11])
@pytest.mark.parametrize("z", [-1.7, 0.31, 2.2, 5.0])
def test_dunnett_score_agrees_with_the_integrated_density(z, correlation):
    p_value = stats.norm.sf(dunnett(6, correlation).score(np.array(z), 6))
    assert p_value == pytest.approx(maximum_look(6, correlation, 1).above(z), rel=1e-5)


def test_dunnett_score_rises_beyond_its_table():
    scores = dunnett(6, 0.5).score(np.linspace(-40, 40, 801), 6)
    assert np.all(np.diff(scores) > 0)


def test_score_of_the_winner_is_standard_normal_under_the_null():
    look = scored_winner_look(Contest((0.0,) * 4, 0.5), 0, 1, 0)
    for score in (-1, 0.5, 2.5):
        assert 4 * look.above(score) == pytest.approx(stats.norm.sf(score), abs=1e-6)
