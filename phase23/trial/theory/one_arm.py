"""Trials in which one arm goes on from the first look: the only one, or that with the largest Z."""

import math
from collections.abc import Iterator

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.maximum import Contest, dunnett, scored_winner_look
from phase23.stats.sequential import Bounds, Crossings, SignedFutilityBounds, crossings, normal_look
from phase23.trial.theory import all_arms
from phase23.trial.theory.arms import Arms, Confirmed, Stops


def stops(arms: Arms, binding_only: bool) -> Stops:
    efficacy, futility, harm = np.swapaxes(list(_by_winner(arms, binding_only)), 0, 1)
    by_set = arms.sets @ efficacy.sum(axis=1)
    if arms.plan.arms > 1 and efficacy[:, 0].any():
        # At the selection, every arm above the bound is confirmed.
        first = next(all_arms.arm_fates(arms, binding_only))
        at_once = [all_arms.first_to_cross(first, one, first.is_open) for one in arms.sets]
        by_set = at_once + arms.sets @ efficacy[:, 1:].sum(axis=1)
    selected = (efficacy + futility)[:, 1:].sum(axis=1)
    return Stops(
        efficacy.sum(axis=0), futility.sum(axis=0), harm.sum(axis=0), Confirmed.of(by_set), selected
    )


def bounds(arms: Arms, arm: int, binding_only: bool) -> Bounds:
    """For the test's statistic in units of its standard deviation, with the floors taken in."""
    plan, test = arms.plan, arms.plan.tests[0]
    floors = arms.floors(binding_only)[arm]
    if test.is_adaptive and plan.arms > 1 and floors[0] > -np.inf:
        floors[0] = dunnett(plan.arms, plan.correlation).score(floors[:1], plan.arms)[0]
    lower = np.maximum(arms.lower(binding_only), floors)
    kind = SignedFutilityBounds if test.stopping.signed_futility else Bounds
    return kind(test.bounds / arms.spread, lower / arms.spread, test.target.two_sided)


def information(arms: Arms) -> Floats:
    """That of a combination test follows from its weights."""
    test = arms.plan.tests[0]
    if test.is_adaptive:
        return test.law.information(arms.counts, range(len(arms.counts)))
    return arms.counts


def _by_winner(arms: Arms, binding_only: bool) -> Iterator[Crossings]:
    """Where the trials stop in which each arm leads at the first look."""
    plan, counts, levels = arms.plan, arms.counts, information(arms)
    contest = Contest(tuple((arms.means[:, 0] / arms.spread).tolist()), plan.correlation)
    # Stage 2 adds the mean that its own count gives, whatever weight it has.
    gain = math.sqrt(np.ptp(counts) / np.ptp(levels)) if len(counts) > 1 else 1
    for arm, drift in enumerate((gain * arms.drifts / arms.spread).tolist()):
        if plan.arms == 1:
            first = normal_look(levels[0], contest.means[0] / math.sqrt(levels[0]))
            first.drift = drift
        elif plan.tests[0].is_adaptive:
            first = scored_winner_look(contest, arm, levels[0], drift, arms.spread)
        else:
            first = contest.winner_look(arm, levels[0], drift)
        yield crossings(levels, bounds(arms, arm, binding_only), first)
