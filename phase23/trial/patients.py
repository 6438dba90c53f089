"""The patients of many trials with their whole course. A real data file is a batch of one.

Arrays go by trial and patient, in order of entry. Without a clock, the n-th patient enters at the
time n and outcomes have no delay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phase23.protocol.data import TIME_TOLERANCE, TrialData
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint


class Course(NamedTuple):
    """What becomes of the patients on one endpoint."""

    value: Floats  # the outcome; for survival, the time from entry to the event or to censoring
    observed: Bools  # the outcome is obtained; for survival, the time ends in an event
    origin: float = 0  # near the values, so that their squares keep their digits


@dataclass(frozen=True)
class Patients:
    arms: int  # experimental ones
    endpoints: Mapping[str, Endpoint]
    entry: Floats  # infinite for those who never enter
    group: Ints  # 0 is the control
    courses: Mapping[str, Course]  # by endpoint
    subgroup: Bools | None = None
    stratum: Ints | None = None
    tolerance: float = 0  # real dates this close to a cut fall on it

    @property
    def trials(self) -> int:
        return len(self.entry)

    def known_at(self, name: str) -> Floats:
        """The date of each outcome, or of the end of each follow-up."""
        endpoint = self.endpoints[name]
        return self.entry + (self.courses[name].value if endpoint.is_survival else endpoint.delay)

    def patients_needed(
        self, name: str, count: Ints, groups: Bools, among: Bools | None = None
    ) -> Ints:
        """How many must enter for `count` outcomes to come, in the groups marked for each trial.

        It is one more than the arrays hold, if those do not suffice.
        """
        from phase23.trial.kernels.counts import patients_needed

        quota, wanted = (~groups).astype(np.int64), np.array([count, 0 * count])
        return patients_needed(self.group, self._counted(name, among), quota, wanted)

    def patients_needed_by_group(self, name: str, counts: Ints, among: Bools | None = None) -> Ints:
        """The same, for every group to have its own count."""
        from phase23.trial.kernels.counts import patients_needed

        own = np.arange(len(counts)).repeat(self.trials).reshape(counts.shape)
        return patients_needed(self.group, self._counted(name, among), own, counts)

    def date_of(self, name: str, count: Ints, groups: Bools, among: Bools | None = None) -> Floats:
        """When `count` outcomes or events are in, in those groups; infinite if they never are."""
        from phase23.trial.kernels.counts import event_dates

        if self.endpoints[name].is_survival:
            time, counted = self.courses[name].value, self._counted(name, among)
            return event_dates(self.entry, time, self.group, counted, groups, count)
        return self.outcome_date(name, self.patients_needed(name, count, groups, among))

    def outcome_date(self, name: str, needed: Ints) -> Floats:
        """When the outcome of the last of so many patients is due."""
        size = self.entry.shape[1]
        last = self.entry[np.arange(self.trials), np.clip(needed, 1, size) - 1]
        return np.where(needed > size, np.inf, last + self.endpoints[name].delay)

    def last_news(self, name: str) -> Floats:
        """When the last patient has entered, and the last outcome or event has come."""
        dates = np.where(self.courses[name].observed, self.known_at(name), self.entry)
        return dates.max(axis=1, where=self.entry < np.inf, initial=0)

    def _counted(self, name: str, among: Bools | None) -> Bools:
        observed = self.courses[name].observed
        return observed if among is None else observed & among


def entry_order(data: TrialData) -> Ints:
    """The rows of a file in the order of `real_patients`: by entry, or else as they stand."""
    return np.argsort(data.columns.get("entry", np.zeros(len(data.arm))), kind="stable")


def real_patients(
    data: TrialData,
    endpoints: Sequence[Endpoint],
    subgroup: str | None = None,
    order: Ints | None = None,
) -> Patients:
    """A file's patients, in `order`. `subgroup` names the column that marks its members."""
    row = (entry_order(data) if order is None else order).reshape(1, -1)
    courses = {}
    for endpoint in endpoints:
        value = data.columns[endpoint.name][row].astype(float)
        if endpoint.is_survival:
            courses[endpoint.name] = Course(value, data.columns[endpoint.event_column][row] == 1)
        else:
            known = ~np.isnan(value)
            origin = value[known][0] if endpoint.kind == "normal" and known.any() else 0
            courses[endpoint.name] = Course(value, known, float(origin))
    numbers = np.arange(1.0, row.size + 1).reshape(1, -1)
    entry = data.columns["entry"][row].astype(float) if "entry" in data.columns else numbers
    return Patients(
        len(data.labels) - 1,
        {endpoint.name: endpoint for endpoint in endpoints},
        entry,
        data.arm[row].astype(np.int64),
        courses,
        None if subgroup is None else data.columns[subgroup][row] == 1,
        None if data.stratum is None else data.stratum[row],
        TIME_TOLERANCE * float(np.abs(entry).mean()),
    )
