"""The rule by which a trial that fails its conditions goes on as phase II, with looks of its own.

With one look and its own endpoint, that is the 2-in-1 design of Chen and others (2018).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field

from phase23.protocol.data import Decision
from phase23.protocol.design import Outcomes
from phase23.protocol.exhibits import Cell, Exit, Table
from phase23.protocol.fields import MAX_LOOKS, AsWritten, Count, Model, OpenProbability
from phase23.protocol.spec import Problem, unknown_endpoint
from phase23.stats.arrays import Array, Floats
from phase23.trial.endpoints import Endpoint
from phase23.trial.rules.require import if_none_is_left
from phase23.trial.rules.rule import Gate, Place, Rule, Setting
from phase23.trial.snapshot import Action, Snapshot
from phase23.trial.testing.boundary import Boundary, ErrorRate, FutilityBoundary
from phase23.trial.testing.target import Target
from phase23.trial.timing import Timing, TimingKeys

if TYPE_CHECKING:
    from phase23.trial.history import Ending, History
    from phase23.trial.plan import Plan

_CLEAR_GAP = 0.02  # between two simulated correlations
_CORRELATIONS = ("correlation_phase2", "correlation_phase3")


class PhaseTwo(AsWritten):
    patients: Count | None = None
    """Phase II enrols to this many, and those already in count. By default, enrolment ends."""
    test: str | None = None
    """Its endpoint; by default, the trial's."""
    events: Count | None = None
    """At which a survival endpoint is tested, where phase II has one look."""
    looks: Annotated[dict[str, TimingKeys], Field(max_length=MAX_LOOKS)] = {}
    """Its own looks, by name. Counts are from the start of the trial."""
    alpha: ErrorRate | None = None
    """By default, what the looks so far have left of the trial's."""
    efficacy: Boundary = Boundary(family="final")
    """Over its own looks."""
    futility: FutilityBoundary | None = None
    beta: OpenProbability | None = None
    """That a family of futility bounds spends."""


class OtherwiseKeys(Model):
    otherwise: PhaseTwo | None = None
    """In place of a stop for futility, go on as phase II."""


