"""The loop over looks, for many simulated trials at once.

Every trial is run through every look, and `metrics` later reads off where it stopped. So a search
can try other bounds on the same trials.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from phase23.errors import RunError, TrialError
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.hypotheses import open_hypotheses
from phase23.trial.looks import Action, Look, counted_patients, review
from phase23.trial.population import BATCH_PATIENTS, Enrolment, Keys, Population
from phase23.trial.snapshot import FULL, Snapshot

_NO_END = 2 * MAX_PATIENTS
_FOR_EVER = 1e300

Found = TypeVar("Found")


class Held(NamedTuple):
    """A look as it took place."""

    before: Snapshot  # as the rules found it
    after: Snapshot  # as they left it
    actions: Sequence[Action]  # one for each rule
    unreached: Bools  # its count never came, so it fell at the end of follow-up or of the time
    enrolment: Enrolment
    resting: Bools  # enrolment had stopped by then

    def resumed(self) -> Enrolment:
        """Enrolment as it would go on from the look, with no arm dropped."""
        now = self.before
        return self.enrolment.resumed(now.size, now.at, self.resting)


class _OutOfPatientsError(Exception):
    """More patients are needed than were drawn."""


@dataclass(frozen=True)
class Schedule:
    looks: Sequence[Look]
    patients: int | None  # at which enrolment ends; by default, when the last look has its own
    draw: int  # patients to draw for each trial; more are drawn if they do not suffice
    max_duration: float = math.inf

    def run(
        self,
        population: Population,
        keys: Keys,
        read: Callable[[list[Held], Keys], Found],
        start: tuple[Bools, Bools | None] | None = None,
    ) -> Iterator[Found]:
        """What `read` makes of the looks of each batch of trials.

        `start` has the arms and the populations that are open from the first, if not all.
        """
        size, first = self.draw, 0
        while first < len(keys):
            rows = slice(first, first + max(BATCH_PATIENTS // size, 1))
            batch = keys[rows]
            enrolment = population.enrol(batch, size)
            state = everything = Snapshot.of(enrolment.patients, 0)
            if start:
                arms, populations = start
                state = state.narrowed(
                    arms[:, rows], None if populations is None else populations[:, rows]
                )
                state = replace(state, settled=~open_hypotheses(state))
                enrolment = _adapted(everything, state, enrolment)
            try:
                found = read(self._conduct(enrolment, state), batch)
            except TrialError as error:
                raise error.after(first) from None
            except _OutOfPatientsError:
                if size >= MAX_PATIENTS:
                    raise RunError(
                        f"A look has not come after {MAX_PATIENTS:,} patients. Set `patients`."
                    ) from None
                size = min(math.ceil(1.3 * size), MAX_PATIENTS)
                continue
            first += len(batch)
            yield found

    def _conduct(self, enrolment: Enrolment, state: Snapshot) -> list[Held]:
        looks, held = list(self.looks), list[Held]()
        end = np.full(len(state.at), self.patients or 0)
        for index in range(len(looks)):
            if np.any(state.last_count):
                looks[-1] = replace(looks[-1], count=state.count_of_last(looks[-1].count))
            most = end
            if self.patients is None:
                most = np.where(end > 0, end, _needed(looks[index:], enrolment, state))
            held.append(self.hold(looks[index], enrolment, state, most, held))
            for action in held[-1].actions:
                if action.patients is not None:
                    end = np.where(action.patients > 0, action.patients, end)
            if index + 1 < len(looks):
                state = held[-1].after
                enrolment = _adapted(held[-1].before, state, held[-1].resumed())
        return held

    def hold(
        self, look: Look, enrolment: Enrolment, state: Snapshot, most: Ints, held: Sequence[Held]
    ) -> Held:
        """The look after those `held`, which have left `state`. Enrolment ends at `most`."""
        arms = _enrolling(state.arms)
        among = counted_patients(enrolment.patients, state.populations)
        if look.pause:
            most = np.minimum(most, look.patients_needed(enrolment.patients, arms, among))
        most = np.maximum(most, state.size)
        patients = enrolment.limited_to(most).patients
        date = look.date(patients, arms, among)
        unreached = date > self.max_duration
        if (never := date == np.inf).any():
            unreached |= never
            if self.max_duration == math.inf:
                date = np.where(never, patients.last_news(look.endpoint), date)
        earlier = tuple(one.after for one in held)
        now = replace(state, patients=patients, at=self._within(date, state.at), earlier=earlier)
        if look.not_before:
            awaited = look.not_before(now)
            unreached |= awaited > min(self.max_duration, _FOR_EVER)
            now = replace(now, at=self._within(np.where(awaited < np.inf, awaited, 0), now.at))
        enrolled = now.size
        if ((enrolled == enrolment.size) & (most > enrolment.size)).any():
            raise _OutOfPatientsError
        after, actions = review(now, look.rules)
        resting = (enrolled >= most) & (most < enrolment.size)
        return Held(now, after, actions, unreached, enrolment, resting)

    def _within(self, date: Floats, earliest: Floats) -> Floats:
        return np.minimum(np.maximum(date, earliest), self.max_duration)


def _enrolling(arms: Bools) -> Bools:
    """A trial with no arm left has stopped. It runs on with its first, and is not counted."""
    enrolling = arms.copy()
    enrolling[0] |= ~arms.any(axis=0)
    return enrolling


def _needed(looks: Sequence[Look], enrolment: Enrolment, state: Snapshot) -> Array | int:
    """The patients of the looks to come. Events and times set no end to enrolment."""
    patients, arms = enrolment.patients, _enrolling(state.arms)
    if not looks[-1].counts_outcomes(patients):
        return _NO_END
    among = counted_patients(patients, state.populations)
    counting = (look for look in looks if look.counts_outcomes(patients))
    return np.max([look.patients_needed(patients, arms, among) for look in counting], axis=0)


def _adapted(before: Snapshot, after: Snapshot, enrolment: Enrolment) -> Enrolment:
    """Enrolment among the arms and populations that go on."""
    enrolled, arms = before.size, _enrolling(after.arms)
    changed = (arms != _enrolling(before.arms)).any(axis=0)
    if after.populations is not None and before.populations is not None:
        narrowed = before.populations[FULL] & ~after.populations[FULL] & after.arms.any(axis=0)
        enrolment, changed = enrolment.enriched(enrolled, after.at, narrowed), changed | narrowed
    return enrolment.rerandomized(enrolled, arms, changed)
