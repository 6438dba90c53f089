"""A real trial's patients, and what was known of them at any date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.plan import EscalationPlan
from phase23.protocol.data import ENTRY, TIME_TOLERANCE, Column, Layout, TrialData
from phase23.stats.arrays import Bools, Floats, Ints

_FIRST_DOSE = ("TRTSDT", "TRTSDTM", "first_dose_date", "dose_date", "treatment_date")
_COHORT = Column(
    "cohort", "number", optional=True, unless_named="try", headers=("COHORTN",), ordinal=True
)
_BACKFILL = Column("backfill", "binary", optional=True, may_be_unknown=True)  # empty means no


def layout(plan: EscalationPlan, has_amounts: bool) -> Layout:
    dose = Column("dose", "number", has_unit=has_amounts, ordinal=not has_amounts)
    history = [ENTRY._replace(headers=_FIRST_DOSE, ordinal=not plan.window), _COHORT, _BACKFILL]
    if plan.weighted:
        time = Column("time", "time", event="toxicity", window=plan.window)
        return Layout(1, [dose, time, Column("toxicity", "binary"), *history])
    toxicity = Column("toxicity", "binary", pending=True, delay=plan.window)
    return Layout(1, [dose, toxicity, *history])


@dataclass(frozen=True)
class Observed:
    """Arrays go by patient, in the order of the file. None stands for a column that it lacks."""

    plan: EscalationPlan
    data: TrialData
    dose: Ints

    @classmethod
    def of(cls, plan: EscalationPlan, amounts: Sequence[float], data: TrialData) -> Self:
        return cls(plan, data, _levels(amounts, data))

    @property
    def entry(self) -> Floats | None:
        return self.data.columns.get("entry")

    @cached_property
    def cohort(self) -> Floats | None:
        """Many files call a dose level a cohort, however often the trial returns to it."""
        cohort = self.data.columns.get("cohort")
        if cohort is None:
            return None
        sizes = np.unique(cohort, return_counts=True)[1]
        pairs = set(zip(cohort, self.dose, strict=True))
        repeats_the_dose = len(pairs) == len(sizes) == len(set(self.dose))
        return None if repeats_the_dose and sizes.max() >= 2 * self.plan.policy.cohort else cohort

    @property
    def has_order(self) -> bool:
        """Whether a column shows the order of entry, and not only the rows."""
        return self.entry is not None or self.cohort is not None

    @cached_property
    def backfill(self) -> Bools | None:
        marks = self.data.columns.get("backfill")
        return None if marks is None else marks == 1

    @cached_property
    def windows(self) -> Floats:
        """How many windows each patient has been at risk. Without weights it is 0 or 1."""
        if self.plan.weighted:
            return self.data.columns["time"] / self.plan.window
        return np.isfinite(self.data.columns["toxicity"]).astype(float)

    @cached_property
    def too_late(self) -> Bools:
        """A toxicity after the window, which does not count."""
        return (self.data.columns["toxicity"] == 1) & (self.windows > 1 + TIME_TOLERANCE)

    @cached_property
    def toxic(self) -> Bools:
        return (self.data.columns["toxicity"] == 1) & ~self.too_late

    @cached_property
    def pending(self) -> Bools:
        return self.known()[1] < 1

    def known(self, date: float | None = None) -> tuple[Bools, Floats]:
        """The toxicities seen by a date, or by now, and the weights: 1 once an outcome is known."""
        toxic, passed = self.toxic, self.windows
        if date is not None and self.entry is not None:
            elapsed = (date - self.entry) / self.plan.window
            toxic = toxic & (elapsed >= passed * (1 - TIME_TOLERANCE))
            passed = np.minimum(passed, elapsed)
        return toxic, np.where(toxic | (passed >= 1 - TIME_TOLERANCE), 1, passed)

    def evidence(
        self, patients: Sequence[int], cohort: Sequence[int], date: float | None = None
    ) -> ToxicityEvidence:
        """From these patients, of whom those in `cohort` have had the current dose last."""
        toxic, weight = self.known(date)
        outcomes = self.dose[None, patients], toxic[None, patients], weight[None, patients]
        counted = ToxicityEvidence.of_patients(*outcomes, self.plan.policy.doses, len(cohort))
        return replace(counted, current=self.dose[cohort[:1]], recent=toxic[None, cohort].mean(1))

    def arrivals(self) -> list[list[int]]:
        """The patients in order of entry. Those whose order the file does not show share a list."""
        keys = [key for key in (self.entry, self.cohort) if key is not None]
        together: dict[tuple[float, ...], list[int]] = {}
        for patient in range(len(self.dose)):
            place = tuple(key[patient] for key in keys) or (patient,)
            together.setdefault(place, []).append(patient)
        return [together[place] for place in sorted(together)]


def _levels(amounts: Sequence[float], data: TrialData) -> Ints:
    matches = np.isclose(data.columns["dose"][:, None], amounts, rtol=1e-6, atol=0)
    if not matches.any(axis=1).all():
        patient = int(matches.any(axis=1).argmin())
        known = ", ".join(f"{amount:g}" for amount in amounts)
        reason = (
            f"{data.columns['dose'][patient]:g} is none of the spec's doses, which are {known}. "
            "`trial.doses` takes the number of levels, or a list of the amounts."
        )
        raise data.refuse(patient, "dose", reason)
    return matches.argmax(axis=1)
