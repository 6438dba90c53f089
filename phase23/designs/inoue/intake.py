"""From a data file to the model's patients, and to the look that the analysis stands for."""

from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import DROPPED_OUT, FOLLOWED, OUTCOME_MISSING, ROUNDING
from phase23.designs.inoue.patients import KnownPatients, accrual_if_expanded
from phase23.designs.inoue.setup import plan_of
from phase23.designs.inoue.spec import Trial
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.stats.accrual import enrolled_by
from phase23.stats.arrays import Bools
from phase23.trial.binary_outcomes import LOST, marked_lost, some_rows

_LEEWAY = 0.1  # of the time to the next look, by which an analysis or a follow-up may be off
_UNUSUAL = 4  # standard deviations of a count


class Occasion(NamedTuple):
    now: float
    look: int  # the planned look whose rules apply, from 0
    expanded_at: float | None  # None if phase III has not been decided before now


class Intake:
    """What is off the plan or could change the decision is a warning, and the rest a note."""

    def __init__(self, trial: Trial, data: TrialData, options: AnalysisOptions) -> None:
        self.trial, self.plan, self.data = trial, plan_of(trial), data
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._leeway = _LEEWAY * np.diff(self.plan.looks).min()
        now = self._now()
        nearest = int(np.abs(self.plan.looks - now).argmin())
        look = self._look(now, nearest, options)
        self.occasion = Occasion(now, look, self._expansion(now, nearest, options.expanded_at))
        self.patients = self._patients()
        self._check_accrual()

    def _now(self) -> float:
        if self.data.at is not None:
            return float(self.data.at)
        now = float((self.data.columns["entry"] + self.data.columns["time"]).max())
        self.notes.append(f"Without --at, the analysis is dated at the last follow-up: {now:g}.")
        return now

    def _look(self, now: float, nearest: int, options: AnalysisOptions) -> int:
        looks, last = self.plan.looks, len(self.plan.looks) - 1
        look = last if options.final else min(nearest, last - 1) if options.interim else nearest
        if look != nearest:
            flag = "--final" if options.final else "--interim"
            self.warnings.append(
                f"With {flag}, the rules of look {look + 1}, planned at {looks[look]:g}, apply at "
                f"time {now:g}. The simulated error rates do not cover that."
            )
        elif abs(looks[look] - now) > self._leeway:
            self.warnings.append(
                f"No look is planned at time {now:g}. The rules of the nearest apply: look "
                f"{look + 1}, at {looks[look]:g}."
            )
        return look

    def _expansion(self, now: float, look: int, given: float | None) -> float | None:
        early = self.plan.looks[: self.plan.phase2_looks]
        if given is None and look >= len(early):
            # The time matters only to the patients yet to come, until the phase III rate begins.
            accruing = len(self.data.arm) < self.plan.max_patients
            matters = accruing and len(early) > 1 and now < early[-1] + self.plan.organize
            (self.warnings if matters else self.notes).append(
                f"Without --expanded-at, phase III is taken as decided at {early[-1]:g}, the last "
                "phase II look."
            )
            return float(early[-1])
        if given is None:
            if look:
                self.warnings.append(
                    "Without --expanded-at, phase III is taken as not yet decided. If that is so, "
                    "give it the time of this analysis."
                )
            return None
        if not 0 <= given <= now:
            raise InputError(f"--expanded-at must lie between 0 and the analysis time, {now:g}.")
        if np.abs(early - given).min() > self._leeway:
            self.warnings.append(f"--expanded-at {given:g} is not the time of a phase II look.")
        is_being_decided = look == 0 or (given >= now * (1 - ROUNDING) and look < len(early))
        return None if is_being_decided else float(given)

    def _patients(self) -> KnownPatients:
        columns, outcome_time = self.data.columns, self.trial.outcome_time
        entry, time = (np.array(columns[name], float) for name in ("entry", "time"))
        died, outcome = columns["event"] == 1, columns["outcome"]
        # Rounding must not cost a patient the outcome that was seen just in time.
        due, seen = time >= outcome_time * (1 - ROUNDING), ~np.isnan(outcome)
        overdue = ~seen & (time > outcome_time * (1 + ROUNDING))
        is_covariate = LOST.name in map(str.casefold, self.trial.covariates)
        left = marked_lost(self.data) & (not is_covariate) & ~died & ~self._followed_to_the_cut()
        self._warn(
            seen & ~due,
            f"have an outcome before the outcome time ({outcome_time:g}). It is not used",
        )
        self._warn(
            overdue,
            f"lack an outcome after the outcome time ({outcome_time:g}). The model cannot use "
            "their follow-up beyond it, or their deaths, and predicts that outcomes go on being "
            "missed as often; fill them in if you can",
        )
        self._warn(
            ~(died | left | overdue) & (entry + time < self.occasion.now - self._leeway),
            "were last seen alive well before the analysis. Predictions assume that their "
            "follow-up resumes now; mark those who have left the trial with 1 in a column `lost`",
        )
        stratum = np.zeros(len(time), np.int64)
        for bit, name in enumerate(self.trial.covariates):
            stratum += columns[name].astype(np.int64) << bit
        state = np.where(seen & due, outcome + 1, 0).astype(np.int64)
        time[overdue] = outcome_time
        lost = np.where(overdue, OUTCOME_MISSING, np.where(left, DROPPED_OUT, FOLLOWED))
        arm = np.array(self.data.arm, np.int64)
        return KnownPatients(
            entry, arm, stratum, state, time, died & ~overdue, lost.astype(np.int64)
        )

    def _followed_to_the_cut(self) -> Bools:
        """Such a patient had not left yet, whatever a later file says."""
        cut = np.inf if self.data.at is None else self.data.at
        return self.data.columns["entry"] + self.data.columns["time"] >= cut * (1 - ROUNDING)

    def _warn(self, which: Bools, what: str) -> None:
        if which.any():
            self.warnings.append(f"{some_rows(self.data, which)} {what}.")

    def _check_accrual(self) -> None:
        now, _, expanded_at = self.occasion
        enrolled, limit = len(self.data.arm), self.plan.max_patients
        accrual = accrual_if_expanded(self.plan, now if expanded_at is None else expanded_at)
        planned = min(enrolled_by(accrual, now), limit)
        if enrolled > limit:
            self.warnings.append(
                f"The data hold {enrolled} patients, more than the {limit} planned."
            )
        elif abs(enrolled - planned) > max(0.2 * planned, _UNUSUAL * planned**0.5):
            self.warnings.append(
                f"The data hold {enrolled} patients, where the plan has about {planned:.0f} by "
                f"time {now:g} of the trial. Predictions assume the planned rates from now on."
            )
        for arm in np.setdiff1d([0, 1], self.data.arm):
            self.warnings.append(f"Arm {self.data.labels[arm]} has no patients: its prior decides.")
        treated, share = int(self.data.arm.sum()), self.plan.ratio[1] / sum(self.plan.ratio)
        if abs(treated - share * enrolled) > _UNUSUAL * (enrolled * share * (1 - share)) ** 0.5:
            self.warnings.append(
                f"The experimental arm has {treated} of the {enrolled} patients, where "
                f"`trial.allocation` gives it {share:.0%}. Predictions assume the planned ratio."
            )
