"""Cutoffs, p-values and estimates that allow for the two stages, at the sizes that a trial had."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit

from phase23.designs.simon.enumeration import (
    ROUNDING,
    TwoStage,
    at_least,
    binomial,
    reject_probability,
    stop_probability,
    tail_probability,
)
from phase23.stats.roots import increasing_root

TAIL = 0.025  # on each side of an interval


class StageCount(NamedTuple):
    """Of one stage."""

    known: int
    responses: int


class RateEstimates(NamedTuple):
    unbiased_rate: float
    median_unbiased: float
    low: float
    high: float
    p_value: float


def with_first_stage(plan: TwoStage, n1: int, null: float, alpha: float) -> TwoStage:
    """The design for another size of stage 1. It depends on no outcome, so its size is exact.

    r1 brings the chance to stop under the null nearest to the plan's, and r rises if it must to
    keep the type I error within `alpha`.
    """
    if n1 == plan.n1:
        return plan
    stops = 1 - at_least(n1, null)[1:-1]
    r1 = int(np.abs(stops - stop_probability(plan, null)).argmin())
    design = TwoStage(n1, r1, plan.n, max(plan.r, r1))
    while reject_probability(design, null) > alpha + ROUNDING:
        design = design._replace(r=design.r + 1)
    return design


def with_second_stage(design: TwoStage, first: int, size: int, null: float) -> TwoStage:
    """The cutoff for another size of stage 2, after `first` responses in stage 1.

    It keeps the conditional type I error (Koyama and Chen, 2008).
    """
    if design.n1 + size == design.n:
        return design
    allowed = tail_probability(design.r + 1 - first, design.n - design.n1, null)
    needed = int(np.argmax(at_least(size, null) <= allowed * (1 + ROUNDING)))
    return design._replace(n=design.n1 + size, r=first + needed - 1)


def estimates(design: TwoStage, first: int, second: StageCount, null: float) -> RateEstimates:
    """For a trial that has ended. `second` does not count if stage 1 was not passed.

    The unbiased estimate is E(X₁ / n1 | the outcome). The others invert the p-value: the
    median-unbiased estimate is the null rate at which that is one half.
    """
    stopped = first <= design.r1

    def chance(rate: float, more: int = 0) -> float:
        """Of an outcome at least as favourable as this one with `more` responses."""
        if stopped:
            return float(tail_probability(first + more, design.n1, rate))
        return _stagewise_p_value(
            design, first, StageCount(second.known, second.responses + more), rate
        )

    return RateEstimates(
        first / design.n1 if stopped else _unbiased(design, first, second),
        _rate_at(chance, 0.5),
        _rate_at(chance, TAIL),
        _rate_at(lambda rate: chance(rate, more=1), 1 - TAIL),
        chance(null),
    )


def _stagewise_p_value(design: TwoStage, first: int, second: StageCount, rate: float) -> float:
    """The stagewise p-value against `rate`, of a trial that went on to stage 2."""
    n1, r1, n, r = design
    planned, needed, firsts = n - n1, r + 1 - first, np.arange(r1 + 1, n1 + 1)
    by_total = tail_probability(first + second.responses - firsts, second.known, rate)
    if second.known == planned:
        chances = by_total
    elif needed < 1:  # stage 1 has settled a positive result: such trials rank above all others
        chances = by_total * (firsts > r)
    elif needed > planned:  # or a negative one: those rank below all others that went on
        chances = np.where(firsts > r - planned, 1, by_total)
    else:
        # Koyama and Chen: find the rate at which the planned stage 2 would reject as often as this
        # one's conditional p-value, and average the conditional power there over stage 1.
        conditional = float(tail_probability(second.responses, second.known, rate))
        matching = float(betaincinv(needed, planned - needed + 1, conditional))
        chances = tail_probability(r + 1 - firsts, planned, matching)
    return min(float(binomial(firsts, n1, rate) @ chances), 1.0)


def _rate_at(chance: Callable[[float], float], level: float) -> float:
    """Where a chance that rises with the rate reaches a level; 0 or 1 if it never crosses it."""
    if chance(0) >= level:
        return 0.0
    if chance(1) <= level:
        return 1.0
    return float(expit(increasing_root(lambda logit: chance(expit(logit)) - level, 0)))


def _unbiased(design: TwoStage, first: int, second: StageCount) -> float:
    """Jung and Kim (2004)."""
    total = first + second.responses
    firsts = np.arange(design.r1 + 1, min(design.n1, total) + 1)
    rate = total / (design.n1 + second.known)  # any gives these weights; this does not underflow
    weights = binomial(firsts, design.n1, rate) * binomial(total - firsts, second.known, rate)
    return float(firsts @ weights / weights.sum() / design.n1)
