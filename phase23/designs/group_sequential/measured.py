"""The normal and binary endpoints: one value a patient, known a fixed time after entry."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.simulation import ByPatient, ByStage
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.design import Records, Region
from phase23.protocol.spec import Problem
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Array, Floats
from phase23.stats.sequential import Bounds
from phase23.stats.survival import fixed_drift
from phase23.trial.dropout import by_group, by_group_problems
from phase23.trial.effects import ON_THE_MARGIN, Scale
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.sequential.logrank_trial import ExpectedLooks, chunk_of_patients
from phase23.trial.sequential.monitoring import LookStatistics, whole_counts

LOSS_KEYS = ("dropout_hazard", "missing")
_FEW_PATIENTS = 40  # below which an estimated standard deviation is far from the true one
_DOUBT = 1.5  # the factor by which the standard deviation may well differ from the assumed one


class MeasuredModel(EndpointModel):
    unit = "patients"
    needed_keys: ClassVar[Sequence[str]]

    def problems(self) -> Iterator[Problem]:
        if self.trial.benefit is None:
            message = "say with `benefit` whether a `higher` or a `lower` value is better"
            yield Problem(("trial",), message)
        if self.trial.accrual and self.trial.accrual.duration == 0 and self.looks > 1:
            message = "if all enter at once, all outcomes come together: there can be only one look"
            yield Problem(("trial", "accrual", "duration"), message)
        found = list(self._truth_problems())
        yield from found
        last, given = self.spec.parameters.last_count, self.given_patients
        if last and given and not found:
            last, given = whole_counts(np.array([last]))[0], whole_counts(np.array([given]))[0]
            if last > given or (last < given and not self.loses_outcomes):
                message = f"counts must end at the {given} patients; or give shares that end at 1"
                yield Problem(("parameters", "timing"), message)

    def _truth_problems(self) -> Iterator[Problem]:
        for name, truth in self.spec.scenarios.items():
            for key in self.needed_keys:
                if getattr(truth, key) is None:
                    yield Problem(("scenarios", name), f"needs `{key}`, here or under `truth`")
            for key in LOSS_KEYS:
                yield from by_group_problems(getattr(truth, key), 1, ("scenarios", name, key))

    @abstractmethod
    def effect(self, truth: Truth) -> float: ...

    def benefits(self, truth: Truth) -> bool:
        effect, margin = self.effect(truth), self.trial.margin or 0
        return self.trial.sign * (effect - margin) > ON_THE_MARGIN * abs(margin)

    # Lost outcomes

    def _lost(self, truth: Truth) -> Floats:
        """The chance that an outcome never comes, by arm."""
        staying = np.exp(-by_group(truth.dropout_hazard, 1) * self.trial.delay)
        return np.minimum(1 - staying * (1 - by_group(truth.missing, 1)), 1 - 1e-9)

    def _loses(self, truth: Truth) -> bool:
        return bool(truth.missing or truth.dropout_hazard) and bool(self._lost(truth).any())

    def _retained(self, truth: Truth) -> tuple[float, float]:
        """The share of the patients who have an outcome, and the experimental arm's share of it."""
        share = self.trial.share
        if not self._loses(truth):
            return 1.0, share
        control, experimental = ((1 - self._lost(truth)) * [1 - share, share]).tolist()
        return control + experimental, experimental / (control + experimental)

    @cached_property
    def loses_outcomes(self) -> bool:
        return any(self._loses(truth) for truth in self.spec.scenarios.values())

    def _is_complete(self, truth: Truth) -> bool:
        """Whether the last look has exactly its planned count."""
        return not self._loses(truth) and self._enrolled == self.track.counts[-1]

    # Sizes

    @cached_property
    def scale(self) -> Scale:
        return self.scale_in(self.assumed)

    def scale_in(self, truth: Truth) -> Scale:
        share = self._retained(truth)[1]
        slope = self.trial.sign * math.sqrt(share * (1 - share) / self._variance(truth))
        return Scale("difference", slope, self.trial.margin)

    @cached_property
    def given_information(self) -> float | None:
        expected = (self.given_patients or 0) * self._retained(self.assumed)[0]
        return self.spec.parameters.last_count or expected or None

    @cached_property
    def patients(self) -> float:
        needed = float(self.track.information[-1]) / self._retained(self.assumed)[0]
        return self.given_patients or needed

    @cached_property
    def _enrolled(self) -> int:
        return int(max(whole_counts(np.array([self.patients]))[0], self.track.counts[-1]))

    def derived(self) -> dict[str, float | None]:
        required = self.required and self.required / self._retained(self.assumed)[0]
        return {"patients_required": required, "max_patients": self._enrolled}

    # Normal theory

    def expected(self, truth: Truth) -> ExpectedLooks:
        information, enrolment = self.track.information, self.enrolment
        mean = self._drift(truth) * np.sqrt(information)
        due = np.minimum(information / self._retained(truth)[0], self.patients)
        due[-1] = self.patients
        if enrolment is None:
            return ExpectedLooks(mean, due, np.full(len(mean), np.nan))
        time = time_to_enrol(enrolment.accrual, due) + self.trial.delay
        return ExpectedLooks(mean, enrolment.by(time), time)

    def _drift(self, truth: Truth) -> float:
        return self.scale_in(truth).drift(self.effect(truth))

    def final_information(self, truth: Truth) -> float | None:
        final = self.patients * self._retained(truth)[0]
        return None if math.isclose(final, self.track.information[-1]) else final

    def bounds_ending_at(self, information: Floats) -> Bounds:
        return self.track.observed(information)

    def misfit(self, truth: Truth) -> str | None:
        retained = self._retained(truth)[0]
        spread = math.sqrt(self.patients * retained * (1 - retained))
        for count in self.track.counts[:-1].tolist():
            if abs(count - self.patients * retained) < 2 * spread:
                return f"so many outcomes are lost that only some trials reach the look at {count}"
        return None

    # Simulation

    def chunk_size(self) -> int:
        if self.loses_outcomes:
            return chunk_of_patients(self._enrolled, self.looks)
        return max(100_000 // self.looks // 1000, 1) * 1000

    def simulator(self, truth: Truth) -> ByStage | ByPatient:
        accrual = self.enrolment.accrual if self.enrolment else None
        trial = self.compared, self._law(truth), self.trial.share, self.track.counts, accrual
        if self._is_complete(truth):
            return ByStage(*trial, self.stopping.on_estimate)
        return ByPatient(*trial, self.stopping.on_estimate, self._enrolled, self._lost(truth))

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self.simulator(truth).simulate(trials, rng)

    def patient_data(self, truth: Truth, record: Records, look: int) -> dict[str, Array]:
        return self.simulator(truth).patient_data(record, look)

    def observed(self, records: Records) -> LookStatistics:
        seen = super().observed(records)
        if "outcomes" not in records:
            return seen
        totals, index = np.unique(records["outcomes"], return_inverse=True)
        last_bounds = np.array([self._last_bound(total) for total in totals.tolist()])
        last = records["outcomes"][:, None] <= self.track.counts
        last[:, -1] = True
        return seen._replace(last=last, last_bound=last_bounds[index])

    @cached_property
    def _last_bounds(self) -> dict[int, float]:
        return {}

    def _last_bound(self, outcomes: int) -> float:
        if outcomes not in self._last_bounds:
            interims = self.track.counts[:-1]
            counts = np.append(interims[interims < outcomes], max(outcomes, 1))
            self._last_bounds[outcomes] = float(self.track.observed(counts).upper[-1])
        return self._last_bounds[outcomes]

    @abstractmethod
    def _variance(self, truth: Truth) -> float:
        """Of one patient's value, as the test estimates it."""

    @abstractmethod
    def _law(self, truth: Truth) -> NormalLaw | BinaryLaw: ...


class NormalModel(MeasuredModel):
    test = "the normal score with the p-value of the two-sample t test"
    needed_keys = ("mean_difference", "sigma")
    truth_keys = (*needed_keys, *LOSS_KEYS)
    caveats = ("The standard deviation is taken as known. Simulation estimates it in each trial.",)

    def effect(self, truth: Truth) -> float:
        return truth.mean_difference or 0.0

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        """The t test does not depend on σ, but a bound on the estimate does."""
        depends = self.stopping.on_estimate and self.stopping.binding
        return [{"sigma": (truth.sigma / _DOUBT, _DOUBT * truth.sigma)}] if depends else []

    def fixed_information(self, alpha: float, beta: float) -> float:
        return min(fixed_drift(alpha, beta) / self._drift(self.assumed), 1e100) ** 2

    def misfit(self, truth: Truth) -> str | None:
        if self.patients * self._retained(truth)[0] < _FEW_PATIENTS:
            return f"with under {_FEW_PATIENTS} patients, the standard deviation is far from known"
        return super().misfit(truth)

    def _variance(self, truth: Truth) -> float:
        return truth.sigma**2

    def _law(self, truth: Truth) -> NormalLaw:
        return NormalLaw(np.array([0, self.effect(truth)]), truth.sigma)
