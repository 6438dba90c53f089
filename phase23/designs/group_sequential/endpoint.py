"""What the endpoints have in common: the bounds, and the information that they need."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential.spec import GroupSequentialSpec, Truth
from phase23.protocol.data import Layout, TrialData
from phase23.protocol.design import Records
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array, Floats
from phase23.stats.boundaries import Plan, solve_bounds, solve_plan
from phase23.stats.sequential import crossings
from phase23.stats.survival import Enrolment, fixed_drift
from phase23.trial.effects import Scale
from phase23.trial.sequential.interim import Evidence
from phase23.trial.sequential.monitoring import Track
from phase23.trial.survival import Course


class Endpoint(ABC):
    unit: ClassVar[str]  # of information
    test: ClassVar[str]  # in words
    truth_keys: ClassVar[Sequence[str]]
    caveats: ClassVar[Sequence[str]]  # of normal theory

    def __init__(self, spec: GroupSequentialSpec) -> None:
        self.spec, self.trial = spec, spec.trial
        self.stopping = spec.trial.stopping

    # The bounds, which do not depend on the endpoint

    @cached_property
    def plan(self) -> Plan:
        timing = np.array(self.spec.parameters.timing)
        rules = self.stopping.rules(timing)
        if self.trial.beta is None:
            return Plan(solve_bounds(timing, rules), 0.0)
        return solve_plan(tuple(timing.tolist()), rules, self.trial.beta)

    @cached_property
    def size(self) -> float:
        """The one-sided type I error of the bounds, with a non-binding futility rule ignored."""
        bounds = self.plan.bounds
        obeyed = bounds if self.stopping.binding else bounds.without_futility()
        return float(crossings(self.spec.parameters.timing, obeyed).efficacy.sum())

    @property
    def alpha(self) -> float:
        return self.stopping.alpha or min(max(self.size, 1e-300), 1 - 1e-12)

    @property
    def inflation(self) -> float | None:
        """The most information, against that of a single test with the same errors."""
        if self.trial.beta is None:
            return None
        return (self.plan.drift / fixed_drift(self.alpha, self.trial.beta)) ** 2

    # Sizes

    @cached_property
    def planning(self) -> str:
        """The scenario for expected times and effects: `sized_for`, or the first with a benefit."""
        helped = (name for name, truth in self.spec.scenarios.items() if self.benefits(truth))
        return self.trial.sized_for or next(helped, next(iter(self.spec.scenarios)))

    @property
    def assumed(self) -> Truth:
        return self.spec.scenarios[self.planning]

    @property
    def given_patients(self) -> float | None:
        accrual = self.trial.accrual
        return self.spec.parameters.max_patients or (accrual.patients if accrual else None)

    @cached_property
    def required(self) -> float | None:
        """The information that gives the power."""
        if self.trial.beta is None or self.trial.sized_for is None or self.inflation is None:
            return None
        return self.fixed_information(self.alpha, self.trial.beta) * self.inflation

    @cached_property
    def track(self) -> Track:
        most = self.given_information or self.required
        assert most is not None, "`problems` asks for a size"
        information = most * np.array(self.spec.parameters.timing)
        return Track(self.stopping, information, self.plan.bounds, self.plan.drift / most**0.5)

    def effect_at(self, z: float, information: float) -> float | None:
        return self.scale.effect(z, information)

    # What each endpoint supplies

    @abstractmethod
    def problems(self) -> Iterator[Problem]:
        """Keys that the endpoint lacks. Nothing else may be called while there are any."""

    @abstractmethod
    def effect(self, truth: Truth) -> float | None:
        """On the endpoint's `scale`; None if no one number describes it."""

    @abstractmethod
    def benefits(self, truth: Truth) -> bool: ...

    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    @property
    @abstractmethod
    def given_information(self) -> float | None: ...

    @abstractmethod
    def fixed_information(self, alpha: float, beta: float) -> float:
        """What a single test needs in the scenario that the trial is sized for."""

    @property
    @abstractmethod
    def patients(self) -> float: ...

    @property
    def enrolment(self) -> Enrolment | None:
        accrual = self.trial.accrual
        return accrual.enrolment(self.patients, self.trial.allocation) if accrual else None

    @abstractmethod
    def derived(self) -> dict[str, float | None]: ...

    @abstractmethod
    def course(self, truth: Truth) -> Course: ...

    @abstractmethod
    def misfit(self, truth: Truth, stops: Floats) -> str | None: ...

    @abstractmethod
    def chunk_size(self) -> int: ...

    @abstractmethod
    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records: ...

    @abstractmethod
    def patient_data(self, truth: Truth, record: Records, look: int) -> dict[str, Array]:
        """The patients behind one trial's record, at a look counted from 0."""

    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def evidence(self, data: TrialData) -> Evidence: ...
