"""Names for the array types, and small operations on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def total_chance(chances: Floats) -> float:
    """The sum of the chances of exclusive events, which rounding must not push past 1."""
    return min(float(chances.sum()), 1.0)


# Arrays whose last axis is the trial. Along a short axis before it, numpy's own ways are slow.


def by_trial(values: Array, rows: Ints) -> Array:
    """Each trial's own row, or rows, of the last axis but one."""
    trials = values.shape[-1]
    return values.reshape(*values.shape[:-2], -1).take(rows * trials + np.arange(trials), axis=-1)


def ever(flags: Bools) -> Bools:
    """`logical_or.accumulate` along the first axis."""
    so_far = flags.copy()
    for row in range(1, len(flags)):
        so_far[row] |= so_far[row - 1]
    return so_far


def first_largest(values: Array) -> Ints:
    """`argmax` along the first axis, for values that are not NaN."""
    is_passed = ~ever(values[:-1] == values.max(axis=0))
    return is_passed.sum(axis=0, dtype=np.min_scalar_type(len(values))).astype(np.int64)
