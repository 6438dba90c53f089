"""From a data file to the model's patients, and to the look that the analysis stands for."""

from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.patients import Patients, accrual_if_expanded
from phase23.designs.inoue.setup import plan_of
from phase23.designs.inoue.spec import Trial
from phase23.errors import InputError
from phase23.protocol.data import TrialData
from phase23.stats.accrual import enrolled_by
from phase23.stats.arrays import Bools

_LEEWAY = 0.1  # of the time to the next look, by which an analysis or a follow-up may be off
_ROWS_SHOWN = 5


class Occasion(NamedTuple):
    now: float
    look: int  # the planned look whose rules apply, from 0
    expanded_at: float | None  # None if phase III has not been decided before now


class Intake:
    """What is assumed goes into `notes`, and what is off the plan into `warnings`."""

    def __init__(self, trial: Trial, data: TrialData, expanded_at: float | None) -> None:
        self.trial, self.plan, self.data = trial, plan_of(trial), data
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._leeway = _LEEWAY * np.diff(self.plan.looks).min()
        now = self._now()
        look = self._nearest_look(now)
        self.occasion = Occasion(now, look, self._expansion(now, look, expanded_at))
        self.patients = self._patients()
        self._check_accrual()

    def _now(self) -> float:
        if self.data.at is not None:
            return float(self.data.at)
        now = float((self.data.columns["entry"] + self.data.columns["time"]).max())
        self.notes.append(f"Without --at, the analysis is dated at the last follow-up: {now:g}.")
        return now

    def _nearest_look(self, now: float) -> int:
        look = int(np.abs(self.plan.looks - now).argmin())
        if abs(self.plan.looks[look] - now) > self._leeway:
            self.warnings.append(
                f"No look is planned at time {now:g}. The rules of the nearest apply: look "
                f"{look + 1}, at {self.plan.looks[look]:g}."
            )
        return look

    def _expansion(self, now: float, look: int, given: float | None) -> float | None:
        early = self.plan.looks[: self.plan.phase2_looks]
        if given is None and look >= len(early):
            self.notes.append(
                f"Without --expanded-at, phase III is taken as decided at {early[-1]:g}, the last "
                "phase II look."
            )
            return float(early[-1])
        if given is None:
            if look:
                self.notes.append("Without --expanded-at, phase III is taken as not yet decided.")
            return None
        if not 0 <= given <= now:
            raise InputError(f"--expanded-at must lie between 0 and the analysis time, {now:g}.")
        if np.abs(early - given).min() > self._leeway:
            self.warnings.append(f"--expanded-at {given:g} is not the time of a phase II look.")
        is_being_decided = look == 0 or (given == now and look < len(early))
        return None if is_being_decided else float(given)

    def _patients(self) -> Patients:
        columns, outcome_time = self.data.columns, self.trial.outcome_time
        entry, time = (np.array(columns[name], float) for name in ("entry", "time"))
        died, outcome = columns["event"] == 1, columns["outcome"]
        # Rounding must not cost a patient the outcome that was seen just in time.
        due, seen = time >= outcome_time * (1 - 1e-9), ~np.isnan(outcome)
        overdue = ~seen & (time > outcome_time)
        self._warn(
            seen & ~due,
            f"have an outcome before the outcome time ({outcome_time:g}). It is not used",
        )
        self._warn(
            overdue,
            f"lack an outcome after the outcome time ({outcome_time:g}). The model cannot use "
            "their follow-up beyond it, or their deaths; fill in the outcomes if you can",
        )
        self._warn(
            ~died & (entry + time < self.occasion.now - self._leeway),
            "were last seen alive well before the analysis. Predictions assume that their "
            "follow-up resumes now",
        )
        stratum = np.zeros(len(time), np.int64)
        for bit, name in enumerate(self.trial.covariates):
            stratum += columns[name].astype(np.int64) << bit
        state = np.where(seen & due, outcome + 1, 0).astype(np.int64)
        time[overdue] = outcome_time
        return Patients(
            entry, np.array(self.data.arm, np.int64), stratum, state, time, died & ~overdue
        )

    def _warn(self, which: Bools, what: str) -> None:
        if count := int(which.sum()):
            rows = ", ".join(map(str, self.data.rows[which][:_ROWS_SHOWN]))
            more = " and more" if count > _ROWS_SHOWN else ""
            self.warnings.append(f"{count} of the patients (row {rows}{more}) {what}.")

    def _check_accrual(self) -> None:
        now, _, expanded_at = self.occasion
        enrolled, limit = len(self.data.arm), self.plan.max_patients
        accrual = accrual_if_expanded(self.plan, now if expanded_at is None else expanded_at)
        planned = min(enrolled_by(accrual, now), limit)
        if enrolled > limit:
            self.warnings.append(
                f"The data hold {enrolled} patients, more than the {limit} planned."
            )
        elif abs(enrolled - planned) > max(0.2 * planned, 4 * planned**0.5):
            self.warnings.append(
                f"The data hold {enrolled} patients, where the plan has about {planned:.0f} by "
                f"time {now:g} of the trial. Predictions assume the planned rates from now on."
            )
        for arm in np.setdiff1d([0, 1], self.data.arm):
            self.warnings.append(f"Arm {self.data.labels[arm]} has no patients: its prior decides.")
