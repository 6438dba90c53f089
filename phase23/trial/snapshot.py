"""What is known at a cut, for many trials at once."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.comparisons import Comparison, comparison_of
from phase23.trial.patients import Patients

FULL, SUBGROUP = 0, 1  # the rows of `populations`


@dataclass(frozen=True)
class Snapshot:
    """Results go by arm, or by group with the control first, and then by trial."""

    patients: Patients
    at: Floats  # the date of each trial's cut; infinite takes all of a real trial's data
    arms: Bools  # those still open
    populations: Bools | None = None  # those still open, where there is a subgroup
    earlier: tuple["Snapshot", ...] = ()  # the looks before, each as its rules left it
    among: Bools | None = None  # by trial and patient: only these are counted
    ties: Literal["breslow", "efron"] = "breslow"
    settled: Bools | None = None  # hypotheses rejected at an earlier look, or never in the trial
    last_count: Ints | int = 0  # of the last look, where a rule has changed it; else 0
    # A real trial's earlier look may have been skipped, or held on data that cannot be told apart.
    record: Literal["seen", "unseen", "skipped"] = "seen"
    # By endpoint: the arms that have been compared, and what came of it.
    _compared: dict[str, tuple[Bools, Comparison]] = field(default_factory=dict, init=False)
    _outcomes: dict[str, Ints] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, patients: Patients, at: Floats | float = np.inf) -> "Snapshot":
        """With every arm and population open."""
        arms = np.ones((patients.arms, patients.trials), bool)
        populations = None if patients.subgroup is None else np.ones((2, patients.trials), bool)
        return cls(patients, np.full(patients.trials, at, float), arms, populations)

    def where(self, among: Bools) -> "Snapshot":
        """Of some patients only, such as a cohort or the subgroup."""
        return replace(self, among=among if self.among is None else self.among & among)

    def narrowed(
        self, arms: Bools, populations: Bools | None, settled: Bools | None = None
    ) -> "Snapshot":
        """With some arms or populations closed. What has been worked out still holds."""
        narrowed = copy.copy(self)
        vars(narrowed).update(arms=arms, populations=populations)
        if settled is not None:
            before = False if self.settled is None else self.settled
            vars(narrowed).update(settled=settled | before)
        return narrowed

    def with_last_count(self, count: Ints | int) -> "Snapshot":
        """In the trials where it is above 0."""
        changed = copy.copy(self)
        vars(changed).update(last_count=np.where(count, count, self.last_count))
        return changed

    def count_of_last(self, planned: Ints | int) -> Ints:
        """The last look's count, as the rules so far have left it."""
        return np.where(self.last_count, self.last_count, planned)

    @cached_property
    def of_subgroup(self) -> "Snapshot":
        assert self.patients.subgroup is not None
        return replace(self.where(self.patients.subgroup), populations=None)

    @property
    def _cut(self) -> Floats:
        return self.at + self.patients.tolerance

    @cached_property
    def included(self) -> Bools:
        """By trial and patient: who has entered, and is counted."""
        entered = self.patients.entry <= self._cut[:, None]
        return entered if self.among is None else entered & self.among

    @cached_property
    def enrolled(self) -> Ints:
        return self._count(self.included)

    @cached_property
    def size(self) -> Ints:
        """The patients of all groups."""
        from phase23.trial.kernels.counts import entered_by

        if self.among is not None:
            return self.enrolled.sum(axis=0)
        return entered_by(self.patients.entry, self._cut)

    def known(self, name: str) -> Bools:
        """By trial and patient: whose outcome, or whose event, has come."""
        due = self.patients.known_at(name) <= self._cut[:, None]
        return due & self.included & self.patients.courses[name].observed

    def outcomes(self, name: str) -> Ints:
        """The outcomes or events of each group."""
        if name not in self._outcomes:
            if self.patients.endpoints[name].is_survival:
                self._outcomes[name] = self._events(name)
            elif name in self._compared:
                self._outcomes[name] = self.compare(name).sums[0].sum(axis=0).astype(np.int64)
            else:
                self._outcomes[name] = self._count(self.known(name))
        return self._outcomes[name]

    def _events(self, name: str) -> Ints:
        from phase23.trial.kernels.counts import event_counts

        patients, (time, event, _) = self.patients, self.patients.courses[name]
        counted, groups = event if self.among is None else event & self.among, patients.arms + 1
        return event_counts(patients.entry, time, patients.group, counted, self._cut, groups)

    def _count(self, counted: Bools) -> Ints:
        from phase23.trial.kernels.counts import group_counts

        return group_counts(self.patients.group, counted, self.patients.arms + 1)

    def compare(self, name: str, dropped_too: bool = False) -> Comparison:
        """Each open arm against the control. A dropped arm's results count only if asked for."""
        endpoint, origin = self.patients.endpoints[name], self.patients.courses[name].origin
        wanted = self.arms | dropped_too | (not endpoint.is_survival)
        if name not in self._compared or (wanted & ~self._compared[name][0]).any():
            is_time = endpoint.is_survival
            sums = self._hazard_sums(name, wanted) if is_time else self._measured_sums(name)
            self._compared[name] = wanted, comparison_of(endpoint, sums, origin)
        return self._compared[name][1]

    def _by_stratum(self, counted: Bools) -> Bools:
        """The full population's test is stratified by the subgroup too."""
        stratum, subgroup = self.patients.stratum, self.patients.subgroup
        strata = counted.reshape(1, *counted.shape)
        if stratum is not None:
            strata = counted & (stratum == np.unique(stratum)[:, None, None])
        if subgroup is not None and self.populations is not None:
            strata = np.concatenate([strata & subgroup, strata & ~subgroup])
        return strata

    def _measured_sums(self, name: str) -> Floats:
        from phase23.trial.kernels.counts import group_sums

        patients, (value, _, origin) = self.patients, self.patients.courses[name]
        by_stratum = [
            group_sums(patients.group, counted, value, float(origin), patients.arms + 1)
            for counted in self._by_stratum(self.known(name))
        ]
        return np.ascontiguousarray(np.stack(by_stratum, axis=1))

    def _hazard_sums(self, name: str, arms: Bools) -> Floats:
        from phase23.trial.kernels.hazards import FollowUp, hazard_sums

        patients, (time, event, _) = self.patients, self.patients.courses[name]
        follow_up = FollowUp(patients.entry, time, event, patients.group)
        margin = float(patients.endpoints[name].margin or 1)
        among = np.ones(time.shape, bool) if self.among is None else self.among
        strata, compared = self._by_stratum(among), np.ascontiguousarray(arms)
        return hazard_sums(follow_up, strata, self._cut, compared, margin, self.ties == "efron")

    def data_file(self, trial: int) -> dict[str, Array]:
        """One trial's `arm`, `entry` and the columns of its endpoints, as they stood."""
        patients, rows = self.patients, (trial, self.included[trial])
        entry, at = patients.entry[rows], self.at[trial]
        columns: dict[str, Array] = {"arm": patients.group[rows], "entry": entry}
        for name, endpoint in patients.endpoints.items():
            value, observed, _ = patients.courses[name]
            due = entry + (value[rows] if endpoint.is_survival else endpoint.delay) <= at
            if endpoint.is_survival:
                columns[name] = np.where(due, value[rows], at - entry)
                columns[endpoint.event_column] = (due & observed[rows]).astype(float)
            else:
                columns[name] = np.where(due & observed[rows], value[rows], np.nan)
        return columns
