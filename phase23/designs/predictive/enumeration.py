"""The exact course of a predictive design, by following every tally of successes."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from phase23.designs.predictive.monitor import InterimStops, KnownCounts, Monitor
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.stats.response import Sample, binomial, every_sample, hindcast
from phase23.trial.binary import known_at

_MOST_KEPT = 2_000_000  # tallies, over all the endings of a design


class Ending(NamedTuple):
    """One way to end, with the probability of each conclusion given the tally of successes."""

    patients: int
    efficacy: Floats
    futility: Floats


class EndingChances(NamedTuple):
    """One way to end, with the probability of each conclusion by scenario."""

    patients: int
    efficacy: Floats
    futility: Floats


class Enumeration:
    """Patients arrive evenly, so the outcomes known at each analysis are a fixed number."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        clock, accrual = np.arange(monitor.sizes[-1]) + 0.5, monitor.trial.accrual
        self.entry: Floats = time_to_enrol(accrual.process(), clock) if accrual else 0 * clock
        self._extended_sizes: dict[int, Ints] = {}

    def known_counts(self, enrolled: int) -> KnownCounts:
        """Everything that can be seen as patient `enrolled` enters."""
        known = int(known_at(self.entry, enrolled, self.monitor.trial.delay))
        samples = [every_sample(patients) for patients in self.monitor.split(known)]
        return KnownCounts(samples, self.monitor.split(enrolled))

    @cached_property
    def looks(self) -> list[InterimStops]:
        return [self.monitor.look(self.known_counts(size)) for size in self.monitor.looks]

    def extended_size(self, size: int) -> Ints:
        if size not in self._extended_sizes:
            self._extended_sizes[size] = self.monitor.extended_size(self.known_counts(size))
        return self._extended_sizes[size]

    def endings(self, rates: Floats) -> Iterator[EndingChances]:
        """The interim looks in order, then the final analyses. `rates` is by arm and scenario."""
        monitor = self.monitor
        analyses = len(monitor.looks) + len(monitor.sizes) * (monitor.extensions + 1)
        tallies = math.prod(patients + 1 for patients in monitor.split(monitor.sizes[-1]))
        endings = _kept_endings(self) if analyses * tallies <= _MOST_KEPT else self.by_tally()
        return (_ending_chances(ending, rates) for ending in endings)

    def by_tally(self) -> Iterator[Ending]:
        """The endings, whatever the rates.

        `reach` is the probability that the trial has come this way, given the tally of successes.
        The tally is sufficient, so `reach` does not depend on the rates and serves all scenarios.
        """
        reach = np.ones((1, 1))
        for size, look in zip(self.monitor.looks, self.looks, strict=True):
            reach = self._advance(reach, size)
            yield Ending(size, reach * look.efficacy, reach * look.futility)
            reach = reach * ~(look.efficacy | look.futility)
        planned = self.monitor.sizes[0]
        arriving = {planned: self._advance(reach, planned)}
        for _ in range(self.monitor.extensions):
            extended: dict[int, Floats] = {}
            for size, reach in arriving.items():
                chosen = self.extended_size(size)
                yield self._final(reach * (chosen == size), size)
                for later in np.unique(chosen[(chosen > size) & (reach > 0)]).tolist():
                    moved = self._advance(reach * (chosen == later), later)
                    extended[later] = extended.get(later, 0) + moved
            arriving = extended
        for size, reach in arriving.items():
            yield self._final(reach, size)

    def chance_of_efficacy(self, rates: Floats) -> Floats:
        """By scenario."""
        return np.sum([ending.efficacy for ending in self.endings(rates)], axis=0)

    def _advance(self, reach: Floats, enrolled: int) -> Floats:
        """On to the tallies that are known as patient `enrolled` enters."""
        return _grow(reach, [sample.patients for sample in self.known_counts(enrolled).samples])

    def _final(self, reach: Floats, size: int) -> Ending:
        totals = self.monitor.split(size)
        reach, succeeds = _grow(reach, totals), self.monitor.succeeds(totals)
        return Ending(size, reach * succeeds, reach * ~succeeds)


@lru_cache(maxsize=1)
def _kept_endings(enumeration: Enumeration) -> list[Ending]:
    """A search asks for one design's scenarios in turn."""
    return list(enumeration.by_tally())


def _grow(reach: Floats, totals: Sequence[int]) -> Floats:
    live = np.flatnonzero(reach.any(axis=1)), np.flatnonzero(reach.any(axis=0))
    samples = [Sample(tallies - 1, each) for tallies, each in zip(reach.shape, live, strict=True)]
    control, arm = map(hindcast, samples, totals)
    return control.T @ reach[np.ix_(*live)] @ arm


def _ending_chances(ending: Ending, rates: Floats) -> EndingChances:
    size, efficacy, futility = ending
    control, arm = map(binomial, (tallies - 1 for tallies in efficacy.shape), rates)
    return EndingChances(
        size, *(((control @ each) * arm).sum(axis=1) for each in (efficacy, futility))
    )
