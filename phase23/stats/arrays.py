"""Names for the array types."""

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
