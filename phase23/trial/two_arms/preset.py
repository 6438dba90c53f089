"""A design with two arms and one endpoint, as a preset of the engine.

The engine is imported where it runs, so that the exact method starts without it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

from numpy.random import Generator

from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import Design, Method, Records
from phase23.protocol.spec import AnySpec
from phase23.trial.effects import planning_scenario
from phase23.trial.endpoints import Endpoint
from phase23.trial.survival import SurvivalTruth, planned_medians
from phase23.trial.truth import Truth

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

SpecT = TypeVar("SpecT", bound=AnySpec)
TruthT = TypeVar("TruthT", bound=SurvivalTruth)


class TwoArmModel(ABC, Generic[TruthT]):
    """What follows from a spec without simulation."""

    def __init__(self, spec: AnySpec) -> None:
        self._spec = spec

    @property
    @abstractmethod
    def compared(self) -> Endpoint: ...

    @abstractmethod
    def effect(self, truth: TruthT) -> float | None:
        """The hazard ratio or the difference; None if no one number describes it."""

    @abstractmethod
    def benefits(self, truth: TruthT) -> bool: ...

    def as_truth(self, truth: TruthT) -> Truth:
        """In the engine's terms."""
        return truth.as_truth(self.compared.name, [truth.ratios])

    @cached_property
    def planning(self) -> str:
        """The name of the scenario that the trial is planned for."""
        return planning_scenario(self._spec, self.benefits)

    @property
    def assumed(self) -> TruthT:
        truth: TruthT = self._spec.scenarios[self.planning]
        return truth

    @property
    def alternative(self) -> float | None:
        """Its effect, if that is a benefit."""
        return self.effect(self.assumed) if self.benefits(self.assumed) else None


class TwoArmDesign(Design[SpecT, TruthT]):
    @property
    @abstractmethod
    def model(self) -> TwoArmModel[TruthT]: ...

    @property
    @abstractmethod
    def plan(self) -> "Plan": ...

    @abstractmethod
    def real_plan(self, options: AnalysisOptions) -> "Plan":
        """Without what only a simulation needs, such as a time limit that no protocol has."""

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact", "reference")

    def chunk_size(self, method: Method) -> int:
        return (self.plan._by_patient if method == "reference" else self.plan).chunk_size

    def simulate(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        return self._records(self.plan, truth, trials, rng)

    def reference(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        return self._records(self.plan._by_patient, truth, trials, rng)

    def _records(self, plan: "Plan", truth: TruthT, trials: int, rng: Generator) -> Records:
        from phase23.trial.samplers.population import trial_keys
        from phase23.trial.simulation import simulate

        return simulate(plan, self.model.as_truth(truth), trial_keys(rng, trials)).records()

    def examples(
        self, truth: TruthT, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        from phase23.trial.examples import examples
        from phase23.trial.samplers.population import trial_keys

        found = examples(self.plan, self.model.as_truth(truth), trial_keys(rng, trials)[:count])
        return [
            replace(one, patients={k: v for k, v in one.patients.items() if k != "stage"})
            for one in found
        ]

    def layout(self) -> Layout:
        medians = planned_medians(self.spec.scenarios.values())
        return Layout(2, self.model.compared.columns(), medians=medians)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.trial.two_arms.interim_result import analyze

        return analyze(self.real_plan(options), data, options, self.model.assumed.changes)
