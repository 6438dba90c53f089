"""The scenario that a two-arm trial is planned for."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic

from phase23.protocol.spec import AnySpec
from phase23.trial.effects import TruthT, planning_scenario


class PlannedForScenario(ABC, Generic[TruthT]):
    def __init__(self, spec: AnySpec) -> None:
        self._spec = spec

    @abstractmethod
    def effect(self, truth: TruthT) -> float | None:
        """The hazard ratio or the difference; None if no one number describes it."""

    @abstractmethod
    def benefits(self, truth: TruthT) -> bool: ...

    @cached_property
    def planning(self) -> str:
        """The scenario's name."""
        return planning_scenario(self._spec, self.benefits)

    @property
    def assumed(self) -> TruthT:
        truth: TruthT = self._spec.scenarios[self.planning]
        return truth

    @property
    def alternative(self) -> float | None:
        """Its effect, if that is a benefit."""
        return self.effect(self.assumed) if self.benefits(self.assumed) else None
