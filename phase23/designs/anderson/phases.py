"""The two group sequential designs, which share their first looks, and their normal theory."""

import math
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from phase23.designs.anderson.spec import AndersonSpec, Phase
from phase23.stats.arrays import total_chance
from phase23.stats.sequential import Belief, Bounds, Crossings, Interim, crossings_about, forecast
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.survival import SurvivalTruth
from phase23.trial.testing.boundary import Conversion
from phase23.trial.testing.track import Stopping, Track
from phase23.trial.theory.logrank import ExpectedLooks, LogrankTrial
from phase23.trial.two_arms.preset import TwoArmModel

Item = TypeVar("Item")


class Both(NamedTuple, Generic[Item]):
    phase2: Item
    phase3: Item


NAMES = Both("Phase II", "Phase III")


class Choices(NamedTuple):
    """The probability of each decision by the end of the adaptation look."""

    futility: float
    phase2: float
    phase3: float
    efficacy: float


class Phases(TwoArmModel[SurvivalTruth]):
    """Each phase's looks and bounds start with the common ones.

    The bounds of a phase are those that hold if it is followed whatever the selection says. At the
    common looks, both have phase III's efficacy bounds.
    """

    spec: AndersonSpec

    def __init__(self, spec: AndersonSpec) -> None:
        super().__init__(spec)
        self.trial, self.parameters = spec.trial, spec.parameters
        self.common = len(spec.parameters.common_events)

    @cached_property
    def compared(self) -> TimeToEvent:
        return TimeToEvent.sole(margin=self.trial.margin)

    @cached_property
    def process(self) -> LogrankTrial:
        accrual, limit = self.trial.accrual, self.trial.max_duration
        enrolment = accrual.enrolment(accrual.patients or 0, self.trial.allocation)
        if limit:
            return LogrankTrial(self.compared, enrolment, limit)
        last = self.parameters.phase3_events[-1]
        return LogrankTrial(self.compared, enrolment).with_default_limit(self.assumed, last, 0)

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
        efficacy = phase.efficacy.after(self.common) if settled else phase.efficacy
        futility = phase.futility.after(self.common) if phase.futility else None
        conversion = Conversion(self.scale, events[-1], self.alternative)
        stopping = Stopping(efficacy, futility, phase.alpha, phase.beta, conversion=conversion)
        drift = self.scale.drift(self.alternative) if self.alternative else 0.0
        return Track(stopping, events, alternative=drift, settled=settled)

    @cached_property
    def bounds(self) -> Both[Bounds]:
        """With the common futility bounds, on which no track counts."""
        return Both(*(self.with_common_futility(track.bounds) for track in self.tracks))

    def with_common_futility(self, bounds: Bounds) -> Bounds:
        lower = bounds.lower.copy()
        for look, z in enumerate(self.parameters.futility):
            lower[look] = -math.inf if z is None else z
        return bounds._replace(lower=lower)

    @cached_property
    def binding_bounds(self) -> Both[Bounds]:
        """With only the futility bounds that bind."""
        both = [
            track.bounds if track.stopping.binding else track.bounds.without_futility()
            for track in self.tracks
        ]
        return Both(
            *(map(self.with_common_futility, both) if self.trial.futility_binding else both)
        )

    @cached_property
    def may_overrule(self) -> bool:
        """Whether equations 1 and 2 count on a futility bound that the spec calls non-binding."""
        pairs = zip(self.bounds, self.binding_bounds, strict=True)
        return any(not np.array_equal(every.lower, binding.lower) for every, binding in pairs)

    @cached_property
    def selected(self) -> Both[Bounds]:
        return self.with_selection(self.bounds)

    def with_selection(self, bounds: Both[Bounds]) -> Both[Bounds]:
        """The paper's bounds, by which a trial leaves a phase when the other is selected."""
        upper, lower = bounds.phase2.upper.copy(), bounds.phase3.lower.copy()
        upper[self.common - 1] = lower[self.common - 1] = self.parameters.select
        return Both(bounds.phase2._replace(upper=upper), bounds.phase3._replace(lower=lower))

    # Normal theory

    def processes(self, phase3: ExpectedLooks) -> Both[LogrankTrial]:
        return Both(self.process.closed_at(phase3.time[self.common - 1]), self.process)

    def expected(self, truth: SurvivalTruth) -> Both[ExpectedLooks]:
        phase3 = self.process.expected(truth, self.phase3.counts)
        later = self.processes(phase3).phase2.expected(truth, self.phase2.counts[self.common :])
        joined = (np.append(a[: self.common], b) for a, b in zip(phase3, later, strict=True))
        return Both(ExpectedLooks(*joined), phase3)

    def stops(
        self, expected: Both[ExpectedLooks], bounds: Both[Bounds] | None = None
    ) -> Both[Crossings]:
        """By default, with every rule obeyed."""
        selected = self.with_selection(bounds) if bounds else self.selected
        phase2, phase3 = (
            crossings_about(looks.mean, track.counts, own)
            for looks, track, own in zip(expected, self.tracks, selected, strict=True)
        )
        return Both(phase2, phase3)

    def choices(self, belief: Belief) -> Choices:
        """A row of the paper's Table 2."""
        looks = slice(self.common)
        events = self.phase3.counts[looks]
        phase2, phase3 = (
            forecast(Interim(0, 0), events, bounds.at(looks), belief) for bounds in self.selected
        )
        return choices_of(Both(phase2, phase3), self.common)

    def misfit(self, truth: SurvivalTruth) -> str | None:
        expected, later = self.expected(truth), slice(self.common, None)
        events, bounds = self.phase3.counts, self.selected.phase3
        reason = self.process.misfit(truth, events, lambda z: crossings_about(z, events, bounds))
        closed, ends = self.processes(expected.phase3).phase2, self.stops(expected).phase2.stop
        return reason or closed.shortfall(truth, self.phase2.counts[later], ends[later])


def choices_of(stops: Both[Crossings], common: int) -> Choices:
    """A trial that leaves phase II upward at the adaptation goes on in phase III, or wins."""
    last = common - 1
    return Choices(
        total_chance(stops.phase2.futility[:common]),
        max(float(stops.phase3.futility[last] - stops.phase2.futility[last]), 0.0),
        max(float(stops.phase2.efficacy[last] - stops.phase3.efficacy[last]), 0.0),
        total_chance(stops.phase3.efficacy[:common]),
    )
