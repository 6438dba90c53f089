"""A spending function's bounds at the information that each trial has really had."""

from collections.abc import Callable

import numpy as np

from phase23.stats.arrays import Floats

_STEP = 0.05  # in the log of a count
_LEAST_GAIN = 1.01  # of the information from one look to the next


def bound_at(solve: Callable[[Floats], Floats], counts: Floats, planned: Floats) -> Floats:
    """By trial, the bound of the latest look, given the `counts` by look so far and by trial.

    `solve` takes the counts of all looks. It is called near the trials' mean counts, and the log of
    the bound is taken to be linear in their logs, which is good to about 0.003.
    """
    look, counts = len(counts) - 1, np.maximum(counts, 0.5)

    def bound(so_far: Floats) -> float:
        return float(solve(rising(np.append(so_far, planned[look + 1 :])))[look])

    known = np.maximum(planned[: look + 1], 0.5)
    offsets = np.log(counts / known[:, None])
    steps = np.round(offsets.mean(axis=1) / _STEP) * _STEP  # so that most batches share the solving
    anchor, offsets = known * np.exp(steps), offsets - steps[:, None]
    central, change = bound(anchor), np.zeros(counts.shape[1])
    for index in np.flatnonzero(offsets.any(axis=1)):
        shift = np.exp(_STEP * (np.arange(look + 1) == index))
        above, below = bound(anchor * shift), bound(anchor / shift)
        if all(0 < one < np.inf for one in (above, central, below)):
            change += np.log(above / below) / (2 * _STEP) * offsets[index]
    return central * np.exp(change)


def rising(counts: Floats) -> Floats:
    """With each count clearly above the one before."""
    raised = np.array(counts, float)
    for look in range(1, len(raised)):
        raised[look] = max(raised[look], _LEAST_GAIN * raised[look - 1])
    return raised
