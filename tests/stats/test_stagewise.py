import numpy as np
import pytest
from scipy import stats

from phase23.stats.stagewise import Ordering


def test_one_look_of_one_arm_gives_the_usual_limit():
    assert Ordering((50,), (), ()).mean_at(2.5, 0.025) == pytest.approx(2.5 - 1.959964, abs=1e-6)


def test_tail_after_an_earlier_look_is_scipys_bivariate_normal():
    both = stats.multivariate_normal([0.5, 1], [[1, 0.5], [0.5, 1]])
    below = both.cdf([2.4, 1.7]) - both.cdf([-0.2, 1.7]) + stats.norm.cdf(-0.2, 0.5)
    assert Ordering((25, 100), (2.4,), (-0.2,)).tail(1.7, 1) == pytest.approx(1 - below, abs=1e-7)


@pytest.mark.parametrize("z", [-30, 0, 2, 60])
@pytest.mark.parametrize("level", [0.001, 0.5, 0.999])
def test_limit_is_found_however_far_out_the_statistic_lies(z, level):
    ordering = Ordering((5, 60, 200), (12.0, 3.5), (0.0, -np.inf), arms=4)
    assert ordering.tail(z, ordering.mean_at(z, level)) == pytest.approx(level, rel=1e-5)


def test_table_agrees_with_solving_each_trial():
    ordering = Ordering((40, 120, 200), (2.8, 2.5), (0.0, 0.5), arms=3)
    z = np.random.default_rng(0).uniform(-1, 5, 12)
    direct = ordering.means(z, 0.025, tabulated=False)
    assert ordering.means(z, 0.025, tabulated=True) == pytest.approx(direct, abs=0.002)
