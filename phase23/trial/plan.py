"""All that is fixed about a frequentist trial before it starts, and what follows from that."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

from phase23.protocol.design import Method
from phase23.stats.accrual import Accrual
from phase23.trial import chance
from phase23.trial.course import Expected, Planner, Spell
from phase23.trial.effects import EffectPrior
from phase23.trial.endpoints import Endpoint
from phase23.trial.factors import count_strata
from phase23.trial.parts import Factor
from phase23.trial.rules.rule import Gate, Place, Rule
from phase23.trial.samplers.by_event import ByEvent
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.population import NO_CLOCK
from phase23.trial.samplers.simulated import Simulated
from phase23.trial.samplers.sums.sampler import BySums
from phase23.trial.scenario import Scenario, control_lags
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.cumulative import CumulativeTest
from phase23.trial.testing.target import Target
from phase23.trial.testing.test import Test
from phase23.trial.timing import Timing
from phase23.trial.truth import Truth


class Look(NamedTuple):
    name: str
    timing: Timing
    rules: Sequence[Rule] = ()  # in the order in which they apply, after the test


@dataclass(frozen=True, kw_only=True)
class Plan:
    arm_names: Sequence[str | int]
    endpoints: Mapping[str, Endpoint]
    looks: Sequence[Look]
    targets: Sequence[Target]  # one or two
    test_of: Callable[["Plan", Target], Test] = CumulativeTest
    stop: Literal["first", "each"] = "first"
    arms_stay: bool = False  # a futility bound stops all the open arms, or none of them
    counts_dropped_events: bool = True  # those that come after an arm has been dropped
    subgroup: str | None = None
    factors: Sequence[Factor] = ()  # that stratify the randomization and every test
    allocation: float = 1  # patients on each arm for each one on the control, at the start
    accrual: Accrual | None = None
    patients: int | None = None  # at which enrolment ends; by default, as the last look needs
    max_duration: float = math.inf
    time_unit: str | None = None
    planned_on: Truth  # its control gives the expected course, and its effect the alternative
    truths: Sequence[Truth] = ()  # of the scenarios
    priors: Mapping[str, EffectPrior] = field(default_factory=dict)  # for predictive power
    # The first that serves a truth draws it.
    samplers: Sequence[type[Simulated]] = (BySums, ByEvent, ByPatient)

    # A branch has the first looks of its parent, and none of their rules.
    parent: "Plan | None" = None
    common_looks: int = 0

    # On a real trial's data, its sizes outrank the plan's. Looks may have been added to the
    # protocol's: each then has its number there, from 0, with k - ½ for one added before look k.
    is_real: bool = False
    is_replay: bool = False  # of a saved trial: the arms are taken to be as planned, as it did
    protocol: "Plan | None" = None
    numbers: Sequence[float] = ()

    @property
    def arms(self) -> int:
        return len(self.arm_names)

    @property
    def hypotheses(self) -> int:
        return 2 if self.subgroup else self.arms

    def hypothesis_names(self) -> Iterator[str]:
        yield from ["full population", self.subgroup] if self.subgroup else map(str, self.arm_names)

    @property
    def strata(self) -> int:
        return count_strata(self.factors)

    @property
    def correlation(self) -> float:
        """Of two arms' Z, through the control that they share."""
        return self.allocation / (1 + self.allocation)

    def allocation_in(self, snapshot: Snapshot) -> float:
        """As planned, unless a real trial's two groups are further off than by chance."""
        return chance.allocation_in(self, snapshot)

    def scenario(self, truth: Truth) -> Scenario:
        return Scenario(
            truth,
            self.endpoints,
            self.arms,
            has_subgroup=self.subgroup is not None,
            factors=self.factors,
        )

    def sampler(self, scenario: Scenario) -> type[Simulated]:
        if self.has_blinded_review:
            return ByPatient
        return next(one for one in self.samplers if one.serves(self, scenario))

    def drawn_by(self, method: Method) -> "Plan":
        """The reference method draws every patient."""
        return self._by_patient if method == "reference" else self

    @cached_property
    def _by_patient(self) -> "Plan":
        return replace(self, samplers=(ByPatient,))

    @cached_property
    def chunk_size(self) -> int:
        truths = self.truths or [self.planned_on]
        return min(self.sampler(self.scenario(truth)).chunk_size(self) for truth in truths)

    # The looks and their rules

    @cached_property
    def timings(self) -> list[Timing]:
        return [look.timing for look in self.looks]

    @cached_property
    def places(self) -> list[Place]:
        looks = enumerate(self.looks)
        return [Place(self, index, rule) for index, look in looks for rule in look.rules]

    @property
    def counts_events(self) -> bool:
        """On the first tested endpoint."""
        plan = self.parent or self
        tested = plan.targets[0].endpoint
        recurrent = (one.endpoint for one in plan.timings if one.is_recurrent)
        return tested.counts_events or tested in recurrent

    def places_of(self, kind: type) -> list[Place]:
        return [place for place in self.places if isinstance(place.rule, kind)]

    def places_at(self, look: int) -> list[Place]:
        return [place for place in self.places if place.look == look]

    @property
    def adapts(self) -> bool:
        return any(place.rule.adapts for place in self.places)

    @cached_property
    def reallocates(self) -> bool:
        """Whether a rule changes the ratio. It does so where the stages part."""
        return any(place.rule.allocation for place in self.places)

    @property
    def allocations(self) -> list[float]:
        """The first ratio, and any other."""
        return list(dict.fromkeys([self.allocation, self.timings[-1].allocation]))

    @property
    def has_rests(self) -> bool:
        """Whether enrolment can rest at a look's own total."""
        return any(timing.rests_at for timing in self.timings)

    @property
    def decision_lag(self) -> float:
        return self.timings[0].lag

    def may_be_put_off(self, look: int) -> bool:
        """Whether its count can well come before the last decision has taken effect."""
        return chance.may_be_put_off(self, look)

    @property
    def has_blinded_review(self) -> bool:
        return any(place.rule.is_blinded for place in self.places)

    @cached_property
    def adaptation(self) -> int:
        """The look at which the stages part: the first that adapts, or else that can drop."""
        adapting = [place for place in self.places if place.rule.adapts]
        return next((place.look for place in adapting + self.places_of(Gate)), 0)

    @property
    def selects(self) -> bool:
        return self.arms > 1 and any(place.rule.chooses for place in self.places)

    @cached_property
    def is_plain(self) -> bool:
        """Whether one cumulative Z is all that is tested, and its own count sets every look.

        A look whose count does not come then has all the data, and takes the last one's place.
        """
        (target, *others), timings = self.targets, self.timings
        is_single = self.hypotheses == 1 and not others and self.test_of is CumulativeTest
        return (
            is_single
            and not (self.adapts or self.can_grow or self.has_rests)
            and not any(self.is_under_way(target.endpoint, look) for look in range(len(timings)))
            and all(one.endpoint == target.endpoint and one.per == "trial" for one in timings)
            and all(one.count for one in timings[:-1])
            and not timings[-1].time
            and not any(map(self.may_be_put_off, range(len(timings))))
            and (self.branch is None or self.branch.is_plain)
        )

    def is_under_way(self, endpoint: Endpoint, look: int) -> bool:
        """Whether its test at this look may have patients who are not yet among its outcomes."""
        timing = self.timings[look]
        ends_enrolment = timing.pause or (look == len(self.looks) - 1 and not self.patients)
        has_all = ends_enrolment and timing.counts_outcomes and timing.endpoint == endpoint
        return endpoint.is_seen_under_way and self.accrual is not None and not has_all

    @cached_property
    def is_on_z(self) -> bool:
        """Whether it is plain, and no rule asks anything but that Z reach a value."""
        if self.parent:
            return self.parent.is_on_z
        own = [one for one in self.places if isinstance(one.rule, Gate) or not one.rule.has_branch]
        if own and self.targets[0].two_sided:
            return False
        return self.is_plain and all(one.rule.least_z(one) is not None for one in own)

    def least_z(self, places: Sequence[Place]) -> float:
        """With which a trial passes these rules, in a plan that `is_on_z`."""
        values = (place.rule.least_z(place) for place in places)
        return max((z for z in values if z is not None), default=-math.inf)

    def endpoints_read(self, looks: int) -> set[str]:
        """By the rules of the first so many looks."""
        return {name for place in self.places if place.look < looks for name in place.rule.reads}

    @cached_property
    def endpoints_used(self) -> list[Endpoint]:
        """Those that a test, a look or a rule reads. The others only shape the truth."""
        used = self.endpoints_read(len(self.looks))
        for plan in self.with_branch:
            used |= {part.endpoint.name for timing in plan.timings for part in timing.parts}
            used |= {target.endpoint.name for target in plan.targets}
        used |= {covariate for name in used for covariate in self.endpoints[name].adjust}
        return [endpoint for name, endpoint in self.endpoints.items() if name in used]

    @property
    def endpoints_tested(self) -> list[Endpoint]:
        """Those on which a result can be positive, in a branch too."""
        return list(
            dict.fromkeys(one.endpoint for plan in self.with_branch for one in plan.targets)
        )

    @property
    def most_count(self) -> int:
        """That a rule can give the last look; 0 if none."""
        return max((place.rule.most_count for place in self.places), default=0)

    @property
    def can_grow(self) -> bool:
        resizes = any(place.rule.resizes for place in self.places)
        return resizes or self.most_count > int(self.timings[-1].count)

    @property
    def most_patients(self) -> int:
        return max([self.patients or 0, *(place.rule.most_patients for place in self.places)])

    # A branch

    @cached_property
    def _branching(self) -> Place | None:
        return next((place for place in self.places if place.rule.has_branch), None)

    @property
    def branches_at(self) -> int | None:
        return self._branching.look if self._branching else None

    @cached_property
    def branch(self) -> "Plan | None":
        if (place := self._branching) is None:
            return None
        if self.protocol is None or (planned := self.protocol.branch) is None:
            return place.rule.branch(place)
        own = range(planned.common_looks, len(planned.looks))
        common = [one._replace(rules=()) for one in self.looks[: place.look + 1]]
        numbers = [*self.numbers[: len(common)], *own]
        changed = planned.with_looks([*common, *planned.looks[own.start :]], numbers)
        return replace(changed, parent=self, common_looks=len(common))

    def with_looks(self, looks: Sequence[Look], numbers: Sequence[float]) -> "Plan":
        """Where a real trial has added some to the protocol's."""
        targets = [target.for_looks(numbers) for target in self.targets]
        return replace(self, looks=looks, targets=targets, protocol=self, numbers=numbers)

    @cached_property
    def turning(self) -> list[Place]:
        """The rules at which trials turn off, and do not stop. A gate with a branch is alone."""
        if (branching := self._branching) is None:
            return []
        return [branching] if isinstance(branching.rule, Gate) else self.places_at(branching.look)

    @property
    def with_branch(self) -> list["Plan"]:
        return [self, self.branch] if self.branch else [self]

    def branched(self, look: int, timings: Mapping[str, Timing], target: Target) -> "Plan":
        """With other looks after this one, and a cumulative test of its own."""
        common = [one._replace(rules=()) for one in self.looks[: look + 1]]
        looks = [*common, *(Look(name, timing) for name, timing in timings.items())]
        own = {"looks": looks, "targets": [target], "test_of": CumulativeTest, "stop": "first"}
        return replace(self, parent=self, common_looks=look + 1, protocol=None, numbers=(), **own)  # type: ignore[arg-type]

    # The expected course, with the planned control on every arm

    @cached_property
    def planner(self) -> Planner:
        if self.parent:
            return self.parent.planner
        lags, event_lags = control_lags(self.scenario(self.planned_on))
        return Planner(self.accrual or NO_CLOCK, lags, event_lags)

    def worth(self, endpoint: Endpoint, spells: Sequence[Spell], time: float) -> float:
        """The control's expected outcomes or events, with what its patients under way add."""
        if not endpoint.is_seen_under_way:
            return self.planner.count(endpoint.name, spells, time)
        seen = partial(self.planner.seen, spells=spells, time=time)
        return endpoint.planned_worth(self.scenario(self.planned_on), seen)

    @cached_property
    def open_arms(self) -> list[int]:
        """By look, the most that can be open when it falls."""
        if self.parent:
            common = self.parent.open_arms[: self.common_looks]
            return [*common, *[common[-1]] * (len(self.looks) - len(common))]
        arms = [self.arms]
        for look in self.looks[:-1]:
            arms.append(min([arms[-1], *(rule.most_open(arms[-1]) for rule in look.rules)]))
        return arms

    def course_with(self, arms: Sequence[int]) -> list[Expected]:
        past = self.parent.course[: self.common_looks] if self.parent else []
        return self.planner.course(self.timings, arms, self.patients, self.max_duration, past)

    @cached_property
    def course(self) -> list[Expected]:
        return self.course_with(self.open_arms)

    @cached_property
    def patients_to_draw(self) -> int:
        """Enough for nearly every trial. A sampler draws more where they do not suffice."""
        return chance.patients_to_draw(self)

    # The tests

    @cached_property
    def tests(self) -> list[Test]:
        return [self.test_of(self, target) for target in self.targets]

    @property
    def passes_alpha(self) -> bool:
        return any(target.raised_alpha > target.alpha for target in self.targets)

    @property
    def stops_each(self) -> bool:
        return self.stop == "each" and self.hypotheses > 1

    @property
    def is_binding(self) -> bool:
        futility = self.targets[0].futility
        binds = futility is None or futility.binding or len(self.looks) == self.common_looks + 1
        return binds and all(place.rule.is_binding for place in self.places)

    @cached_property
    def defers(self) -> bool:
        """Whether gates and futility bounds can be applied to trials that were run without them.

        That holds where dropping an arm changes nothing for the others: with one arm, with arms
        that stay, or where each arm has its own fixed count, no clock runs, and the arms are tested
        one by one.
        """
        if self.is_real or self.hypotheses == 1 or self.arms_stay:
            return not self.is_real
        only_gates = len(self.places_of(Gate)) == len(self.places)
        are_apart = only_gates and not (self.tests[0].is_adaptive or self.stops_each or self.parent)
        shifts_patients = self.accrual or self.patients or any(one.missing for one in self.truths)
        is_by_arm = self.allocation == 1 and all(one.per == "arm" for one in self.timings)
        return are_apart and is_by_arm and not (shifts_patients or self.factors)

    @property
    def bounds_drop_arms(self) -> bool:
        """Whether a hypothesis can leave at a bound while the trial goes on with others."""
        first = self.targets[0]
        has_lower = bool(first.futility or first.two_sided)
        return self.stops_each or (has_lower and not self.defers)

    @property
    def fixes_bounds(self) -> bool:
        """Whether simulated trials depend on the bounds, so that others need new trials."""
        reads = any(place.rule.reads_bounds for place in self.places)
        return reads or self.bounds_drop_arms or any(one.information_varies for one in self.tests)
