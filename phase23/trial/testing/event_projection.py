"""The projection to a look that counts recurrent events, which tell less the more a patient has."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.truth_model import Lag
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.testing.hypotheses import pair_counts
from phase23.trial.testing.projection import Projection

_ENTRIES = (np.arange(24) + 0.5)[:, None] / 24  # quantiles at which patients are taken to enter
_MOST_LEFT = 1.25  # times the plan's: a greater shortfall of worth is that of dropouts


class _Planned(NamedTuple):
    """By group: what patients would give, were they as the planned control."""

    so_far: Floats
    enrolled: Floats  # the path of what those add
    entrants: Floats  # and that of the patients to come


@dataclass(frozen=True)
class EventProjection(Projection):
    """Each group goes on having events at the rate that it has had."""

    is_of_worth: bool = False  # its paths are of what the worth gains, and not of the events

    def counts_at(self, look: int, count: Ints | int) -> Floats:
        gains = self._of_worth.counts_by(self.date_of(look, count), count)
        return pair_counts(self.snapshot, self.endpoint.name) + gains

    @cached_property
    def _of_worth(self) -> "EventProjection":
        return replace(self, is_of_worth=True, _paths={})

    def _path(self, view: Snapshot, everyone: Snapshot, room: Floats) -> Floats:
        endpoint, scenario = self.endpoint, self.plan.scenario(self.plan.planned_on)
        if not self.is_of_worth:
            planned = self._as_planned(endpoint.event_lag(scenario, 0), view, everyone, room)
            seen = view.events(endpoint.name)
            return seen + (planned.enrolled + planned.entrants) * (seen + 0.5) / (
                planned.so_far + 0.5
            )
        lag = endpoint.worth_lag(scenario)
        planned = self._as_planned(lag, view, everyone, room)
        # Those enrolled end with their planned worth, however much of it has come early.
        whole = _of_pairs(view.enrolled) * lag.chances.sum()
        left, planned_left = (
            np.sum(whole - one, axis=0, where=view.arms)
            for one in (endpoint.worth(view), _of_pairs(planned.so_far))
        )
        share = np.clip(left / np.maximum(planned_left, 1e-9), 0, _MOST_LEFT)
        return share * planned.enrolled + planned.entrants

    def _as_planned(self, lag: Lag, view: Snapshot, everyone: Snapshot, room: Floats) -> _Planned:
        part = np.maximum(view.size, 1) / np.maximum(everyone.size, 1)
        if everyone.populations is not None:
            room = np.where(everyone.populations[FULL], room, room / part)

        def each(entry: Floats, date: Floats) -> Floats:
            times, totals = np.append(0, lag.times), np.append(0, lag.chances.cumsum())
            return np.interp(date[..., None, :] - entry, times, totals).mean(-2, keepdims=True)

        entrants = np.minimum(self.inflow.entrants_by(self._dates), room)[:, None]
        later = self.inflow.entry_of(_ENTRIES * entrants)
        so_far = view.enrolled * each(self._entries, self.now)
        return _Planned(
            so_far,
            view.enrolled * each(self._entries, self._dates) - so_far,
            part * self._shares * entrants * each(later, self._dates),
        )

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


def _of_pairs(by_group: Floats | Ints) -> Floats:
    return np.asarray(by_group[:1] + by_group[1:], float)
