"""Times that differ only by rounding are equal."""

import numpy as np

from phase23.stats.arrays import Floats

# Two times are equal if they differ by no more than this share of the mean of the distinct times.
# It is the square root of the machine's precision, 1.5e-8, as in R's `survival::aeqSurv`.
TIME_TOLERANCE = 2.0**-26


def merge_near_ties(times: Floats) -> Floats:
    """Each run of times within the tolerance of their neighbours takes the least of them."""
    finite = np.isfinite(times)
    distinct, place = np.unique(times[finite], return_inverse=True)
    merged = np.array(times, float)
    if len(distinct):
        apart = np.diff(distinct, prepend=-np.inf) > TIME_TOLERANCE * np.abs(distinct).mean()
        merged[finite] = distinct[apart][np.cumsum(apart) - 1][place]
    return merged
