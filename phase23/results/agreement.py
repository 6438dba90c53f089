"""Comparing stored estimates with a new run, within the Monte Carlo error of both."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from phase23.protocol.design import QUANTILES, SPREAD
from phase23.results.estimates import Summary
from phase23.results.result import Estimate, ScenarioResult, flatten
from phase23.results.significance import rate_z
from phase23.results.tally import Tally

# Between two calculations. A release may refine a quadrature or a root, within this.
CALCULATED = 1e-5


class Difference(NamedTuple):
    path: str  # in the result's JSON
    stored: Any
    found: Any
    z: float  # in standard errors; 0 or infinite where there is no Monte Carlo error


def calculated_differences(path: str, stored: Any, found: Any) -> Iterator[Difference]:
    """Of all the values within mappings and lists. A later release may add values."""
    now = dict(flatten(found, path))
    for place, value in flatten(stored, path):
        yield Difference(place, value, now.get(place), _calculated_z(value, now.get(place)))


def metric_differences(path: str, stored: ScenarioResult, found: Summary) -> Iterator[Difference]:
    for metric, then in stored.metrics.items():
        now = found.interval(metric)
        place = f"{path}.metrics.{metric}.value"
        if now:
            yield Difference(place, then.value, now.value, _z(metric, then, now, stored, found))
        elif not (isinstance(found.source, Tally) and metric in found.source.names):
            yield Difference(place, then.value, None, math.inf)  # otherwise it is only rare


def _calculated_z(stored: Any, found: Any) -> float:
    if isinstance(stored, int | float) and isinstance(found, int | float):
        same = math.isclose(stored, found, rel_tol=CALCULATED, abs_tol=CALCULATED)
    else:
        same = stored == found
    return 0 if same else math.inf


def _z(metric: str, then: Estimate, now: Estimate, stored: ScenarioResult, found: Summary) -> float:
    if not _calculated_z(then.value, now.value) or not isinstance(found.source, Tally):
        return _calculated_z(then.value, now.value)
    before = stored.trials or math.inf
    kind, _, name = metric.partition("_")
    if kind in QUANTILES and name in SPREAD:
        # The stored quantile must cut the new distribution near the same share.
        values, weights = found.source.histograms[name]
        below, up_to = (weights[one].sum() for one in (values < then.value, values <= then.value))
        share = min(max(QUANTILES[kind], below / weights.sum()), up_to / weights.sum())
        return rate_z((QUANTILES[kind], before), (share, found.trials))
    trials = found.source.moments[metric].trials  # that have this outcome
    before *= trials / found.trials
    if found.is_rate(metric):
        in_range = 0 <= then.value <= 1
        return rate_z((then.value, before), (now.value, trials)) if in_range else math.inf
    # Few trials can miss a rare outcome, and so understate their own error.
    se = math.hypot(max(then.se, now.se * math.sqrt(trials / before)), now.se)
    return abs(then.value - now.value) / se if se else math.inf
