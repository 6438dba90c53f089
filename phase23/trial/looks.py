"""When a look falls, and what a rule can do there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.patients import Patients
from phase23.trial.population import with_control
from phase23.trial.snapshot import FULL, Snapshot

Per = Literal["trial", "control", "arm"]


class Action(NamedTuple):
    """What a rule decides, trial by trial. None leaves a thing as it is."""

    arms: Bools | None = None  # those that may go on
    populations: Bools | None = None  # those that may go on
    last_count: Ints | None = None  # the outcomes or events of the last look; 0 for no change
    patients: Ints | None = None  # at which enrolment ends; 0 for no change
    confirmed: Bools | None = None  # the hypotheses that are rejected, and so leave the trial


Rule = Callable[[Snapshot], Action]


@dataclass(frozen=True)
class Look:
    endpoint: str  # whose outcomes or events are counted
    count: Ints | int = 0  # 0 waits for the outcomes of all who are enrolled
    per: Per = "trial"  # the control and the open arms together; the control; each open arm
    allocation: float = 1  # with `per` arm, the control needs the count over this
    time: float | None = None  # in place of a count
    pause: bool = False  # enrolment rests from the last patient that the look needs
    rules: Sequence[Rule] = ()
    not_before: Callable[[Snapshot], Floats] | None = None  # given the look as it would fall

    def date(self, patients: Patients, arms: Bools, among: Bools | None = None) -> Floats:
        """Infinite where the count is never reached."""
        if self.time is not None:
            return np.full(patients.trials, float(self.time))
        if not np.any(self.count):
            return patients.last_news(self.endpoint)
        if self.counts_outcomes(patients):
            return patients.outcome_date(self.endpoint, self.patients_needed(patients, arms, among))
        if self.per != "arm":
            return patients.date_of(self.endpoint, *self._pooled(arms), among)
        counts = self._by_group(arms)
        alone = np.eye(len(counts), dtype=bool)[..., None].repeat(patients.trials, axis=2)
        dates = [
            patients.date_of(self.endpoint, *each, among)
            for each in zip(counts, alone, strict=True)
        ]
        return np.max(dates, axis=0, where=counts > 0, initial=0)

    def counts_outcomes(self, patients: Patients) -> bool:
        return self.time is None and not patients.endpoints[self.endpoint].is_survival

    def patients_needed(self, patients: Patients, arms: Bools, among: Bools | None = None) -> Ints:
        """Of a look that counts outcomes: the last of these patients completes it."""
        if self.per == "arm":
            return patients.patients_needed_by_group(self.endpoint, self._by_group(arms), among)
        return patients.patients_needed(self.endpoint, *self._pooled(arms), among)

    def counted(self, snapshot: Snapshot) -> Floats:
        """What the look has of its count. With `per` arm, it is that of the group that lags."""
        among = counted_patients(snapshot.patients, snapshot.populations)
        counted = snapshot if among is None else snapshot.where(among)
        counts, groups = counted.outcomes(self.endpoint).astype(float), with_control(snapshot.arms)
        if self.per == "arm":
            counts[0] *= self.allocation
            return counts.min(axis=0, where=groups, initial=np.inf)
        return counts[0] if self.per == "control" else counts.sum(axis=0, where=groups)

    def _pooled(self, arms: Bools) -> tuple[Ints, Bools]:
        """The count, and the groups that reach it together."""
        count = np.full(arms.shape[1], self.count, np.int64)
        return count, with_control(arms & (self.per == "trial"))

    def _by_group(self, arms: Bools) -> Ints:
        """With `per` arm, each group's own count; 0 for a closed one."""
        counts = np.where(with_control(arms), self.count, 0).astype(np.int64)
        counts[0] = np.maximum(np.floor(counts[0] / self.allocation + 0.5), 1)
        return counts


def review(snapshot: Snapshot, rules: Sequence[Rule]) -> tuple[Snapshot, list[Action]]:
    """Apply the rules in turn, each to the arms and populations that the one before has left."""
    actions = []
    for rule in rules:
        actions.append(action := rule(snapshot))
        arms, populations = snapshot.arms, snapshot.populations
        if action.populations is not None and populations is not None:
            populations = populations & action.populations
            arms = arms & populations.any(axis=0)
        if action.arms is not None:
            arms = arms & action.arms
        snapshot = snapshot.narrowed(arms, populations, action.confirmed)
        if action.last_count is not None:
            snapshot = snapshot.with_last_count(action.last_count)
    return snapshot, actions


def counted_patients(patients: Patients, populations: Bools | None) -> Bools | None:
    """Where the subgroup goes on alone, only its members count toward a look."""
    if populations is None or patients.subgroup is None or populations[FULL].all():
        return None
    return patients.subgroup | (populations[FULL] | ~populations.any(axis=0))[:, None]
