"""A spending function's bounds at the information that each simulated trial has really had."""

from collections.abc import Callable

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.testing.laws import LEAST_GAIN, rising

_STEP = 0.05  # in the log of a count


def bounds_by_trial(solve: Callable[[Floats], Floats], counts: Floats, planned: Floats) -> Floats:
    """The latest look's bounds, each by trial, given the `counts` by look so far and by trial.

    `solve` takes the counts of all looks. It is called near the trials' mean counts, and the bounds
    are taken to be linear in the logs of the counts, which is good to about 0.005.
    """
    looks = len(counts)

    def bounds(so_far: Floats) -> Floats:
        return solve(rising(np.append(so_far, planned[looks:]), LEAST_GAIN))

    known = np.maximum(planned[:looks], 0.5)
    offsets = np.log(np.maximum(counts, 0.5) / known[:, None])
    steps = np.round(offsets.mean(axis=1) / _STEP) * _STEP  # so that most batches share the solving
    anchor, offsets = known * np.exp(steps), offsets - steps[:, None]
    found = np.repeat(bounds(anchor)[:, None], counts.shape[1], axis=1)
    for look in np.flatnonzero(offsets.any(axis=1)):
        shift = np.exp(_STEP * (np.arange(looks) == look))
        above, below = bounds(anchor * shift), bounds(anchor / shift)
        moves = np.isfinite(above) & np.isfinite(below)
        found[moves] += np.outer(above[moves] - below[moves], offsets[look]) / (2 * _STEP)
    return found