@dataclass(frozen=True)
class Otherwise(Rule):
    key = "otherwise"
    Keys = OtherwiseKeys
    order = 2
    part_words = {"otherwise": "of phase II"}
    glossary = {
        "select_phase2": "The trial ends as phase II.",
        "correlation_phase2": "The correlation of the deciding statistic with phase II's.",
        "correlation_phase3": "The correlation of the deciding statistic with phase III's.",
    }
    labels = {
        "select_phase2": "probability of ending as phase II",
        "correlation_phase2": "correlation of the decision with phase II",
        "correlation_phase3": "correlation of the decision with phase III",
    }
    headline = ("reject_phase3", "select_phase2")
    has_branch = is_single = True

    given: PhaseTwo
    endpoint: Endpoint
    timings: Mapping[str, Timing]

    @classmethod
    def name_problems(cls, keys: Any, setting: Setting) -> Iterator[Problem]:
        if given := keys.otherwise:
            yield from unknown_endpoint((cls.key, "test"), given.test, setting.endpoints)
            for name, look in given.looks.items():
                yield from unknown_endpoint(
                    (cls.key, "looks", name, "of"), look.of, setting.endpoints
                )

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        if (given := keys.otherwise) is None:
            return None
        endpoint = setting.endpoints[given.test or setting.tested.name]
        single = Timing(endpoint, given.events or 0, allocation=setting.allocation)
        timings = {
            name: look.timing(setting.endpoints, endpoint, setting.allocation)
            for name, look in given.looks.items()
        } or {"phase2": single.in_events() if given.events else single}
        capped = {
            name: replace(one, patients=given.patients or 0, lag=setting.decision_lag)
            for name, one in timings.items()
        }
        return cls(given, endpoint, capped)

    def problems(self, place: Place) -> Iterator[Problem]:
        plan, given, key = place.plan, self.given, (self.key,)
        gates = self._gates(place)
        if not (gates and all(gate.is_binding for gate in gates)) or plan.subgroup:
            yield Problem(key, "it needs a binding `require` beside it, and no subgroup")
        if self.endpoint.is_baseline:
            yield Problem((*key, "test"), "a baseline is the same on all arms; test another")
        if given.looks and given.events:
            yield Problem((*key, "events"), "give the count in the last of `looks`")
        elif not given.looks and self.timings["phase2"].counts_events != bool(given.events):
            yield Problem(key, "give `events` if, and only if, its endpoint is survival")
        if self.endpoint.has_recurrent_events:
            if given.events and not plan.accrual:
                yield Problem((*key, "events"), "a look at events needs `trial.accrual`")
        elif (given.events or 0) > (given.patients or math.inf):
            yield Problem((*key, "events"), "these can never come from fewer patients")
        for name, look in given.looks.items():
            yield from self.timings[name].problems(look, (*key, "looks", name), bool(plan.accrual))
        looks = len(self.timings)
        yield from given.efficacy.problems((*key, "efficacy"), looks, 1)
        if given.futility:
            at, scale = (*key, "futility"), self.endpoint.scale
            yield from given.futility.problems(at, looks, given.beta, scale, True)

    @staticmethod
    def _gates(place: Place) -> list[Rule]:
        return [rule for rule in place.plan.looks[place.look].rules if isinstance(rule, Gate)]

    @property
    def most_patients(self) -> int:
        return self.given.patients or 0

    def branch(self, place: Place) -> "Plan":
        """On the trial's own endpoint, its alpha takes in what the common looks have spent."""
        plan, given, common = place.plan, self.given, place.look + 1
        alpha = sum(target.alpha for target in plan.targets)
        for test in plan.tests:
            if test.alpha and not (test is plan.tests[0] and test.endpoint == self.endpoint):
                alpha -= float(test.spent[:common].sum())
        alpha = given.alpha or max(alpha, 0)
        futility = given.futility and given.futility.after(common)
        target = Target(
            self.endpoint, given.efficacy.after(common), alpha, alpha, futility, given.beta
        )
        return plan.branched(place.look, self.timings, target)

    def act(self, place: Place, snapshot: Snapshot) -> Action:
        return Action()

    def cutoffs(self, place: Place) -> Iterator[str]:
        assert place.plan.branch
        if not place.plan.branch.fixes_bounds:
            yield "otherwise.alpha"

    # Chen's condition

    def metrics(self, plan: "Plan") -> Iterator[str]:
        yield "select_phase2"
        if plan.arms == 1:
            yield from _CORRELATIONS

    def record(self, place: Place, before: Snapshot, after: Snapshot) -> Array | None:
        """The deciding statistics."""
        names = sorted({name for gate in self._gates(place) for name in gate.reads})
        return (
            np.array([before.compare(name).z[0] for name in names])
            if place.plan.arms == 1
            else None
        )

    def outcomes(self, place: Place, history: "History", end: "Ending") -> Outcomes:
        """The correlations are those that come nearest to failing the condition."""
        plan = place.plan
        if plan.arms > 1:
            return {"select_phase2": end.branches}
        assert plan.branch
        assert history.branch
        phase2 = history.branch.statistic[0, plan.branch.tests[0].tested[-1], 0]
        phase3 = [
            history.statistic[index, look, 0]
            for index, test in enumerate(plan.tests)
            for look in test.tested
            if look > place.look
        ]
        pairs = [
            (_correlation(deciding, phase2), _correlation(deciding, z))
            for deciding in history.of_rule(place)
            for z in phase3
        ]
        nearest = min(pairs, key=lambda pair: pair[0].mean() - pair[1].mean())
        return {"select_phase2": end.branches, **dict(zip(_CORRELATIONS, nearest, strict=True))}

    def gaps(self, place: Place) -> Iterator[str]:
        if place.plan.arms > 1:
            yield "No theory covers an end as phase II with several arms."
        elif place.plan.tests[0].stopping.binding:
            yield "No theory covers an end as phase II beside bounds that count on futility."
        elif not self._meets_chens_condition(place):
            yield (
                "The choice of phase may correlate more with the test of phase III than with that "
                "of phase II."
            )

    def _meets_chens_condition(self, place: Place) -> bool:
        """Whether it holds however the endpoints are related.

        The choice must read phase II's endpoint alone. Its correlation with phase III's statistic
        is then at most the root of the share that its patients have in that statistic.
        """
        plan, name, then = place.plan, self.endpoint.name, place.plan.course[place.look]
        assert plan.branch
        if plan.endpoints_read(place.look + 1) != {name}:
            return False
        phase2 = plan.branch.tests[0]
        statistics = [test.endpoint.statistic for test in (*plan.tests, phase2)]
        if any(one.has_planned_growth or not one.has_independent_increments for one in statistics):
            return False  # counts do not give the correlations
        known = phase2.counts[place.look]
        # Of the patients enrolled, those whom the choice reads; of a time to an event, all.
        reads_all = self.endpoint.counts_events or plan.is_under_way(self.endpoint, place.look)
        read = 1 if reads_all else known / phase2.count_among(then, math.inf)
        for test in plan.tests:
            for later in [look for look in test.tested if look > place.look][:1]:
                shared = read * test.count_among(then, plan.course[later].time)
                shared = known if test.endpoint == self.endpoint else shared
                if shared / test.counts[later] > known / phase2.counts[-1]:
                    return False
        return True

    def warnings(self, place: Place, estimates: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
        if place.plan.arms > 1:
            yield (
                "No theory covers `otherwise` with several arms. Simulate every null that matters."
            )
        for name, values in estimates.items():
            if _condition_met(values) == "no":
                yield (
                    f"In {name} a deciding statistic correlates more with phase III's than with "
                    "phase II's, so the 2-in-1 condition fails and the error can exceed alpha."
                )

    def result_tables(
        self, place: Place, estimates: Mapping[str, Mapping[str, float]]
    ) -> Iterator[Table]:
        rows: list[list[Cell]] = [
            [name, *(values[key] for key in _CORRELATIONS), is_met]
            for name, values in estimates.items()
            if (is_met := _condition_met(values))
        ]
        if rows:
            yield Table(
                "The 2-in-1 condition",
                ["Scenario", "With phase II", "With phase III", "Met"],
                rows,
                (None, 3, 3, None),
                "Correlations of the deciding statistic with each phase's test statistic; of "
                "several, those that come nearest to failing. Neither test needs an adjustment "
                "while the first is the larger (Chen and others, 2018).",
            )

    # Words

    def _enrolment(self) -> str:
        if self.given.patients:
            return (
                f"it enrols up to {self.given.patients} patients in all, unless more are already in"
            )
        return "enrolment ends"

    def _looks(self, place: Place) -> Iterator[str]:
        branch = place.plan.branch
        assert branch
        test = branch.tests[0]
        for look, timing in enumerate(self.timings.values(), place.look + 1):
            when = f"at {timing.in_words(branch.time_unit)}"
            if not (timing.count or timing.time):
                when = "once all their outcomes are known"
            if test.bounds[look] < math.inf:
                yield (
                    f"is positive if, {when}, Z for {self.endpoint.name} is at least "
                    f"{test.bounds[look]:.3f}"
                )
            if futile := test.futility_words(look):
                yield f"stops for futility if, {when}, {futile}"

    def summary(self, place: Place) -> str:
        return ""

    def sentences(self, place: Place) -> Iterator[str]:
        yield f"{if_none_is_left(place)} goes on as phase II: {self._enrolment()}."
        yield from (f"Phase II {words}." for words in self._looks(place))
        yield f"That Z is {self.endpoint.statistic_words}."

    def exits(self, place: Place) -> Iterator[Exit]:
        size = f", with {self.given.patients} patients" if self.given.patients else ""
        yield Exit(
            "other", f"Otherwise go on as phase II{size}. It {'; it '.join(self._looks(place))}"
        )

    def caveats(self, place: Place) -> Iterator[str]:
        yield (
            "A positive result of phase II is not a phase III result. The type I error and the "
            "power count both, unless they name a phase."
        )
        yield (
            "A confidence interval has its level over all trials, and not among those that end as "
            "one phase."
        )

    def decision(self, before: Snapshot, after: Snapshot) -> Decision | None:
        return "phase3"


def _correlation(x: Floats, y: Floats) -> Floats:
    """Terms whose mean is the correlation, and whose spread gives its standard error."""
    u, v = ((each - each.mean()) / max(each.std(), 1e-300) for each in (x, y))
    correlation = np.mean(u * v)
    return correlation + u * v - correlation * (u**2 + v**2) / 2


def _condition_met(values: Mapping[str, float]) -> str | None:
    if not values.keys() >= set(_CORRELATIONS):
        return None
    phase2, phase3 = (values[key] for key in _CORRELATIONS)
    if phase2 >= phase3:
        return "yes"
    return "no" if phase2 < phase3 - _CLEAR_GAP else "unclear"
