"""The two group sequential designs, which share their first looks, and their normal theory."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from phase23.designs.anderson.spec import AndersonSpec, Phase
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Array, total_chance
from phase23.stats.boundaries import BoundaryError, check_bounds, solve_bounds
from phase23.stats.sequential import Belief, Bounds, Crossings, Interim, crossings_about, forecast
from phase23.trial.effects import prior_problems
from phase23.trial.sequential.boundary import Boundary
from phase23.trial.sequential.monitoring import Stopping, Track, part
from phase23.trial.survival import Course, SurvivalTrial, SurvivalTruth, truth_problems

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


class Phases:
    """Each phase's looks and bounds start with the common ones.

    The bounds of a phase are those that hold if it is followed whatever the selection says: at the
    common looks, both have phase III's efficacy bounds and the common futility bounds.
    """

    def __init__(self, spec: AndersonSpec) -> None:
        self.spec, self.trial, self.parameters = spec, spec.trial, spec.parameters
        self.common = len(spec.parameters.common_events)

    @cached_property
    def planning(self) -> str:
        helped = (name for name, truth in self.spec.scenarios.items() if benefits(truth))
        return self.trial.sized_for or next(helped, next(iter(self.spec.scenarios)))

    @property
    def assumed(self) -> SurvivalTruth:
        return self.spec.scenarios[self.planning]

    @property
    def alternative(self) -> float | None:
        return self.assumed.constant_ratio if benefits(self.assumed) else None

    @cached_property
    def process(self) -> SurvivalTrial:
        accrual, limit = self.trial.accrual, self.trial.max_duration
        enrolment = accrual.enrolment(accrual.patients or 0, self.trial.allocation)
        if limit:
            return SurvivalTrial(enrolment, limit)
        last = self.parameters.phase3_events[-1]
        return SurvivalTrial(enrolment).with_default_limit(self.assumed, last, 0)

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
        stopping = Stopping(efficacy, futility, phase.alpha, phase.beta)
        drift = self.process.scale.drift(self.alternative or 1)
        rules = stopping.rules(events / events[-1], settled)
        bounds = self._with_common_futility(solve_bounds(events, rules, alternative=drift))
        return Track(stopping, events, bounds, drift)

    def _from_adaptation(self, boundary: BoundaryT) -> BoundaryT:
        """The boundary over all of a phase's looks, with none of its own at the common ones."""
        if boundary.z is not None:
            return boundary.model_copy(update={"z": [*[None] * self.common, *boundary.z]})
        skip = [*range(1, self.common + 1), *(self.common + look for look in boundary.skip)]
        return boundary.model_copy(update={"skip": skip})

    def _with_common_futility(self, bounds: Bounds) -> Bounds:
        lower = bounds.lower.copy()
        for index, z in enumerate(self.parameters.futility[: len(lower) - 1]):
            lower[index] = -math.inf if z is None else z
        return bounds._replace(lower=lower)

    def observed(self, counts: Both[Array]) -> Both[Bounds]:
        """The bounds for looks held at these events."""
        phase3 = self.phase3.observed(counts.phase3)
        phase2 = self.phase2.observed(counts.phase2, phase3.upper[: self.common].tolist())
        return Both(self._with_common_futility(phase2), self._with_common_futility(phase3))

    @cached_property
    def selected(self) -> Both[Bounds]:
        """The paper's bounds, by which a trial leaves a phase when the other is selected."""
        upper, lower = self.phase2.bounds.upper.copy(), self.phase3.bounds.lower.copy()
        upper[self.common - 1] = lower[self.common - 1] = self.parameters.select
        return Both(
            self.phase2.bounds._replace(upper=upper), self.phase3.bounds._replace(lower=lower)
        )

    # Normal theory

    def processes(self, course: Course) -> Both[SurvivalTrial]:
        return Both(self.process.closed_at(course.time[self.common - 1]), self.process)

    def courses(self, truth: SurvivalTruth) -> Both[Course]:
        phase3 = self.process.course(truth, self.phase3.information)
        later = self.processes(phase3).phase2.course(truth, self.phase2.information[self.common :])
        joined = (np.append(a[: self.common], b) for a, b in zip(phase3, later, strict=True))
        return Both(Course(*joined), phase3)

    def stops(self, courses: Both[Course]) -> Both[Crossings]:
        phase2, phase3 = (
            crossings_about(course.mean, track.information, bounds)
            for course, track, bounds in zip(courses, self.tracks, self.selected, strict=True)
        )
        return Both(phase2, phase3)

    def choices(self, belief: Belief) -> Choices:
        """A row of the paper's Table 2."""
        looks = slice(self.common)
        events = self.phase3.information[looks]
        phase2, phase3 = (
            forecast(Interim(0, 0), events, part(bounds, looks), belief) for bounds in self.selected
        )
        return choices_of(Both(phase2, phase3), self.common)

    # Checks

    def problems(self) -> Iterator[Problem]:
        found = [*self._missing(), *self._misplaced()]
        yield from found or self._unsolvable()

    def _missing(self) -> Iterator[Problem]:
        trial = self.trial
        yield from truth_problems(self.spec.scenarios)
        yield from prior_problems(trial.priors, survival=True)
        if trial.accrual.patients is None:
            yield Problem(("trial", "accrual"), "give two of `rate`, `duration` and `max_patients`")
        elif not 2 <= trial.accrual.patients <= MAX_PATIENTS:
            yield Problem(("trial", "accrual"), f"it must enrol 2 to {MAX_PATIENTS:,} patients")
        if trial.sized_for is not None and trial.sized_for not in self.spec.scenarios:
            names = ", ".join(self.spec.scenarios)
            yield Problem(("trial", "sized_for"), f"expected one of {names}")
            return
        for name in Both._fields:
            phase: Phase = getattr(trial, name)
            looks = len(getattr(self.parameters, f"{name}_events"))
            covered = looks + self.common * (name == "phase3")
            yield from phase.efficacy.problems(("trial", name, "efficacy"), covered, phase.alpha)
            if phase.futility:
                key = ("trial", name, "futility")
                yield from phase.futility.problems(key, looks, phase.beta)
                if phase.futility.family and self.alternative is None:
                    yield Problem(
                        key, "a family needs `sized_for` to have one hazard ratio below 1"
                    )

    def _misplaced(self) -> Iterator[Problem]:
        parameters = self.parameters
        adaptation, futility = parameters.common_events[-1], parameters.futility
        for name in ("phase2_events", "phase3_events"):
            if getattr(parameters, name)[0] <= adaptation:
                message = f"these looks must come after the adaptation at {adaptation} events"
                yield Problem(("parameters", name), message)
        if futility and len(futility) != self.common:
            message = f"expected one value for each of the {self.common} common looks, or none"
            yield Problem(("parameters", "futility"), message)
        elif futility and futility[-1] is not None and futility[-1] > parameters.select:
            message = (
                f"the bounds cross: `select` must be at least the futility bound {futility[-1]}"
            )
            yield Problem(("parameters", "select"), message)

    def _unsolvable(self) -> Iterator[Problem]:
        key: Key = ("trial", "phase3")
        try:
            upper = self.phase3.bounds.upper[self.common - 1]
            key = ("parameters", "futility")
            check_bounds(self.phase3.bounds)
            key = ("trial", "phase2")
            check_bounds(self.phase2.bounds)
        except BoundaryError as error:
            yield Problem(key, str(error))
            return
        if self.parameters.select > upper:
            message = f"the bounds cross: `select` must be at most the efficacy bound {upper:.4g}"
            yield Problem(("parameters", "select"), message)
        if np.all(self.phase2.bounds.upper[self.common :] == np.inf):
            yield Problem((*key, "alpha"), "phase III's bounds at the common looks spend all of it")


def benefits(truth: SurvivalTruth) -> bool:
    return bool(np.any(truth.ratios < 1))


def choices_of(stops: Both[Crossings], common: int) -> Choices:
    """A trial that leaves phase II upward at the adaptation goes on in phase III, or wins."""
    last = common - 1
    return Choices(
        total_chance(stops.phase2.futility[:common]),
        max(float(stops.phase3.futility[last] - stops.phase2.futility[last]), 0.0),
        max(float(stops.phase2.efficacy[last] - stops.phase3.efficacy[last]), 0.0),
        total_chance(stops.phase3.efficacy[:common]),
    )
