"""A snapshot of each group's sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints.endpoint import Course, Endpoint
from phase23.trial.samplers.sums.arrivals import Arrivals
from phase23.trial.samplers.sums.randomization import Randomization
from phase23.trial.samplers.sums.walks import Walk
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison
from phase23.trial.timing import Timing

# By an endpoint, and the one whose outcome the patients have: see `SumSnapshot.sums`.
Sums = Mapping[tuple[str, str], Floats]


@dataclass(frozen=True)
class Drawn:
    """All that has been drawn of the trials."""

    endpoints: Mapping[str, Endpoint]
    arrivals: Arrivals
    randomization: Randomization
    walks: Sequence[Walk]


@dataclass(frozen=True, kw_only=True)
class SumSnapshot(Snapshot):
    drawn: Drawn
    sizes: Ints  # by group and trial
    known: Sums
    parting: int | None  # the one look whose cohort is kept apart
    in_cohort: Sums  # of those who had entered by that look
    # Where a look waits for two endpoints: by endpoint, of the patients who give its own count.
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

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        return endpoint.statistic.of_sums(endpoint, self)

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert look.look == self.parting
        early = np.minimum(self.sizes, look.enrolled)
        if entered_by:
            return replace(self, sizes=early, known=self.in_cohort)
        later = {key: sums - self.in_cohort[key] for key, sums in self.known.items()}
        return replace(self, sizes=self.sizes - early, known=later)

    @property
    def of_subgroup(self) -> Self:
        raise NotImplementedError("Trials with a subgroup are drawn patient by patient.")

    def date_of(self, timing: Timing) -> Floats:
        raise NotImplementedError("Only a test of events asks for a date.")

    def data_file(self, trial: int) -> dict[str, Array]:
        """Patients who have just these sums, and are a true sample given those."""
        drawn, size = self.drawn, int(self.size[trial])
        rng = np.random.default_rng(drawn.arrivals.keys[trial])
        arm = drawn.randomization.groups_of(trial, size)
        entry = drawn.arrivals.entries_of(trial, size, rng)
        values = {name: np.full(size, np.nan) for name in self.endpoints}
        for walk in drawn.walks:
            for group in range(len(self.sizes)):
                rows = np.flatnonzero(arm == group)
                for name, own in walk.values_of(trial, group, rng).items():
                    values[name][rows[: len(own)]] = own
        columns: dict[str, Array] = {"arm": arm, "entry": entry}
        for name, endpoint in self.endpoints.items():
            course = Course(values[name], np.ones(size, bool))
            columns |= endpoint.written(course, entry, self.at[trial])
        return columns
