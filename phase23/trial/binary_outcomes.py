"""Binary outcomes that are known, pending or lost: in a scenario, and in a trial's data."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple, Protocol, Self

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import Column, TrialData
from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.binary import TIE
from phase23.trial.dropout import Dropout, Missing, by_group, by_group_problems

# 1 for a patient who has left the trial, or whose empty outcome will never be obtained.
LOST = Column("lost", "binary", pending=True, optional=True, unless_named="try")
LOSS_CAVEAT = "Dropout and missing outcomes are unrelated to how a patient would have fared."
LOSS_RULE = (
    "A patient whose outcome is not obtained when it falls due counts as enrolled, is not "
    "replaced, and is left out of the analyses."
)
_ROWS_SHOWN = 5


class Losses(Protocol):
    """A truth in which patients may drop out, and outcomes may be missing."""

    @property
    def dropout_hazard(self) -> Dropout: ...
    @property
    def missing(self) -> Missing: ...


def loses_outcomes(truth: Losses) -> bool:
    return any(
        np.any(each)
        for value in (truth.dropout_hazard, truth.missing)
        for each in (dict(value).values() if isinstance(value, Model) else [value])
    )


def loss_chances(truth: Losses, arms: int, delay: float) -> Floats:
    """The chance that an outcome is never obtained, for the control and each experimental arm."""
    stays = np.exp(-by_group(truth.dropout_hazard, arms) * delay)
    return 1 - stays * (1 - by_group(truth.missing, arms))


def loss_problems(truths: Mapping[str, Losses], arms: int) -> Iterator[Problem]:
    for (name, truth), key in product(truths.items(), ("dropout_hazard", "missing")):
        yield from by_group_problems(getattr(truth, key), arms, ("scenarios", name, key))


def loss_notes(truths: Mapping[str, Losses], delay: float) -> Iterator[Problem]:
    for name, truth in truths.items():
        if truth.dropout_hazard and not delay:
            message = "has no effect without `trial.delay`; `missing` loses a share of the outcomes"
            yield Problem(("scenarios", name, "dropout_hazard"), message)


def outcome_columns(delay: float = 0) -> list[Column]:
    """A loss is known when the outcome would have been, so a cut before then hides both."""
    return [Column("value", "binary", pending=True, delay=delay), LOST._replace(delay=delay)]


def marked_lost(data: TrialData) -> Bools:
    return data.columns.get(LOST.name, np.zeros(len(data.arm))) == 1


def never_obtained(data: TrialData, final: bool | None) -> Bools:
    """The empty outcomes that are not pending: those marked as lost, and all in a final look."""
    return np.isnan(data.columns["value"]) & (marked_lost(data) | bool(final))


def some_rows(data: TrialData, which: Bools) -> str:
    """These patients, in words."""
    rows = ", ".join(map(str, data.rows[which][:_ROWS_SHOWN]))
    more = " and more" if which.sum() > _ROWS_SHOWN else ""
    return f"{which.sum()} of the patients (row {rows}{more})"


def loss_warnings(data: TrialData, final: bool | None, delay: float | None = None) -> Iterator[str]:
    """Of outcomes that `--final` gives up; and, where `delay` is known, of those overdue."""
    unmarked = np.isnan(data.columns["value"]) & ~marked_lost(data)
    if final and unmarked.any():
        yield f"The final analysis leaves out {some_rows(data, unmarked)}, for lack of an outcome."
    elif delay is not None and "entry" in data.columns:
        entry = data.columns["entry"]
        overdue = unmarked & (entry + delay + TIE < (entry.max() if data.at is None else data.at))
        if overdue.any():
            yield (
                f"An outcome is overdue for {some_rows(data, overdue)}. It is taken as pending; "
                "if it will never come, mark the patient with 1 in a column `lost`. If it comes "
                "late, give the time from entry in a column `reported_after`, so that the looks "
                "before then stay as they were."
            )


def check_interim(data: TrialData, planned: int) -> None:
    """Refuse `--interim` where the file shows a complete trial."""
    pending = np.isnan(data.columns["value"]) & ~marked_lost(data)
    if len(data.arm) >= planned and not pending.any():
        raise InputError(
            f"--interim: {data.source} has {len(data.arm)} patients, of {planned} planned, and no "
            "outcome is pending. That is the final analysis, unless the spec's size is raised."
        )


class ArmCounts(NamedTuple):
    """A real trial's counts, by arm."""

    enrolled: list[int]
    known: list[int]
    successes: list[int]
    lost: list[int]  # outcomes that will never be known

    @property
    def pending(self) -> int:
        return sum(self.enrolled) - sum(self.known) - sum(self.lost)


def count_by_arm(arm: Ints, value: Floats, lost: Bools, arms: int) -> ArmCounts:
    groups = (arm, arm[~np.isnan(value)], arm[value == 1], arm[lost])
    return ArmCounts(*(np.bincount(group, minlength=arms).tolist() for group in groups))


class PatientHistory(NamedTuple):
    """One trial's patients, real or simulated, in order of entry."""

    entry: Floats
    arm: Ints
    value: Floats  # NaN if not known
    lost: Bools  # the outcome will never be known
    reported: Floats  # when the outcome, or its loss, became known or falls due

    @property
    def pending(self) -> Bools:
        return np.isnan(self.value) & ~self.lost

    def select(self, patients: Ints | slice) -> Self:
        return self._replace(**{name: column[patients] for name, column in self._asdict().items()})

    def is_reported(self, enrolled: int) -> Bools:
        """Which of the first `enrolled` outcomes had come in as the last of them entered."""
        return np.asarray(self.reported[:enrolled] <= self.entry[enrolled - 1] + TIE)

    def at_look(self, enrolled: int) -> Self:
        """The trial as it stood when patient `enrolled` entered."""
        return self.select(slice(enrolled)).without(~self.is_reported(enrolled))

    def without(self, unseen: Bools) -> Self:
        """With these outcomes pending."""
        return self._replace(value=np.where(unseen, np.nan, self.value), lost=self.lost & ~unseen)

    def given_up(self) -> Self:
        """With the pending outcomes lost."""
        return self._replace(lost=np.isnan(self.value))

    def tally(self, arms: int) -> ArmCounts:
        return count_by_arm(self.arm, self.value, self.lost, arms)


class DrawnPatients(NamedTuple):
    """Simulated patients with their whole course, by trial and patient, in order of entry."""

    entry: Floats
    arm: Array  # of small integers; 0 is the control
    responds: Bools
    lost: Bools  # the outcome is never obtained

    def history(self, trial: int, delay: float) -> PatientHistory:
        entry, arm, responds, lost = (column[trial] for column in self)
        value = np.where(lost, np.nan, responds)
        return PatientHistory(entry, arm.astype(np.int64), value, lost, entry + delay)


def unplanned_analysis(kind: str, patients: int) -> str:
    return (
        f"The design has no {kind} at {patients} patients, so the simulated error rates do not "
        "cover a decision taken now."
    )
