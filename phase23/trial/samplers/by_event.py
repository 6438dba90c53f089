"""The sampler of two arms with rare events, whose cost follows the events and not the patients."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.curves import SurvivalCurve
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.law import Course
from phase23.trial.endpoints.survival_laws import SurvivalLaw
from phase23.trial.endpoints.truth_model import Lag
from phase23.trial.loop import Step
from phase23.trial.samplers.by_patient import TooFewDrawnError, at_look, in_batches
from phase23.trial.samplers.crowd import CrowdSnapshot, Queue
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import Keys
from phase23.trial.samplers.simulated import Found, Simulated
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Hazards

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_COST, _MEMORY = 16, 4  # of a listed patient, in patients of `ByPatient`
_SPARE = 4  # standard deviations, by which the lists are longer than a trial is expected to need
_LATEST = 6  # standard deviations of the events. A look that never comes would list every patient
_BEYOND_ALL = 60  # no patient's standard exponential is so large


class _Cause(NamedTuple):
    """Of the end of a patient's follow-up."""

    is_event: bool
    times: Callable[[Ints, Floats], Floats]  # from the group and a standard exponential
    expected: float  # the points of `least_noise` that a trial needs


class _Endings(NamedTuple):
    """By trial and ending. A patient may have several, of which the earliest holds."""

    places: Ints
    group: Ints
    time: Floats
    is_event: Bools


@dataclass(frozen=True)
class ByEvent(Simulated):
    opening: CrowdSnapshot
    horizon: Floats  # by trial: all whose follow-up ends by this date are listed
    max_duration: float

    @classmethod
    def serves(cls, plan: "Plan", scenario: Scenario) -> bool:
        """Nothing may change who enters, when, or on which arm. And it must be the quicker."""
        endpoint, *others = plan.endpoints.values()
        if others or plan.hypotheses > 1 or plan.factors or plan.branch or not plan.patients:
            return False
        if endpoint.statistic is not Hazards or any(one.rule.most_patients for one in plan.places):
            return False
        if any(one.patients is not None or not (one.count or one.time) for one in plan.timings):
            return False
        if plan.has_rests or plan.reallocates or _COST * plan.timings[-1].count >= plan.patients:
            return False
        listed = sum(cause.expected for cause in _causes(plan, scenario, _LATEST))
        return _COST * listed < plan.patients

    @classmethod
    def chunk_size(cls, plan: "Plan") -> int:
        return 2000 if (plan.patients or 0) < 100_000 else 200

    @classmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        assert plan.accrual
        assert plan.patients
        (endpoint,), causes = plan.endpoints.values(), _causes(plan, scenario)
        queue = Queue(keys, plan.patients, plan.accrual, plan.allocation)
        expected = sum(cause.expected for cause in causes)

        def read_rows(rows: slice, size: int) -> Found:
            own, multiple = replace(queue, keys=keys[rows]), size / (_MEMORY * expected)
            found = [_endings(own, cause, multiple) for cause in causes]
            opening = _listed(own, endpoint, [endings for endings, _ in found])
            horizon = np.min([horizon for _, horizon in found], axis=0)
            return read(cls(opening, horizon, plan.max_duration), rows)

        return in_batches(len(keys), math.ceil(_MEMORY * expected), read_rows)

    @property
    def start(self) -> CrowdSnapshot:
        return self.opening

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, CrowdSnapshot]:
        assert isinstance(state, CrowdSnapshot)
        now = at_look(steps[0], state, self.max_duration)
        if (np.where(now.unreached, self.max_duration, now.at) > self.horizon).any():
            raise TooFewDrawnError
        return self, now

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        return self, ruled


def _causes(plan: "Plan", scenario: Scenario, lateness: float = 0) -> list[_Cause]:
    """The event, and dropout if there is any."""
    (endpoint,) = plan.endpoints.values()
    law, end = endpoint.law(scenario), np.array([_end(plan, scenario, endpoint, lateness)])
    assert isinstance(law, SurvivalLaw)

    def points(curves: Sequence[SurvivalCurve]) -> float:
        cumulative_hazard = max(-curve.log_survival(end).item() for curve in curves)
        return _with_spare((plan.patients or 0) * cumulative_hazard, _SPARE)

    if end == math.inf:
        return [_Cause(True, law.values, math.inf)]
    causes = [_Cause(True, law.values, points(law.curves))]
    if (dropouts := scenario.dropouts).occur:
        causes.append(_Cause(False, dropouts.times, points(dropouts.curves)))
    return causes


def _end(plan: "Plan", scenario: Scenario, endpoint: Endpoint, lateness: float) -> float:
    """The date of the last look, if its events are so many standard deviations late."""
    control, arm = (endpoint.lag(scenario, group) for group in (0, 1))
    chances = np.append(control.chances, plan.allocation * arm.chances) / (1 + plan.allocation)
    lags = {endpoint.name: Lag(np.append(control.times, arm.times), chances)}
    timings = [
        replace(one, count=math.ceil(_with_spare(max(int(one.count), plan.most_count), lateness)))
        for one in plan.timings
    ]
    planner = replace(plan.planner, lags=lags)
    return planner.course(timings, plan.open_arms, plan.patients, plan.max_duration)[-1].time


def _with_spare(count: float, deviations: float) -> float:
    return count + deviations * (math.sqrt(count) + 1)


def _endings(queue: Queue, cause: _Cause, multiple: float) -> tuple[_Endings, Floats]:
    """Those with the least noise, and the time up to which they are all that there are."""
    from phase23.trial.samplers.kernels.crowd import least_noise

    count = math.ceil(multiple * cause.expected)
    places, noise = least_noise(queue.keys, int(cause.is_event), queue.size, count)
    group = queue.group(places)
    time, last = cause.times(group, noise), noise[:, [-1, -1]].copy()
    horizon = cause.times(np.tile([0, 1], (len(last), 1)), last).min(axis=1)
    horizon[noise[:, -1] > _BEYOND_ALL] = np.inf
    return _Endings(places, group, time, (time < np.inf) & cause.is_event), horizon


def _listed(queue: Queue, endpoint: Endpoint, by_cause: Sequence[_Endings]) -> CrowdSnapshot:
    """In order of entry. The last to enter is always listed, since a look may wait for that."""
    zeros = np.zeros((len(queue.keys), 1), np.int64)
    end = zeros + queue.size - 1
    last = _Endings(end, queue.group(end), np.full(zeros.shape, np.inf), zeros > 0)
    endings = _Endings(*map(np.hstack, zip(*by_cause, last, strict=True)))
    order = _by_place_and_time(endings)
    places, group, time, is_event = _Endings._make(one.take(order) for one in endings)
    courses = {endpoint.name: Course(time, is_event)}
    return CrowdSnapshot(
        patients=Patients(1, {endpoint.name: endpoint}, queue.entry(places), group, courses),
        at=np.zeros(len(places)),
        arms=np.ones((1, len(places)), bool),
        among=np.diff(places, prepend=-1) > 0,
        queue=queue,
        places=places,
        first=zeros,
        beyond=zeros + queue.size,
    )


def _by_place_and_time(endings: _Endings) -> Ints:
    """`lexsort` within each trial, as flat indices. Two plain sorts take a third of its time."""
    trials, count = endings.time.shape
    starts = count * np.arange(trials)[:, None]
    by_time = endings.time.argsort() + starts
    ranks = np.sort(endings.places.take(by_time) * count + np.arange(count)) % count
    return by_time.take(ranks + starts)
