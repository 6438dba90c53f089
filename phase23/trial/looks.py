"""When a look falls, and what a rule can do there."""

from collections.abc import Callable, Iterator, Sequence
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
        dates = [patients.date_of(self.endpoint, *quota, among) for quota in self._quotas(arms)]
        return np.max(dates, axis=0, where=self._needs(arms), initial=0)

    def counts_outcomes(self, patients: Patients) -> bool:
        return self.time is None and not patients.endpoints[self.endpoint].is_survival

    def patients_needed(self, patients: Patients, arms: Bools, among: Bools | None = None) -> Ints:
        """Of a look that counts outcomes: the last of these patients completes it."""
        quotas = self._quotas(arms)
        needed = [patients.patients_needed(self.endpoint, *quota, among) for quota in quotas]
        return np.max(needed, axis=0, where=self._needs(arms), initial=0)

    def counted(self, snapshot: Snapshot) -> Floats:
        """What the look has of its count. With `per` arm, it is that of the group that lags."""
        among = counted_patients(snapshot.patients, snapshot.populations)
        counted = snapshot if among is None else snapshot.where(among)
        counts, groups = counted.outcomes(self.endpoint).astype(float), with_control(snapshot.arms)
        if self.per == "arm":
            counts[0] *= self.allocation
            return counts.min(axis=0, where=groups, initial=np.inf)
        return counts[0] if self.per == "control" else counts.sum(axis=0, where=groups)

    def _needs(self, arms: Bools) -> Bools | bool:
        return with_control(arms) if self.per == "arm" else True

    def _quotas(self, arms: Bools) -> Iterator[tuple[Ints, Bools]]:
        """Each count that must be reached, with the groups that count toward it."""
        groups = with_control(arms)
        count = np.full(arms.shape[1], self.count, np.int64)
        if self.per == "trial":
            yield count, groups
            return
        for group in range(len(groups) if self.per == "arm" else 1):
            alone = np.zeros_like(groups)
            alone[group] = True
            ratio = self.allocation if self.per == "arm" and group == 0 else 1
            yield np.maximum(np.floor(count / ratio + 0.5), 1).astype(np.int64), alone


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
    return snapshot, actions


def counted_patients(patients: Patients, populations: Bools | None) -> Bools | None:
    """Where the subgroup goes on alone, only its members count toward a look."""
    if populations is None or patients.subgroup is None or populations[FULL].all():
        return None
    return patients.subgroup | (populations[FULL] | ~populations.any(axis=0))[:, None]
