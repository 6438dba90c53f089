"""The next dose of a real trial, or its end, by the rules that the simulation applies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.escalation import estimation, figures, reasons
from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.observed import Observed
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.rules import Boin, Crm, ThreePlusThree
from phase23.protocol.data import AnalysisOptions, Decision, Finding
from phase23.protocol.exhibits import Table


class Recommendation(NamedTuple):
    decision: Decision
    sentence: str
    dose: int = NO_DOSE  # of the next patients, or the one selected
    patients: int = 0  # who may now enter
    warning: str = ""


@dataclass(frozen=True)
class DoseReview:
    """A trial as it stands."""

    observed: Observed
    labels: Sequence[str]
    options: AnalysisOptions

    @property
    def plan(self) -> EscalationPlan:
        return self.observed.plan

    @property
    def evidence(self) -> ToxicityEvidence:
        return self.observed.evidence

    @cached_property
    def estimates(self) -> estimation.DoseEstimates:
        return estimation.dose_estimates(self.plan.policy.rule, self.plan.target, self.evidence)

    @property
    def remaining(self) -> int:
        """The patients who may still enter."""
        if self.options.interim or isinstance(self.plan.policy.rule, ThreePlusThree):
            return self.plan.policy.cohort
        return self.plan.patients - len(self.observed.dose)

    def next_step(self) -> Recommendation:
        observed, policy = self.observed, self.plan.policy
        if self.options.final:
            return self._choice()
        advice = policy.advise(self.evidence)
        dose, ends = int(advice.dose[0]), bool(np.any(advice.ends))
        open_doses = policy.rule.open_doses(self.evidence)[0]
        if open_doses == 0:
            return self._stop()
        if self.remaining <= 0:
            return self._wait("Enrolment is complete", dose) if observed.pending else self._choice()
        # Nothing that is still to come can reopen a closed dose.
        if observed.current < open_doses and not self.options.interim:
            if lacking := policy.cohort - observed.in_last_cohort:
                return self._fill_cohort(min(lacking, self.remaining), dose)
            if observed.pending and not self.plan.weighted:
                return self._wait("The cohort is complete", dose)
        if dose == NO_DOSE:
            return self._stop()
        if ends and not self.options.interim:
            return self._end_early(dose)
        return self._next_cohort(dose)

    def _next_cohort(self, dose: int) -> Recommendation:
        policy, current = self.plan.policy, self.observed.current
        move = (
            "Stay at" if dose == current else "Escalate to" if dose > current else "De-escalate to"
        )
        patients = min(policy.cohort, self.remaining)
        reason = reasons.for_next_dose(policy, self.evidence, self.estimates, dose)
        whom = f"the next {patients} patients" if patients > 1 else "the next patient"
        return Recommendation(
            "continue", f"{move} dose {self.labels[dose]} for {whom}. {reason}", dose, patients
        )

    def _fill_cohort(self, patients: int, advised: int) -> Recommendation:
        current = self.observed.current
        sentence = (
            f"The plan has {patients} more at dose {self.labels[current]}, to complete the cohort. "
            "To decide now, pass --interim."
        )
        signal = self._early_signal(advised)
        return Recommendation("continue", f"{signal} {sentence}".strip(), current, patients, signal)

    def _wait(self, state: str, advised: int) -> Recommendation:
        sentence = f"{state}. Wait for the {self.observed.pending} outcome(s) still pending."
        warning = self._early_signal(advised) if advised == NO_DOSE else ""
        return Recommendation("continue", sentence, warning=warning)

    def _early_signal(self, advised: int) -> str:
        if advised >= self.observed.current:
            return ""
        action = "stop for toxicity" if advised == NO_DOSE else f"go down to dose {advised + 1}"
        return f"No decision is due yet, but on the data so far the rule would {action}."

    def _end_early(self, dose: int) -> Recommendation:
        enough = self.plan.policy.enough
        state = f"Enrolment ends, since the rule stays at dose {dose + 1}, which {enough} have had"
        if self.observed.pending and enough:
            wait = self._wait(state, dose)
            return wait._replace(sentence=f"{wait.sentence} Then pass --final.")
        choice = self._choice()
        return choice._replace(sentence=f"{state}. " * bool(enough) + choice.sentence)

    def _choice(self) -> Recommendation:
        rule = self.plan.policy.rule
        dose = int(rule.select(self.evidence)[0])
        if dose == NO_DOSE:
            step = self._stop()
        else:
            reason = reasons.for_selection(rule, self.evidence, self.estimates, dose)
            step = Recommendation("select", f"Select dose {self.labels[dose]}. {reason}", dose)
        awaited = (self.evidence.treated - self.evidence.complete)[0]
        pending = int(awaited[: rule.open_doses(self.evidence)[0]].sum())
        doubts = [f"{pending} outcome(s) are still pending, and could change this."] * (pending > 0)
        if dose != NO_DOSE and not self.evidence.treated[0, dose]:
            doubts.append(f"No patient has had dose {dose + 1}: its estimate rests on the model.")
        return step._replace(warning=" ".join(doubts))

    def _stop(self) -> Recommendation:
        reason = reasons.for_no_dose(self.plan.policy.rule, self.evidence, self.estimates)
        return Recommendation("toxicity", f"Stop, and select no dose. {reason}")


def analyze(
    observed: Observed, labels: Sequence[str], amounts: Sequence[float], options: AnalysisOptions
) -> Finding:
    review = DoseReview(observed, labels, options)
    plan, evidence, found, step = review.plan, review.evidence, review.estimates, review.next_step()
    statistics = _statistics(review, step, amounts)
    tables = [estimation.doses_table(labels, evidence, found)]
    if isinstance(rule := plan.policy.rule, Crm) and rule.stop:
        name = f"Pr(toxicity of dose 1 > {rule.stop.toxicity:g})"
        rows = [(name, statistics["stop_probability"], rule.stop.probability)]
        tables.append(
            Table("The stop for toxicity", ("", "Now", "Stops above"), rows, (None, 4, 4))
        )
    if step.patients == plan.policy.cohort and not (observed.pending or plan.weighted):
        tables.append(_pathways(review, step))
    rates, pending = estimation.observed_rates(evidence), observed.weight < 1
    return Finding(
        step.decision,
        step.sentence,
        statistics,
        _cutoffs(plan),
        found.errors,
        tables,
        list(observed.notes()),
        [*filter(None, [step.warning]), *observed.warnings()],
        [
            figures.estimated_curve(
                plan.target, found.toxicity, found.intervals, rates, found.method
            ),
            figures.course("The trial so far", len(labels), observed.dose, observed.toxic, pending),
        ],
    )


def _statistics(
    review: DoseReview, step: Recommendation, amounts: Sequence[float]
) -> dict[str, Any]:
    evidence, found = review.evidence, review.estimates
    level = None if step.dose == NO_DOSE else step.dose + 1
    return {
        "current_dose": review.observed.current + 1,
        "next_dose": level if step.decision == "continue" else None,
        "next_patients": step.patients,
        "selected": level if step.decision == "select" else None,
        "amount": level and amounts[step.dose],
        "patients": evidence.treated[0].tolist(),
        "toxicities": evidence.toxic[0].tolist(),
        "pending": (evidence.treated - evidence.complete)[0].tolist(),
        "effective_patients": evidence.effective[0].tolist(),
        "estimates": estimation.listed(found.toxicity),
        "intervals": estimation.listed(found.intervals),
        "above_target": estimation.listed(found.above_target),
        **found.statistics,
    }


def _cutoffs(plan: EscalationPlan) -> dict[str, float]:
    rule, cutoffs = plan.policy.rule, {"target": plan.target}
    if isinstance(rule, Boin):
        escalate, de_escalate = rule.boundaries
        cutoffs |= {"escalate": escalate, "de_escalate": de_escalate, "eliminate": rule.eliminate}
    if not isinstance(rule, ThreePlusThree) and rule.stop:
        cutoffs |= {"stop_toxicity": rule.stop.toxicity, "stop_probability": rule.stop.probability}
    return cutoffs


def _pathways(review: DoseReview, step: Recommendation) -> Table:
    """What each outcome of the next cohort would lead to."""
    policy, counts = review.plan.policy, np.arange(step.patients + 1)
    given = np.arange(policy.doses) == step.dose
    treated = np.tile(review.evidence.treated + step.patients * given, (len(counts), 1))
    toxic = review.evidence.toxic + np.outer(counts, given)
    after = ToxicityEvidence.of_counts(
        treated, toxic, np.full(len(counts), step.dose), counts / counts[-1]
    )
    advice = policy.advise(after)
    ends = advice.ends | np.full(len(counts), treated[0].sum() >= review.plan.patients)

    def outcomes() -> Iterator[str]:
        for dose, is_last in zip(
            np.where(ends, policy.rule.select(after), advice.dose), ends, strict=True
        ):
            action = f"{'select' if is_last else 'next'} dose {review.labels[dose]}"
            yield "stop for toxicity" if dose == NO_DOSE else action

    rows = list(zip(counts.tolist(), outcomes(), strict=True))
    return Table("After the next cohort", (f"Toxicities in {step.patients}", "Then"), rows)
