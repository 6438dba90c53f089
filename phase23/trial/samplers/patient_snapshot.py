"""A snapshot of patients, simulated or real."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.strata import Strata
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.statistics import Comparison
from phase23.trial.timing import Timing


@dataclass(frozen=True, kw_only=True)
class PatientSnapshot(Snapshot):
    patients: Patients
    among: Bools | None = None  # by trial and patient: only these are counted
    ties: Literal["breslow", "efron"] = "breslow"

    @classmethod
    def of(cls, patients: Patients, at: Floats | float = np.inf) -> Self:
        """With every arm and population open."""
        return cls(
            patients=patients,
            at=np.full(patients.trials, at, float),
            arms=np.ones((patients.arms, patients.trials), bool),
            populations=None if patients.subgroup is None else np.ones((2, patients.trials), bool),
        )

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.patients.endpoints

    # Some of the patients

    def where(self, among: Bools) -> Self:
        return replace(self, among=among if self.among is None else self.among & among)

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert isinstance(look, PatientSnapshot)
        return self.where(look.included if entered_by else ~look.included)

    @cached_property
    def of_subgroup(self) -> Self:
        assert self.patients.subgroup is not None
        return replace(self.where(self.patients.subgroup), populations=None)

    @property
    def blinded(self) -> Self:
        """With every patient on the control, beside one arm that has none."""
        patients = replace(self.patients, arms=1, group=np.zeros_like(self.patients.group))
        return replace(self, patients=patients, arms=np.ones_like(self.arms[:1]))

    @property
    def toward_looks(self) -> Bools | None:
        """Where the subgroup goes on alone, only its members count toward a look."""
        populations, subgroup = self.populations, self.patients.subgroup
        if populations is None or subgroup is None or populations[FULL].all():
            return self.among
        counted = subgroup | (populations[FULL] | ~populations.any(axis=0))[:, None]
        return counted if self.among is None else counted & self.among

    def decided_after(self, lag: float) -> Self:
        """As a look whose decision takes this long, while these patients go on entering."""
        if not lag:
            return self
        later = replace(self, at=self.at + lag)
        return self.with_state(lag=lag, overrun=later.size - self.size)

    # Who is counted

    @property
    def cut(self) -> Floats:
        return self.at + self.patients.tolerance

    @cached_property
    def included(self) -> Bools:
        """By trial and patient: who has entered, and is counted."""
        entered = self.patients.entry <= self.cut[:, None]
        return entered if self.among is None else entered & self.among

    def known(self, name: str) -> Bools:
        """By trial and patient: whose outcome, or whose event, has come."""
        due = self.patients.known_at(name) <= self.cut[:, None]
        return due & self.included & self.patients.courses[name].observed

    @cached_property
    def strata(self) -> Strata:
        """The full population's test is stratified by the subgroup too.

        Go through the patients once, whatever the number of strata: add to the sums of each one's
        own stratum, or take them in the order of `kernels.counts.by_stratum`.
        """
        patients = self.patients
        strata = patients.strata or Strata.single(patients.group.shape)
        if patients.subgroup is None or self.populations is None:
            return strata
        return strata.split_by(patients.subgroup)

    def count(self, counted: Bools) -> Ints:
        """By group and trial."""
        from phase23.trial.samplers.kernels.counts import group_counts

        return group_counts(self.patients.group, counted, self.patients.arms + 1)

    @cached_property
    def enrolled(self) -> Ints:
        return self.count(self.included)

    @property
    def enrolled_by_stratum(self) -> Ints:
        from phase23.trial.samplers.kernels.counts import stratum_counts

        if self.strata.number == 1:
            return self.enrolled[None]
        patients = self.patients
        return stratum_counts(patients.group, self.strata, self.included, patients.arms + 1)

    @cached_property
    def size(self) -> Ints:
        from phase23.trial.samplers.kernels.counts import entered_by

        if self.among is not None:
            return self.enrolled.sum(axis=0)
        return entered_by(self.patients.entry, self.cut)

    def unlisted_at_risk(self, name: str) -> Ints:
        """Those who are not among `patients`: by group, trial and event, the longest time first."""
        return np.zeros((2, self.patients.trials, 0), np.int64)

    @property
    def lots(self) -> Ints:
        return randomization_lots(self.patients.group, self.patients.arms)

    def _count_outcomes(self, endpoint: Endpoint) -> Ints:
        return endpoint.counts(self)

    def events(self, name: str) -> Ints:
        endpoint = self.endpoints[name]
        return endpoint.events(self) if endpoint.has_recurrent_events else self.outcomes(name)

    def lost(self, name: str) -> Ints:
        due = self.patients.known_at(name) <= (self.date + self.patients.tolerance)[:, None]
        return self.count(due & self.included & ~self.patients.courses[name].observed)

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        found = endpoint.statistic.of(endpoint, self, arms)
        if self.patients.strata is None or self.patients.is_simulated:
            return found
        if not (informed := found.has_data & arms).any():
            return found
        pooled = replace(self, patients=replace(self.patients, strata=None))
        shares = found.weight / pooled._compare(endpoint, arms).weight
        return replace(found, efficiency=float(shares[informed].mean()))

    def date_of(self, timing: Timing) -> Floats:
        return self.patients.date_of_look(timing, self.arms, self.toward_looks)

    def data_file(self, trial: int) -> dict[str, Array]:
        patients, rows = self.patients, (trial, self.included[trial])
        columns: dict[str, Array] = {"arm": patients.group[rows], "entry": patients.entry[rows]}
        for name, endpoint in patients.endpoints.items():
            own = patients.courses[name].of_patients(rows)
            columns |= endpoint.written(own, patients.entry[rows], self.at[trial])
        return columns

    def strata_of(self, trial: int) -> Array | None:
        strata = self.patients.strata
        return None if strata is None else strata.of_patient[trial, self.included[trial]]

    def subgroup_members(self, trial: int) -> Bools | None:
        subgroup = self.patients.subgroup
        return None if subgroup is None else subgroup[trial, self.included[trial]]


def randomization_lots(group: Ints, arms: int) -> Ints:
    """The randomization list draws the lots: the arm that got a patient first wins a tie."""
    first = group[:, : 50 * arms]
    return np.array([(first == arm + 1).argmax(axis=1) for arm in range(arms)])
