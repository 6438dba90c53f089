"""The sampler that draws every patient, and so serves every trial."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from phase23.errors import TrialError
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.loop import Step
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.population import BATCH_PATIENTS, Enrolment, Keys, Population
from phase23.trial.samplers.simulated import (
    Found,
    Simulated,
    endless_look,
    enrolling,
    enrolment_ends,
    narrowed,
)
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_FOR_EVER = 1e300

OfPatients = TypeVar("OfPatients", bound=PatientSnapshot)


class TooFewDrawnError(Exception):
    """More patients are needed than were drawn."""


@dataclass(frozen=True)
class ByPatient(Simulated):
    enrolment: Enrolment
    most: int | None  # at which enrolment ends; by default, when the last look has its patients
    max_duration: float = math.inf
    resting: Bools | None = None  # at a look: enrolment had stopped by its decision

    @classmethod
    def serves(cls, plan: "Plan", scenario: Scenario) -> bool:
        return True

    @classmethod
    def chunk_size(cls, plan: "Plan") -> int:
        return min(2 * 10 ** max(round(6 - math.log10(plan.patients_to_draw)), 0), 5000)

    @classmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        population = Population.of(scenario, plan.allocation, plan.accrual)
        limits = plan.patients, plan.max_duration
        return cls.drawn_from(population, keys, plan.patients_to_draw, limits, read)

    @classmethod
    def drawn_from(
        cls,
        population: Population,
        keys: Keys,
        size: int,
        limits: tuple[int | None, float],
        read: Callable[[Self, slice], Found],
    ) -> Iterator[Found]:
        """With `size` patients for each trial at first, and more if those do not suffice."""

        def read_rows(rows: slice, size: int) -> Found:
            try:
                return read(
                    cls(population.enrol(keys[rows], min(size, MAX_PATIENTS)), *limits), rows
                )
            except TooFewDrawnError:
                if size < MAX_PATIENTS:
                    raise
                raise endless_look() from None

        return in_batches(len(keys), size, read_rows)

    @property
    def start(self) -> PatientSnapshot:
        return PatientSnapshot.of(self.enrolment.patients, 0)

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, PatientSnapshot]:
        assert isinstance(state, PatientSnapshot)
        enrolment = self.enrolment
        ahead = replace(state, patients=enrolment.patients, arms=enrolling(state.arms))
        most = enrolment_ends(steps, state, self.most, partial(_needed, ahead))
        limited = replace(state, patients=enrolment.limited_to(most).patients)
        now = at_look(steps[0], limited, self.max_duration)
        if ((now.committed == enrolment.size) & (most > enrolment.size)).any():
            raise TooFewDrawnError
        resting = (now.committed >= most) & (most < enrolment.size)
        return replace(self, resting=resting), now

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        enrolment, enrolled, arms = self.enrolment, before.committed, enrolling(ruled.arms)
        if self.resting is not None:
            enrolment = enrolment.resumed(enrolled, before.effective_at, self.resting)
        enriching = narrowed(before, ruled)
        changed = (arms != enrolling(before.arms)).any(axis=0) | enriching
        if ruled.allocation and ruled.allocation != before.allocation:
            enrolment, changed = enrolment.reallocated(ruled.allocation), np.ones_like(changed)
        enrolment = enrolment.enriched(enrolled, ruled.effective_at, enriching)
        enrolment = enrolment.rerandomized(enrolled, arms, changed)
        return replace(self, enrolment=enrolment, resting=None), ruled


def in_batches(trials: int, size: int, read: Callable[[slice, int], Found]) -> Iterator[Found]:
    """What `read` makes of each batch, given its rows and a size that grows until it suffices."""
    first = 0
    while first < trials:
        rows = slice(first, min(first + max(BATCH_PATIENTS // size, 1), trials))
        try:
            found = read(rows, size)
        except TrialError as error:
            raise error.after(first) from None
        except TooFewDrawnError:
            size = math.ceil(1.3 * size)
            continue
        first = rows.stop
        yield found


def at_look(step: Step, state: OfPatients, max_duration: float) -> OfPatients:
    """The same patients when the look falls."""

    def moved(snapshot: OfPatients, date: Floats) -> OfPatients:
        return replace(snapshot, at=np.minimum(np.maximum(date, snapshot.at), max_duration))

    date = state.with_state(arms=enrolling(state.arms)).date_of(step.timing)
    unreached = date > max_duration
    if (never := date == np.inf).any():
        unreached |= never
        if max_duration == math.inf:
            date = np.where(never, state.patients.last_news(step.timing.endpoint.name), date)
    now = moved(state, np.maximum(date, state.effective_at))
    if step.not_before:
        awaited = step.not_before(now)
        unreached |= awaited > min(max_duration, _FOR_EVER)
        now = moved(now, np.where(awaited < np.inf, awaited, 0))
    return now.with_state(unreached=unreached).decided_after(step.timing.lag)


def _needed(state: PatientSnapshot, timings: Sequence[Timing]) -> Ints:
    each = [state.patients.needed_for(one, state.arms, state.toward_looks) for one in timings]
    return np.max(each, axis=0)
