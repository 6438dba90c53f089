"""Which of each group's patients are in the subgroup.

A *cell* is a group on one side of the subgroup. The others' cells come first, as in a law.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phase23.stats.arrays import Bools, Ints
from phase23.trial.samplers.population import Keys
from phase23.trial.samplers.sums.subset import Subset
from phase23.trial.snapshot import FULL, SUBGROUP

_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Subgroup:
    prevalence: float
    others: Subset
    enriched_after: Ints  # by group and trial: the later patients are all members
    is_alone: Bools  # by trial: only its members count toward a look

    @classmethod
    def of(cls, prevalence: float, groups: int, keys: Keys) -> Self:
        others = Subset(keys, np.full(groups, 1 - prevalence))
        never = np.full((groups, len(keys)), _NEVER)
        return cls(prevalence, others, never, np.zeros(len(keys), bool))

    def going_on(self, populations: Bools, enrolled: Ints, narrowed: Bools) -> Self:
        """With these populations. In the `narrowed` trials no others come after the `enrolled`."""
        after = np.where(narrowed, enrolled, self.enriched_after)
        is_alone = populations[SUBGROUP] & ~populations[FULL]
        return replace(self, enriched_after=after, is_alone=is_alone)

    def cells(self, sizes: Ints) -> Ints:
        """Of each group's first so many patients, by cell and trial."""
        others = self.others.among(np.minimum(sizes, self.enriched_after))
        return np.vstack([others, sizes - others])

    def toward_looks(self, cells: Ints) -> Ints:
        """By group and trial."""
        others, members = np.split(cells, 2)
        return members + others * ~self.is_alone

    def cells_of(self, trial: int, arm: Ints) -> Ints:
        """Of one trial's patients, who are in these groups."""
        cell = arm + len(self.enriched_after)
        for group, most in enumerate(self.enriched_after[:, trial].tolist()):
            rows = np.flatnonzero(arm == group)[:most]
            cell[rows[self.others.holds(trial, group, len(rows))]] = group
        return cell
