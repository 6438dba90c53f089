"""The normal score of t, against scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

from phase23.stats.student import t_of_z, z_of_t

DF = np.array([1, 2, 7, 19, 20, 21, 35, 100, 900, 1e6])[:, None]


def test_z_has_the_p_value_of_t():
    t = np.linspace(-25, 25, 1001)
    expected = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), DF))
    assert np.abs(z_of_t(t, DF) - expected).max() < 5e-8


def test_t_has_the_p_value_of_z():
    z = np.linspace(-9, 9, 360)
    assert t_of_z(z, DF) == pytest.approx(np.sign(z) * stats.t.isf(stats.norm.sf(abs(z)), DF), 1e-7)
