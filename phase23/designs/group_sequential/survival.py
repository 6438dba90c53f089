"""The survival endpoint: sized by events, and tested by the log-rank statistic."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential.endpoint import Endpoint
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.data import Layout, TrialData
from phase23.protocol.design import Records
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array, Floats
from phase23.stats.roots import increasing_root
from phase23.stats.survival import (
    Enrolment,
    EventCurve,
    lachin_foulkes_patients,
    schoenfeld_events,
)
from phase23.trial.effects import Scale
from phase23.trial.sequential.description import SURVIVAL_THEORY
from phase23.trial.sequential.interim import Evidence, survival_evidence
from phase23.trial.survival import (
    LAYOUT,
    Course,
    SurvivalTrial,
    SurvivalTruth,
    truth_problems,
)


class Survival(Endpoint):
    unit = "events"
    test = "the log-rank statistic"
    truth_keys = tuple(SurvivalTruth.model_fields)
    caveats = (SURVIVAL_THEORY,)

    def problems(self) -> Iterator[Problem]:
        yield from truth_problems(self.spec.scenarios)
        if self.trial.accrual is None:
            yield Problem(("trial",), "a survival trial needs `accrual`, such as {duration: 24}")
        elif self.given_patients is None and self.trial.follow_up is None:
            message = "give `follow_up`, from which the patients follow, or `max_patients`"
            yield Problem(("trial",), message)

    def effect(self, truth: Truth) -> float | None:
        return truth.constant_ratio

    def benefits(self, truth: Truth) -> bool:
        return bool(np.any(self.trial.sign * np.log(truth.ratios) > 0))

    @property
    def scale(self) -> Scale:
        return self.process.scale

    @property
    def given_information(self) -> float | None:
        return self.spec.parameters.max_events

    def fixed_information(self, alpha: float, beta: float) -> float:
        return schoenfeld_events(self.assumed.ratios[0], self.trial.share, alpha, beta)

    @cached_property
    def patients(self) -> float:
        if self.given_patients:
            return self.given_patients
        return self._settle(self._for_events if self.given_information else self._for_power)

    def _enrol(self, patients: float) -> Enrolment:
        assert self.trial.accrual is not None
        return self.trial.accrual.enrolment(patients, self.trial.allocation)

    def _settle(self, needed: Callable[[Enrolment], float]) -> float:
        """At a given rate, more patients take longer to enrol, and so fewer are needed."""

        def surplus(log_patients: float) -> float:
            enrolment = self._enrol(math.exp(np.clip(log_patients, -50, 50)))
            return log_patients - math.log(needed(enrolment))

        return math.exp(increasing_root(surplus, math.log(self.track.information[-1])))

    def _for_events(self, enrolment: Enrolment) -> float:
        """The patients among whom the last look's events are expected at the end of follow-up."""
        end = enrolment.duration + (self.trial.follow_up or 0)
        expected = max(EventCurve(enrolment, self.assumed.hazards()).total(end), 1e-100)
        return enrolment.patients * self.track.information[-1] / expected

    def _for_power(self, enrolment: Enrolment) -> float:
        assert self.trial.beta is not None
        assert self.inflation is not None
        truth, errors = self.assumed, (self.alpha, self.trial.beta)
        return self.inflation * lachin_foulkes_patients(
            enrolment, truth.hazards(), truth.ratios[0], self.trial.follow_up or 0, errors
        )

    @cached_property
    def process(self) -> SurvivalTrial:
        limit, follow_up = self.trial.max_duration, self.trial.follow_up or 0
        process = SurvivalTrial(self._enrol(self.patients), limit or math.inf, self.trial.sign)
        if limit:
            return process
        return process.with_default_limit(self.assumed, self.track.information[-1], follow_up)

    def derived(self) -> dict[str, float | None]:
        sized = self.required is not None and self.trial.follow_up is not None
        return {
            "events_required": self.required,
            "patients_required": self._for_power(self.process.enrolment) if sized else None,
            "max_events": int(self.track.counts[-1]),
            "max_patients": self.process.patients,
            "max_duration": self.process.limit,
        }

    def course(self, truth: Truth) -> Course:
        return self.process.course(truth, self.track.information)

    def misfit(self, truth: Truth, stops: Floats) -> str | None:
        return self.process.misfit(truth, self.track.information, stops)

    def chunk_size(self) -> int:
        return self.process.chunk_size(len(self.track.counts))

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self.process.simulate(truth, trials, rng, self.track.counts)

    def patient_data(self, truth: Truth, record: Records, look: int) -> dict[str, Array]:
        return self.process.patient_data(truth, record, look)

    def layout(self) -> Layout:
        return LAYOUT

    def evidence(self, data: TrialData) -> Evidence:
        return survival_evidence(data, self.scale, self.assumed.changes)
