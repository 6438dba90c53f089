"""A snapshot of each group's sums."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.samplers.sums.drawn import Drawn
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison

# By an endpoint, and the one whose outcome the patients have: see `SumSnapshot.sums`.
Sums = Mapping[tuple[str, str], Floats]


@dataclass(frozen=True, kw_only=True)
class SumSnapshot(Snapshot):
    drawn: Drawn
    sizes: Ints  # by cell and trial
    due: Mapping[str, Ints]  # likewise, by endpoint: the patients whose outcome is due
    known: Sums
    parting: int | None  # the one look whose cohort is kept apart
    in_cohort: Sums  # of those who had entered by that look
    # Of a first look that waits for two endpoints: by endpoint, of those who give its own count.
    first: Mapping[str, Floats] | None = None

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.drawn.endpoints

    @property
    def enrolled(self) -> Ints:
        return self.drawn.by_group(self.sizes)

    @cached_property
    def size(self) -> Ints:
        return self.sizes.sum(axis=0)

    @property
    def lots(self) -> Ints:
        return self.drawn.randomization.lots

    def sums(self, name: str, known_on: str | None = None) -> Floats:
        """About the `origin`, by moment, cell and trial.

        They are of the patients who have its outcome. Among normal endpoints with a known σ, they
        can be of those who have another's.
        """
        return self.known[name, known_on or name]

    def origin(self, name: str) -> float:
        return next(walk.laws[name].origin for walk in self.drawn.walks if name in walk.laws)

    def _count_outcomes(self, endpoint: Endpoint) -> Ints:
        return self.drawn.by_group(self.sums(endpoint.name)[0].astype(np.int64))

    def lost(self, name: str) -> Ints:
        if name not in self.drawn.losses:
            return super().lost(name)
        return self.drawn.by_group(self.due[name]) - self.outcomes(name)

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        if not self.drawn.subgroup:
            return endpoint.statistic.of_sums(endpoint, self)
        # The full population's test is stratified by the subgroup, whose members come first.
        sides = [side._compare(endpoint, arms) for side in (self.of_subgroup, self._side(False))]
        return replace(sides[0], sums=np.concatenate([side.sums for side in sides], axis=1))

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert isinstance(look, SumSnapshot)
        assert look.look == self.parting
        early = np.minimum(self.sizes, look.sizes[-len(self.sizes) :])  # the subgroup's come last
        due = {name: np.minimum(own, early) for name, own in self.due.items()}
        if entered_by:
            return replace(self, sizes=early, due=due, known=self.in_cohort)
        due = {name: own - due[name] for name, own in self.due.items()}
        later = {key: sums - self.in_cohort[key] for key, sums in self.known.items()}
        return replace(self, sizes=self.sizes - early, due=due, known=later)

    @cached_property
    def of_subgroup(self) -> Self:
        return self._side(True)

    def _side(self, in_subgroup: bool) -> Self:
        groups = len(self.arms) + 1
        cells = slice(groups, None) if in_subgroup else slice(groups)
        return replace(
            self,
            drawn=replace(self.drawn, subgroup=None),
            populations=None,
            sizes=self.sizes[cells],
            due={name: own[cells] for name, own in self.due.items()},
            known={key: sums[:, cells] for key, sums in self.known.items()},
            in_cohort={key: sums[:, cells] for key, sums in self.in_cohort.items()},
        )

    def subgroup_members(self, trial: int) -> Bools | None:
        if not self.drawn.subgroup:
            return None
        groups, cells = self.drawn.groups_and_cells(trial, int(self.size[trial]))
        return cells > groups

    def data_file(self, trial: int) -> dict[str, Array]:
        return self.drawn.data_file(trial, int(self.size[trial]), self.at[trial])
