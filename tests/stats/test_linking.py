"""Kernels compiled as one program. Expected values are worked out in the tests."""

import gc

import numba
import numpy as np
import pytest

from phase23.stats.compiled import kernel


@pytest.fixture
def kernels():
    @kernel
    def filled(size, value):
        if size < 0:
            raise ValueError("a negative size")
        return np.full(size, value)

    @kernel
    def total(size):
        return filled(size, 2)[0] + filled(size, value=3)[0] + filled(1, 4)[0]

    total._cache = numba.core.caching.NullCache()
    return filled, total


def test_a_callee_is_translated_once_for_all_constants_and_passes_its_errors_on(kernels):
    filled, total = kernels
    assert total(5) == 9
    assert (len(filled.callee.signatures), len(filled.signatures)) == (1, 0)
    assert gc.isenabled()
    with pytest.raises(ValueError, match="a negative size"):
        total(-1)

    # A user's own numba code shares `np.full` and the kernel with the program above.
    own = numba.njit(lambda size: filled(size, 7)[0] + np.full(size, size)[0])
    assert own(2) == 9
