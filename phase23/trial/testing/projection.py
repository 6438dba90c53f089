"""The counts that a trial can expect at its later looks, from how it has gone so far.

Each group goes on losing outcomes, or having events, as it has. Arrays go by group or hypothesis,
and then by trial. A *path* has one more axis in front: moments from now on.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.testing.hypotheses import pair_counts, views
from phase23.trial.testing.inflow import Inflow

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

# The moments of a path, as multiples of the time that the plan leaves until the last look.
_MOMENTS = np.array([0, 0.3, 0.65, 1, 1.5, 2.2, 4, 10])[:, None]
_ENTRIES = (np.arange(5) + 0.5)[:, None] / 5  # quantiles at which patients are taken to enter
_MOST_HAZARD = 100  # times the planned control's


@dataclass(frozen=True)
class Projection:
    plan: "Plan"
    endpoint: Endpoint
    snapshot: Snapshot
    _paths: dict[int, list[Floats]] = field(default_factory=dict)  # by the end of enrolment

    def counts_at(self, look: int, count: Ints | int) -> Floats:
        """Of each hypothesis's arm and the control, when this look has this count of its own."""
        timing, populations = self.plan.timings[look], self.snapshot.populations
        if timing.endpoint != self.endpoint or not timing.count:
            return self.counts_by(self.date_of(look, count), count)
        pairs = np.broadcast_to(count, self.snapshot.arms.shape).astype(float)
        if timing.per != "trial" or self._arms_at(look).max() > 1:
            path = self._whole(count)[0]
            counted, date = self._counted(look, path), self._date_in(look, count, path)
            pairs *= self._on(date, path[:, :1] + path[:, 1:]) / self._on(date, counted)
        if populations is None:
            return pairs
        # Beside the full population a subgroup keeps its share. Alone, it is what the look counts.
        shares = shares_of_full(pair_counts(self.snapshot, self.endpoint.name))
        return np.where(populations[FULL], pairs * shares, pairs)

    def date_of(self, look: int, count: Ints | int) -> Floats:
        """By arm, were it among those that go on."""
        plan, populations = self.plan, self.snapshot.populations
        timing, course = plan.timings[look], plan.course
        if timing.endpoint == self.endpoint and timing.count:
            path, *subgroup = self._whole(count)
            if populations is not None:
                path = np.where(populations[FULL], path, subgroup[0])
            date = self._date_in(look, count, path)
        elif timing.time:
            date = np.full(self.now.shape, timing.time)
        elif timing.count:
            date = self.now + (course[look].time - course[self.snapshot.look].time)
        else:  # once all outcomes are in
            date = self._dates[-1]
        return np.minimum(date, plan.max_duration)

    def counts_by(self, date: Floats, count: Ints | int) -> Floats:
        """In a trial whose last look has this count, which may have raised its enrolment."""
        return self._pairs_by(date, self._whole(count))

    def cohort_counts_by(self, date: Floats) -> Floats:
        """Among those who had entered by the adaptation."""
        return self._pairs_by(date, self._cohort)

    def date_of_cohorts(self, events: int) -> Floats:
        """When they have so many, on all arms together."""
        return self._date_of(events, self._cohort[0].sum(axis=1, keepdims=True))

    # Reading a path

    @cached_property
    def now(self) -> Floats:
        """Without a clock, the time is the number of patients."""
        if not self.plan.accrual:
            return self.snapshot.size.astype(float)
        date = self.snapshot.date
        return np.where(np.isfinite(date), date, self.plan.course[self.snapshot.look].time)

    @cached_property
    def inflow(self) -> Inflow:
        return Inflow(self.plan, self.snapshot, self.now)

    @cached_property
    def _dates(self) -> Floats:
        left = self.plan.course[-1].time - self.plan.course[self.snapshot.look].time
        return self.now + _MOMENTS * (left if 0 < left < math.inf else self.now)

    def _on(self, date: Floats, path: Floats) -> Floats:
        return np.maximum(_interpolated(date, self._dates[:, None], path), 1e-9)

    def _date_of(self, count: Ints | int, path: Floats) -> Floats:
        return _interpolated(np.asarray(count, float), path, self._dates[:, None])

    def _date_in(self, look: int, count: Ints | int, path: Floats) -> Floats:
        return self._date_of(count, self._counted(look, path))

    def _pairs_by(self, date: Floats, paths: list[Floats]) -> Floats:
        return np.concatenate([self._on(date, path[:, :1] + path[:, 1:]) for path in paths])

    def _arms_at(self, look: int) -> Ints:
        return np.clip(self.snapshot.arms.sum(axis=0), 1, self.plan.open_arms[look])

    def _counted(self, look: int, path: Floats) -> Floats:
        """What the look counts, by arm. Its rivals then are like those that are open now."""
        is_open, arms, timing = self.snapshot.arms, self._arms_at(look), self.plan.timings[look]
        control, own = path[:, :1], path[:, 1:]
        if timing.per == "control":
            return control
        if timing.per == "trial":
            others = (own * is_open).sum(axis=1, keepdims=True) - own * is_open
            return control + own + (arms - 1) * others / np.maximum(is_open.sum(0) - is_open, 1)
        slowest = own.min(axis=1, keepdims=True, where=is_open, initial=np.inf)
        own = np.where(arms == is_open.sum(axis=0), np.minimum(own, slowest), own)
        return np.minimum(control * timing.allocation, own) if timing.awaits_control else own

    # The paths: of all patients, and then of the subgroup's if there is one

    def _whole(self, count: Ints | int) -> list[Floats]:
        plan, last = self.plan, self.plan.timings[-1]
        planned = plan.patients or 0
        if last.patients is not None:
            planned = max(last.patients, 1)
        elif not (planned or last.endpoint == self.endpoint) and last.counts_outcomes:
            planned = round(plan.course[-1].patients)
        is_raised = np.asarray(count > last.count)
        if not (planned and plan.most_patients > planned and is_raised.any()):
            return self._up_to(planned)
        both = zip(self._up_to(plan.most_patients), self._up_to(planned), strict=True)
        return [np.where(is_raised, *paths) for paths in both]

    def _up_to(self, patients: int) -> list[Floats]:
        """0 sets no end to enrolment."""
        if patients not in self._paths:
            snapshot = self.snapshot
            end = np.where(snapshot.most_patients, snapshot.most_patients, patients or np.inf)
            room = np.maximum(end - snapshot.size, 0)
            self._paths[patients] = [self._path(one, snapshot, room) for one in views(snapshot)]
        return self._paths[patients]

    @cached_property
    def _cohort(self) -> list[Floats]:
        cohort, adaptation = self.snapshot, self.plan.adaptation
        if cohort.look > adaptation:
            cohort = cohort.cohort(cohort.earlier[adaptation])
        return [self._path(one, cohort, 0 * self.now) for one in views(cohort)]

    def _path(self, view: Snapshot, everyone: Snapshot, room: Floats) -> Floats:
        """By group, if there is room for so many more patients."""
        name = self.endpoint.name
        part = np.maximum(view.size, 1) / np.maximum(everyone.size, 1)  # of those who come forward
        if everyone.populations is not None:
            room = np.where(everyone.populations[FULL], room, room / part)
        shares = part * self._shares
        if self.endpoint.counts_events:
            entry = self.inflow.past_entries(_ENTRIES, everyone.size)
            entrants = np.minimum(self.inflow.entrants_by(self._dates), room)[:, None]
            later = self.inflow.entry_of(_ENTRIES * entrants) if room.any() else entry
            return self._events(view, entry, later, shares * entrants)
        seen, entered = view.outcomes(name), np.maximum(self._dates - self.endpoint.delay, 0)
        under_way = view.enrolled - seen - view.lost(name)
        most = np.where(room > 0, np.inf, under_way.sum(axis=0) / part)
        due = under_way * self.inflow.share_entered(entered, most)[:, None]
        due = due + shares * np.clip(self.inflow.entrants_by(entered), 0, room)[:, None]
        return seen + due * self.endpoint.finishing_share(view)

    @cached_property
    def _shares(self) -> Floats:
        """Each open group's, of the patients who are still to enter."""
        plan, course = self.plan, self.plan.course
        later = range(min(self.snapshot.look + 1, len(course) - 1), len(course))
        sizes = [abs(course[look].patients - course[look - 1].committed) + 1e-9 for look in later]
        shares = [self._shares_among(self._arms_at(look), look) for look in later]
        for look in later if plan.decision_lag else ():
            sizes.append(course[look - 1].committed - course[look - 1].patients)
            shares.append(self._shares_among(self._arms_until_decided(look - 1), look - 1))
        return np.average(shares, axis=0, weights=sizes)

    def _shares_among(self, arms: Ints, look: int) -> Floats:
        allocation = self.plan.timings[look].allocation
        return np.append(1, np.full(self.plan.arms, allocation))[:, None] / (1 + arms * allocation)

    def _arms_until_decided(self, look: int) -> Ints:
        """Those that the present look drops take patients until then."""
        earlier = self.snapshot.earlier
        if look != self.snapshot.look:
            return self._arms_at(look)
        return (earlier[-1].arms if earlier else np.ones_like(self.snapshot.arms)).sum(axis=0)

    def _events(self, view: Snapshot, entry: Floats, later: Floats, entrants: Floats) -> Floats:
        """Each group has the multiple of the planned control's hazard that fits its events."""
        times, chances = self.plan.planner.lags[self.endpoint.name]
        cumulative = np.append(0, -np.log1p(-np.minimum(chances.cumsum(), 1 - 1e-12)))

        def exposure(entered: Floats, date: Floats) -> Floats:
            """By date, entry, a single group and trial."""
            follow_up = date[..., None, :] - entered
            return np.interp(follow_up, np.append(0, times), cumulative)[..., None, :]

        def free(exposed: Floats) -> Floats:
            """The share with no event."""
            return np.exp(-multiple * exposed).mean(axis=-3)

        seen, so_far = view.outcomes(self.endpoint.name), exposure(entry, self.now)
        share, multiple = 1 - np.maximum(seen, 0.5) / (view.enrolled + 0.5), np.zeros(seen.shape)
        for _ in range(3):  # of Newton's method, on the log of that share
            weights = np.exp(-multiple * so_far) + 1e-300
            slope = np.maximum((so_far * weights).sum(axis=0) / weights.sum(axis=0), 1e-12)
            step = np.log(weights.mean(axis=0) / np.maximum(share, 1e-3)) / slope
            multiple = np.minimum(multiple + step, _MOST_HAZARD)
        still_free = free(exposure(entry, self._dates)) / np.maximum(free(so_far), 1e-300)
        path = seen + (1 - still_free) * (view.enrolled - seen).astype(float)
        if entrants.any():
            path = path + entrants * (1 - free(exposure(later, self._dates)))
        return path


def _interpolated(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Along the first axis of `xs`, which do not fall, and of `ys`."""
    along = (x - xs[:-1]) / np.maximum(np.diff(xs, axis=0), 1e-12)
    return ys[0] + (np.clip(along, 0, 1) * np.diff(ys, axis=0)).sum(axis=0)


def shares_of_full(counts: Floats) -> Floats:
    """Of each population's count, in that of the full one."""
    return np.maximum(counts, 1) / np.maximum(counts[FULL], 1)
