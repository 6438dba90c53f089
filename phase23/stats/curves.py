"""Survival curves: piecewise constant hazards, with a Weibull shape and a cured fraction."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phase23.stats.arrays import Floats

# Cumulative hazards at which a curve with no closed form is tabulated.
_TABULATED = np.concatenate(
    [np.geomspace(1e-5, 0.01, 40, endpoint=False), np.arange(0.01, 3, 0.01)]
)
_TABULATED = np.concatenate([_TABULATED, np.geomspace(3, 40, 60)])
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class SurvivalCurve(NamedTuple):
    """Among those not cured, the cumulative hazard grows as rate × t^shape within each period."""

    starts: Floats  # of the periods, from a patient's entry; the first is 0
    rates: Floats
    shape: float = 1.0
    cure: float = 0.0  # the share who never have the event

    @classmethod
    def with_median(cls, median: float, shape: float = 1, cure: float = 0) -> "SurvivalCurve":
        """The median is that of the patients who are not cured."""
        return cls(np.zeros(1), np.array([math.log(2) / median**shape]), shape, cure)

    @classmethod
    def with_hazards(
        cls, hazards: ArrayLike, changes: Sequence[float] = (), cure: float = 0
    ) -> "SurvivalCurve":
        starts = np.array([0.0, *changes])
        return cls(starts, np.full(len(starts), hazards, float), 1.0, cure)

    def scaled(self, ratios: ArrayLike, changes: Sequence[float] = ()) -> "SurvivalCurve":
        """With one hazard ratio, or one for each period that `changes` marks off."""
        other = SurvivalCurve.with_hazards(ratios, changes)
        starts = np.union1d(self.starts, other.starts)
        return self._replace(starts=starts, rates=self.rates_at(starts) * other.rates_at(starts))

    @property
    def is_exponential(self) -> bool:
        return len(self.rates) == 1 and self.shape == 1 and not self.cure

    def rates_at(self, time: Floats) -> Floats:
        return self.rates[self.starts.searchsorted(time, "right") - 1]

    @property
    def knots(self) -> Floats:
        """The starts on the scale t^shape, on which the cumulative hazard is straight."""
        return self.starts**self.shape

    @property
    def accumulated(self) -> Floats:
        """The cumulative hazard at each start."""
        return np.append(0, np.cumsum(self.rates[:-1] * np.diff(self.knots)))

    def cumulative_hazard(self, time: Floats) -> Floats:
        """Among those not cured, at finite times."""
        period = self.starts.searchsorted(time, "right") - 1
        within = time**self.shape - self.knots[period]
        return self.accumulated[period] + self.rates[period] * within

    def log_survival(self, time: Floats) -> Floats:
        hazard = self.cumulative_hazard(time)
        return np.log(self.cure + (1 - self.cure) * np.exp(-hazard)) if self.cure else -hazard

    def survival(self, time: Floats) -> Floats:
        return np.exp(self.log_survival(time))

    def restricted_mean(self, horizon: float) -> float:
        """The area under the curve up to then."""
        edges = np.append((landmarks := self.landmarks())[landmarks < horizon], horizon)
        halves = np.diff(edges)[:, None] / 2
        heights = self.survival(edges[:-1, None] + halves * (1 + _GAUSS_POINTS))
        return float((halves * heights @ _GAUSS_WEIGHTS).sum())

    def landmarks(self) -> Floats:
        """Increasing times from 0, dense wherever events happen."""
        period = self.accumulated.searchsorted(_TABULATED, "right") - 1
        reached = self.rates[period] > 0
        period, rest = period[reached], (_TABULATED - self.accumulated[period])[reached]
        times = (self.knots[period] + rest / self.rates[period]) ** (1 / self.shape)
        return np.union1d(self.starts, times)


def landmark_median(survival: float, at: float, shape: float = 1, cure: float = 0) -> float:
    """The median among those not cured, where this share of all patients is event-free `at`."""
    hazard = -math.log((survival - cure) / (1 - cure))
    return float(at * (math.log(2) / hazard) ** (1 / shape))


def mean_log_ratio(
    pair: Sequence[SurvivalCurve], followed: Callable[[Floats], Floats] = np.ones_like
) -> float:
    """The log hazard ratio of the second curve to the first, averaged over their events.

    `followed` gives the patients whose follow-up lasts so long.
    """
    times = np.union1d(*(curve.landmarks() for curve in pair))
    log_survival = np.array([curve.log_survival(times) for curve in pair])
    events = -np.diff(np.exp(log_survival)).sum(axis=0) * followed(times[:-1])
    control, arm = np.log(np.maximum(-np.diff(log_survival), 1e-300))
    return float(events @ (arm - control) / max(events.sum(), 1e-300))


def competing_curve(first: SurvivalCurve, later: SurvivalCurve) -> tuple[SurvivalCurve, float]:
    """The law of a time X for which the lesser of X and an independent `later` time has `first`.

    For progression-free and overall survival, X is the time to progression. It exists only while
    the hazard of `first` is the larger, so the second value is the most by which the survival
    that comes out misses `first`.
    """
    starts = np.union1d(first.starts, later.starts)
    times = np.union1d(starts, first.landmarks())
    if first.shape == later.shape and not (first.cure or later.cure):
        rates = np.maximum(first.rates_at(starts) - later.rates_at(starts), 0)
    else:
        starts = times[np.diff(times, prepend=-1) > 1e-9 * times]
        hazard = np.maximum.accumulate(later.log_survival(starts) - first.log_survival(starts))
        rates = np.append(np.diff(hazard) / np.diff(starts**first.shape), 0)
    curve = SurvivalCurve(starts, rates, first.shape)
    outcome = curve.survival(times) * later.survival(times)
    return curve, float(np.abs(outcome - first.survival(times)).max())
