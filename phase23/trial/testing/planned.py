"""What a test expects of the trial: its counts, its information and its effect.

Counts are the outcomes or events of one arm and the control, by look, as `Endpoint.worth` has them.
"""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.course import Expected, of_pair
from phase23.trial.effects import Scale
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.growth import Growth, Growths, Patients
from phase23.trial.testing.target import Target

if TYPE_CHECKING:
    from phase23.trial.plan import Plan


class PlannedTest:
    def __init__(self, plan: "Plan", target: Target) -> None:
        self.plan, self.target, self.endpoint = plan, target, target.endpoint

    def count_among(self, patients: Expected, time: float) -> float:
        return round(
            of_pair(partial(self.plan.worth, self.endpoint, time=time), patients.spells), 6
        )

    def allocation_among(self, patients: Patients, look: int) -> float:
        """An arm's count for each one on the control, as it is expected at this look."""
        plan, expected = self.plan, self.plan.course[look]
        if not plan.reallocates or patients == "cohort":
            return plan.allocation
        first = len(plan.course[plan.adaptation].spells) if patients == "later" else 0
        worth = partial(plan.worth, self.endpoint, time=expected.time)
        if not (spells := expected.spells[first:]) or (controls := worth(spells)) < 1e-9:
            return plan.timings[-1 if patients == "later" else look].allocation
        return of_pair(worth, spells) / controls - 1

    def balance(self, patients: Patients, look: int) -> float:
        """The information in each of their outcomes or events, over that at the first ratio."""
        own, first = self.allocation_among(patients, look), self.plan.allocation
        return own / first * ((1 + first) / (1 + own)) ** 2

    @property
    def mean_balance(self) -> float:
        """Of all that the last look tests."""
        return 1

    def allocation_in(self, snapshot: Snapshot) -> float:
        if snapshot.allocation:
            return self.allocation_among("all", snapshot.look)
        return self.plan.allocation_in(snapshot)

    def added_under_way(self, look: int) -> float:
        """What the patients under way are expected to add to the count at this look."""
        plan, expected = self.plan, self.plan.course[look]
        if not plan.is_under_way(self.endpoint, look):
            return 0
        finished = partial(plan.planner.count, self.endpoint.name, time=expected.time)
        return float(self.counts[look] - of_pair(finished, expected.spells))

    @cached_property
    def counts(self) -> Floats:
        if sized_on := self.target.sized_on:
            return np.array([one.count or sized_on.rounded[-1] for one in self.plan.timings], float)
        return np.array([self.count_among(look, look.time) for look in self.plan.course])

    @cached_property
    def growths(self) -> Growths:
        return Growths(self.plan, self.endpoint)

    @property
    def growth(self) -> Growth | None:
        """Of the information on all patients; None if it is in proportion to the counts."""
        return self.growths.of()

    def is_steady(self, look: int) -> bool:
        """Whether its Z is expected to have independent increments between such looks."""
        if self.growth is None:
            return self.endpoint.statistic.has_independent_increments
        return bool(self.counts[look] >= self.growth.steady_from)

    def is_counted_at(self, look: int) -> bool:
        """Whether the look falls at a count of this endpoint, which then fixes its information."""
        timing = self.plan.looks[look].timing
        is_own = timing.endpoint == self.endpoint and bool(timing.count)
        has_more = self.plan.is_under_way(self.endpoint, look) or self.plan.may_be_put_off(look)
        return is_own and not has_more

    @cached_property
    def scale(self) -> Scale:
        """From an effect to the mean of Z, in the scenario that the trial is planned for."""
        plan, endpoint = self.plan, self.endpoint
        if self.growth and endpoint.statistic.tests_its_estimate:
            count = max(self.counts[-1], 1)
            variance = float(count / self.growth.information(count))
        else:
            variance = plan.scenario(plan.planned_on).unit_variance(endpoint, plan.allocation)
            variance /= self.mean_balance
        return Scale(endpoint.scale, endpoint.sign / math.sqrt(variance), endpoint.margin)

    @cached_property
    def alternative(self) -> float | None:
        """The best hypothesis's estimate in that scenario, if that is one number and a benefit."""
        effects = self.plan.scenario(self.plan.planned_on).effects(self.endpoint.name)
        best = int(effects.values.argmax())
        if effects.is_single[best] and effects.values[best] > self.endpoint.null_effect:
            return float(self.endpoint.estimate_of(effects.values[best]))
        return None
