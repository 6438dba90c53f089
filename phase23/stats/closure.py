"""Which sets of hypotheses a closed test must try, where its tests treat all hypotheses alike.

A set's score does not rise if a member's Z falls. So among hypotheses that differ only in their Z
of stage 1, the weakest set of each size has the lowest ones (Hommel, 1988). Sets go by set,
hypothesis and trial, with one trial standing for all where they do not differ.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints

_SETS_AT_ONCE = 32


class Alike(NamedTuple):
    """The trials that have so many unsettled hypotheses in each role, which come in this order."""

    selected: int
    left_later: int  # the later stages allow for these, but do not read them
    dropped: int
    trials: Ints
    order: Ints  # by place and trial: the hypothesis. Within a role, the lowest Z comes first

    @property
    def places(self) -> tuple[Ints, Ints]:
        """The index that takes an array by hypothesis and trial into that order."""
        return self.order, self.trials

    def weakest_sets(self, z: Sequence[Floats], by_largest: bool) -> Bools:
        """`z` goes by stage. A test `by_largest` asks only for a set's size and its largest Z."""
        if by_largest and len(z) <= 2:
            sets = z[0] <= z[0][:, None]
            for later in z[1:]:
                below = later <= later[: self.selected, None]
                sets = (sets[:, None] & below).reshape(-1, *later.shape)
            return sets
        own = all_sets(self.selected) if len(z) > 1 else _lowest_and_one(self.selected)
        parts = product(own, _lowest(self.left_later), _lowest(self.dropped))
        return np.array([np.concatenate(one) for one in parts])[..., None]


def by_roles(first: Floats, selected: Bools, went_on: Bools, settled: Bools) -> Iterator[Alike]:
    """Of the trials that have a hypothesis to test. `first` is the Z of stage 1."""
    roles = np.select([settled, selected, went_on], [3, 0, 1], 2)
    order, shape = np.lexsort((first, roles), axis=0), (len(roles) + 1,) * 3
    codes = np.ravel_multi_index([(roles == role).sum(axis=0) for role in range(3)], shape)
    for code in np.unique(codes):
        chosen, left_later, dropped = map(int, np.unravel_index(code, shape))
        if chosen:
            trials = np.flatnonzero(codes == code)
            own = order[: chosen + left_later + dropped].take(trials, axis=1)
            yield Alike(chosen, left_later, dropped, trials, own)


def lowest_of_sets(score: Callable[[Bools], Floats], sets: Bools) -> Floats:
    """For each hypothesis, the lowest score of those sets that hold it."""
    lowest = np.full(sets.shape[1:], np.inf)
    for first in range(0, len(sets), _SETS_AT_ONCE):
        members = sets[first : first + _SETS_AT_ONCE]
        lowest = np.minimum(lowest, np.where(members, score(members)[:, None], np.inf).min(axis=0))
    return lowest


def all_sets(hypotheses: int) -> Bools:
    """By set and hypothesis, as are the next two. None is empty."""
    return (np.arange(1, 2**hypotheses)[:, None] >> np.arange(hypotheses) & 1).astype(bool)


def _lowest(hypotheses: int) -> Bools:
    """None, the first, the first two, and so on."""
    return np.tri(hypotheses + 1, hypotheses, -1, bool)


def _lowest_and_one(hypotheses: int) -> Bools:
    """Those, each with any one of the others."""
    one, so_many = np.tril_indices(hypotheses)
    return _lowest(hypotheses)[so_many] | np.eye(hypotheses, dtype=bool)[one]
