"""A time to an event whose effect is the difference in restricted means.

The truth still gives each arm by its hazard ratio.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from phase23.protocol.spec import Problem, Region
from phase23.trial.endpoints.endpoint import Measure, Value
from phase23.trial.endpoints.survival import TimeToEvent
from phase23.trial.endpoints.survival_laws import Mixture
from phase23.trial.parts import Part
from phase23.trial.statistics import RestrictedMeans

if TYPE_CHECKING:
    from phase23.trial.scenario import Scenario

_FARTHEST = 13  # log hazard ratio that a truth can have


@dataclass(frozen=True)
class RestrictedSurvival(TimeToEvent):
    default_statistic = RestrictedMeans
    measures = {"difference": Measure("estimate", Value)}
    scale = "difference"
    noun = "restricted mean"
    benefits = {"longer": 1, "shorter": -1}
    has_normal_theory = False

    @property
    def horizon(self) -> float:
        return float(self.statistic_parameter)

    def margin_problems(self) -> Iterator[Problem]:
        if self.statistic_parameter and abs(self.margin or 0) >= self.horizon:
            yield Problem(("margin",), "expected a difference in time, shorter than the horizon")

    @property
    def effects_have_a_mean(self) -> bool:
        return True

    @property
    def varies_more_on_its_margin(self) -> bool:
        return bool(self.margin)

    def _mean(self, mixture: Mixture, ratio: float = 1) -> float:
        return sum(
            share * one.scaled(ratio).restricted_mean(self.horizon) for share, one in mixture
        )

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        control, own = (self._mean(self.mixture(scenario, one, {part: 1})) for one in (0, arm))
        return self.effect_of(own - control), True

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        """Beside another control, the same hazard ratios would make another difference."""
        if self.name not in scenario.truth.experimental:
            yield from super().nearby_nulls(scenario)

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        """The hazard ratio that gives the margin, or comes nearest to it."""
        from scipy.optimize import brentq

        if not self.margin:
            return 1.0
        control = self.mixture(scenario, 0, {part: 1})
        wanted = self._mean(control) + self.margin

        def excess(log_ratio: float) -> float:
            return self._mean(control, math.exp(log_ratio)) - wanted

        if excess(-_FARTHEST) * excess(_FARTHEST) > 0:
            return math.exp(-math.copysign(_FARTHEST, self.margin))
        return math.exp(brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-14))

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.beyond(self.null_value(scenario, part), -self.sign)

    @property
    def scale_words(self) -> str:
        return "difference in restricted means"
