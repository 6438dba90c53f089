"""Expected successes over a patient horizon, and the sample sizes that bring the most."""

import heapq
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.stats.response import RatePrior, every_sample, forecast, posterior_mean

Sizes = tuple[int, int]

# Posterior means that differ by less than this are tied, and arm 1 is chosen.
TIED_MEANS = 1e-10
# A cost for each patient, as a share of the horizon, that is too small to do more than break ties:
# the smaller trial wins, and then the one with the larger arm 1.
_TIE_BREAK = 1e-13


class ArmResults(NamedTuple):
    """By the arm's number of successes in the trial."""

    chance: Floats
    mean: Floats  # of the posterior; it never falls as the successes rise
    rate: Floats  # the true response rate, or its expected value


@lru_cache(maxsize=1024)
def arm_results(prior: RatePrior, patients: int, rate: float | None = None) -> ArmResults:
    """What an arm may show, if its true rate is `rate` or else is drawn from the prior."""
    mean = np.maximum.accumulate(posterior_mean(prior, every_sample(patients)))
    chance = forecast(prior if rate is None else rate, every_sample(0), patients)[0]
    return ArmResults(chance, mean, mean if rate is None else np.full(patients + 1, rate))


def successes_to_win(first: ArmResults, second: ArmResults) -> Ints:
    """For each result of arm 1, the least successes with which arm 2 is chosen."""
    return np.searchsorted(second.mean, first.mean + TIED_MEANS)


def after_trial(first: ArmResults, second: ArmResults) -> tuple[float, float]:
    """The probability that arm 2 is chosen, and the expected response rate of the arm chosen."""
    needed = successes_to_win(first, second)
    second_wins = _tail_sums(second.chance)[needed]
    second_rate = _tail_sums(second.chance * second.rate)[needed]
    rate = first.chance @ (first.rate * (1 - second_wins) + second_rate)
    return min(float(first.chance @ second_wins), 1.0), float(rate)


def _tail_sums(terms: Floats) -> Floats:
    return np.append(terms[::-1].cumsum()[::-1], 0)


def expected_successes(arms: Sequence[ArmResults], sizes: Sizes, horizon: int) -> float:
    """n1 E(r1) + n2 E(r2) + (N − n1 − n2) E(the rate of the arm chosen)."""
    within = sum(size * (arm.chance @ arm.rate) for size, arm in zip(sizes, arms, strict=True))
    return float(within + (horizon - sum(sizes)) * after_trial(*arms)[1])


def best_sizes(
    priors: Sequence[RatePrior], horizon: int, low: Sizes, high: Sizes, totals: range
) -> Sizes | None:
    """The sizes from `low` to `high` with the most expected successes, by branch and bound.

    Their sum must be one of `totals`; None if it cannot.

    More data never make the choice worse, and a patient never fares better in the trial than after
    it. So nothing in a box of sizes beats a trial that has the size of the box's lowest corner
    and the information of its highest. The box with the best such bound is halved until it is a
    single pair, which no other can then beat.
    """
    price = _TIE_BREAK * horizon
    boxes: list[tuple[float, Sizes, Sizes]] = []

    def add_box(low: Sizes, high: Sizes) -> None:
        high = (min(high[0], totals[-1] - low[1]), min(high[1], totals[-1] - low[0]))
        low = (max(low[0], totals[0] - high[1]), max(low[1], totals[0] - high[0]))
        if low[0] <= high[0] and low[1] <= high[1]:
            bound = expected_successes(list(map(arm_results, priors, high)), low, horizon)
            heapq.heappush(boxes, (price * (2 * low[0] + 3 * low[1]) - bound, low, high))

    add_box(low, high)
    while boxes:
        _, low, high = heapq.heappop(boxes)
        if low == high:
            return low
        if high[0] - low[0] >= high[1] - low[1]:
            middle = (low[0] + high[0]) // 2
            add_box(low, (middle, high[1]))
            add_box((middle + 1, low[1]), high)
        else:
            middle = (low[1] + high[1]) // 2
            add_box(low, (high[0], middle))
            add_box((low[0], middle + 1), high)
    return None
