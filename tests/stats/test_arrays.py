"""The quick ways along a short axis, against numpy's own."""

import numpy as np

from phase23.stats.arrays import by_trial, ever, first_largest


def test_they_do_what_numpy_does():
    rng = np.random.default_rng(1)
    values, rows = rng.integers(0, 3, (2, 4, 50)), rng.integers(0, 4, (3, 50))
    assert (by_trial(values, rows) == np.take_along_axis(values, rows[None], 1)).all()
    for one in (values[0], values[0] > 1, values[0, :1], np.where(values[0] > 1, 0, -np.inf)):
        assert (first_largest(one) == one.argmax(axis=0)).all()
    assert (ever(values[0] > 1) == np.logical_or.accumulate(values[0] > 1)).all()
