"""The exact course of a predictive design, by carrying forward the probability of every tally."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.designs.common.binary import known_at
from phase23.designs.predictive.monitor import Look, Monitor, Snapshot
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.stats.response import every_sample, forecast


class Ending(NamedTuple):
    """One way to end, with the probability that it brings each conclusion."""

    patients: int
    efficacy: float
    futility: float


class Enumeration:
    """Patients arrive evenly, so the outcomes known at each analysis are a fixed number."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        clock, accrual = np.arange(monitor.sizes[-1]) + 0.5, monitor.trial.accrual
        self.entry: Floats = time_to_enrol(accrual.process(), clock) if accrual else 0 * clock
        self._extended_sizes: dict[int, Ints] = {}

    def snapshot(self, enrolled: int) -> Snapshot:
        """Everything that can be seen as patient `enrolled` enters."""
        known = int(known_at(self.entry, enrolled, self.monitor.trial.delay))
        samples = [every_sample(patients) for patients in self.monitor.split(known)]
        return Snapshot(samples, self.monitor.split(enrolled))

    @cached_property
    def looks(self) -> list[Look]:
        return [self.monitor.look(self.snapshot(size)) for size in self.monitor.looks]

    def extended_size(self, size: int) -> Ints:
        if size not in self._extended_sizes:
            self._extended_sizes[size] = self.monitor.extended_size(self.snapshot(size))
        return self._extended_sizes[size]

    def endings(self, rates: Sequence[float]) -> Iterator[Ending]:
        """The interim looks in order, then the final analyses."""
        mass = np.ones((1, 1))
        for size, look in zip(self.monitor.looks, self.looks, strict=True):
            mass = self._advance(mass, rates, size)
            yield Ending(size, mass[look.efficacy].sum(), mass[look.futility].sum())
            mass = mass * ~(look.efficacy | look.futility)
        planned = self.monitor.sizes[0]
        arriving = {planned: self._advance(mass, rates, planned)}
        for _ in range(self.monitor.extensions):
            extended: dict[int, Floats] = {}
            for size, mass in arriving.items():
                chosen = self.extended_size(size)
                yield self._final(mass * (chosen == size), rates, size)
                for later in np.unique(chosen[(chosen > size) & (mass > 0)]).tolist():
                    moved = self._advance(mass * (chosen == later), rates, later)
                    extended[later] = extended.get(later, 0) + moved
            arriving = extended
        for size, mass in arriving.items():
            yield self._final(mass, rates, size)

    def _advance(self, mass: Floats, rates: Sequence[float], enrolled: int) -> Floats:
        """The probabilities of the tallies that are known as patient `enrolled` enters."""
        return _grow(mass, rates, [sample.patients for sample in self.snapshot(enrolled).samples])

    def _final(self, mass: Floats, rates: Sequence[float], size: int) -> Ending:
        totals = self.monitor.split(size)
        mass, succeeds = _grow(mass, rates, totals), self.monitor.succeeds(totals)
        return Ending(size, mass[succeeds].sum(), mass[~succeeds].sum())


def _grow(mass: Floats, rates: Sequence[float], totals: Sequence[int]) -> Floats:
    samples = [every_sample(tallies - 1) for tallies in mass.shape]
    control, arm = map(forecast, rates, samples, totals)
    return control.T @ mass @ arm
