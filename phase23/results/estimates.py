"""Estimates with their Monte Carlo error, from tallies or from exact values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from phase23.errors import RunError
from phase23.protocol.design import (
    QUANTILES,
    SPREAD,
    Distribution,
    ExactValues,
    Method,
    quantile_metrics,
)
from phase23.results.result import Curve, Estimate, ScenarioResult
from phase23.results.tally import Histogram, Moments, Tally

TWO_SIDED = 0.975  # each end of a reported 95% interval
CURVE_POINTS = 50


@dataclass(frozen=True)
class Summary:
    """One procedure in one scenario: a tally of simulated trials, or exact values."""

    method: Method
    trials: int
    source: Tally | ExactValues

    def interval(self, metric: str, level: float = TWO_SIDED) -> Estimate | None:
        """Each end is a one-sided bound at `level`. None if the metric has no value here."""
        kind, _, name = metric.partition("_")
        if kind in QUANTILES and name in SPREAD:
            histogram = self._histogram(name)
            return histogram and _quantile(histogram, QUANTILES[kind], self.trials, level)
        if not isinstance(self.source, Tally):
            return _exact(metric, self.source[metric]) if metric in self.source else None
        moments = self.source.moments.get(metric)
        if moments is None or moments.trials < 2:
            return None
        return _rate(moments, level) if moments.is_rate else _mean(moments, level)

    def mean(self, metric: str) -> tuple[float, float] | None:
        """Only the value and its standard error, which is quicker."""
        if not isinstance(self.source, Tally):
            if metric in self.source:
                return _exact_value(metric, self.source[metric]), 0.0
        elif (moments := self.source.moments.get(metric)) and moments.trials >= 2:
            return moments.mean, moments.se
        estimate = self.interval(metric)
        return (estimate.value, estimate.se) if estimate else None

    def counted(self, metric: str) -> float:
        """The trials behind a simulated rate; 0 for any other metric."""
        moments = self.source.moments.get(metric) if isinstance(self.source, Tally) else None
        return moments.trials if moments and moments.is_rate else 0

    def is_rate(self, metric: str) -> bool:
        moments = self.source.moments.get(metric) if isinstance(self.source, Tally) else None
        return bool(moments and moments.is_rate)

    def result(self, order: Sequence[str]) -> ScenarioResult:
        """The metrics named in `order` come first."""
        names = [*order, *(self.source.names if isinstance(self.source, Tally) else self.source)]
        names += quantile_metrics()
        metrics = {name: estimate for name in names if (estimate := self.interval(name))}
        curves = {name: _curve(one) for name in SPREAD if (one := self._histogram(name))}
        return ScenarioResult(
            trials=self.trials, method=self.method, metrics=metrics, distributions=curves
        )

    def _histogram(self, name: str) -> Histogram | None:
        if isinstance(self.source, Tally):
            histogram = self.source.histograms.get(name)
            return histogram if histogram and len(histogram.values) else None
        exact = self.source.get(name)
        if not isinstance(exact, Distribution):
            return None
        values, probabilities = np.asarray(exact.values), np.asarray(exact.probabilities)
        return Histogram.of(values[probabilities > 0], probabilities[probabilities > 0])


def exact_mean(value: float | Distribution) -> float:
    return float(np.dot(*value) if isinstance(value, Distribution) else value)


def rate_bounds(successes: float, trials: float, level: float) -> tuple[float, float]:
    """Clopper and Pearson's bounds, each one-sided at `level`."""
    low = betaincinv(successes, trials - successes + 1, 1 - level) if successes > 0 else 0
    high = betaincinv(successes + 1, trials - successes, level) if successes < trials else 1
    return float(low), float(high)


def _exact_value(metric: str, exact: float | Distribution) -> float:
    value = exact_mean(exact)
    if not math.isfinite(value):
        raise RunError(f"The exact method gave no finite value for `{metric}`.")
    return value


def _exact(metric: str, exact: float | Distribution) -> Estimate:
    value = _exact_value(metric, exact)
    return Estimate(value=value, se=0, low=value, high=value)


def _rate(moments: Moments, level: float) -> Estimate:
    low, high = rate_bounds(moments.total, moments.trials, level)
    return Estimate(value=moments.mean, se=moments.se, low=low, high=high)


def _mean(moments: Moments, level: float) -> Estimate:
    mean, se = moments.mean, moments.se
    reach = se * stdtrit(moments.trials - 1, level)
    return Estimate(value=mean, se=se, low=mean - reach, high=mean + reach)


def _quantile(histogram: Histogram, share: float, trials: int, level: float) -> Estimate:
    """The interval runs between order statistics, and the standard error follows from its width."""
    cumulative = histogram.weights.cumsum() / histogram.weights.sum()

    def at(share: float) -> float:
        index = np.searchsorted(cumulative, share - 1e-12) if share < 1 else -1
        return float(histogram.values[index])

    value, z = at(share), float(ndtri(level))
    if not trials:
        return Estimate(value=value, se=0, low=value, high=value)
    if share == 1:
        # The largest value seen. Its jackknife standard error is the gap to the second largest.
        se = value - at(1 - 1 / trials)
        return Estimate(value=value, se=se, low=value, high=value + z * se)
    reach = z * math.sqrt(share * (1 - share) / trials) + 0.5 / trials
    low, high = at(share - reach), at(share + reach)
    return Estimate(value=value, se=(high - low) / (2 * z), low=low, high=high)


def _curve(histogram: Histogram) -> Curve:
    values, cumulative = histogram.values, histogram.weights.cumsum() / histogram.weights.sum()
    if len(values) > CURVE_POINTS:
        shares = np.linspace(0, 1 - 1e-12, CURVE_POINTS + 1)
        kept = np.unique(np.searchsorted(cumulative, shares))
        values, cumulative = values[kept], cumulative[kept]
    return Curve(values=values.round(6).tolist(), cumulative=cumulative.round(6).tolist())


class AlongCurve(NamedTuple):
    """Summaries along a range of effects."""

    points: Sequence[tuple[float, Any]]  # each place on the axis, with its truth
    summaries: Sequence[Summary]
    basis: str  # a sentence on how they were got
