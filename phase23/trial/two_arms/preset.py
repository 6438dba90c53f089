"""A design with two arms and one endpoint, as a preset of the engine."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

from numpy.random import Generator

from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import Method, Region, SpecT
from phase23.protocol.spec import AnySpec
from phase23.protocol.wording import JUST_TRUE
from phase23.trial.design import PlannedDesign
from phase23.trial.effects import ON_THE_MARGIN, Scale, planning_scenario
from phase23.trial.endpoints import Endpoint
from phase23.trial.survival import SurvivalTruth, planned_medians
from phase23.trial.theory.logrank import logrank_scale
from phase23.trial.truth import Truth

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

TruthT = TypeVar("TruthT", bound=SurvivalTruth)


class TwoArmModel(ABC, Generic[TruthT]):
    """What follows from a spec without simulation. A truth is read as one of survival."""

    two_sided = False

    def __init__(self, spec: AnySpec) -> None:
        self.spec = spec

    @property
    @abstractmethod
    def compared(self) -> Endpoint: ...

    @property
    def scale(self) -> Scale:
        """Schoenfeld's, with events for information."""
        allocation = self.spec.trial.allocation
        return logrank_scale(self.compared, allocation / (1 + allocation))

    # A truth

    def as_truth(self, truth: TruthT) -> Truth:
        return truth.as_truth(self.compared.name, [truth.ratios])

    def effect(self, truth: TruthT) -> float | None:
        """The hazard ratio or the difference; None if no one number describes it."""
        return truth.constant_ratio

    def benefits(self, truth: TruthT) -> bool:
        return truth.benefits(self.compared.sign, self.compared.margin)

    def is_on_the_edge(self, truth: TruthT) -> bool:
        """Of the null hypothesis."""
        effect = self.effect(truth)
        return effect is not None and abs(self.scale.drift(effect)) < ON_THE_MARGIN

    def is_null(self, truth: TruthT) -> bool:
        """That of a two-sided test is a single point, since harm is a finding too."""
        return self.is_on_the_edge(truth) if self.two_sided else not self.benefits(truth)

    def moved_to_the_edge(self, truth: TruthT) -> TruthT | None:
        """None if no arm can be there."""
        return truth.on_the_edge(self.compared.margin)

    def nearby_nulls(self, truth: TruthT) -> Sequence[Region]:
        return truth.nearby()

    # The scenario that the trial is planned for

    @cached_property
    def planning(self) -> str:
        return planning_scenario(self.spec, self.benefits)

    @property
    def assumed(self) -> TruthT:
        truth: TruthT = self.spec.scenarios[self.planning]
        return truth

    @property
    def alternative(self) -> float | None:
        """Its effect, if that is a benefit."""
        return self.effect(self.assumed) if self.benefits(self.assumed) else None


class TwoArmDesign(PlannedDesign[SpecT, TruthT]):
    @property
    @abstractmethod
    def model(self) -> TwoArmModel[TruthT]: ...

    @abstractmethod
    def plan_of(self, is_real: bool) -> "Plan":
        """A real trial's lacks what only a simulation needs, such as a default time limit."""

    @cached_property
    def plan(self) -> "Plan":
        return self.plan_of(is_real=False)

    def as_truth(self, truth: TruthT) -> Truth:
        return self.model.as_truth(truth)

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact", "reference")

    # The one null hypothesis

    def true_nulls(self, truth: TruthT) -> Sequence[bool]:
        return [self.model.is_null(truth)]

    def partial_nulls(self, truth: TruthT) -> Mapping[str, TruthT]:
        """A scenario within the null hypothesis has a smaller error than its edge."""
        edge = None if self.model.is_on_the_edge(truth) else self.model.moved_to_the_edge(truth)
        return {} if edge is None else {JUST_TRUE: edge}

    def regime(self, truth: TruthT) -> Hashable:
        return self.model.is_null(truth), self.model.benefits(truth)

    def nearby_nulls(self, truth: TruthT) -> Sequence[Region]:
        return self.model.nearby_nulls(truth)

    # Real and example trials

    def examples(
        self, truth: TruthT, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        return [
            replace(one, patients={k: v for k, v in one.patients.items() if k != "stage"})
            for one in super().examples(truth, trials, rng, count)
        ]

    def layout(self) -> Layout:
        medians = planned_medians(self.spec.scenarios.values())
        return Layout(2, self.model.compared.columns(), medians=medians)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.trial.two_arms.interim_result import analyze

        return analyze(self.plan_of(is_real=True), data, options, self.model.assumed.changes)
