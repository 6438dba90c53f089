"""How a statistic's information grows, where that is not in proportion to its events.

It is worked out on the expected course of the trial, with the planned control on every arm.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Floats
from phase23.trial.course import Spell, mean_allocation
from phase23.trial.endpoints import Endpoint, TimeToEvent

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

# All patients; those who have entered by the adaptation; or those who come after it.
Patients = Literal["all", "cohort", "later"]

# The dates of the table, as multiples of the last look's.
_DATES = np.append(np.linspace(0, 1, 41)[1:], np.geomspace(1, 8, 31)[1:])
_ROUNDING = 1e-5  # of a planned count


class LifeTable(NamedTuple):
    """That which the control is expected to have in one part of the population, by interval."""

    share: float  # of the patients
    times: Floats  # from entry to its middle
    widths: Floats
    survival: Floats
    falls: Floats  # of survival
    # By date first: the patients of all parts who, but for an event, would be followed so long.
    followed: Floats
    landmark_survival: float
    landmark_followed: Floats

    @property
    def events(self) -> Floats:
        """By date and interval."""
        return self.share * self.followed * self.falls


@dataclass(frozen=True)
class Outlook:
    """Some of a trial's patients, at each of a series of dates."""

    plan: "Plan"
    spells: Sequence[Spell]
    dates: Floats

    @property
    def allocation(self) -> float:
        return mean_allocation(self.spells)

    @property
    def arm_share(self) -> float:
        """Of the patients of an arm and the control."""
        return self.allocation / (1 + self.allocation)

    def life_tables(self, endpoint: Endpoint, landmark: float) -> Iterator[LifeTable]:
        """An interval ends at the landmark, if that is finite."""
        assert isinstance(endpoint, TimeToEvent)
        scenario, mark = self.plan.scenario(self.plan.planned_on), min(landmark, self.dates[-1])

        def followed(times: Floats) -> Floats:
            entered = self.plan.planner.controls_by(self.spells, self.dates[:, None] - times)
            return entered * scenario.dropouts.staying(0, times)

        for part, share in scenario.populations[0].items():
            mixture = endpoint.mixture(scenario, 0, {part: 1})
            landmarks = (curve.landmarks() for _, curve in mixture)
            edges = np.unique(np.concatenate([np.linspace(0, mark, 50), *landmarks]))
            alive = np.sum([chance * curve.survival(edges) for chance, curve in mixture], axis=0)
            times, survival = ((one[1:] + one[:-1]) / 2 for one in (edges, alive))
            by_interval = times, np.diff(edges), survival, -np.diff(alive), followed(times)
            at_mark = float(np.interp(mark, edges, alive)), followed(np.array([mark]))[:, 0]
            yield LifeTable(share, *by_interval, *at_mark)


@dataclass(frozen=True, eq=False)
class Growth:
    """A table by the count of an arm and the control. Beyond it, each count adds the mean."""

    counts: Floats
    variances: Floats  # of the score
    slopes: Floats  # the score's mean, for a unit of effect
    events: Floats  # that the statistic reads
    steady_from: float  # the count from which the score has independent increments

    def information(self, counts: Floats | float) -> Floats:
        return self._read(self.variances, counts)

    def slope(self, counts: Floats | float) -> Floats:
        return self._read(self.slopes, counts)

    def events_read(self, count: float) -> float:
        return float(self._read(self.events, count))

    def _read(self, column: Floats, counts: Floats | float) -> Floats:
        within = np.interp(counts, np.append(0, self.counts), np.append(0, column))
        return within * np.maximum(counts / self.counts[-1], 1)


@dataclass(frozen=True)
class Growths:
    """Of one endpoint's statistic."""

    plan: "Plan"
    endpoint: Endpoint
    _found: dict[tuple[Patients, bool], Growth | None] = field(default_factory=dict)

    def of(self, patients: Patients = "all", is_raised: bool = False) -> Growth | None:
        """None where counts stand for information. A rule may have raised the enrolment."""
        if not self.endpoint.statistic.has_planned_growth:
            return None
        if (patients, is_raised) not in self._found:
            self._found[patients, is_raised] = self._tabulate(self._spells(patients, is_raised))
        return self._found[patients, is_raised]

    def _spells(self, patients: Patients, is_raised: bool) -> Sequence[Spell]:
        plan = self.plan
        *earlier, last = plan.course[-1].spells
        if plan.patients and is_raised:
            last = last._replace(patients=last.patients + plan.most_patients - plan.patients)
        elif plan.patients and plan.timings[-1].patients is None:
            last = last._replace(patients=last.patients + plan.patients - plan.course[-1].patients)
        elif plan.timings[-1].patients is None and not plan.timings[-1].counts_outcomes:
            last = last._replace(patients=math.inf)
        spells, cohort = [*earlier, last], len(plan.course[plan.adaptation].spells)
        return {"all": spells, "cohort": spells[:cohort], "later": spells[cohort:]}[patients]

    @property
    def _end(self) -> float:
        """The last look's date. If its count is not expected, the last date has all the data."""
        planner, last = self.plan.planner, self.plan.course[-1]
        if last.time < math.inf:
            return last.time
        longest = planner.lags[self.endpoint.name].times[-1]
        return float(time_to_enrol(planner.accrual, last.patients) + longest / _DATES[-1])

    def _tabulate(self, spells: Sequence[Spell]) -> Growth | None:
        plan, endpoint = self.plan, self.endpoint
        if not spells:
            return None
        dates = np.union1d(self._end * _DATES, [min(one.time, self._end) for one in plan.course])
        variance, slope, read, is_steady = endpoint.statistic.planned(
            endpoint, Outlook(plan, spells, dates)
        )
        controls = np.array([plan.planner.count(endpoint.name, spells, date) for date in dates])
        counts, read = (1 + mean_allocation(spells)) * np.array([controls, read])
        rows = np.flatnonzero((np.diff(counts, prepend=0) > 1e-9) & (variance > 0))
        if not len(rows):
            return None
        if is_steady[rows].any():
            rows = rows[is_steady[rows]]
            steady_from = 0 if is_steady.all() else counts[rows[0]] - _ROUNDING
        else:  # the last look's information then stands for all
            rows, steady_from = rows[[abs(dates[rows] - self._end).argmin()]], math.inf
        return Growth(counts[rows], variance[rows], slope[rows], read[rows], steady_from)
