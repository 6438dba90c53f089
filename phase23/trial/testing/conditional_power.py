"""Conditional power at the last look, in the trial as it will go on.

It takes the last look's count as the rules have left it, the arms that are open, and the test that
will be applied. The looks in between are left aside. Arrays go by hypothesis and trial, and counts
are those of a hypothesis's arm and the control.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.closed_power import Forecast
from phase23.stats.sequential import Belief
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.event_projection import EventProjection
from phase23.trial.testing.growth import Patients
from phase23.trial.testing.hypotheses import Comparisons, pair_counts
from phase23.trial.testing.projection import Projection, shares_of_full

if TYPE_CHECKING:
    from phase23.trial.testing.test import Test

# By trial, from the last look's count.
PowerByCount = Callable[[Ints | int], Floats]

_POSTERIOR_NODES = 41


class Gain(NamedTuple):
    """What the sum behind Z is expected to gain."""

    variance: Floats
    mean: Floats

    def after(self, z: Floats | float, held: Floats | float) -> Forecast:
        """Of a Z whose sum has the variance `held` so far."""
        whole = np.maximum(held + self.variance, 1e-9)
        return Forecast((z * np.sqrt(held) + self.mean) / np.sqrt(whole), self.variance / whole)


@dataclass(frozen=True)
class Prospect(ABC):
    test: "Test"
    snapshot: Snapshot
    seen: Comparisons
    now: Floats  # the count
    unit: Floats  # the information that one more outcome or event brings
    drift: Floats  # by which each adds to the sum behind Z, in which it has the variance 1
    is_raised: bool = False  # the other endpoint has passed its alpha on

    @classmethod
    def of(cls, test: "Test", snapshot: Snapshot, effect: float | None) -> Self:
        """At an effect on the endpoint's scale; by default, at each hypothesis's own estimate."""
        endpoint = test.endpoint
        seen = Comparisons.of(snapshot, endpoint.name, test.is_adaptive)
        now = pair_counts(snapshot, endpoint.name)
        counts = np.maximum(now, 1)
        unit = seen.unit_information(counts, test.allocation_in(snapshot))
        drift = seen("z_of_estimate") / np.sqrt(counts)
        if effect is not None:
            drift = (endpoint.effect_of(effect) - endpoint.null_effect) * np.sqrt(unit)
        return cls(test, snapshot, seen, now, unit, drift)

    @abstractmethod
    def power(self, hypothesis: Ints) -> PowerByCount:
        """Of one hypothesis in each trial, were it among those that go on."""

    def by_hypothesis(self) -> Floats:
        count = self.snapshot.count_of_last(self.test.plan.looks[-1].timing.count)
        powers = np.zeros(self.now.shape)
        for one in np.flatnonzero(self.snapshot.open_hypotheses.any(axis=1)).tolist():
            powers[one] = self.power(np.full(len(self.snapshot.at), one))(count)
        return powers

    def of_leader(self) -> PowerByCount:
        """Of the open hypothesis with the largest Z."""
        return self.power(self.rank.argmax(axis=0))

    def averaged_over(self, belief: Belief | None) -> Floats:
        """Over each hypothesis's posterior, from the belief as a prior. The rivals move with it."""
        chances, cases = zip(*self.cases(belief), strict=True)
        return np.average([one.by_hypothesis() for one in cases], axis=0, weights=chances)

    def cases(self, belief: Belief | None) -> Iterator[tuple[float, Self]]:
        """At each effect that the posterior is taken to have, with its chance."""
        if belief is None:
            yield 1, self
        elif belief.precision == np.inf:
            yield 1, replace(self, drift=belief.mean * np.sqrt(self.unit))
        else:
            prior = belief.precision / np.maximum(self.unit, 1e-300)
            precision = np.maximum(self.now, 1) + prior
            score = self.seen("z_of_estimate") * np.sqrt(self.now)
            mean = (score + belief.mean * np.sqrt(self.unit) * prior) / precision
            nodes, weights = np.polynomial.hermite_e.hermegauss(_POSTERIOR_NODES)
            for node, chance in zip(nodes, weights / weights.sum(), strict=True):
                yield chance, replace(self, drift=mean + node / np.sqrt(precision))

    @property
    def bound(self) -> float:
        return float((self.test.levels.raised if self.is_raised else self.test.bounds)[-1])

    @cached_property
    def rank(self) -> Floats:
        return np.where(self.snapshot.open_hypotheses, self.seen.z, -np.inf)

    def last_counts(self, count: Ints | int) -> Floats:
        """When the last look has this count of its own."""
        return self.counts_at(len(self.test.plan.looks) - 1, count)

    def counts_at(self, look: int, count: Ints | int) -> Floats:
        """Once a rule has raised the last look's count, enrolment is taken to end with it."""
        timing = self.test.plan.timings[look]
        if timing.is_recurrent and timing.endpoint == self.test.endpoint:
            return self._of_events.counts_at(look, count)
        is_planned = count == timing.count
        added = np.where(is_planned, self.test.added_under_way(look), 0)
        if self.snapshot.populations is not None:
            added = added * shares_of_full(self.now)
        return self.projection.counts_at(look, count) + added

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.test.plan, self.test.endpoint, self.snapshot)

    @cached_property
    def _of_events(self) -> EventProjection:
        return EventProjection(self.test.plan, self.test.endpoint, self.snapshot)

    def held(self, seen: Comparisons, count: Floats) -> Floats:
        """The variance of the sum behind their Z, in the unit of `gain`."""
        return seen("test_information") if self.test.growth else count

    def gain(
        self, now: Floats, then: Floats, among: Patients = "all", last_count: Ints | int = 0
    ) -> Gain:
        """As a count grows from `now` to `then`. A raised last count may bring more patients."""
        then, growths = np.maximum(then, now), self.test.growths
        if self.test.growth is None:
            balance = self.test.balance(among, -1) / self.test.balance("all", self.snapshot.look)
            return Gain(then - now, self.drift * balance**0.5 * (then - now))

        def along(is_raised: bool) -> Floats:
            growth = growths.of(among, is_raised) or growths.of("all", is_raised)
            assert growth
            return np.array([read(then) - read(now) for read in (growth.information, growth.slope)])

        is_raised = np.asarray(last_count > self.test.plan.timings[-1].count)
        variance, slope = np.where(is_raised, along(bool(is_raised.any())), along(False))
        return Gain(variance, slope * self.drift / np.sqrt(self.unit))
