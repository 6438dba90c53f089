"""The next dose of a real trial, or its end, by the rules that the simulation applies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.designs.escalation import reasons
from phase23.designs.escalation.estimation import DoseEstimates, dose_estimates
from phase23.designs.escalation.history import History, Review
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.rules import ThreePlusThree
from phase23.protocol.data import AnalysisOptions, Decision


class Recommendation(NamedTuple):
    decision: Decision
    sentence: str
    dose: int = NO_DOSE  # of the next patients, or the one selected
    patients: int = 0  # who may now enter
    warning: str = ""
    ended_after: int | None = None  # patients, if more have entered since the trial ended


@dataclass(frozen=True)
class Adviser:
    """A trial as it stands."""

    history: History
    labels: Sequence[str]
    options: AnalysisOptions

    @property
    def plan(self) -> EscalationPlan:
        return self.history.observed.plan

    @cached_property
    def now(self) -> Review:
        return self.history.review()

    @cached_property
    def estimates(self) -> DoseEstimates:
        return dose_estimates(self.now.policy.rule, self.plan.target, self.now.evidence)

    @property
    def remaining(self) -> int:
        """The patients who may still enter."""
        if self.options.interim:
            return self.plan.policy.cohort
        return self.plan.places_left(len(self.now.patients))

    @cached_property
    def step(self) -> Recommendation:
        history, options = self.history, self.options
        if history.end and not (options.interim or options.final):
            return self._earlier_end(history.with_hindsight(history.end))
        if history.stop:
            return self._earlier_stop(history.stop)
        return self._choice(self.now) if options.final else self._next_step()

    def _next_step(self) -> Recommendation:
        history, now, interim = self.history, self.now, self.options.interim
        lacking = 0 if interim else history.lacking(now)
        open_doses = self._open_doses_with(lacking)
        if open_doses == 0:
            return self._stop(now)
        if not self.remaining:
            if pending := history.pending(now):
                return self._wait("Enrolment is complete", pending)
            return self._choice(now)
        if lacking and history.current < open_doses:
            return self._fill_cohort(lacking)
        if not interim and (awaited := history.awaited(now)):
            return self._wait("The cohort is complete", awaited)
        if now.dose == NO_DOSE:
            return self._stop(now)
        return self._end_early() if now.ends and not interim else self._next_cohort()

    def _open_doses_with(self, lacking: int) -> int:
        """Within a cohort, a dose is closed only if the rest of the cohort could not save it."""
        evidence = self.now.evidence
        treated = evidence.treated + lacking * (np.arange(evidence.doses) == self.history.current)
        return self.now._replace(evidence=replace(evidence, treated=treated)).open_doses

    def _next_cohort(self) -> Recommendation:
        now, dose, current = self.now, self.now.dose, self.history.current
        move = (
            "Stay at" if dose == current else "Escalate to" if dose > current else "De-escalate to"
        )
        patients = min(now.policy.cohort, self.remaining)
        if isinstance(now.policy.rule, ThreePlusThree):
            patients = now.policy.rule.wanted(now.evidence, dose) or patients
        reason = reasons.for_next_dose(now.policy, now.evidence, self.estimates, dose)
        whom = f"the next {patients} patients" if patients > 1 else "the next patient"
        return Recommendation(
            "continue", f"{move} dose {self.labels[dose]} for {whom}. {reason}", dose, patients
        )

    def _fill_cohort(self, patients: int) -> Recommendation:
        current, signal = self.history.current, self._early_signal()
        sentence = (
            f"The plan has {patients} more at dose {self.labels[current]}, to complete the cohort. "
            "To decide now, pass --interim."
        )
        return Recommendation("continue", f"{signal} {sentence}".strip(), current, patients, signal)

    def _wait(self, state: str, pending: Sequence[int]) -> Recommendation:
        sentence = f"{state}. Wait for the {len(pending)} outcome(s) still pending."
        warning = self._early_signal() if self.now.dose == NO_DOSE else ""
        return Recommendation("continue", sentence, warning=warning)

    def _early_signal(self) -> str:
        advised = self.now.dose
        if advised >= self.history.current:
            return ""
        action = "stop for toxicity" if advised == NO_DOSE else f"go down to dose {advised + 1}"
        return f"No decision is due yet, but on the data so far the rule would {action}."

    def _end_early(self) -> Recommendation:
        enough, pending = self.plan.policy.enough, self.history.pending(self.now)
        if not enough:
            return self._wait("Enrolment ends", pending) if pending else self._choice(self.now)
        state = (
            f"Enrolment ends, since the rule stays at dose {self.now.dose + 1}, which {enough} "
            "have had"
        )
        if pending:
            wait = self._wait(state, pending)
            return wait._replace(sentence=f"{wait.sentence} Then pass --final.")
        choice = self._choice(self.now)
        return choice._replace(sentence=f"{state}. {choice.sentence}")

    def _choice(self, review: Review) -> Recommendation:
        rule, evidence = review.policy.rule, review.evidence
        dose, doubts = int(rule.select(evidence)[0]), []
        if pending := self.history.pending(review):
            doubts.append(f"{len(pending)} outcome(s) are still pending, and could change this.")
        if dose == NO_DOSE:
            return self._stop(review)._replace(warning=" ".join(doubts))
        if not self.now.evidence.treated[0, dose]:
            doubts.append(f"No patient has had dose {dose + 1}: its estimate rests on the model.")
        reason = reasons.for_selection(rule, evidence, self._estimates_at(review), dose)
        sentence = f"Select dose {self.labels[dose]}. {reason}"
        return Recommendation("select", sentence, dose, warning=" ".join(doubts))

    def _stop(self, review: Review) -> Recommendation:
        found = self._estimates_at(review)
        reason = reasons.for_no_dose(review.policy.rule, review.evidence, found)
        return Recommendation("toxicity", f"Stop, and select no dose. {reason}")

    def _estimates_at(self, review: Review) -> DoseEstimates:
        if review is self.now:
            return self.estimates
        return dose_estimates(review.policy.rule, self.plan.target, review.evidence)

    def _earlier_stop(self, stop: Review) -> Recommendation:
        then, size = self._stop(stop), len(stop.patients)
        sentence = (
            f"{then.sentence} That was so after {size} patients, when the trial had stopped for "
            f"toxicity. {self._since(stop)} do not undo the stop."
        )
        return then._replace(sentence=sentence, ended_after=size)

    def _earlier_end(self, end: Review) -> Recommendation:
        size = len(end.patients)
        if pending := self.history.pending(end):
            wait = self._wait(f"Enrolment had ended after {size} patients", pending)
            return wait._replace(ended_after=size)
        then, on_all = self._choice(end), self.now.policy.rule.select(self.now.evidence)[0]
        on_all = NO_DOSE if self.history.stop else on_all
        since, warning = f"{self._since(end)} do not change the choice.", then.warning
        if on_all != then.dose:
            choice = "no dose" if on_all == NO_DOSE else f"dose {on_all + 1}"
            since = f"{self._since(end)} would lead to {choice}: to count them, pass --final."
            warning = f"{warning} {since}".strip()
        sentence = f"{then.sentence} That was so at the end, after {size} patients. {since}"
        return then._replace(sentence=sentence, warning=warning, ended_after=size)

    def _since(self, review: Review) -> str:
        later = self.now.patients[len(review.patients) :]
        toxic = self.history.observed.toxic[later].sum()
        return f"The later patients ({len(later)}, of whom {toxic} had a toxicity)"
