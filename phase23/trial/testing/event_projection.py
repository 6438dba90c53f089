"""The projection to a look that counts recurrent events, which tell less the more a patient has."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.endpoint import Lag
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.testing.hypotheses import pair_counts
from phase23.trial.testing.projection import Projection

_ENTRIES = (np.arange(24) + 0.5)[:, None] / 24  # quantiles at which patients are taken to enter


@dataclass(frozen=True)
class EventProjection(Projection):
    """Events and their worth each come as planned, times what fits those so far."""

    is_of_worth: bool = False  # its paths are of what the worth gains, and not of the events

    def counts_at(self, look: int, count: Ints | int) -> Floats:
        gains = self._of_worth.counts_by(self.date_of(look, count), count)
        return pair_counts(self.snapshot, self.endpoint.name) + gains

    @cached_property
    def _of_worth(self) -> "EventProjection":
        return replace(self, is_of_worth=True, _paths={})

    def _path(self, view: Snapshot, everyone: Snapshot, room: Floats) -> Floats:
        plan, endpoint = self.plan, self.endpoint
        scenario = plan.scenario(plan.planned_on)
        if self.is_of_worth:
            so_far, gains = self._as_planned(endpoint.worth_lag(scenario), view, everyone, room)
            seen = (endpoint.worth(view) + 1).sum(axis=0, where=view.arms, initial=1)
            return gains * seen / (so_far[0] + so_far[1:] + 1).sum(0, where=view.arms, initial=1)
        so_far, gains = self._as_planned(endpoint.event_lag(scenario, 0), view, everyone, room)
        seen = view.events(endpoint.name)
        return seen + gains * (seen + 0.5) / (so_far + 0.5)

    def _as_planned(
        self, lag: Lag, view: Snapshot, everyone: Snapshot, room: Floats
    ) -> tuple[Floats, Floats]:
        """By group: what its patients would have given by now, and the path of what they add."""
        accrual, part = (
            self.plan.planner.accrual,
            np.maximum(view.size, 1) / np.maximum(everyone.size, 1),
        )
        if everyone.populations is not None:
            room = np.where(everyone.populations[FULL], room, room / part)

        def each(entry: Floats, date: Floats) -> Floats:
            times, totals = np.append(0, lag.times), np.append(0, lag.chances.cumsum())
            return np.interp(date[..., None, :] - entry, times, totals).mean(-2, keepdims=True)

        clock = enrolled_by(accrual, self.now)
        entrants = np.minimum(enrolled_by(accrual, self._dates) - clock, room)[:, None]
        later = time_to_enrol(accrual, clock + _ENTRIES * entrants)
        so_far = view.enrolled * each(self._entries, self.now)
        own = view.enrolled * each(self._entries, self._dates) - so_far
        return so_far, own + part * self._shares * entrants * each(later, self._dates)

    @cached_property
    def _entries(self) -> Floats:
        """Of those who are enrolled, by quantile and trial. A file may have no dates."""
        snapshot, accrual = self.snapshot, self.plan.planner.accrual
        assert isinstance(snapshot, PatientSnapshot)
        if np.isinf(snapshot.date).any():
            entered = np.minimum(snapshot.size, enrolled_by(accrual, self.now))
            return time_to_enrol(accrual, _ENTRIES * entered)
        places = (_ENTRIES * snapshot.size).astype(np.int64)
        return np.take_along_axis(snapshot.patients.entry.T, places, axis=0)
