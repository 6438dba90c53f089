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


class Rest(NamedTuple):
    """Of enrolment, by trial. It is on the clock, which counts expected patients."""

    after: Ints  # so many patients
    length: Floats  # 0 in a trial that did not rest
    end: Floats


@dataclass(frozen=True)
class Arrivals:
    """Evenly spaced ones. What is asked of them gives new Arrivals, which keep to the answer."""

    accrual: Accrual
    keys: Keys
    lead: float  # without rests, the n-th patient comes at n less this on the clock
    rests: Sequence[Rest] = ()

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
        unrested = clock
        for rest in self.rests:
            is_over = (clock >= rest.end) | (rest.length == 0)
            most = np.where(is_over, most, np.minimum(most, rest.after))
            unrested = unrested - is_over * rest.length
        return self._count_by(unrested, most, at, delay, stream)

    def resumed(self, enrolled: Ints, at: Floats, trials: Bools, stream: int) -> Self:
        """In these trials, enrolment rested after the first `enrolled`, and goes on at `at`."""
        if not trials.any():
            return self
        drawn, since = self._clock_of(enrolled * trials, stream)
        end = enrolled_by(self.accrual, at)
        length = trials * np.maximum(end - self._with_rests(enrolled + 1, since), 0)
        if not length.any():
            return drawn
        return replace(drawn, rests=[*self.rests, Rest(enrolled, length, end)])

    def entries_of(self, trial: int, patients: int, rng: Generator) -> Floats:
        """The dates of one trial's first so many."""
        rests = [Rest._make(values[[trial]] for values in rest) for rest in self.rests]
        numbers = np.arange(1, patients + 1)
        return replace(self, rests=rests)._date(numbers, self._clocks_of(trial, numbers, rng))

    def _with_rests(self, patient: Ints, clock: Floats) -> Floats:
        for rest in self.rests:
            clock = clock + (patient > rest.after) * rest.length
        return clock

    def _date(self, patient: Ints, clock: Floats) -> Floats:
        return time_to_enrol(self.accrual, self._with_rests(patient, clock))

    # On the clock of an enrolment that never rests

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
