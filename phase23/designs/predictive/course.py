"""The course of one trial, real or simulated: its analyses, each on what was known at the time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.rules import NextStep, final, interim, known_counts, next_step
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.trial import binary_history
from phase23.trial.binary_outcomes import PatientHistory


class Review(NamedTuple):
    seen: PatientHistory  # the patients so far, with the outcomes that it used
    step: NextStep
    # "analysis" is one at the end of accrual. Between two of them there is none, and no decision.
    kind: Literal["interim look", "analysis", "final analysis"] | None
    extensions: int = 0  # before it

    @property
    def enrolled(self) -> int:
        return len(self.seen.arm)


def interim_reviews(
    monitor: Monitor, history: PatientHistory, looks: Sequence[int]
) -> Iterator[Review]:
    """As far as the first stop."""
    for seen in map(history.at_look, looks):
        step = interim(monitor, known_counts(seen.tally(2)))
        yield Review(seen, step, "interim look")
        if step.decision != "continue":
            return


def closing_reviews(
    monitor: Monitor, history: PatientHistory, size: int, extensions: int = 0
) -> Iterator[Review]:
    """From the planned end of accrual at `size`, as far as the history reaches."""
    while size <= len(history.arm):
        seen = history.at_look(size)
        step = next_step(monitor, seen.tally(2), extensions)
        yield Review(seen, step, "analysis", extensions)
        if step.decision == "continue":
            yield _after_accrual(monitor, history.select(slice(size)), extensions)
        if step.decision != "extend":
            return
        size, extensions = step.size, extensions + 1


def _after_accrual(monitor: Monitor, history: PatientHistory, extensions: int) -> Review:
    step = next_step(monitor, history.tally(2), monitor.extensions)
    return Review(history, step, "analysis", extensions)


def present_review(
    monitor: Monitor, data: TrialData, options: AnalysisOptions
) -> tuple[PatientHistory, Review]:
    """A real trial's history, and the analysis whose decision holds today."""
    trial, size = monitor.trial, len(data.arm)
    looks = binary_history.held_looks(monitor.looks, monitor.parameters.n, data, options)
    courses = [
        _Course(monitor, _by_role(monitor, history), looks, data, options)
        for history in binary_history.possible_histories(data, options, trial.delay, trial.accrual)
    ]
    if "entry" not in data.columns and not any(options.previous or ()):
        # The rows may be in any order. At face value, a trial that went on had not been stopped.
        history = _by_role(monitor, binary_history.in_order_of_rows(data))
        now = [look for look in looks if look == size]
        at_face_value = _Course(monitor, history, now, data, options, is_ordered=False)
        courses = [at_face_value, *([] if binary_history.is_sorted(data) else courses)]
        if options.stage is None and monitor.extensions > 1 and size >= monitor.sizes[1]:
            at_most = replace(options, stage=monitor.extensions + 1)
            courses.append(at_face_value._replace(options=at_most))
    reviews = [course.last_review() for course in courses]
    if len({review.step.decision for review in reviews}) > 1:
        question = binary_history.unknown_history(data)
        if monitor.extensions and size >= monitor.parameters.n:
            raise InputError(f"{question} --stage K says that accrual was extended K - 1 times.")
        raise question
    if reviews[0].kind == "analysis":
        return courses[0].history, courses[0].with_overrun(reviews[0])
    return courses[0].history, reviews[0]


def _by_role(monitor: Monitor, history: PatientHistory) -> PatientHistory:
    """A single arm is the experimental one."""
    return history._replace(arm=history.arm + 1) if monitor.trial.standard else history


class _Course(NamedTuple):
    """One reading of a real trial's file."""

    monitor: Monitor
    history: PatientHistory
    looks: Sequence[int]
    data: TrialData
    options: AnalysisOptions
    is_ordered: bool = True

    def last_review(self) -> Review:
        monitor, history, size = self.monitor, self.history, len(self.history.arm)
        reviews = list(interim_reviews(monitor, history, self.looks))
        if reviews and reviews[-1].step.decision != "continue":
            return reviews[-1]
        if self.options.final:
            history = history.given_up()
            return Review(history, final(monitor, known_counts(history.tally(2))), "final analysis")
        if self.options.interim:
            return Review(history, interim(monitor, known_counts(history.tally(2))), "interim look")
        reviews += self._closing_reviews()
        if not reviews:
            return self._between(monitor.parameters.n, 0)
        last = reviews[-1]
        if last.enrolled < size and last.step.size > last.enrolled:
            return self._between(last.step.size, last.extensions + (last.step.decision == "extend"))
        return last

    def _closing_reviews(self) -> list[Review]:
        """By the rules, unless `--stage` records another number of extensions than they give."""
        monitor, size, stage = self.monitor, len(self.history.arm), self.options.stage
        if size < monitor.parameters.n:
            return []
        if not self.is_ordered and stage is None:
            stage = 2 if monitor.extensions and size >= monitor.sizes[1] else 1
        reviews = list(closing_reviews(monitor, self.history, monitor.parameters.n))
        extended = sum(one.step.decision == "extend" and one.enrolled < size for one in reviews)
        if stage is None or (stage == extended + 1 and "entry" in self.data.columns):
            return reviews
        return list(closing_reviews(monitor, self.history, size, stage - 1))

    def _between(self, end: int, extensions: int) -> Review:
        size = len(self.history.arm)
        due = next((look for look in self.monitor.looks if look > size), end)
        sentence = f"Continue: no analysis is due until {due} patients have entered."
        return Review(self.history, NextStep("continue", sentence, end), None, extensions)

    def with_overrun(self, planned: Review) -> Review:
        """Patients beyond the end of accrual count, unless that would undo the final decision."""
        if planned.enrolled == len(self.history.arm):
            return planned
        whole = _after_accrual(self.monitor, self.history, planned.extensions)
        if whole.step.decision != planned.step.decision:
            decisions = planned.step.decision, whole.step.decision
            raise binary_history.unknown_end(self.data, planned.enrolled, *decisions)
        return whole
