"""How far inside its limit a search must aim, for the confirmation to succeed."""

import bisect
import math
from typing import NamedTuple

from scipy.special import ndtri

from phase23.protocol.goal import EXACT_TOLERANCE, Limit
from phase23.results.estimates import Summary, rate_bounds

# Standard errors, of search and confirmation together, kept between the aim and the worst estimate
# that passes. A binding limit is then confirmed nine times in ten.
SAFETY = 1.28
# An exact value may use most of its tolerance; the rest allows for rounding.
EXACT_MARGIN = -0.9 * EXACT_TOLERANCE
# Of an error rate. With few trials its margin could outgrow it, and leave nothing to aim at.
LARGEST_SHARE = 0.9


class Confirmation(NamedTuple):
    confidence: float | None
    trials: int


def deviation(limit: Limit, summary: Summary) -> float:
    """The standard deviation of one trial's contribution, for a design that lies at the limit."""
    if summary.is_rate(limit.metric):
        return math.sqrt(max(limit.value * (1 - limit.value), 0))
    estimate = summary.interval(limit.metric)
    return estimate.se * math.sqrt(summary.trials) if estimate else 0


def margin(limit: Limit, summary: Summary, confirmation: Confirmation, searched: float) -> float:
    """`summary` shows what kind of metric it is, and `searched` is the search's final trials."""
    confidence, trials = confirmation
    sd = deviation(limit, summary)
    noise = SAFETY * sd * math.sqrt(1 / trials + 1 / searched)
    if not summary.is_rate(limit.metric):
        return noise + (float(ndtri(confidence)) * sd / math.sqrt(trials) if confidence else 0)

    # Counted as failures, a `min` on a rate is a `max` too.
    allowed = limit.value if limit.upper else 1 - limit.value
    if confidence:
        counts = range(trials + 1)
        passing = bisect.bisect(
            counts, allowed, key=lambda k: rate_bounds(k, trials, confidence)[1]
        )
        noise += allowed - (passing - 1) / trials
    return max(min(noise, LARGEST_SHARE * allowed), 0)
