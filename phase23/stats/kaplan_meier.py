"""The Kaplan-Meier estimate and its median, as R's `survfit` gives them by default."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats

_ROUNDING = 2.0**-26  # within this, a curve is at exactly one half
_MOST_PERIODS = 4
_EVENTS_PER_PERIOD = 5  # for each arm, on average


class Median(NamedTuple):
    """None where the curve, or its confidence limit, never falls to one half."""

    value: float | None
    low: float | None
    high: float | None


class KaplanMeier(NamedTuple):
    time: Floats  # of each event
    survival: Floats  # from then on
    log_se: Floats  # Greenwood's, of log survival; NaN once survival is 0

    def median(self, level: float = 0.95) -> Median:
        """The interval is Brookmeyer and Crowley's, from limits on the scale of log survival."""
        factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * self.log_se)
        curves = (self.survival, self.survival / factor, self.survival * factor)
        return Median(*(self._halfway(curve) for curve in curves))

    def _halfway(self, curve: Floats) -> float | None:
        below = np.flatnonzero(curve < 0.5 + _ROUNDING)
        if not len(below):
            return None
        first, lower = below[0], below[curve[below] < curve[below[0]]]
        if abs(curve[first] - 0.5) < _ROUNDING and len(lower):
            return float(self.time[first] + self.time[lower[0]]) / 2
        return float(self.time[first])


def kaplan_meier(time: Floats, event: Bools) -> KaplanMeier:
    times, events = np.unique(time[event], return_counts=True)
    at_risk = (len(time) - np.searchsorted(np.sort(time), times)).astype(float)
    left = np.where(at_risk > events, at_risk - events, np.nan)
    variance = np.cumsum(events / (at_risk * left))
    return KaplanMeier(times, np.cumprod(1 - events / at_risk), np.sqrt(variance))


def period_borders(event_times: Floats, arms: int = 2) -> list[float]:
    """Round times that part the events into groups of about equal size, for hazards by period."""
    periods = min(len(event_times) // (_EVENTS_PER_PERIOD * arms), _MOST_PERIODS)
    if periods < 2:
        return []
    borders = np.quantile(event_times, np.arange(1, periods) / periods)
    return sorted({float(f"{border:.2g}") for border in borders} - {0})
