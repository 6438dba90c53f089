"""Differences between values that should agree, and which of them are too large."""

import math
from typing import NamedTuple

from phase23.protocol.design import RATES
from phase23.results.estimates import Summary
from phase23.results.significance import critical_z, rate_z

EXACT = 1e-6  # the relative difference allowed between two calculations
LEAST_TRIALS = 30  # that have an outcome, for the standard error of its mean to be of use
# A mean's standard error knows nothing of outcomes too rare to have been seen. This many trials,
# each off by as much as the mean itself, are allowed for.
UNSEEN_TRIALS = 10


class Gap(NamedTuple):
    check: str
    number: int  # of the spec
    what: str
    first: object
    second: object
    z: float  # standard errors beyond what is allowed; 0 or infinite without Monte Carlo error
    is_rate: bool = False

    def __str__(self):
        shown = [f"{v:.6g}" if isinstance(v, float) else str(v) for v in (self.first, self.second)]
        errors = f" ({self.z:.1f} standard errors)" if math.isfinite(self.z) else ""
        return f"spec {self.number}, {self.check}, {self.what}: {' against '.join(shown)}{errors}"


def failures(gaps):
    limit = critical_z(len(gaps))
    return [gap for gap in gaps if gap.z > limit]


def difference(first: Summary, second: Summary, metric, other, scale=1.0, allowed=0.0):
    """`metric` of the first summary, times `scale`, against `other` of the second.

    Returns both values, the z of their difference and whether they are rates; or None if there is
    too little to compare. A rate may be off by `allowed`, and a mean by that share.
    """
    one, two = first.interval(metric), second.interval(other)
    counts = [_trials(first, metric), _trials(second, other)]
    if one is None or two is None or min(counts) < LEAST_TRIALS:
        return None
    value, size = scale * one.value, max(abs(scale * one.value), abs(two.value))
    simulated_rate = first.is_rate(metric) or second.is_rate(other)
    is_rate = simulated_rate or bool(RATES.fullmatch(metric))
    allowed = allowed * (1 if is_rate else max(size, 1)) + EXACT * max(size, 1)
    if simulated_rate:
        return value, two.value, rate_z((value, counts[0]), (two.value, counts[1]), allowed), True
    excess = abs(value - two.value) - allowed - UNSEEN_TRIALS * max(size, 1) / min(counts)
    se = math.hypot(scale * one.se, two.se)
    return value, two.value, 0.0 if excess <= 0 else excess / se if se else math.inf, is_rate


def _trials(summary, metric):
    if summary.method == "exact":
        return math.inf
    moments = summary.source.moments.get(metric)
    return moments.trials if moments else 0
