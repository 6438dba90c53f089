"""From a data file to the model's patients, as they were known at any time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phase23.designs.inoue.model import DROPPED_OUT, FOLLOWED, OUTCOME_MISSING, ROUNDING
from phase23.designs.inoue.patients import KnownPatients, accrual_if_expanded
from phase23.designs.inoue.setup import plan_of
from phase23.designs.inoue.spec import Trial
from phase23.errors import InputError
from phase23.protocol.data import TrialData
from phase23.stats.accrual import enrolled_by
from phase23.stats.arrays import Bools
from phase23.trial.binary_outcomes import LOST, marked_lost, some_rows

_LAG = 0.1  # of the least time between looks, by which a follow-up may be behind
_UNUSUAL = 4  # standard deviations of a count
_MANY = 16  # patients who come, or fail to, and so show whether the trial has stopped


class Intake:
    def __init__(self, trial: Trial, data: TrialData) -> None:
        self.trial, self.plan, self.data = trial, plan_of(trial), data
        self._last_seen = data.columns["entry"] + data.columns["time"]
        self.now = float(self._last_seen.max() if data.at is None else data.at)
        self._spacing = float(np.diff(self.plan.looks).min())
        self._lost_is_covariate = LOST.name in map(str.casefold, trial.covariates)

    @cached_property
    def patients(self) -> KnownPatients:
        """All in the file. The reader has cut it at `at`, which may be a whole day."""
        return self.known_at(np.inf)

    @property
    def followed_until(self) -> float:
        """The last follow-up in the file. It is infinite if there is nobody left to follow."""
        return float(self._last_seen.max()) if self._followed.any() else np.inf

    def if_the_unseen_have_left(self) -> KnownPatients | None:
        """With those lost who have missed a whole look. None if the file says, or nobody has."""
        unseen = self._followed & (self._last_seen < self.now - self._spacing)
        if LOST.name in self.data.columns or self._lost_is_covariate or not unseen.any():
            return None
        return self.patients._replace(lost=np.where(unseen, DROPPED_OUT, self.patients.lost))

    def accrual_broke_off(self) -> float | None:
        """The last entry, if the plan has had many more patients since."""
        last, rate = float(self.data.columns["entry"].max()), self.plan.phase2_rate
        places = self.plan.max_patients - len(self.data.arm)
        return (
            last
            if min(places, rate * (min(self.now, self.followed_until) - last)) > _MANY
            else None
        )

    def accrual_went_on(self, after: float) -> bool:
        """With more patients than would overrun a stop."""
        return bool((self.data.columns["entry"] > after).sum() > _MANY)

    def require_both_arms(self, time: float) -> None:
        entered = self.data.columns["entry"] <= time * (1 + ROUNDING)
        for arm in np.setdiff1d([0, 1], self.data.arm[entered]):
            raise InputError(
                f"{self.data.source}: arm {self.data.labels[arm]} has no patients at the look at "
                f"{time:g}, so its prior alone would decide. `entry` counts from the trial's "
                "start. If no look was held then, give the times of those that were with --at and "
                "--previous."
            )

    @property
    def _followed(self) -> Bools:
        return ~self.patients.died & (self.patients.lost == FOLLOWED)

    def known_at(self, cut: float) -> KnownPatients:
        """A patient who was followed to the cut had not left yet, whatever a later file says."""
        columns, outcome_time = self.data.columns, self.trial.outcome_time
        entry, outcome = np.array(columns["entry"], float), columns["outcome"]
        goes_on = self._last_seen > cut * (1 + ROUNDING)
        time = np.where(goes_on, np.maximum(cut - entry, 0), columns["time"])
        died = (columns["event"] == 1) & ~goes_on
        until = min(cut, np.inf if self.data.at is None else self.data.at)
        left = marked_lost(self.data) & ~died & (self._last_seen < until * (1 - ROUNDING))
        # Rounding must not cost a patient the outcome that was seen just in time.
        due, seen = time >= outcome_time * (1 - ROUNDING), ~np.isnan(outcome)
        overdue = ~seen & (time > outcome_time * (1 + ROUNDING))
        stratum = np.zeros(len(time), np.int64)
        for bit, name in enumerate(self.trial.covariates):
            stratum += columns[name].astype(np.int64) << bit
        lost = np.where(left & (not self._lost_is_covariate), DROPPED_OUT, FOLLOWED)
        known = KnownPatients(
            entry=entry,
            arm=np.array(self.data.arm, np.int64),
            stratum=stratum,
            state=np.where(seen & due, outcome + 1, 0).astype(np.int64),
            time=np.where(overdue, outcome_time, time),
            died=died & ~overdue,
            lost=np.where(overdue, OUTCOME_MISSING, lost).astype(np.int64),
        )
        entered = entry <= cut * (1 + ROUNDING)
        return KnownPatients._make(column[entered] for column in known)

    def notes(self) -> Iterator[str]:
        if self.data.at is None:
            yield f"Without --at, the analysis is dated at the last follow-up: {self.now:g}."

    def patient_warnings(self) -> Iterator[str]:
        patients, outcome_time = self.patients, self.trial.outcome_time
        for which, what in (
            (
                ~np.isnan(self.data.columns["outcome"]) & (patients.state == 0),
                f"have an outcome before the outcome time ({outcome_time:g}). It is not used",
            ),
            (
                patients.lost == OUTCOME_MISSING,
                f"lack an outcome after the outcome time ({outcome_time:g}). The model cannot use "
                "their follow-up beyond it, or their deaths, and predicts that outcomes go on "
                "being missed as often; fill them in if you can",
            ),
            (
                self._followed & (self._last_seen < self.now - _LAG * self._spacing),
                "were last seen alive well before the analysis. Predictions assume that their "
                "follow-up resumes now; mark those who have left with 1 in a column `lost`",
            ),
        ):
            if which.any():
                yield f"{some_rows(self.data, which)} {what}."

    def accrual_warnings(self, expanded_at: float | None) -> Iterator[str]:
        now, enrolled, limit = self.now, len(self.data.arm), self.plan.max_patients
        accrual = accrual_if_expanded(self.plan, now if expanded_at is None else expanded_at)
        planned = min(enrolled_by(accrual, now), limit)
        if enrolled > limit:
            yield f"The data hold {enrolled} patients, more than the {limit} planned."
        elif abs(enrolled - planned) > max(0.2 * planned, _UNUSUAL * planned**0.5):
            yield (
                f"The data hold {enrolled} patients, where the plan has about {planned:.0f} by "
                f"time {now:g} of the trial. Predictions assume the planned rates from now on."
            )
        treated, share = int(self.data.arm.sum()), self.plan.ratio[1] / sum(self.plan.ratio)
        if abs(treated - share * enrolled) > _UNUSUAL * (enrolled * share * (1 - share)) ** 0.5:
            yield (
                f"The experimental arm has {treated} of the {enrolled} patients, where "
                f"`trial.allocation` gives it {share:.0%}. Predictions assume the planned ratio."
            )
