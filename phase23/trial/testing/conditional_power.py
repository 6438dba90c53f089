"""Conditional power at the last look, in the trial as it will go on.

It takes the last look's count as the rules have left it, the arms that are open, and the test that
will be applied. The looks in between are left aside. Arrays go by hypothesis and trial, and counts
are those of a hypothesis's arm and the control.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.closed_power import Forecast
from phase23.stats.sequential import Belief
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.hypotheses import Comparisons, pair_counts
from phase23.trial.testing.projection import Projection

if TYPE_CHECKING:
    from phase23.trial.testing.test import Test

# By trial, from the last look's count.
PowerByCount = Callable[[Ints | int], Floats]

_POSTERIOR_NODES = 41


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
        unit = seen.unit_information(counts, test.plan.allocation_in(snapshot))
        drift = seen.z / np.sqrt(counts)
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
        if belief is None:
            return self.by_hypothesis()
        if belief.precision == np.inf:
            return replace(self, drift=belief.mean * np.sqrt(self.unit)).by_hypothesis()
        prior = belief.precision / np.maximum(self.unit, 1e-300)
        precision = np.maximum(self.now, 1) + prior
        mean = (
            self.seen.z * np.sqrt(self.now) + belief.mean * np.sqrt(self.unit) * prior
        ) / precision
        nodes, weights = np.polynomial.hermite_e.hermegauss(_POSTERIOR_NODES)
        drifts = (mean + node / np.sqrt(precision) for node in nodes)
        powers = [replace(self, drift=drift).by_hypothesis() for drift in drifts]
        return np.average(powers, axis=0, weights=weights)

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
        is_planned = count == self.test.plan.timings[look].count
        added = np.where(is_planned, self.test.added_under_way(look), 0)
        return self.projection.counts_at(look, count) + added

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.test.plan, self.test.endpoint, self.snapshot)

    def project(self, z: Floats, now: Floats, then: Floats) -> Forecast:
        """A Z, when its count has grown from `now` to `then`."""
        gain = np.maximum(then - now, 0)
        whole = np.maximum(now + gain, 1e-9)
        return Forecast((z * np.sqrt(now) + self.drift * gain) / np.sqrt(whole), gain / whole)
