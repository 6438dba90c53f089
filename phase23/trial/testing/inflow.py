"""When a trial's patients enter, as it can be foreseen at a look. Arrays end with the trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.snapshot import Snapshot

if TYPE_CHECKING:
    from phase23.trial.plan import Plan


class _Rest(NamedTuple):
    room: Ints  # for so many more patients, before it begins
    end: Floats  # on the clock, which counts expected patients


@dataclass(frozen=True)
class Inflow:
    plan: "Plan"
    snapshot: Snapshot
    now: Floats

    def entrants_by(self, dates: Floats) -> Floats:
        """From now on, if enrolment does not end. It is below 0 for a date that is past."""
        clock = self._clock_at(dates)
        entrants = clock - self._clock_at(self.now)
        for rest in self._rests:
            entrants = np.minimum(entrants, rest.room + np.maximum(clock - rest.end, 0))
        return entrants

    def share_entered(self, dates: Floats, most: Floats) -> Floats:
        """By each of these dates, of those who have entered since the first of them.

        They came in step with the planned rate, and enrolment ended once it had `most` of them.
        """
        start = self._clock_at(dates[0])
        all_of_them = np.minimum(self._clock_at(self.now) - start, most)
        so_far = self._clock_at(dates) - start
        return np.where(so_far < all_of_them, so_far / np.maximum(all_of_them, 1e-300), 1)

    def entry_of(self, entrants: Floats) -> Floats:
        """The date by which so many more have entered."""
        clock = self._clock_at(self.now) + entrants
        for rest in self._rests:
            resumed = np.maximum(clock, rest.end + entrants - rest.room)
            clock = np.where(entrants > rest.room, resumed, clock)
        return time_to_enrol(self.plan.planner.accrual, clock)

    def past_entries(self, quantiles: Floats, patients: Ints) -> Floats:
        """Of the first so many. They came at the planned rate, unless enrolment can have rested."""
        snapshot = self.snapshot
        has_dates = np.isfinite(snapshot.date).all()
        if self.plan.has_rests and isinstance(snapshot, PatientSnapshot) and has_dates:
            places = (quantiles * patients).astype(np.int64)
            return np.take_along_axis(snapshot.patients.entry.T, places, axis=0)
        entered = np.minimum(patients, self._clock_at(self.now))
        return time_to_enrol(self.plan.planner.accrual, quantiles * entered)

    def _clock_at(self, dates: Floats) -> Floats:
        return enrolled_by(self.plan.planner.accrual, dates)

    @cached_property
    def _rests(self) -> list[_Rest]:
        return list(self._rests_ahead())

    def _rests_ahead(self) -> Iterator[_Rest]:
        """The looks to come are taken to follow this one as planned."""
        course, present, size = self.plan.course, self.snapshot.look, self.snapshot.size
        for look, timing in enumerate(self.plan.timings[present:], present):
            end = self.now + (course[look].effective_at - course[present].time)
            if timing.pause and timing.lag:
                room = course[look].patients - course[present].patients
                yield _Rest(np.full(len(size), round(room)), self._clock_at(end))
            if timing.rests_at:
                yield _Rest(np.maximum(timing.rests_at - size, 0), self._clock_at(end))
