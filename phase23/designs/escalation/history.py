"""A real trial, replayed in order of entry. What the rule decided at each point stands."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.observed import Observed
from phase23.designs.escalation.plan import Policy
from phase23.designs.escalation.rules import ThreePlusThree


class Review(NamedTuple):
    """The rule, applied to the trial at one point. Patients are indices into the file."""

    patients: list[int]  # who had entered
    cohort: list[int]  # the last at the current dose
    policy: Policy  # which knows the doses that were closed before
    evidence: ToxicityEvidence
    dose: int  # that it advises
    ends: bool

    @property
    def current(self) -> int:
        return int(self.evidence.current[0])

    @property
    def open_doses(self) -> int:
        return int(self.policy.rule.open_doses(self.evidence)[0])


@dataclass
class History:
    """`replay` fills it in.

    Backfill patients get a lower dose beside the escalation. They count at their own dose, and
    leave the current dose and its cohort as they are.
    """

    observed: Observed
    policy: Policy
    patients: list[int] = field(default_factory=list)
    cohort: list[int] = field(default_factory=list)
    backfill: list[int] = field(default_factory=list)
    before: Review | None = None  # the one after which that cohort began
    above_advice: list[int] = field(default_factory=list)  # the first of each such cohort
    closure: Review | None = None  # that of the lowest closed dose
    stop: Review | None = None  # for toxicity
    end: Review | None = None  # of enrolment, with a dose to select, before any stop

    @property
    def current(self) -> int:
        return int(self.observed.dose[self.cohort[0]])

    @property
    def overfilled(self) -> list[int]:
        """The cohort before the last, if more patients joined it though the rule left its dose."""
        before = self.before
        if before is None or self._is_full() or self.observed.cohort is not None:
            return []
        return before.cohort if before.current == self.current != before.dose else []

    @property
    def has_stepped_down(self) -> bool:
        """Whether the last cohort's dose is a step down that the rule did not advise."""
        before = self.before
        return before is not None and self.current < min(before.current, before.dose)

    def review(self, date: float | None = None) -> Review:
        """On the patients so far: as was known at a date, or else as is known now."""
        cohort = self.overfilled + self.cohort
        evidence = self.observed.evidence(self.patients, cohort, date)
        dose, ends = self.policy.advise(evidence)
        return Review(
            list(self.patients), cohort, self.policy, evidence, int(dose[0]), bool(np.any(ends))
        )

    def lacking(self, review: Review) -> int:
        """The patients still to join the last cohort, before a decision is due."""
        rule, treated = self.policy.rule, review.evidence.treated[0, self.current]
        if isinstance(rule, ThreePlusThree):
            return rule.wanted(review.evidence, self.current) if treated % 3 else 0
        if self.overfilled or self._is_full():
            return 0
        left = self.observed.plan.places_left(len(self.patients))
        return min(self.policy.cohort - len(self.cohort), left)

    def pending(self, review: Review) -> list[int]:
        """Those whose outcome is still to come. At a closed dose it can change nothing."""
        matters = self.observed.pending & (self.observed.dose < review.open_doses)
        return [patient for patient in review.patients if matters[patient]]

    def awaited(self, review: Review) -> list[int]:
        """Those for whom the plan holds up the next cohort."""
        if self.observed.plan.weighted:
            return []
        return [patient for patient in self.pending(review) if patient not in self.backfill]

    def with_hindsight(self, review: Review) -> Review:
        """With all that has since become known of the same patients."""
        return review._replace(evidence=self.observed.evidence(review.patients, review.cohort))

    def admit(self, arrivals: list[int], later: list[int]) -> None:
        """Add patients who entered together at one dose, after any decision that was due."""
        first, observed = arrivals[0], self.observed
        date = (
            observed.entry[first] if observed.plan.weighted and observed.entry is not None else None
        )
        review = self.review(date)
        if self._is_backfill(arrivals, later, review.dose):
            if self._is_full():
                self._record(review)
            self.backfill += arrivals
        elif self._joins_the_cohort(first):
            self.cohort = self.cohort + arrivals
        else:
            self._record(review)
            if observed.dose[first] > review.dose and not (self.stop or self.end):
                self.above_advice.append(first)
            self.before, self.cohort = review, arrivals
        self.patients += arrivals

    def _is_full(self) -> bool:
        left = self.observed.plan.places_left(len(self.patients))
        return len(self.cohort) >= self.policy.cohort or not left

    def _joins_the_cohort(self, patient: int) -> bool:
        if self.observed.dose[patient] != self.current:
            return False
        labels = self.observed.cohort
        return not self._is_full() if labels is None else labels[patient] == labels[self.cohort[0]]

    def _is_backfill(self, arrivals: list[int], later: list[int], advised: int) -> bool:
        """Unless the file says: amid a higher cohort, or below the dose that the rule advised."""
        observed, size = self.observed, self.policy.cohort
        if observed.backfill is not None:
            return bool(observed.backfill[arrivals[0]])
        dose, last = observed.dose[arrivals[0]], self.patients[-1]
        if dose >= self.current:
            return False
        rest = later[: max(size - len(arrivals), 0)]  # of a cohort that would begin here
        if any(map(self._joins_the_cohort, rest if observed.cohort is None else later)):
            return True
        if len(arrivals) + (observed.dose[rest] == dose).sum() < size:
            return bool(dose < advised or (last in self.backfill and observed.dose[last] == dose))
        # A whole cohort one level down, where the rule stayed, is more likely a cautious step.
        return bool(dose < advised and not dose + 1 == advised == self.current)

    def _record(self, review: Review) -> None:
        if review.open_doses < (self.closure.open_doses if self.closure else self.policy.doses):
            self.closure, self.policy = review, self.policy.remembering(review.evidence)
        if self.stop:
            return
        is_due = not self.awaited(review)
        if review.open_doses == 0 or (review.dose == NO_DOSE and is_due):
            self.stop = review
        elif (review.ends and is_due) or not self.observed.plan.places_left(len(self.patients)):
            self.end = self.end or review


