"""Where a trial of two binary arms stops, by summing over every pair of response counts.

The arms are independent, so from one look to the next the table of probabilities is multiplied by
one binomial transition matrix on each side.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.response import binomial
from phase23.stats.sequential import Crossings
from phase23.trial.testing.track import Verdicts

_NEGLIGIBLE = 1e-13  # the probability below which a count of responses is left out
_WIDTH = 7.2  # the most counts that this leaves, over the root of the patients
_MOST_CELLS = 600_000  # over all looks: some hundredths of a second


class Seen(NamedTuple):
    """By outcome."""

    z: Floats
    against_futility: Floats


def is_quick(sizes: Ints) -> bool:
    """`sizes` are the patients by look and arm."""
    return bool(np.minimum(sizes + 1, _WIDTH * np.sqrt(sizes) + 1).prod(axis=1).sum() < _MOST_CELLS)


def enumerate_stops(
    sizes: Ints,
    rates: Sequence[float],
    compare: Callable[[int, Floats], Seen],
    rules: Sequence[Callable[[int, Seen], Verdicts]],
) -> list[Crossings]:
    """For each of the `rules`. `compare` takes a look, and the responses by arm and outcome."""
    stops = np.zeros((len(rules), 3, len(sizes)))
    running = np.ones((len(rules), 1, 1))
    before = [np.zeros(1, np.int64)] * 2
    for look, added in enumerate(np.diff(sizes, axis=0, prepend=0)):
        now = [_likely_counts(*arm) for arm in zip(sizes[look], rates, strict=True)]
        control, experimental = map(_transitions, before, now, added, rates)
        running = control.T @ running @ experimental
        seen = compare(look, np.array(np.meshgrid(*now, indexing="ij"), float).reshape(2, -1))
        for chances, rule, stopped in zip(running, rules, stops, strict=True):
            efficacy, futility, harm = (flags.reshape(chances.shape) for flags in rule(look, seen))
            if look == len(sizes) - 1:
                futility = ~efficacy & ~harm
            stopped[:, look] = [chances.sum(where=one) for one in (efficacy, futility, harm)]
            chances[efficacy | futility | harm] = 0
        before = now
    return [Crossings(*stopped.clip(0, 1)) for stopped in stops]


def _likely_counts(size: int, rate: float) -> Ints:
    return np.flatnonzero(binomial(size, rate) > _NEGLIGIBLE)


def _transitions(before: Ints, after: Ints, added: int, rate: float) -> Floats:
    padded = np.concatenate([[0], binomial(added, rate), [0]])
    return padded.take(after - before[:, None] + 1, mode="clip")
