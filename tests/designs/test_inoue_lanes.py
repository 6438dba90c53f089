"""Expected values are numpy's and scipy's, in double precision."""

import numpy as np
import pytest
from scipy.special import ndtr

from phase23.designs.inoue.numerics import lanes

pytestmark = pytest.mark.xdist_group("inoue")


def apply(function, values):
    values = np.float32(values)
    return np.array([function(value) for value in values]), values.astype(float)


def test_log_over_the_whole_range():
    ours, values = apply(lanes.log, np.r_[np.geomspace(1e-37, 1e37, 999), np.linspace(0.5, 2, 999)])
    assert ours == pytest.approx(np.log(values), rel=3e-7, abs=1e-7)


def test_exp_is_accurate_and_never_overflows():
    ours, values = apply(lanes.exp, np.r_[np.linspace(-80, 80, 2001), -1e30, 1e30])
    assert ours == pytest.approx(np.exp(values.clip(-80, 80)), rel=1e-6, abs=0)


def test_normal_cdf():
    ours, values = apply(lanes.normal_cdf, np.r_[np.linspace(-9, 9, 1001), -1e30, 1e30])
    assert ours == pytest.approx(ndtr(values), abs=3e-7)


@pytest.mark.parametrize("shape", [(1,), (3, 128), (2, 5, 16)])
def test_zeros_start_on_a_cache_line(shape):
    array = lanes.zeros(*shape)
    assert (array.shape, array.dtype, array.ctypes.data % 64) == (shape, np.float32, 0)
    assert not array.any()


@pytest.mark.parametrize("shift", [-1e6, 0, 1e6])
def test_largest_of_either_sign(shift):
    values = np.float32(np.r_[np.random.default_rng(1).normal(shift, 100, 127), -np.inf])
    assert lanes.largest(values) == values.max()
