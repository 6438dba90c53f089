"""When the n-th patient of each trial enters, and how many have by a date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.population import NO_CLOCK, Keys

_ROUNDING = 1e-12  # of the way from the clock to a date and back


class Change(NamedTuple):
    """Enrolment rests or slows. By trial, and on the clock, which counts expected patients."""

    after: Ints  # so many patients
    end: Floats  # of the rest, from when the later patients come
    rest: Floats  # its length; 0 in a trial that did not rest
    stretch: Floats  # the share by which later gaps are longer; 0 in a trial that did not slow

    def of_later(self, clock: Floats) -> Floats:
        """How much later a patient comes than on this clock."""
        return self.rest + self.stretch * np.maximum(clock + self.rest - self.end, 0)


@dataclass(frozen=True)
class Arrivals:
    """Evenly spaced ones. What is asked of them gives new Arrivals, which keep to the answer."""

    accrual: Accrual
    keys: Keys
    lead: float  # without changes, the n-th patient comes at n less this on the clock
    changes: Sequence[Change] = ()

    @staticmethod
    def of(accrual: Accrual | None, keys: Keys) -> "Arrivals":
        if accrual and accrual.poisson:
            return PoissonArrivals(accrual, keys, 0, known=np.empty((0, 2, len(keys))))
        return Arrivals(accrual or NO_CLOCK, keys, 0.5 if accrual else 0)

    def entry_of(self, patient: Ints, stream: int) -> tuple[Self, Floats]:
        """The date of one patient in each trial, counted from 1."""
        drawn, clock = self._clock_of(patient, stream)
        return drawn, self._date(patient, clock)

    def entered(self, at: Floats, delay: float, most: Ints, stream: int) -> tuple[Self, Ints]:
        """The patients who entered at least `delay` before `at`, of the first `most`."""
        clock = enrolled_by(self.accrual, at - delay)
        clock += _ROUNDING * self.accrual.rates.max() * at
        for change in reversed(self.changes):
            is_over = (clock >= change.end) | (change.rest == 0)
            most = np.where(is_over, most, np.minimum(most, change.after))
            lost = np.maximum(clock - change.end, 0) * change.stretch / (1 + change.stretch)
            clock = clock - is_over * change.rest - lost
        return self._count_by(clock, most, at, delay, stream)

    def resumed(self, enrolled: Ints, at: Floats, trials: Bools, stream: int) -> Self:
        """In these trials, enrolment rested after the first `enrolled`, and goes on at `at`."""
        if not trials.any():
            return self
        drawn, since = self._clock_of(enrolled * trials, stream)
        end = enrolled_by(self.accrual, at)
        rest = trials * np.maximum(end - self._changed(enrolled + 1, since), 0)
        if not rest.any():
            return drawn
        return replace(
            drawn, changes=[*self.changes, Change(enrolled, end, rest, np.zeros(len(at)))]
        )

    def slowed(self, enrolled: Ints, at: Floats, trials: Bools, share: float) -> Self:
        """In these trials, those after the first `enrolled` come at this share of the rate."""
        if not trials.any():
            return self
        now, stretch = enrolled_by(self.accrual, at), np.where(trials, 1 / share - 1, 0.0)
        return replace(
            self, changes=[*self.changes, Change(enrolled, now, np.zeros(len(at)), stretch)]
        )

    def entries_of(self, trial: int, patients: int, rng: Generator) -> Floats:
        """The dates of one trial's first so many."""
        changes = [Change._make(values[[trial]] for values in one) for one in self.changes]
        numbers = np.arange(1, patients + 1)
        return replace(self, changes=changes)._date(numbers, self._clocks_of(trial, numbers, rng))

    def _changed(self, patient: Ints, clock: Floats) -> Floats:
        for change in self.changes:
            clock = clock + (patient > change.after) * change.of_later(clock)
        return clock

    def _date(self, patient: Ints, clock: Floats) -> Floats:
        return time_to_enrol(self.accrual, self._changed(patient, clock))

    # On the clock of an enrolment that never changes

    def _clock_of(self, patient: Ints, stream: int) -> tuple[Self, Floats]:
        return self, patient.astype(float) - self.lead

    def _count_by(
        self, clock: Floats, most: Ints, at: Floats, delay: float, stream: int
    ) -> tuple[Self, Ints]:
        """A patient is often due at the very cut. The dates decide then, as in a data file."""
        count = np.clip(clock + self.lead, 0, most).astype(np.int64)
        is_late = self._date(count, self._clock_of(count, stream)[1]) + delay > at
        return self, count - (is_late & (count > 0))

    def _clocks_of(self, trial: int, numbers: Ints, rng: Generator) -> Floats:
        return numbers.astype(float) - self.lead


@dataclass(frozen=True, kw_only=True)
class PoissonArrivals(Arrivals):
    known: Floats  # those drawn so far: by point, the patient's number or clock, and trial

    def _with(self, points: Floats) -> Self:
        return replace(self, known=np.concatenate([self.known, points]))

    def _clock_of(self, patient: Ints, stream: int) -> tuple[Self, Floats]:
        from phase23.trial.samplers.kernels.points import arrival_of

        point = arrival_of(self.keys, stream, self.known, patient)
        return self._with(point), point[0, 1]

    def _count_by(
        self, clock: Floats, most: Ints, at: Floats, delay: float, stream: int
    ) -> tuple[Self, Ints]:
        from phase23.trial.samplers.kernels.points import arrivals_around

        points = arrivals_around(self.keys, stream, self.known, clock, most)
        return self._with(points), np.minimum(points[0, 0].astype(np.int64), most)

    def _clocks_of(self, trial: int, numbers: Ints, rng: Generator) -> Floats:
        """Between two that are known, they are uniform. The last of `numbers` is known."""
        known, clocks = np.unique(np.vstack([[0, 0], self.known[..., trial]]), axis=0).T
        known, within = known.astype(np.int64), np.searchsorted(known, len(numbers))
        sums = np.append(0, rng.standard_exponential(known[within]).cumsum())
        return np.interp(sums[numbers], sums[known[: within + 1]], clocks[: within + 1])
