"""The parts from which a plan is put together."""

from collections.abc import Sequence
from typing import NamedTuple

from phase23.trial.looks import Look
from phase23.trial.own_rules import OwnRule
from phase23.trial.rules import Condition, Enrich, Resize, Select
from phase23.trial.sequential.boundary import Boundary


class PhaseTwo(NamedTuple):
    """The end of a 2-in-1 trial that does not expand (Chen and others, 2018)."""

    timing: Look
    patients: int
    alpha: float | None  # by default, what is left of the trial's


class PlannedLook(NamedTuple):
    """When it falls, and its rules in the order in which they apply."""

    timing: Look
    require: Sequence[Condition] = ()
    binding: bool = True
    otherwise: PhaseTwo | None = None  # in place of a stop for futility
    select: Select | OwnRule | None = None
    enrich: Enrich | None = None
    resize: Resize | None = None

    @property
    def adapts(self) -> bool:
        return bool(self.select or self.enrich or self.resize)

    @property
    def conditions(self) -> list[Condition]:
        return [*self.require, *(self.enrich.conditions if self.enrich else ())]


class CohortEnd(NamedTuple):
    """Where the reading of the stage 1 cohort ends: at its own events, or at a time."""

    events: int | None
    time: float | None


class Target(NamedTuple):
    """An endpoint that is to be confirmed."""

    endpoint: str
    efficacy: Boundary
    alpha: float  # its own part; 0 if it is second in a fixed sequence
    raised_alpha: float  # once the other endpoint is confirmed
    stage1_share: float | list[float | None] | None = None  # by default, as planned
    stage1_follow_up: CohortEnd | list[CohortEnd | None] | None = None
