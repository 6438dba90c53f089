"""A real trial's patients, in order of entry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.rules import Crm
from phase23.protocol.data import ENTRY, TIME_TOLERANCE, Column, Layout, TrialData
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.patients import entry_order


def layout(plan: EscalationPlan) -> Layout:
    dose = Column("dose", "number")
    if plan.weighted:
        time = Column("time", "time", event="toxicity", window=plan.window)
        return Layout(1, [dose, time, Column("toxicity", "binary"), ENTRY])
    return Layout(1, [dose, Column("toxicity", "binary", pending=True, delay=plan.window), ENTRY])


@dataclass(frozen=True)
class Observed:
    plan: EscalationPlan
    dose: Ints
    toxic: Bools
    weight: Floats  # 1 once the outcome is known
    too_late: Bools  # a toxicity after the window, which does not count
    entry: Floats | None
    rows: Ints  # in the file

    @classmethod
    def of(cls, plan: EscalationPlan, amounts: Sequence[float], data: TrialData) -> Self:
        order = entry_order(data)
        columns = {name: values[order] for name, values in data.columns.items()}
        toxic, too_late = columns["toxicity"] == 1, np.zeros(len(order), bool)
        if plan.weighted:
            share = columns["time"] / plan.window
            too_late = toxic & (share > 1 + TIME_TOLERANCE)
            weight = np.where(toxic | (share >= 1 - TIME_TOLERANCE), 1, share)
        else:
            weight = np.isfinite(columns["toxicity"]).astype(float)
        dose, entry = _levels(amounts, data)[order], columns.get("entry")
        return cls(plan, dose, toxic & ~too_late, weight, too_late, entry, data.rows[order])

    @cached_property
    def evidence(self) -> ToxicityEvidence:
        policy = self.plan.policy
        patients = self.dose[None], self.toxic[None], self.weight[None]
        return ToxicityEvidence.of_patients(*patients, policy.doses, self.in_last_cohort)

    @property
    def current(self) -> int:
        return int(self.dose[-1])

    @property
    def pending(self) -> int:
        return int((self.weight < 1).sum())

    @property
    def in_last_cohort(self) -> int:
        """Cohorts are counted off from the last change of dose."""
        changes = np.flatnonzero(np.diff(self.dose))
        run = len(self.dose) - (changes[-1] + 1 if len(changes) else 0)
        return int(run - 1) % self.plan.policy.cohort + 1

    def notes(self) -> Iterator[str]:
        if self.entry is None:
            yield "Without an `entry` column, the rows are taken to be in order of entry."

    def warnings(self) -> Iterator[str]:
        """Data that are off the plan, or that may not mean what they are read as."""
        plan, rule = self.plan, self.plan.policy.rule
        if self.too_late.any():
            yield (
                f"{self.too_late.sum()} toxicities came after the window of {plan.window:.4g}, and "
                f"do not count; the first is in row {self.rows[self.too_late][0]}. If `time` is "
                "not in the spec's unit, pass --time-unit."
            )
        if self.entry is not None and np.ptp(self.dose[self.entry == self.entry[-1]]):
            yield (
                "The last patients entered together but had different doses. The later row's, "
                f"dose {self.current + 1}, is taken as the current one."
            )
        if len(self.dose) > plan.patients:
            yield f"There are {len(self.dose)} patients where at most {plan.patients} were planned."
        skipped = np.flatnonzero(np.diff(self.dose) > 1) + 1
        if len(skipped) and not (isinstance(rule, Crm) and rule.skip):
            yield (
                f"In row {self.rows[skipped[0]]} the dose rises by more than one level, which the "
                "plan does not allow. Check the doses and the order of entry."
            )
        if self.dose[0] != plan.policy.start:
            yield (
                f"The first patient had dose {self.dose[0] + 1}, but the plan starts at dose "
                f"{plan.policy.start + 1}. Check the doses and the order of entry."
            )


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
