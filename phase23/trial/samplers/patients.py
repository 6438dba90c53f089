"""The patients of many trials with their whole course. A real data file is a batch of one.

Arrays go by trial and patient, in order of entry. Without a clock, the n-th patient enters at the
time n and outcomes have no delay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phase23.protocol.data import TIME_TOLERANCE, TrialData
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.strata import Strata
from phase23.trial.timing import Timing


@dataclass(frozen=True)
class Patients:
    arms: int  # experimental ones
    endpoints: Mapping[str, Endpoint]
    entry: Floats  # infinite for those who never enter
    group: Ints  # 0 is the control
    courses: Mapping[str, Course]  # by endpoint
    subgroup: Bools | None = None
    strata: Strata | None = None
    tolerance: float = 0  # real dates this close to a cut fall on it
    is_simulated: bool = True

    @property
    def trials(self) -> int:
        return len(self.entry)

    def known_at(self, name: str) -> Floats:
        """The date of each outcome, or of the end of each follow-up."""
        return self.entry + self.endpoints[name].wait(self.courses[name])

    def date_of_look(self, timing: Timing, arms: Bools, among: Bools | None = None) -> Floats:
        """With these arms open; infinite where its count is never reached."""
        name = timing.endpoint.name
        if timing.also:
            return np.max([self.date_of_look(part, arms, among) for part in timing.parts], axis=0)
        if timing.time is not None:
            return np.full(self.trials, float(timing.time))
        if not np.any(timing.count):
            return self.last_news(name)
        if timing.counts_outcomes:
            return self.outcome_date(name, self.needed_for(timing, arms, among))
        if timing.per != "arm":
            return self.date_of(name, *timing.pooled(arms), among)
        counts = timing.by_group(arms)
        alone = np.eye(len(counts), dtype=bool)[..., None].repeat(self.trials, axis=2)
        dates = [self.date_of(name, *each, among) for each in zip(counts, alone, strict=True)]
        return np.max(dates, axis=0, where=counts > 0, initial=0)

    def needed_for(self, timing: Timing, arms: Bools, among: Bools | None = None) -> Ints:
        """Of a look that counts outcomes: the last of these patients completes it."""
        if timing.also:
            return np.max([self.needed_for(part, arms, among) for part in timing.parts], axis=0)
        if timing.per == "arm":
            return self.patients_needed_by_group(timing.endpoint.name, timing.by_group(arms), among)
        return self.patients_needed(timing.endpoint.name, *timing.pooled(arms), among)

    def patients_needed(
        self, name: str, count: Ints, groups: Bools, among: Bools | None = None
    ) -> Ints:
        """How many must enter for `count` outcomes to come, in the groups marked for each trial.

        It is one more than the arrays hold, if those do not suffice.
        """
        from phase23.trial.samplers.kernels.counts import patients_needed

        quota, wanted = (~groups).astype(np.int64), np.array([count, 0 * count])
        return patients_needed(self.group, self._counted(name, among), quota, wanted)

    def patients_needed_by_group(self, name: str, counts: Ints, among: Bools | None = None) -> Ints:
        """The same, for every group to have its own count."""
        from phase23.trial.samplers.kernels.counts import patients_needed

        own = np.arange(len(counts)).repeat(self.trials).reshape(counts.shape)
        return patients_needed(self.group, self._counted(name, among), own, counts)

    def date_of(self, name: str, count: Ints, groups: Bools, among: Bools | None = None) -> Floats:
        """When `count` events are in, in those groups; infinite if they never are."""
        from phase23.trial.samplers.kernels.counts import event_dates

        endpoint, course = self.endpoints[name], self.courses[name]
        if endpoint.has_recurrent_events:
            counted = np.take_along_axis(groups.T, self.group, axis=1)
            counted = counted if among is None else counted & among
            return endpoint.date_of_events(course, self.entry, counted, count)
        counted = self._counted(name, among)
        return event_dates(self.entry, course.value, self.group, counted, groups, count)

    def outcome_date(self, name: str, needed: Ints) -> Floats:
        """When the outcome of the last of so many patients is due."""
        size = self.entry.shape[1]
        last = self.entry[np.arange(self.trials), np.clip(needed, 1, size) - 1]
        return np.where(needed > size, np.inf, last + self.endpoints[name].delay)

    def last_news(self, name: str) -> Floats:
        """When the last patient has entered, and the last outcome or event has come."""
        endpoint, course = self.endpoints[name], self.courses[name]
        dates = np.where(course.observed, self.known_at(name), self.entry)
        if endpoint.is_seen_under_way:
            dates = np.maximum(dates, self.entry + endpoint.last_seen(course))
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
    columns = {name: values[row].astype(float) for name, values in data.columns.items()}
    courses = {endpoint.name: endpoint.read(columns) for endpoint in endpoints}
    numbers = np.arange(1.0, row.size + 1).reshape(1, -1)
    entry = columns.get("entry", numbers)
    return Patients(
        len(data.labels) - 1,
        {endpoint.name: endpoint for endpoint in endpoints},
        entry,
        data.arm[row].astype(np.int64),
        courses,
        None if subgroup is None else columns[subgroup] == 1,
        None if data.stratum is None else Strata.of(data.stratum[row], int(data.stratum.max()) + 1),
        TIME_TOLERANCE * float(np.abs(entry).mean()),
        is_simulated=False,
    )
