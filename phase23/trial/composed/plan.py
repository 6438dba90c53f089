"""All that is fixed about a composed trial before it starts, and what follows from that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.accrual import Accrual
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import Spending
from phase23.stats.multiarm import multiarm_bounds
from phase23.trial.composed.parts import PhaseTwo, PlannedLook, Target
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.conditional_power import ConditionalPower
from phase23.trial.conduct import Schedule
from phase23.trial.endpoints import Endpoint
from phase23.trial.looks import Look, Rule
from phase23.trial.own_rules import OwnRule
from phase23.trial.planning import Expected, Outlook
from phase23.trial.population import NO_CLOCK, Population
from phase23.trial.rules import Condition, Confirm, Enrich, Require, Select
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.truth import Truth


@dataclass(frozen=True)
class Plan:
    arm_names: Sequence[str | int]
    endpoints: Mapping[str, Endpoint]
    subgroup: str | None
    allocation: float  # patients on each arm for each one on the control
    accrual: Accrual | None
    patients: int | None  # at which enrolment ends; by default, when the last look has its own
    max_duration: float
    names: Sequence[str]  # of the looks
    looks: Sequence[PlannedLook]
    targets: Sequence[Target]  # one or two
    combines: bool  # the closed combination test, in place of the cumulative one
    stop: Literal["first", "each"]
    intersection: Literal["dunnett", "simes", "bonferroni"]
    combine: Literal["inverse_normal", "fisher"]
    followed: bool  # dropped arms count in stage 1
    planned_on: Truth  # its control gives the expected course
    truths: Sequence[Truth]  # of the scenarios
    is_real: bool = False  # it runs on a trial's own data, whose sizes then outrank the plan's

    @property
    def arms(self) -> int:
        return len(self.arm_names)

    @property
    def hypotheses(self) -> int:
        return 2 if self.subgroup else self.arms

    @property
    def correlation(self) -> float:
        """Of two arms' Z, through the control that they share."""
        return self.allocation / (1 + self.allocation)

    def scenario(self, truth: Truth) -> Scenario:
        return Scenario(truth, self.endpoints, self.arms, self.subgroup is not None)

    def population(self, truth: Truth) -> Population:
        return self.scenario(truth).population(self.allocation, self.accrual)

    # The looks and their rules

    @cached_property
    def timings(self) -> list[Look]:
        return [look.timing for look in self.looks]

    def having(self, rule: str) -> list[int]:
        """The looks, from 0, that have this rule."""
        return [index for index, look in enumerate(self.looks) if getattr(look, rule)]

    @cached_property
    def adaptation(self) -> int:
        """The look at which the stages part: the first that adapts, or else that can drop."""
        return next(iter(self.having("adapts") + self.having("require")), 0)

    def endpoints_read(self, looks: Sequence[PlannedLook]) -> Iterator[str]:
        """By the rules of these looks. A user's rule may read any."""
        for look in looks:
            yield from (condition.endpoint.name for condition in look.conditions)
            if isinstance(look.select, OwnRule):
                yield from self.endpoints
            elif look.select:
                yield from look.select.endpoints
            if look.resize:
                yield self.targets[0].endpoint

    @cached_property
    def endpoints_used(self) -> list[Endpoint]:
        """Those that a test, a look or a rule reads. The others only shape the truth."""
        timings = self.timings + [look.otherwise.timing for look in self.looks if look.otherwise]
        used = {*self.endpoints_read(self.looks), *(one.endpoint for one in timings)}
        used |= {target.endpoint for target in self.targets}
        return [endpoint for name, endpoint in self.endpoints.items() if name in used]

    @property
    def endpoints_tested(self) -> list[Endpoint]:
        """Those on which a result can be positive, that of an end as phase II among them."""
        names = [target.endpoint for target in self.targets]
        names += [look.otherwise.timing.endpoint for look in self.looks if look.otherwise]
        return [self.endpoints[name] for name in dict.fromkeys(names)]

    @property
    def phase2(self) -> PhaseTwo:
        return next(look.otherwise for look in self.looks if look.otherwise)

    def spent_by(self, look: int) -> float:
        """The alpha of the tests up to this look. Of a fixed sequence, only the first can err."""
        return sum(float(test.spent[: look + 1].sum()) for test in self.tests if test.alpha)

    @property
    def phase2_alpha(self) -> float:
        """By default, what the looks up to the choice have left of the trial's alpha."""
        whole = sum(target.alpha for target in self.targets)
        return self.phase2.alpha or whole - self.spent_by(self.having("otherwise")[0])

    @property
    def phase2_bound(self) -> float:
        alpha = Spending((self.phase2_alpha,))
        return multiarm_bounds((1.0,), alpha, self.arms, self.correlation)[0]

    @property
    def enriched_count(self) -> int:
        """Of the last look, if the subgroup goes on alone; 0 for no change."""
        return max((look.enrich.last_count for look in self.looks if look.enrich), default=0)

    @property
    def stops_each(self) -> bool:
        return self.stop == "each" and self.hypotheses > 1

    @property
    def is_binding(self) -> bool:
        return all(look.binding or not look.require for look in self.looks)

    @property
    def reads_bounds(self) -> bool:
        """Whether a rule rests on conditional power, and so on the last bound."""
        measures = {one.measure for look in self.looks for one in look.conditions}
        return "conditional_power" in measures or bool(self.having("resize"))

    @property
    def shrinks(self) -> bool:
        """Whether the selected arm's estimate can be drawn toward those of the others."""
        return bool(self.having("select")) and self.arms > 1 and self.followed

    @cached_property
    def defers(self) -> bool:
        """Whether `require` can be applied afterwards, to trials that were run without it.

        That holds where dropping an arm changes nothing for the others: with one arm, or where
        each arm has its own fixed count, no clock runs, and the arms are tested one by one.
        """
        if self.hypotheses == 1:
            return True
        ties_arms = (
            self.combines or self.stops_each or self.having("select") or self.having("otherwise")
        )
        shifts_patients = self.accrual or self.patients or any(one.missing for one in self.truths)
        is_by_arm = self.allocation == 1 and all(one.per == "arm" for one in self.timings)
        return is_by_arm and not (ties_arms or shifts_patients)

    # The expected course, with the planned control on every arm

    @cached_property
    def outlook(self) -> Outlook:
        lags = {name: self.scenario(self.planned_on).lag(name) for name in self.endpoints}
        survival = [name for name, one in self.endpoints.items() if one.is_survival]
        return Outlook(self.accrual or NO_CLOCK, self.allocation, lags, survival)

    @cached_property
    def open_arms(self) -> list[int]:
        """By look, the most that can be open when it falls."""
        arms = [self.arms]
        for look in self.looks[:-1]:
            best = look.select.best if isinstance(look.select, Select) else None
            arms.append(min(arms[-1], best or self.arms))
        return arms

    def course_with(self, arms: Sequence[int]) -> list[Expected]:
        return self.outlook.course(self.timings, arms, self.patients, self.max_duration)

    @cached_property
    def course(self) -> list[Expected]:
        return self.course_with(self.open_arms)

    @cached_property
    def tests(self) -> list[PlannedTest]:
        return [PlannedTest(self, target) for target in self.targets]

    @property
    def passes_alpha(self) -> bool:
        return any(target.raised_alpha > target.alpha for target in self.targets)

    # Running it

    def conditional_power(self, effect: float | None = None) -> ConditionalPower:
        first = self.tests[0]
        is_followed = self.combines and first.cohorts and first.endpoint.is_survival
        return ConditionalPower(
            first.test,
            float(first.bounds[-1]),
            self.timings[-1],
            self.open_arms,
            first.counts[-1],
            first.cohort_count if is_followed else None,
            effect,
        )

    def completed(self, conditions: Sequence[Condition]) -> list[Condition]:
        """With the plan's own conditional power, where they ask for it."""
        return [
            one._replace(power=self.conditional_power(one.effect))
            if one.measure == "conditional_power"
            else one
            for one in conditions
        ]

    def judged(self, index: int, snapshot: Snapshot) -> list[Floats]:
        """For each of a look's conditions, the value that it judges."""
        rules = (rule for rule in self._rules(index, True) if isinstance(rule, Require | Enrich))
        return [value for rule in rules for value in rule.values(snapshot)]

    def _rules(self, index: int, requiring: bool) -> Iterator[Rule]:
        look, first = self.looks[index], self.tests[0]
        if self.stops_each and first.bounds[index] < math.inf:
            yield Confirm(first.test, lambda snapshot: first.levels_at(snapshot).own)
        if look.require and requiring:
            yield Require(self.completed(look.require))
        if look.select:
            yield look.select
        if look.enrich:
            yield replace(look.enrich, conditions=self.completed(look.enrich.conditions))
        if look.resize:
            yield replace(look.resize, conditional=self.conditional_power(look.resize.effect))

    def look(self, index: int, requiring: bool = True) -> Look:
        waits = any(test.waits_at(index) for test in self.tests)
        return replace(
            self.timings[index],
            rules=list(self._rules(index, requiring)),
            not_before=self._end_of_follow_up if waits else None,
        )

    def _end_of_follow_up(self, snapshot: Snapshot) -> Floats:
        waiting = (test for test in self.tests if test.waits_at(len(snapshot.earlier)))
        return np.max([test.first_date(snapshot) for test in waiting], axis=0)

    def schedule(self, binding_only: bool = False) -> Schedule:
        looks = [
            self.look(index, not self.defers and (one.binding or not binding_only))
            for index, one in enumerate(self.looks)
        ]
        return Schedule(looks, self.patients, self.patients_to_draw, self.max_duration)

    @cached_property
    def patients_to_draw(self) -> int:
        """Enough for nearly every trial. A schedule draws more where they do not suffice."""
        patients: float | None = self.patients
        if patients is None:
            expected = max(
                (one.patients for one in self.course if one.time < math.inf), default=100
            )
            is_fixed = self.outlook.counts_outcomes(self.timings[-1]) and not any(
                truth.dropout_hazard or truth.missing for truth in self.truths
            )
            patients = expected + (2 * self.arms if is_fixed else 6 * math.sqrt(expected) + 10)
        rules = [rule for one in self.looks for rule in (one.resize, one.otherwise, one.enrich)]
        patients = min(patients, MAX_PATIENTS)
        return math.ceil(max([patients, *(rule.patients for rule in rules if rule)]))