def replay(observed: Observed, order: list[list[int]]) -> History:
    """`order` lists the patients who entered together. Those nearest the current dose go first."""
    history = History(observed, observed.plan.policy)
    for place, together in enumerate(order):
        later = [patient for group in order[place + 1 :] for patient in group]
        near = history.current if history.cohort else history.policy.start
        groups = _by_dose(observed, together, near)
        for number, arrivals in enumerate(groups, 1):
            if history.cohort:
                beside = [patient for group in groups[number:] for patient in group]
                history.admit(arrivals, beside + later)
            else:
                history.patients, history.cohort = list(arrivals), arrivals
    return history


def _by_dose(observed: Observed, patients: list[int], near: int) -> list[list[int]]:
    groups: dict[tuple[bool, int, int], list[int]] = {}
    for patient in patients:
        dose = int(observed.dose[patient])
        is_marked = observed.backfill is not None and bool(observed.backfill[patient])
        groups.setdefault((is_marked, abs(dose - near), dose), []).append(patient)
    return [groups[key] for key in sorted(groups)]


def without_memory(history: History) -> History:
    """As if no decision had been due, and only the patients so marked were backfill."""
    observed, size = history.observed, history.policy.cohort
    backfill = history.backfill if observed.backfill is not None else []
    main = [patient for patient in history.patients if patient not in backfill]
    changes = np.flatnonzero(np.diff(observed.dose[main]))
    run = main[changes[-1] + 1 :] if len(changes) else main
    cohort = run[(len(run) - 1) // size * size :]
    if (labels := observed.cohort) is not None:
        cohort = [patient for patient in run if labels[patient] == labels[run[-1]]]
    return History(observed, observed.plan.policy, history.patients, cohort, backfill)
