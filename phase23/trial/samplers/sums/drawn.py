"""All that has been drawn of a batch of trials, and the patients that can stand for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phase23.stats.arrays import Array, Bools, Ints
from phase23.trial.endpoints.endpoint import Course, Endpoint
from phase23.trial.samplers.sums.arrivals import Arrivals
from phase23.trial.samplers.sums.losses import Losses
from phase23.trial.samplers.sums.randomization import Randomization
from phase23.trial.samplers.sums.walks import Walk
from phase23.trial.timing import Timing


@dataclass(frozen=True)
class Drawn:
    endpoints: Mapping[str, Endpoint]
    arrivals: Arrivals
    randomization: Randomization
    walks: Sequence[Walk]  # through the outcomes that are obtained
    losses: Mapping[str, Losses]  # of the endpoints that have any

    def obtained(self, name: str, sizes: Ints) -> Ints:
        """By group and trial: the outcomes that its first so many patients will have."""
        return sizes - self.losses[name].among(sizes) if name in self.losses else sizes

    def needed_for(self, timing: Timing) -> Ints:
        """The last of these patients completes the look's own count, if the open arms stay so."""
        name, arms = timing.endpoint.name, self.randomization.arms
        if timing.per != "arm":
            return self._needed_together(name, *timing.pooled(arms))
        sizes = counts = timing.by_group(arms)
        while name in self.losses and (lacking := counts - self.obtained(name, sizes)).any():
            sizes = sizes + lacking
        return self.randomization.needed_by_group(sizes)

    def last_obtained(self, name: str, patients: Ints) -> Ints:
        """The last of the first so many who has an outcome; 0 if none."""
        if name not in self.losses:
            return patients
        obtained = self.obtained(name, self.randomization.sizes(patients))
        return self._needed_together(name, obtained.sum(axis=0), np.ones(obtained.shape, bool))

    def _needed_together(self, name: str, count: Ints, groups: Bools) -> Ints:
        """Each lost patient takes one more, who may be lost too."""
        patients = count
        while True:
            needed = self.randomization.needed_together(patients, groups)
            if name not in self.losses:
                return needed
            obtained = self.obtained(name, self.randomization.sizes(needed))
            if not (lacking := count - (obtained * groups).sum(axis=0)).any():
                return needed
            patients = patients + lacking

    def data_file(self, trial: int, size: int, at: float) -> dict[str, Array]:
        """Patients who have just the trial's sums, and are a true sample given those."""
        rng = np.random.default_rng(self.arrivals.keys[trial])
        arm = self.randomization.groups_of(trial, size)
        entry = self.arrivals.entries_of(trial, size, rng)
        values = {name: np.full(size, np.nan) for name in self.endpoints}
        for walk in self.walks:
            for group in np.unique(arm).tolist():
                for name, own in walk.values_of(trial, group, rng).items():
                    rows = np.flatnonzero(arm == group)
                    if name in self.losses:
                        lost = self.losses[name].of_group(trial, group)
                        rows = rows[~np.isin(np.arange(1, len(rows) + 1), lost)]
                    values[name][rows[: len(own)]] = own
        columns: dict[str, Array] = {"arm": arm, "entry": entry}
        for name, endpoint in self.endpoints.items():
            columns |= endpoint.written(Course(values[name], ~np.isnan(values[name])), entry, at)
        return columns
