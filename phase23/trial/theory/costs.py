"""The patients, events and time that trials take, with each look where it is expected."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.protocol.design import Distribution, ExactValues
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Floats
from phase23.trial.course import Expected, Planner
from phase23.trial.endpoints.truth_model import Lag
from phase23.trial.plan import Plan
from phase23.trial.scenario import Scenario
from phase23.trial.theory.arms import Stops
from phase23.trial.theory.scope import drops_arms

_RAISED_COURSES = 5  # between which those of the other raised counts are interpolated


@dataclass(frozen=True)
class Calendar:
    """A plan's expected course in a scenario, where the plan's own has the control on every arm."""

    plan: Plan
    scenario: Scenario

    @cached_property
    def lags(self) -> list[Lag]:
        """By group."""
        endpoint = self.plan.targets[0].endpoint
        return [endpoint.lag(self.scenario, group) for group in range(self.plan.arms + 1)]

    @cached_property
    def shares(self) -> Floats:
        """Each group's patients, for one on the control."""
        return np.append(1, np.full(self.plan.arms, self.plan.allocation))

    @cached_property
    def planner(self) -> Planner:
        """With the mean of the groups' lags."""
        times, index = np.unique(np.hstack([lag.times for lag in self.lags]), return_inverse=True)
        pairs = zip(self.shares / self.shares.sum(), self.lags, strict=True)
        chances = np.bincount(index, np.hstack([share * lag.chances for share, lag in pairs]))
        return self.planner_with(Lag(times, chances.astype(float)))

    def planner_with(self, lag: Lag) -> Planner:
        return replace(self.plan.planner, lags={self.plan.targets[0].endpoint.name: lag})

    @cached_property
    def course(self) -> list[Expected]:
        plan = self.plan
        return self.planner.course(plan.timings, plan.open_arms, plan.patients, plan.max_duration)

    def last_look(self, is_raised: bool, **changes: object) -> Expected:
        """With these changes to its timing, and the patients of a trial that was resized or not."""
        plan = self.plan
        timings = [*plan.timings[:-1], replace(plan.timings[-1], **changes)]  # type: ignore[arg-type]
        patients = plan.patients and (plan.most_patients if is_raised else plan.patients)
        limit, so_far = plan.max_duration, self.course[:-1]
        return self.planner.course(timings, plan.open_arms, patients, limit, so_far)[-1]

    def costs_at(self, look: Expected) -> tuple[float, float, float]:
        """The events, the patients and the time. A look that never comes ends the follow-up."""
        name, time = self.plan.targets[0].endpoint.name, look.time
        if time == math.inf:
            time = _end_of_follow_up(self.planner, name, look)
        events = self.planner.count(name, look.spells, time) * self.shares.sum()
        return events, look.committed, time + look.lag


def _end_of_follow_up(planner: Planner, name: str, look: Expected) -> float:
    """When all outcomes or events but half of one are expected to be in."""
    times, chances = planner.lags[name]
    to_come = look.patients * (chances.sum() - chances.cumsum())
    spell = [one for one in look.spells if one.patients > 0][-1]
    entry = time_to_enrol(planner.accrual, spell.clock + spell.patients)
    return float(entry + times[np.argmax(to_come < 0.5)])


def costs(calendar: Calendar, stops: Stops) -> ExactValues:
    plan = calendar.plan
    if drops_arms(plan):
        return _with_open_arms(calendar, stops)
    table, chances = np.array([calendar.costs_at(look) for look in calendar.course]), stops.ends
    if stops.raised and len(stops.raised.counts):
        counts = np.linspace(plan.timings[-1].count, plan.most_count, _RAISED_COURSES)
        known = np.array([calendar.costs_at(calendar.last_look(True, count=n)) for n in counts])
        raised = [np.interp(stops.raised.counts, counts, column) for column in known.T]
        table = np.vstack([table, np.transpose(raised)])
        chances[-1] -= stops.raised.chances.sum()
        chances = np.append(chances, stops.raised.chances).clip(0)
    events, patients, time = table.T
    return {
        "events": float(events @ chances),
        "patients": Distribution(patients.round(6), chances / chances.sum()),
        "duration": Distribution(time, chances / chances.sum()),
    }


def _with_open_arms(calendar: Calendar, stops: Stops) -> ExactValues:
    """Only the mean size, and that only if no patient is waiting for an outcome at a look."""
    plan, (delays, obtained) = calendar.plan, calendar.lags[0]
    if delays.any() or plan.decision_lag or stops.open_arms is None:
        return {}
    controls = np.array([timing.count / timing.per_control(plan.arms) for timing in plan.timings])
    groups = stops.ends[::-1].cumsum()[::-1] + plan.allocation * stops.open_arms
    return {"patients": float(np.diff(controls, prepend=0) @ groups / obtained.sum())}
