"""All that has been drawn of a batch of trials, and the patients that can stand for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phase23.stats.arrays import Array, Bools, Ints
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.sums.arrivals import Arrivals
from phase23.trial.samplers.sums.randomization import Randomization
from phase23.trial.samplers.sums.subgroup import Subgroup
from phase23.trial.samplers.sums.subset import Subset
from phase23.trial.samplers.sums.walks import Walk
from phase23.trial.timing import Timing


@dataclass(frozen=True)
class Drawn:
    endpoints: Mapping[str, Endpoint]
    arrivals: Arrivals
    randomization: Randomization
    walks: Sequence[Walk]  # through the outcomes that are obtained
    losses: Mapping[str, Subset]  # by cell, of the endpoints that have any
    subgroup: Subgroup | None = None  # without one, each group is a cell

    def cells(self, patients: Ints) -> Ints:
        """By cell and trial, among the first so many."""
        return self._cells(self.randomization.sizes(patients))

    def _cells(self, sizes: Ints) -> Ints:
        return self.subgroup.cells(sizes) if self.subgroup else sizes

    def by_group(self, cells: Array) -> Array:
        return np.add(*np.split(cells, 2)) if self.subgroup else cells

    def obtained(self, name: str, cells: Ints) -> Ints:
        """By cell and trial: the outcomes that its first so many patients will have."""
        return cells - self.losses[name].among(cells) if name in self.losses else cells

    def needed_for(self, timing: Timing) -> Ints:
        """The last of these patients completes the look's own count, if the open arms stay so."""
        name, arms, subgroup = timing.endpoint.name, self.randomization.arms, self.subgroup
        all_count = name not in self.losses and not (subgroup and subgroup.is_alone.any())

        def counted(sizes: Ints) -> Ints:
            obtained = self.obtained(name, self._cells(sizes))
            return subgroup.toward_looks(obtained) if subgroup else obtained

        if timing.per != "arm":
            if all_count:
                return self.randomization.needed_together(*timing.pooled(arms))
            return self._needed_together(*timing.pooled(arms), counted)
        sizes = counts = timing.by_group(arms)
        while not all_count and (lacking := counts - counted(sizes)).any():
            sizes = sizes + lacking
        return self.randomization.needed_by_group(sizes)

    def last_obtained(self, name: str, patients: Ints) -> Ints:
        """The last of the first so many who has an outcome; 0 if none."""
        if name not in self.losses:
            return patients

        def counted(sizes: Ints) -> Ints:
            return self.by_group(self.obtained(name, self._cells(sizes)))

        obtained = counted(self.randomization.sizes(patients))
        return self._needed_together(obtained.sum(axis=0), np.ones(obtained.shape, bool), counted)

    def _needed_together(self, count: Ints, groups: Bools, counted: Callable[[Ints], Ints]) -> Ints:
        """Each patient who is not `counted` takes one more, who may not be either."""
        patients = count
        while True:
            needed = self.randomization.needed_together(patients, groups)
            so_far = counted(self.randomization.sizes(needed))
            if not (lacking := count - (so_far * groups).sum(axis=0)).any():
                return needed
            patients = patients + lacking

    def groups_and_cells(self, trial: int, size: int) -> tuple[Ints, Ints]:
        """Of one trial's first so many patients."""
        arm = self.randomization.groups_of(trial, size)
        return arm, self.subgroup.cells_of(trial, arm) if self.subgroup else arm

    def data_file(self, trial: int, size: int, at: float) -> dict[str, Array]:
        """Patients who have just the trial's sums, and are a true sample given those."""
        rng = np.random.default_rng(self.arrivals.keys[trial])
        arm, cells = self.groups_and_cells(trial, size)
        entry = self.arrivals.entries_of(trial, size, rng)
        values = {name: np.full(size, np.nan) for name in self.endpoints}
        for walk in self.walks:
            for cell in np.unique(cells).tolist():
                for name, own in walk.values_of(trial, cell, rng).items():
                    rows = np.flatnonzero(cells == cell)
                    if name in self.losses:
                        rows = rows[~self.losses[name].holds(trial, cell, len(rows))]
                    values[name][rows[: len(own)]] = own
        columns: dict[str, Array] = {"arm": arm, "entry": entry}
        for name, endpoint in self.endpoints.items():
            columns |= endpoint.written(Course(values[name], ~np.isnan(values[name])), entry, at)
        return columns
