"""Which groups the first so many patients of each trial are in."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.population import Keys
from phase23.trial.snapshot import with_control


@dataclass(frozen=True)
class Randomization:
    """Arrays go by spell, group and trial. A trial that begins no new spell repeats its last."""

    keys: Keys  # of each spell's list
    shares: Floats  # by group
    is_open: Bools
    before: Ints  # the patients at the spell's start

    @classmethod
    def among_all(cls, keys: Keys, shares: Floats) -> Self:
        shape = 1, len(shares), len(keys)
        return cls(keys[None], shares, np.ones(shape, bool), np.zeros(shape, np.int64))

    def among(self, arms: Bools, enrolled: Ints, keys: Keys, anew: Bools) -> Self:
        """Those after the `enrolled` go to these arms or the control, by a new list if need be."""
        groups = with_control(arms)
        changed = (groups != self.is_open[-1]).any(axis=0) | anew
        if not changed.any():
            return self
        return replace(
            self,
            keys=np.vstack([self.keys, np.where(changed, keys, self.keys[-1])]),
            is_open=np.vstack([self.is_open, [groups]]),
            before=np.vstack([self.before, [np.where(changed, enrolled, self.before[-1])]]),
        )

    @property
    def _lists(self) -> tuple[Keys, Floats, Bools, Ints]:
        return self.keys, self.shares, self.is_open, self.before

    def sizes(self, patients: Ints) -> Ints:
        """By group and trial."""
        from phase23.trial.samplers.kernels.lists import group_sizes

        return group_sizes(*self._lists, patients)

    @property
    def arms(self) -> Bools:
        """Those that are open."""
        return self.is_open[-1, 1:]

    def needed_together(self, count: Ints, groups: Bools) -> Ints:
        """The patients of all groups by the time that these have `count` in all."""
        from phase23.trial.samplers.kernels.lists import needed_together

        return needed_together(*self._lists, count, groups)

    def needed_by_group(self, counts: Ints) -> Ints:
        """The same, for each group to have its own count."""
        from phase23.trial.samplers.kernels.lists import needed_by_group

        return needed_by_group(*self._lists, counts)

    @property
    def lots(self) -> Ints:
        """The arm that got a patient first wins a tie."""
        from phase23.trial.samplers.kernels.lists import first_places

        due = first_places(self.keys[0], self.shares)[1:]
        return (due[:, None] > due).sum(axis=1)

    def groups_of(self, trial: int, patients: int) -> Ints:
        """Of one trial's first so many."""
        from phase23.trial.samplers.kernels.lists import group_sizes

        own = np.full(patients + 1, trial)
        is_open, before = self.is_open.take(own, -1), self.before.take(own, -1)
        lists = self.keys.take(own, -1), self.shares, is_open, before
        sizes = group_sizes(*lists, np.arange(patients + 1))
        return np.diff(sizes).argmax(axis=0)
