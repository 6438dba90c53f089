"""The closed combination test of arms selected at a first stage (Bretz and others, 2006).

Each set of arms gets Dunnett's p-value in each stage, from those of its arms that are still in the
trial. The inverse normal method combines the stages. An arm's statistic is the smallest of those
of the sets that hold it, and faces the bounds of a trial with one arm.

The last axis of every array is the trial.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.differences import running_sums
from phase23.stats.maximum import Dunnett


class Choice(NamedTuple):
    """The selected arms, in the first `filled` slots. If none is, slot 0 has the best."""

    arm: Ints  # by slot, from 0
    filled: Ints

    @property
    def is_filled(self) -> Bools:
        return np.arange(len(self.arm))[:, None] < self.filled

    def arms_of(self, trial: int) -> list[int]:
        return self.arm[: self.filled[trial], trial].tolist()

    def by_arm(self, arms: int, flags: Bools | None = None) -> Bools:
        """Whether each arm is selected; or whether its slot has one of the `flags`."""
        holds = self.arm == np.arange(arms)[:, None, None]
        return np.asarray((holds & (self.is_filled if flags is None else flags)).any(axis=1))

    def pick(self, values: Floats) -> Floats:
        """From values by arm, on the last axis but one, those by slot."""
        index = self.arm.reshape((1,) * (values.ndim - 2) + self.arm.shape)
        return np.take_along_axis(values, index, axis=-2)


def combine(scores: Floats, sizes: Floats) -> Floats:
    """By look, Σ w_s score_s / √(Σ w_s²) over the stages so far, with w_s² the planned gain."""
    along_stages = (-1,) + (1,) * (scores.ndim - 1)
    weights = np.sqrt(np.diff(sizes, prepend=0)).reshape(along_stages)
    return running_sums(weights * scores) / np.sqrt(sizes).reshape(along_stages)


def selected_statistics(
    first: Floats, later: Floats, choice: Choice, sizes: Floats, tests: Sequence[Dunnett]
) -> Floats:
    """The statistics by look and slot; -∞ in an empty slot.

    `first` is the Z of stage 1 by arm, and `later` the Z of each later stage alone, by slot. Each
    stage has its own test.
    """
    slots, trials = choice.arm.shape
    filled = choice.is_filled
    selected = choice.pick(first)
    dropped = first.copy()
    np.put_along_axis(dropped, choice.arm, np.where(filled, np.inf, selected), axis=0)
    dropped.sort(axis=0)
    statistics = np.full((len(sizes), slots, trials), np.inf)
    for code in range(1, 2**slots):
        members = [slot for slot in range(slots) if code >> slot & 1]
        rows = np.flatnonzero(filled[members[-1]])
        scores = np.empty((len(sizes), len(rows)))
        largest = selected[members][:, rows].max(axis=0)
        scores[0] = _weakest_score(largest, len(members), dropped[:, rows], tests[0])
        for stage, z in enumerate(later[:, members][..., rows].max(axis=1), 1):
            scores[stage] = tests[stage].score(z, len(members))
        combined = combine(scores, sizes)
        for slot in members:
            statistics[:, slot, rows] = np.minimum(statistics[:, slot, rows], combined)
    return np.where(filled, statistics, -np.inf)


def _weakest_score(largest: Floats, members: int, dropped: Floats, test: Dunnett) -> Floats:
    """The lowest stage 1 score of some selected arms together with any of the dropped ones.

    Dropped arms count in stage 1 only, so of all sets with b of them the weakest has the b that
    did worst. `dropped` is sorted, and filled up with +∞.
    """
    score = test.score(largest, members)
    for extra, z in enumerate(dropped[: len(dropped) - members], 1):
        score = np.minimum(score, test.score(np.maximum(largest, z), members + extra))
    return score
