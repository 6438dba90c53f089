"""One allocation trial, real or simulated, replayed through the steps that the simulation takes."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from phase23.designs.allocation import conduct
from phase23.designs.allocation.plan import Status, plan_of, rejected, starting_arms
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import AnalysisOptions
from phase23.stats.arrays import Array, Bools
from phase23.trial.binary_history import IMPLAUSIBLE
from phase23.trial.binary_outcomes import PatientHistory


class Replay:
    """The state of the arms after a trial's history, and at each look on the way.

    A look knows the outcomes that had been reported by then, and what it decides stands. Patients
    who enter a closed arm, or a trial that has stopped, change nothing.
    """

    def __init__(
        self,
        spec: AllocationSpec,
        history: PatientHistory,
        looks: Collection[int],
        options: AnalysisOptions,
        is_ordered: bool = True,
    ) -> None:
        self.spec, self.history, self.options = spec, history, options
        self.plan, self.arms = plan_of(spec), starting_arms(spec)
        self.looks: dict[int, Array] = {}  # the arms, by the number enrolled
        self.enrolled, self.is_stopped = 0, False
        # Departures from the rules, by arm.
        self.opened_off_plan: dict[int, int] = {}  # the patients enrolled before it opened
        self.overran: dict[int, int] = {}  # the number enrolled as it first took one when closed
        # The chance that randomization gives it none of the patients since its last.
        self._passed_over = np.ones(len(self.arms))
        self._is_ordered = is_ordered
        self._last_patient = {arm: patient for patient, arm in enumerate(history.arm.tolist())}
        self._unseen = ~np.isnan(history.value)
        # By patient, the counts of the period in which the patient entered.
        self._periods: list[Array] = []
        if is_ordered:
            self._postpone_late_arms()
        self._run(looks)

    @property
    def is_full(self) -> bool:
        return self.enrolled >= self.spec.parameters.max_patients

    @property
    def is_accruing(self) -> bool:
        return not (self.is_stopped or self.is_full or self.options.final)

    @property
    def is_waiting(self) -> bool:
        """Whether accrual is over, and the final analysis still lacks outcomes."""
        is_due = self.is_full and not (self.is_stopped or self.options.final)
        return is_due and bool(self.history.pending.any())

    @property
    def is_complete(self) -> bool:
        """Whether the final analysis is held."""
        return not (self.is_stopped or self.is_accruing or self.is_waiting)

    @property
    def winners(self) -> Bools:
        """The arms that have beaten the control so far."""
        if self.is_complete:
            return rejected(self.spec, self.arms, final=True)
        return np.asarray(self.arms["status"] == Status.GRADUATED)

    @property
    def statuses(self) -> list[str]:
        """By experimental arm. At the end, an open arm is `superior` or `not superior`."""
        names = [Status(status).name.lower() for status in self.arms["status"]]
        if not self.is_accruing and not self.is_waiting:
            for arm, won in enumerate(self.winners):
                if names[arm] == "open" and self.is_stopped:
                    names[arm] = "stopped"
                elif names[arm] == "open":
                    names[arm] = "superior" if won else "not superior"
        return names[1:]

    @property
    def idle(self) -> Sequence[int]:
        """The experimental arms that went without patients for longer than chance can explain."""
        if not self._is_ordered:
            return []
        return [arm for arm in range(1, len(self.arms)) if self._passed_over[arm] < IMPLAUSIBLE]

    def _postpone_late_arms(self) -> None:
        """An arm that did not open when planned must not be compared with the earlier controls."""
        least_share = (1 - self.plan.control_floor) / len(self.arms)  # during a burn-in
        longest_wait = math.log(IMPLAUSIBLE) / math.log1p(-least_share)
        given = self.history.arm
        for arm, planned in enumerate(self.arms["joins"].tolist()):
            first = int(np.argmax(given == arm)) if arm in self._last_patient else len(given)
            if arm and first - planned > longest_wait:
                self.arms["joins"][arm] = self.opened_off_plan[arm] = first

    def _run(self, looks: Collection[int]) -> None:
        held = set(looks)
        self._admit()
        for arm in self.history.arm.tolist():
            self._enrol(arm)
            self._drop_as_recorded()
            if self.enrolled in held:
                self._observe(self.history.is_reported(self.enrolled))
                self._look()
            self._admit()
            if self.is_stopped:
                return
        self._observe(np.ones(self.enrolled, bool))
        if self.options.interim:
            self._look()

    def _enrol(self, arm: int) -> None:
        if arm and self.arms["status"][arm] == Status.WAITING:
            self.arms["status"][arm] = Status.OPEN
            self.arms["joins"][arm] = self.opened_off_plan[arm] = self.enrolled
            conduct.set_shares(self.plan, self.arms)
        elif self.arms["status"][arm] > Status.OPEN:
            self.overran.setdefault(arm, self.enrolled + 1)
        is_new = self.enrolled in self.looks or self.enrolled in self.arms["joins"]
        self._periods.append(conduct.new_period(self.arms) if is_new else self._periods[-1])
        self._passed_over *= 1 - self.arms["share"]
        self._passed_over[arm] = 1
        self.arms["patients"][arm] += 1
        self.enrolled += 1

    def _drop_as_recorded(self) -> None:
        """An arm that the trial dropped of its own accord closes with its last patient."""
        for arm in self.options.dropped or ():
            is_open = self.arms["status"][arm] <= Status.OPEN
            if is_open and self._last_patient.get(arm, -1) < self.enrolled:
                self.arms["status"][arm] = Status.DROPPED

    def _observe(self, is_reported: Bools) -> None:
        for patient in np.flatnonzero(self._unseen[: self.enrolled] & is_reported).tolist():
            arm, success = self.history.arm[patient], bool(self.history.value[patient])
            conduct.observe(self.plan, self.arms, self._periods[patient], patient, arm, success)
            self._unseen[patient] = False

    def _look(self) -> None:
        conduct.interim_look(self.plan, self.arms)
        self._admit()
        self.looks[self.enrolled] = self.arms.copy()

    def _admit(self) -> None:
        self.is_stopped = conduct.admit(self.plan, self.arms, self.enrolled) == conduct.OVER
        conduct.set_shares(self.plan, self.arms)
