"""Two arms of many patients, of whom only those with an early event or dropout are listed.

The others are the crowd. A look needs only their number in each risk set.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Array, Floats, Ints
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.population import Keys
from phase23.trial.snapshot import Snapshot

_ROUNDING = 1e-13  # of a date, by which an entry may miss the cut and still fall on it


@dataclass(frozen=True)
class Queue:
    """All who will enter. A patient's place is the number before. Arrays have the trial first."""

    keys: Keys
    size: int
    accrual: Accrual
    allocation: float  # patients on the arm for each one on the control

    @cached_property
    def _edges(self) -> Floats:
        from phase23.trial.samplers.kernels.crowd import block_edges

        return block_edges(self.keys, self.size)

    def entry(self, places: Ints) -> Floats:
        from phase23.trial.samplers.kernels.crowd import clocks_at

        if not self.accrual.poisson:
            return time_to_enrol(self.accrual, places + 0.5)
        return time_to_enrol(self.accrual, clocks_at(self.keys, self._edges, places))

    def entered_by(self, dates: Floats) -> Ints:
        """Each trial's dates must not fall."""
        from phase23.trial.samplers.kernels.crowd import arrived_by

        clocks = enrolled_by(self.accrual, dates)
        if not self.accrual.poisson:
            return np.minimum(clocks + 0.5, self.size).astype(np.int64)
        return np.minimum(arrived_by(self.keys, self._edges, clocks), self.size)

    def group(self, places: Ints) -> Ints:
        return self._treated_among(places + 1) - self._treated_among(places)

    def by_group(self, counts: Ints) -> Ints:
        """Of the first so many, with the group as a new first axis."""
        treated = self._treated_among(counts)
        return np.array([counts - treated, treated])

    def _treated_among(self, counts: Ints) -> Ints:
        from phase23.trial.samplers.kernels.crowd import treated_among

        return treated_among(self.keys, np.array([1.0, self.allocation]), counts)


@dataclass(frozen=True, kw_only=True)
class CrowdSnapshot(PatientSnapshot):
    """Its `patients` are the listed ones. One who is listed twice is `among` them only once."""

    queue: Queue
    places: Ints  # of the listed patients
    # By trial, as a column: only the places from `first` and before `beyond` are counted.
    first: Ints
    beyond: Ints

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert isinstance(look, CrowdSnapshot)
        own, edge = super().cohort(look, entered_by), look._entered()
        if entered_by:
            return replace(own, beyond=np.clip(edge, self.first, self.beyond))
        return replace(own, first=np.clip(edge, self.first, self.beyond))

    def _entered(self, followed_for: Floats | float = 0) -> Ints:
        """The place up to which patients are counted, and entered so long before the cut."""
        dates = self.at[:, None] * (1 + _ROUNDING) - followed_for
        return np.clip(self.queue.entered_by(dates), self.first, self.beyond)

    def _by_group(self, entered: Ints) -> Ints:
        return self.queue.by_group(entered) - self.queue.by_group(self.first)

    @cached_property
    def enrolled(self) -> Ints:
        return self._by_group(self._entered())[..., 0]

    def unlisted_at_risk(self, name: str) -> Ints:
        from phase23.trial.samplers.kernels.crowd import listed_before

        assert self.among is not None
        known = self.known(name)
        times = np.sort(np.where(known, self.patients.courses[name].value, 0))
        longest_first = times[:, ::-1][:, : np.count_nonzero(known, axis=1).max()]
        entered = self._entered(longest_first)
        listed = listed_before(self.places, self.patients.group, self.among, entered)
        return self._by_group(entered) - listed

    def data_file(self, trial: int) -> dict[str, Array]:
        assert self.among is not None
        queue = replace(self.queue, keys=self.queue.keys[[trial]])
        everyone, listed = np.arange(queue.size)[None], (trial, self.among[trial])
        courses = {}
        for name, course in self.patients.courses.items():
            own = courses[name] = Course(np.full(everyone.shape, np.inf), everyone < 0)
            own.value[0, self.places[listed]] = course.value[listed]
            own.observed[0, self.places[listed]] = course.observed[listed]
        entry, group = queue.entry(everyone), queue.group(everyone)
        patients = replace(self.patients, entry=entry, group=group, courses=courses)
        return PatientSnapshot.of(patients, self.at[trial]).data_file(0)
