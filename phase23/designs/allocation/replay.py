"""One allocation trial, real or simulated, replayed through the steps that the simulation takes."""

import math
from collections.abc import Sequence

import numpy as np

from phase23.designs.allocation import conduct
from phase23.designs.allocation.plan import Status, look_flags, plan_of, starting_arms
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.data import AnalysisOptions
from phase23.stats.arrays import Array
from phase23.trial.binary import TIE
from phase23.trial.binary_outcomes import PatientHistory, unplanned_analysis

# An arm is not open if randomization would pass it over for so long with less than this chance.
_IMPLAUSIBLE = 1e-5


class Replay:
    """The state of the arms after a trial's history, and at each look on the way.

    Where the history departs from the rules, as when a dropped arm goes on, the history prevails.
    """

    def __init__(
        self,
        spec: AllocationSpec,
        history: PatientHistory,
        labels: Sequence[str],
        options: AnalysisOptions,
    ) -> None:
        self.spec, self.history, self.labels = spec, history, labels
        self.plan, self.arms = plan_of(spec), starting_arms(spec)
        self.looks: dict[int, Array] = {}  # the arms, by the number enrolled
        self.warnings: dict[object, str] = {}  # the first of each kind
        self.over, self.options = False, options
        self._due = 0  # patients whose outcomes have fallen due
        self._last_patient = {arm: patient for patient, arm in enumerate(history.arm.tolist())}
        # By arm: the chance that randomization gives it none of the patients since its last.
        self._passed_over = np.ones(len(self.arms))
        self._postpone_late_arms()
        self._run()

    @property
    def is_complete(self) -> bool:
        """Whether accrual is over, and the final analysis is the next."""
        is_full = len(self.history.arm) >= self.spec.parameters.max_patients
        return bool(self.options.final or (is_full and not self.options.interim))

    def _postpone_late_arms(self) -> None:
        """An arm that did not open when planned must not be compared with the earlier controls."""
        least_share = (1 - self.plan.control_floor) / len(self.arms)  # during a burn-in
        longest_wait = math.log(_IMPLAUSIBLE) / math.log1p(-least_share)
        given = self.history.arm
        for arm, planned in enumerate(self.arms["joins"].tolist()):
            first = int(np.argmax(given == arm)) if arm in self._last_patient else len(given)
            if arm and first - planned > longest_wait:
                self.arms["joins"][arm] = first
                self.warnings[arm] = (
                    f"Arm {self.labels[arm]} was due to open after {planned} patients, but has "
                    f"none of the first {first}. It is taken to have opened only then."
                )

    def _run(self) -> None:
        entry, size = self.history.entry, len(self.history.arm)
        planned = set(np.flatnonzero(look_flags(self.spec)).tolist())
        for enrolled, arm in enumerate(self.history.arm):
            if enrolled in planned:
                due = np.searchsorted(entry + self.plan.delay, entry[enrolled - 1] + TIE, "right")
                self._observe(min(int(due), enrolled))
                self._look(enrolled)
            self._enrol(enrolled, arm)
        self._observe(size)
        self._last_look(size, planned)
        self._warn_of_idle_arms()

    def _last_look(self, size: int, planned: set[int]) -> None:
        limit, options = self.spec.parameters.max_patients, self.options
        if not self.is_complete and (planned or options.interim):
            self._look(size)
        elif not self.is_complete:
            self._admit(size)
        else:  # the final analysis takes the place of any stop
            self.over = False
        if size not in ({limit} if self.is_complete else planned):
            kind = "final analysis" if self.is_complete else "analysis"
            self.warnings["size"] = unplanned_analysis(kind, size)

    def _warn_of_idle_arms(self) -> None:
        idle = (self.arms["status"] == Status.OPEN) & (self._passed_over < _IMPLAUSIBLE)
        for arm in np.flatnonzero(idle).tolist():
            self.warnings["idle", arm] = (
                f"Arm {self.labels[arm]} has had no patient for longer than its share can explain. "
                "The rules have not closed it, so it is taken as open."
            )

    def _observe(self, due: int) -> None:
        for patient in range(self._due, due):
            arm, value = self.history.arm[patient], self.history.value[patient]
            if not np.isnan(value):
                conduct.observe(self.plan, self.arms, patient, arm, bool(value))
        self._due = due

    def _look(self, enrolled: int) -> None:
        conduct.interim_look(self.plan, self.arms)
        for arm in np.flatnonzero(self.arms["status"] > Status.OPEN).tolist():
            if self._last_patient.get(arm, -1) >= enrolled:
                self._keep_open(arm, f"went on after the rules closed it at {enrolled} patients")
        self._admit(enrolled)
        self.looks[enrolled] = self.arms.copy()

    def _admit(self, enrolled: int) -> None:
        self.over = conduct.admit(self.plan, self.arms, enrolled) == conduct.OVER
        conduct.set_shares(self.plan, self.arms)

    def _enrol(self, enrolled: int, arm: int) -> None:
        if conduct.admit(self.plan, self.arms, enrolled) == conduct.OVER:
            self.warnings.setdefault("over", f"By the rules, accrual ended at {enrolled} patients.")
        if arm and self.arms["status"][arm] == Status.WAITING:
            self._keep_open(arm, f"took patient {enrolled + 1}, before it was due to open")
            self.arms["joins"][arm] = enrolled
        conduct.set_shares(self.plan, self.arms)
        self._passed_over *= 1 - self.arms["share"]
        self._passed_over[arm] = 1
        self.arms["patients"][arm] += 1

    def _keep_open(self, arm: int, departure: str) -> None:
        self.arms["status"][arm] = Status.OPEN
        self.warnings.setdefault(arm, f"Arm {self.labels[arm]} {departure}; it is taken as open.")
