"""The normal and binary endpoints: one value a patient, known a fixed time after entry."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.design import Region
from phase23.protocol.spec import Problem
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Bounds
from phase23.trial.dropout import Missing, SharesByArm, by_group, by_group_problems
from phase23.trial.effects import ON_THE_MARGIN, Scale
from phase23.trial.endpoints.normal import Mean
from phase23.trial.endpoints.truth_model import Spread
from phase23.trial.parts import Part
from phase23.trial.scenario import Scenario
from phase23.trial.testing.track import whole_counts
from phase23.trial.theory.logrank import ExpectedLooks
from phase23.trial.truth import Truth as EngineTruth

LOSS_KEYS = ("dropout_hazard", "missing")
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
        return not self._loses(truth) and self.enrolled == self.track.rounded[-1]

    # Sizes

    def _scenario(self, truth: Truth) -> Scenario:
        return Scenario(self.as_truth(truth), {self.compared.name: self.compared}, 1)

    def _spread(self, truth: Truth) -> Spread:
        """Among the patients who have an outcome."""
        share = self._retained(truth)[1]
        return self.compared.spread(self._scenario(truth), 1, Part(), share / (1 - share))

    @cached_property
    def scale(self) -> Scale:
        return self.scale_in(self.assumed)

    def scale_in(self, truth: Truth) -> Scale:
        return Scale("difference", self.trial.sign / self._spread(truth).tested, self.trial.margin)

    @cached_property
    def given_information(self) -> float | None:
        expected = (self.given_patients or 0) * self._retained(self.assumed)[0]
        return self.spec.parameters.last_count or expected or None

    @cached_property
    def patients(self) -> float:
        needed = float(self.track.counts[-1]) / self._retained(self.assumed)[0]
        return self.given_patients or needed

    @cached_property
    def enrolled(self) -> int:
        return int(max(whole_counts(np.array([self.patients]))[0], self.track.rounded[-1]))

    def derived(self) -> dict[str, float | None]:
        required = self.required and self.required / self._retained(self.assumed)[0]
        return {"patients_required": required, "max_patients": self.enrolled}

    # Normal theory

    def expected(self, truth: Truth) -> ExpectedLooks:
        information, enrolment = self.track.counts, self.enrolment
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
        return None if math.isclose(final, self.track.counts[-1]) else final

    def bounds_ending_at(self, information: Floats) -> Bounds:
        held = [*range(len(information) - 1), -1]
        return self.track.ending_at(information[-1]).bounds.at(held)

    def misfit(self, truth: Truth) -> str | None:
        retained, share = self._retained(truth)
        sizes = self.patients * retained * np.array([1 - share, share])
        return self.compared.misfit(self._scenario(truth), sizes) or self._finer_misfit(truth)

    def _finer_misfit(self, truth: Truth) -> str | None:
        retained = self._retained(truth)[0]
        spread = math.sqrt(self.patients * retained * (1 - retained))
        for count in self.track.rounded[:-1].tolist():
            if abs(count - self.patients * retained) < 2 * spread:
                return f"so many outcomes are lost that only some trials reach the look at {count}"
        return None

    def as_truth(self, truth: Truth) -> EngineTruth:
        """Dropout goes in as missing outcomes, so that it counts without a clock too."""
        control, arm = self._means(truth)
        missing: Missing = 0
        if self._loses(truth):
            lost, lost_on_arm = self._lost(truth).tolist()
            missing = SharesByArm.model_construct(control=lost, experimental=lost_on_arm)
        return EngineTruth.model_construct(
            control={self.compared.name: control},
            experimental={self.compared.name: arm},
            correlation={},
            missing=missing,
        )

    @abstractmethod
    def _means(self, truth: Truth) -> tuple[Mean | float, float]:
        """Of the control and of the experimental arm."""


class NormalModel(MeasuredModel):
    needed_keys = ("mean_difference", "sigma")
    truth_keys = (*needed_keys, *LOSS_KEYS)
    caveats = ("The standard deviation is taken as known. Simulation estimates it in each trial.",)

    def effect(self, truth: Truth) -> float:
        return truth.mean_difference or 0.0

    def _spread(self, truth: Truth) -> Spread:
        share = self._retained(truth)[1]
        sd = truth.sigma / math.sqrt(share * (1 - share))
        return Spread(sd, sd)

    def moved_to_the_edge(self, truth: Truth) -> Truth:
        return truth.model_copy(update={"mean_difference": self.trial.margin or 0.0})

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        """The t test does not depend on σ, but a bound on the estimate does."""
        depends = self.stopping.on_estimate and self.stopping.binding
        return [{"sigma": (truth.sigma / _DOUBT, _DOUBT * truth.sigma)}] if depends else []

    def _means(self, truth: Truth) -> tuple[Mean, float]:
        return Mean(mean=0, sigma=truth.sigma), self.effect(truth)
