"""One trial's patients, and a look at them by the same code that the simulation runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.designs.dose_ranging.numerics.allocation import NextCohort, allocate
from phase23.designs.dose_ranging.numerics.dose_totals import DoseTotals, Enrolled, gather
from phase23.designs.dose_ranging.numerics.posterior import CurvePosterior, posterior
from phase23.designs.dose_ranging.plan import POINTS, RangingPlan
from phase23.protocol.data import Decision
from phase23.stats.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class RangingPatients:
    """The patients of dose ranging, in order of entry."""

    plan: RangingPlan
    dose: Ints
    columns: Mapping[str, Array]  # it may lack `entry` and any reading

    def __len__(self) -> int:
        return len(self.dose)

    @property
    def is_dated(self) -> bool:
        return "entry" in self.columns

    @cached_property
    def entry(self) -> Floats:
        return np.array(self.columns.get("entry", np.zeros(len(self))), float)

    @cached_property
    def values(self) -> Floats:
        """By reading and patient, with the outcome last."""
        lacking = np.full(len(self), np.nan)
        return np.array([self.columns.get(one.name, lacking) for one in self.plan.endpoints], float)

    @cached_property
    def origins(self) -> Floats:
        """Near each row of `values`, so that their squares keep their digits."""
        return np.array([next(iter(row[~np.isnan(row)]), 0.0) for row in self.values])

    def planned_looks(self) -> Iterator["RangingLook"]:
        """Those that all its patients have reached, each on the data that had fallen due."""
        for count in self.plan.sizes[self.plan.sizes <= len(self)].tolist():
            yield self.look_as_entered(count)

    def look_as_entered(self, count: int) -> "RangingLook":
        """As that patient entered. A last look with too few outcomes waits for them all."""
        date = self.entry[count - 1]
        look = RangingLook(self, count, date, date)
        if look.is_last and not look.is_fitted:
            date += self.plan.trial.delay
            return RangingLook(self, count, date, date)
        return look


@dataclass(frozen=True)
class RangingLook:
    history: RangingPatients
    count: int  # the first so many patients
    cut: float  # values that fall due later are not read
    now: float  # outcomes that are lacking, and fall due later, are pending
    declared_last: bool = False
    points: int = POINTS

    @property
    def plan(self) -> RangingPlan:
        return self.history.plan

    @property
    def is_last(self) -> bool:
        return self.declared_last or self.count >= self.plan.parameters.max_patients

    @cached_property
    def totals(self) -> DoseTotals:
        history = self.history
        values = self.plan.sign * (history.values - history.origins[:, None])
        one_trial = np.array([history.entry]), np.array([history.dose]), np.array([values])
        enrolled = Enrolled(*one_trial, self.count)
        dates = (np.array([date], float) for date in (self.cut, self.now))
        return gather(self.plan.settings(), enrolled, *dates)

    @cached_property
    def posterior(self) -> CurvePosterior:
        return posterior(self.plan.settings(points=self.points), self.totals)

    @property
    def sigma(self) -> float:
        return float(self.totals.sigma[0])

    @property
    def is_fitted(self) -> bool:
        return self.sigma > 0

    @property
    def differences(self) -> Floats:
        """The posterior mean of each dose's difference from placebo, in the outcome's unit."""
        return self.plan.sign * self.sigma * self.posterior.effects[0] + 0.0

    @property
    def difference_sds(self) -> Floats:
        return self.sigma * self.posterior.effect_sds[0]

    @property
    def placebo_mean(self) -> float:
        mean = self.plan.sign * self.sigma * self.posterior.mean[0, 0]
        return float(self.history.origins[-1] + mean)

    @cached_property
    def _choice(self) -> Floats:
        return self.posterior.choice(self.plan.trial.within)[0]

    @property
    def chosen(self) -> int | None:
        return None if math.isnan(self._choice[0]) else int(self._choice[0])

    @property
    def predictive_power(self) -> float:
        return float(self.plan.predictive_power(self._choice[1], self._choice[2]))

    @property
    def certainty(self) -> float:
        return float(self._choice[3])

    @property
    def decision(self) -> Decision:
        size = self.plan.parameters.max_patients if self.is_last else self.count
        statistics = (np.array([one]) for one in (size, self.predictive_power, self.certainty))
        stops, moves = self.plan.stops_and_moves(*statistics)
        return "futility" if stops[0] else "phase3" if moves[0] else "continue"

    @property
    def conclusion(self) -> tuple[Decision, int | None]:
        """With the dose that goes on, if one does."""
        return self.decision, self.chosen if self.decision == "phase3" else None

    @property
    def given(self) -> Ints:
        return np.bincount(self.history.dose[: self.count], minlength=self.plan.groups)

    @cached_property
    def allocation(self) -> NextCohort:
        """Of the patients up to the next planned look."""
        return self._allocate(int(self.plan.sizes[self.plan.sizes > self.count][0]) - self.count)

    def _allocate(self, cohort: int) -> NextCohort:
        given, coming = np.array([self.given], float), self.totals.coming
        return allocate(self.plan.settings(), self.posterior, coming, given, cohort)

    def left_to_assign(self, later: "RangingLook") -> Ints:
        """By dose: what remains of this look's cohort, for the patients who follow a later time."""
        sizes = self.plan.sizes
        cohort = int(sizes[sizes > later.count][0]) - self.count
        left = np.maximum(self._allocate(cohort).counts[0] - (later.given - self.given), 0)
        # Where patients got other doses than were planned, the rest no longer all fit in.
        while left.sum() > cohort - (later.count - self.count):
            left[left.argmax()] -= 1
        return left.astype(np.int64)
