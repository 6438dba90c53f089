"""The survival endpoint: sized by events, and tested by the log-rank statistic."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Floats
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import Bounds, crossings_about
from phase23.stats.survival import (
    EventCurve,
    PiecewiseHazards,
    PlannedEnrolment,
    lachin_foulkes_patients,
)
from phase23.trial.survival import SurvivalTruth, truth_problems
from phase23.trial.theory.logrank import ExpectedLooks, LogrankTrial
from phase23.trial.two_arms.description import SURVIVAL_THEORY


class SurvivalModel(EndpointModel):
    unit = "events"
    truth_keys = tuple(SurvivalTruth.model_fields)
    caveats = (SURVIVAL_THEORY,)

    def problems(self) -> Iterator[Problem]:
        parameters = self.spec.parameters
        if parameters.last_count and parameters.max_events not in (None, parameters.last_count):
            message = (
                "counts must end at `max_events`; leave that out, or give shares that end at 1"
            )
            yield Problem(("parameters", "timing"), message)
        yield from truth_problems(self.spec.scenarios)
        if self.trial.accrual is None:
            yield Problem(("trial",), "a survival trial needs `accrual`, such as {duration: 24}")
        elif self.given_patients is None and self.trial.follow_up is None:
            message = "give `follow_up`, from which the patients follow, or `max_patients`"
            yield Problem(("trial",), message)

    @property
    def given_information(self) -> float | None:
        return self.spec.parameters.max_events or self.spec.parameters.last_count

    @cached_property
    def _hazards(self) -> PiecewiseHazards:
        return self.assumed.hazards()

    @cached_property
    def patients(self) -> float:
        if self.given_patients:
            return self.given_patients
        return self._settle(self._for_events if self.given_information else self._for_power)

    def _enrol(self, patients: float) -> PlannedEnrolment:
        assert self.trial.accrual is not None
        return self.trial.accrual.enrolment(patients, self.trial.allocation)

    def _settle(self, needed: Callable[[PlannedEnrolment], float]) -> float:
        """At a given rate, more patients take longer to enrol, and so fewer are needed."""

        def surplus(log_patients: float) -> float:
            enrolment = self._enrol(math.exp(np.clip(log_patients, -50, 50)))
            return log_patients - math.log(needed(enrolment))

        return math.exp(increasing_root(surplus, math.log(self.track.counts[-1])))

    def _for_events(self, enrolment: PlannedEnrolment) -> float:
        """The patients among whom the last look's events are expected at the end of follow-up."""
        end = enrolment.duration + (self.trial.follow_up or 0)
        expected = max(EventCurve(enrolment, self._hazards).total(end), 1e-100)
        return enrolment.patients * self.track.counts[-1] / expected

    def _for_power(self, enrolment: PlannedEnrolment) -> float:
        assert self.trial.beta is not None
        assert self.inflation is not None
        ratio, errors = self.assumed.ratios[0], (self.alpha, self.trial.beta)
        follow_up, margin = self.trial.follow_up or 0, self.trial.margin or 1
        fixed = lachin_foulkes_patients(enrolment, self._hazards, ratio, follow_up, errors, margin)
        return self.inflation * fixed

    @cached_property
    def process(self) -> LogrankTrial:
        limit, follow_up = self.trial.max_duration, self.trial.follow_up or 0
        process = LogrankTrial(self.compared, self._enrol(self.patients), limit or math.inf)
        if limit:
            return process
        return process.with_default_limit(self.assumed, self.track.counts[-1], follow_up)

    @property
    def enrolled(self) -> int:
        return self.process.patients

    @property
    def time_limit(self) -> float:
        return self.process.limit

    def derived(self) -> dict[str, float | None]:
        sized = self.required is not None and self.trial.follow_up is not None
        return {
            "events_required": self.required,
            "patients_required": self._for_power(self.process.enrolment) if sized else None,
            "max_events": int(self.track.rounded[-1]),
            "max_patients": self.process.patients,
            "max_duration": self.process.limit,
        }

    def expected(self, truth: Truth) -> ExpectedLooks:
        return self.process.expected(truth, self.track.counts)

    def final_information(self, truth: Truth) -> float | None:
        events = self.process.curve(truth).total(self.process.limit)
        return events if events < self.track.counts[-1] else None

    def bounds_ending_at(self, information: Floats) -> Bounds:
        """A trial that meets its time limit is tested at the last bound."""
        return self.track.bounds.at([*range(len(information) - 1), -1])

    def misfit(self, truth: Truth) -> str | None:
        events, bounds = self.track.counts, self.track.bounds
        return self.process.misfit(truth, events, lambda z: crossings_about(z, events, bounds))
