"""Several arms under the cumulative test, of which each goes on until it meets a bound."""

from collections.abc import Iterator

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.multiarm import Fates, fates
from phase23.trial.theory.arms import Arms, Confirmed, Stops


def stops(arms: Arms, binding_only: bool) -> Stops:
    stops_each = arms.plan.stops_each
    by_set, by_look = np.zeros(len(arms.sets)), []
    for now in arm_fates(arms, binding_only):
        # Unless each arm stops for itself, a trial goes on only if none has crossed.
        others = np.ones_like(now.is_open) if stops_each else now.is_open + now.has_fallen
        futility = _last_to_leave(now, now.has_fallen, now.falls)
        if stops_each:
            efficacy = _last_to_leave(now, 1 - now.is_open, now.crosses + now.falls) - futility
        else:
            efficacy = first_to_cross(now, np.ones(len(others), bool), others)
        alone = np.eye(len(others), dtype=bool)[..., None]
        open_arms = sum(np.where(arm, now.is_open, others).prod(axis=0) for arm in alone)
        by_set += [first_to_cross(now, members, others) for members in arms.sets]
        by_look.append((efficacy, futility, open_arms @ now.weights))
    efficacies, futilities, expected = np.array(by_look).clip(0).T
    harm = np.zeros_like(efficacies)
    return Stops(efficacies, futilities, harm, Confirmed.of(by_set), open_arms=expected)


def arm_fates(arms: Arms, binding_only: bool) -> Iterator[Fates]:
    upper = arms.plan.tests[0].bounds
    lower = np.minimum(np.maximum(arms.lower(binding_only), arms.floors(binding_only)), upper)
    high, low = ((side - arms.means) / arms.spread for side in (upper, lower))
    return fates(arms.counts, high, low, arms.plan.correlation)


def first_to_cross(now: Fates, members: Bools, others: Floats) -> float:
    """The chance that a member crosses now, and none has before.

    `others` is, by arm and path, the chance that an arm outside the set has let the trial go on.
    """
    uncrossed = (now.is_open + now.has_fallen)[members]
    gain = uncrossed.prod(axis=0) - (uncrossed - now.crosses[members]).prod(axis=0)
    return float(gain * others[~members].prod(axis=0) @ now.weights)


def _last_to_leave(now: Fates, has_left: Floats, leaves: Floats) -> float:
    """The chance that all arms have left after this look, but had not before it."""
    return float(((has_left + leaves).prod(axis=0) - has_left.prod(axis=0)) @ now.weights)
