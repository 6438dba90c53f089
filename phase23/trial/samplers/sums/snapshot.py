"""A snapshot of each group's sums."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.samplers.sums.drawn import Drawn
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison
from phase23.trial.timing import Timing

# By an endpoint, and the one whose outcome the patients have: see `SumSnapshot.sums`.
Sums = Mapping[tuple[str, str], Floats]


@dataclass(frozen=True, kw_only=True)
class SumSnapshot(Snapshot):
    drawn: Drawn
    sizes: Ints  # by group and trial
    due: Mapping[str, Ints]  # likewise, by endpoint: the patients whose outcome is due
    known: Sums
    parting: int | None  # the one look whose cohort is kept apart
    in_cohort: Sums  # of those who had entered by that look
    # Of a first look that waits for two endpoints: by endpoint, of those who give its own count.
    first: Mapping[str, Floats] | None = None

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.drawn.endpoints

    @property
    def enrolled(self) -> Ints:
        return self.sizes

    @cached_property
    def size(self) -> Ints:
        return self.sizes.sum(axis=0)

    @property
    def lots(self) -> Ints:
        return self.drawn.randomization.lots

    def sums(self, name: str, known_on: str | None = None) -> Floats:
        """About the `origin`, by moment, group and trial.

        They are of the patients who have its outcome. Among normal endpoints with a known σ, they
        can be of those who have another's.
        """
        return self.known[name, known_on or name]

    def origin(self, name: str) -> float:
        return next(walk.laws[name].origin for walk in self.drawn.walks if name in walk.laws)

    def _count_outcomes(self, endpoint: Endpoint) -> Ints:
        return self.sums(endpoint.name)[0].astype(np.int64)

    def lost(self, name: str) -> Ints:
        if name not in self.drawn.losses:
            return super().lost(name)
        return self.due[name] - self.outcomes(name)

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        return endpoint.statistic.of_sums(endpoint, self)

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert look.look == self.parting
        early = np.minimum(self.sizes, look.enrolled)
        due = {name: np.minimum(own, early) for name, own in self.due.items()}
        if entered_by:
            return replace(self, sizes=early, due=due, known=self.in_cohort)
        due = {name: own - due[name] for name, own in self.due.items()}
        later = {key: sums - self.in_cohort[key] for key, sums in self.known.items()}
        return replace(self, sizes=self.sizes - early, due=due, known=later)

    @property
    def of_subgroup(self) -> Self:
        raise NotImplementedError("Trials with a subgroup are drawn patient by patient.")

    def date_of(self, timing: Timing) -> Floats:
        raise NotImplementedError("Only a test of events asks for a date.")

    def data_file(self, trial: int) -> dict[str, Array]:
        return self.drawn.data_file(trial, int(self.size[trial]), self.at[trial])
