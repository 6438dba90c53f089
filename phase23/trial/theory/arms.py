"""The arms' Z in one scenario, and the bounds that they face.

Each Z is normal, with independent increments. Counts are those of one arm and the control.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.sequential import CLOSEST_LOOKS
from phase23.trial.metrics import best_arms
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import Floor
from phase23.trial.scenario import Scenario
from phase23.trial.testing.laws import LEAST_GAIN, rising


class Confirmed(NamedTuple):
    """The chance that a null hypothesis is rejected for a benefit."""

    by_arm: Floats
    best: float  # of a truly best arm
    null: float  # one that is true
    some: float

    @classmethod
    def of(cls, by_set: Floats) -> Self:
        """From the chances of `Arms.sets`."""
        *by_arm, best, null, some = by_set.clip(0, 1).tolist()
        return cls(np.array(by_arm), best, null, some)


class Raised(NamedTuple):
    """The counts that the last look is given in place of the planned one."""

    counts: Floats
    chances: Floats


class Stops(NamedTuple):
    """Where trials end."""

    efficacy: Floats  # by look, as are the next two
    futility: Floats
    harm: Floats
    confirmed: Confirmed
    selected: Floats | None = None  # by arm
    open_arms: Floats | None = None  # where that varies: how many are expected at each look
    raised: Raised | None = None

    @property
    def ends(self) -> Floats:
        return self.efficacy + self.futility + self.harm


@dataclass(frozen=True)
class Arms:
    plan: Plan
    scenario: Scenario
    drifts: Floats  # by arm: the mean of Z over the root of the count
    errors: Floats  # by arm: the standard error that Z divides by, times that root
    spread: float  # the standard deviation of Z; with several arms, the best one's

    @classmethod
    def of(cls, plan: Plan, scenario: Scenario) -> Self:
        endpoint = plan.targets[0].endpoint
        effects = scenario.effects(endpoint.name).values - endpoint.null_effect
        spreads = [scenario.spread(endpoint, arm + 1, plan.allocation) for arm in range(plan.arms)]
        errors, best = np.array([one.tested for one in spreads]), spreads[effects.argmax()]
        return cls(plan, scenario, effects / errors, errors, best.true / best.tested)

    @cached_property
    def counts(self) -> Floats:
        plan = self.plan
        pairs = zip(plan.timings, plan.open_arms, strict=True)
        controls = np.array([timing.count / timing.per_control(arms) for timing, arms in pairs])
        endpoint = plan.targets[0].endpoint
        if under_way := [one for one in range(len(controls)) if plan.is_under_way(endpoint, one)]:
            own = replace(plan, planned_on=self.scenario.truth)
            for look in under_way:
                expected = own.course[look]
                controls[look] = own.worth(endpoint, expected.spells, expected.time)
        gain = LEAST_GAIN if plan.arms > 1 else 1 + CLOSEST_LOOKS
        return rising(controls * (1 + plan.allocation), gain)

    @property
    def means(self) -> Floats:
        """By arm and look."""
        return np.outer(self.drifts, np.sqrt(self.counts))

    @cached_property
    def sets(self) -> Bools:
        """By set and arm: each arm alone, the truly best, those with no benefit, and all."""
        endpoint = self.plan.targets[0].endpoint
        effects, null = self.scenario.effects(endpoint.name).values, endpoint.null_effect
        alone, every = np.eye(len(effects), dtype=bool), np.ones(len(effects), bool)
        return np.vstack([alone, best_arms(effects, null), effects <= null, every])

    def lower(self, binding_only: bool) -> Floats:
        """By look: the futility bounds that apply to the test's own statistic."""
        test = self.plan.tests[0]
        if self._obeys_futility(binding_only) and not test.stopping.on_estimate:
            return np.append(test.levels.lower[:-1], test.bounds[-1])
        return test.track.bounds.without_futility().lower

    def floors(self, binding_only: bool) -> Floats:
        """By arm and look: the least plain Z with which an arm goes on."""
        plan, test = self.plan, self.plan.tests[0]
        found = [
            (place.look, floor)
            for place in plan.places
            if place.rule.is_binding or not binding_only
            for floor in place.rule.floors
        ]
        if self._obeys_futility(binding_only) and test.stopping.on_estimate:
            found += enumerate(Floor(one, is_effect=True) for one in test.levels.lower.tolist())
        floors = np.full((plan.arms, len(plan.looks)), -np.inf)
        for look, (value, is_effect) in found:
            z = (value - test.endpoint.null_effect) * np.sqrt(self.counts[look]) / self.errors
            floors[:, look] = np.maximum(floors[:, look], z if is_effect else value)
        return floors

    def _obeys_futility(self, binding_only: bool) -> bool:
        return self.plan.tests[0].stopping.binding or not binding_only
