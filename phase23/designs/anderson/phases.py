"""The two group sequential designs, which share their first looks, and their normal theory."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from phase23.designs.anderson.spec import AndersonSpec, Phase
from phase23.stats.arrays import Array, total_chance
from phase23.stats.boundaries import solve_bounds
from phase23.stats.sequential import Belief, Bounds, Crossings, Interim, crossings_about, forecast
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.sequential.alternative import PlannedForScenario
from phase23.trial.sequential.logrank_trial import ExpectedLooks, LogrankTrial
from phase23.trial.sequential.monitoring import Track, bounds_at
from phase23.trial.survival import SurvivalTruth
from phase23.trial.testing.boundary import Boundary, Conversion
from phase23.trial.testing.track import Stopping

PHASE2, PHASE3 = 0, 1  # their places in `Both`

Item = TypeVar("Item")
BoundaryT = TypeVar("BoundaryT", bound=Boundary)


class Both(NamedTuple, Generic[Item]):
    phase2: Item
    phase3: Item


class Choices(NamedTuple):
    """The probability of each decision by the end of the adaptation look."""

    futility: float
    phase2: float
    phase3: float
    efficacy: float


class Phases(PlannedForScenario[SurvivalTruth]):
    """Each phase's looks and bounds start with the common ones.

    The bounds of a phase are those that hold if it is followed whatever the selection says: at the
    common looks, both have phase III's efficacy bounds and the common futility bounds.
    """

    def __init__(self, spec: AndersonSpec) -> None:
        super().__init__(spec)
        self.spec, self.trial, self.parameters = spec, spec.trial, spec.parameters
        self.common = len(spec.parameters.common_events)

    def benefits(self, truth: SurvivalTruth) -> bool:
        return truth.benefits(margin=self.trial.margin)

    def effect(self, truth: SurvivalTruth) -> float | None:
        return truth.constant_ratio

    @cached_property
    def process(self) -> LogrankTrial:
        accrual, limit = self.trial.accrual, self.trial.max_duration
        enrolment = accrual.enrolment(accrual.patients or 0, self.trial.allocation)
        endpoint = TimeToEvent.sole(margin=self.trial.margin)
        if limit:
            return LogrankTrial(endpoint, enrolment, limit)
        last = self.parameters.phase3_events[-1]
        return LogrankTrial(endpoint, enrolment).with_default_limit(self.assumed, last, 0)

    @cached_property
    def phase3(self) -> Track:
        return self._track(self.trial.phase3, self.parameters.phase3_events, ())

    @cached_property
    def phase2(self) -> Track:
        settled = tuple(self.phase3.bounds.upper[: self.common].tolist())
        return self._track(self.trial.phase2, self.parameters.phase2_events, settled)

    @property
    def tracks(self) -> Both[Track]:
        return Both(self.phase2, self.phase3)

    def _track(self, phase: Phase, later: list[int], settled: tuple[float, ...]) -> Track:
        events = np.array([*self.parameters.common_events, *later], float)
        efficacy = self._from_adaptation(phase.efficacy) if settled else phase.efficacy
        futility = self._from_adaptation(phase.futility) if phase.futility else None
        conversion = Conversion(self.process.scale, events[-1], self.alternative)
        stopping = Stopping(efficacy, futility, phase.alpha, phase.beta, conversion=conversion)
        drift = self.process.scale.drift(self.alternative) if self.alternative else 0.0
        rules = stopping.rules(events / events[-1], settled)
        bounds = solve_bounds(events, rules, alternative=drift)
        whole = self._with_common_futility(bounds, range(len(events)))
        return Track(stopping, events, whole, drift, stopping.size(events, bounds))

    def _from_adaptation(self, boundary: BoundaryT) -> BoundaryT:
        """The boundary over all of a phase's looks, with none of its own at the common ones."""
        if boundary.values is not None:
            values = [*[None] * self.common, *boundary.values]
            return boundary.model_copy(update={boundary.form: values})
        skip = [*range(1, self.common + 1), *(self.common + look for look in boundary.skip)]
        return boundary.model_copy(update={"skip": skip})

    def _with_common_futility(self, bounds: Bounds, numbers: Sequence[float]) -> Bounds:
        lower = bounds.lower.copy()
        given: dict[float, float | None] = dict(enumerate(self.parameters.futility))
        for index, number in enumerate(numbers[:-1]):
            if number in given:
                lower[index] = -math.inf if given[number] is None else given[number]
        return bounds._replace(lower=lower)

    def observed(
        self,
        counts: Both[Array],
        numbers: Both[Sequence[float]],
        efficiency: Both[Sequence[float]],
    ) -> Both[Bounds]:
        """The bounds for looks held at these events, as `Track.observed` has them."""
        phase3 = self.phase3.observed(counts.phase3, (), numbers.phase3, efficiency.phase3)
        shared = sum(number <= self.common - 1 for number in numbers.phase3)
        settled = phase3.upper[:shared].tolist()
        phase2 = self.phase2.observed(counts.phase2, settled, numbers.phase2, efficiency.phase2)
        return Both(*map(self._with_common_futility, (phase2, phase3), numbers))

    @cached_property
    def may_overrule(self) -> bool:
        """Whether equations 1 and 2 count on a futility bound that the spec calls non-binding."""
        pairs = zip(self.tracks, self.binding_bounds, strict=True)
        return any(not np.array_equal(track.bounds.lower, own.lower) for track, own in pairs)

    @cached_property
    def binding_bounds(self) -> Both[Bounds]:
        """With only the futility bounds that bind."""
        both = []
        for track in self.tracks:
            binds = np.full(len(track.counts), track.stopping.binding)
            binds[: self.common], binds[-1] = self.trial.futility_binding, True
            both.append(track.bounds._replace(lower=np.where(binds, track.bounds.lower, -np.inf)))
        return Both(*both)

    @cached_property
    def selected(self) -> Both[Bounds]:
        """The paper's bounds, by which a trial leaves a phase when the other is selected."""
        return self.with_selection(Both(self.phase2.bounds, self.phase3.bounds))

    def with_selection(self, bounds: Both[Bounds], place: int | None = None) -> Both[Bounds]:
        """`place` is that of the adaptation, where looks were added or left out."""
        place = self.common - 1 if place is None else place
        upper, lower = bounds.phase2.upper.copy(), bounds.phase3.lower.copy()
        upper[place] = lower[place] = self.parameters.select
        return Both(bounds.phase2._replace(upper=upper), bounds.phase3._replace(lower=lower))

    # Normal theory

    def processes(self, phase3: ExpectedLooks) -> Both[LogrankTrial]:
        return Both(self.process.closed_at(phase3.time[self.common - 1]), self.process)

    def expected(self, truth: SurvivalTruth) -> Both[ExpectedLooks]:
        phase3 = self.process.expected(truth, self.phase3.information)
        later = self.processes(phase3).phase2.expected(
            truth, self.phase2.information[self.common :]
        )
        joined = (np.append(a[: self.common], b) for a, b in zip(phase3, later, strict=True))
        return Both(ExpectedLooks(*joined), phase3)

    def stops(
        self, expected: Both[ExpectedLooks], bounds: Both[Bounds] | None = None
    ) -> Both[Crossings]:
        """By default, with every rule obeyed."""
        selected = self.with_selection(bounds) if bounds else self.selected
        phase2, phase3 = (
            crossings_about(looks.mean, track.information, own)
            for looks, track, own in zip(expected, self.tracks, selected, strict=True)
        )
        return Both(phase2, phase3)

    def choices(self, belief: Belief) -> Choices:
        """A row of the paper's Table 2."""
        looks = slice(self.common)
        events = self.phase3.information[looks]
        phase2, phase3 = (
            forecast(Interim(0, 0), events, bounds_at(bounds, looks), belief)
            for bounds in self.selected
        )
        return choices_of(Both(phase2, phase3), self.common)

    def misfit(self, truth: SurvivalTruth) -> str | None:
        expected, later = self.expected(truth), slice(self.common, None)
        events, bounds = self.phase3.information, self.selected.phase3
        reason = self.process.misfit(truth, events, lambda z: crossings_about(z, events, bounds))
        closed, ends = self.processes(expected.phase3).phase2, self.stops(expected).phase2.stop
        return reason or closed.shortfall(truth, self.phase2.information[later], ends[later])


def choices_of(stops: Both[Crossings], common: int) -> Choices:
    """A trial that leaves phase II upward at the adaptation goes on in phase III, or wins."""
    last = common - 1
    return Choices(
        total_chance(stops.phase2.futility[:common]),
        max(float(stops.phase3.futility[last] - stops.phase2.futility[last]), 0.0),
        max(float(stops.phase2.efficacy[last] - stops.phase3.efficacy[last]), 0.0),
        total_chance(stops.phase3.efficacy[:common]),
    )
