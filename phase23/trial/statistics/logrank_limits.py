"""Confidence limits for a hazard ratio that agree with its log-rank test."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.roots import increasing_root
from phase23.trial.statistics.comparison import Comparison, Invertible, WaldTest

_FAR = 30  # no log hazard ratio lies beyond it
_DISAGREEMENT = 0.3  # standard errors between a limit of Cox's and one of Schoenfeld's


def logrank_limits(
    test: Comparison, information: float, z_at: Callable[[float], float] | None
) -> Invertible:
    """By Schoenfeld's `information`, unless that misses Cox's interval.

    They then invert Cox's score test, which `z_at` gives against any effect.
    """
    cox, null = test.invertible, test.endpoint.null_effect
    schoenfeld, agrees = _schoenfeld(test, np.array([information]))
    if z_at is None or agrees.item():
        return schoenfeld
    # The log-rank test corrects its variance for ties, and the limits must agree with it.
    ties = test.z.item() / (z_at(null + 1e-9) or 1) or 1
    return _ScoreTest(cox.effect, cox.se, lambda effect: ties * z_at(np.clip(effect, -_FAR, _FAR)))


def simulated_limits(test: Comparison, information: Floats) -> Invertible:
    """The same by trial, with Cox's own limits for those of his score test."""
    cox, (schoenfeld, agrees) = test.invertible, _schoenfeld(test, information)
    return WaldTest(*np.where(agrees, (schoenfeld.effect, schoenfeld.se), (cox.effect, cox.se)))


def _schoenfeld(test: Comparison, information: Floats) -> tuple[WaldTest, Bools]:
    """With whether its limits are near Cox's."""
    cox, se = test.invertible, information**-0.5
    schoenfeld = WaldTest(test.endpoint.null_effect + test.z[0] * se, se)
    gap = np.maximum(*(abs(cox.null_at(z) - schoenfeld.null_at(z)) for z in (-2, 2)))
    return schoenfeld, gap <= _DISAGREEMENT * se


class _ScoreTest(NamedTuple):
    effect: Floats
    se: Floats
    z_at: Callable[[float], float]

    def z_against(self, null: Floats | float) -> Floats:
        return np.array([self.z_at(np.asarray(null).item())])

    def null_at(self, z: Floats | float) -> Floats:
        return self.root(lambda null: self.z_against(null) - z, self.effect - z * self.se)

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        def rising(effect: float) -> float:
            return -float(function(np.array([effect])).item())

        effect = increasing_root(rising, start.item(), 1 / self.se.item())
        if math.isnan(effect):
            effect = math.copysign(_FAR, -rising(start.item()))
        return np.clip([effect], -_FAR, _FAR)
