"""Names for the array types, and small operations on arrays."""

from collections.abc import Sequence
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


def concatenate_batches(batches: Sequence[dict[str, Array]], axis: int = 0) -> dict[str, Array]:
    """The arrays of each name, from several batches of trials."""
    if len(batches) == 1:
        return batches[0]
    return {name: np.concatenate([one[name] for one in batches], axis) for name in batches[0]}
