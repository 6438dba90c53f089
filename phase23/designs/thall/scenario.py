"""What a scenario's pairs mean: which arms count toward power, and which lie in neither set."""

from typing import Literal

import numpy as np

from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.spec import Trial, Truth
from phase23.protocol.design import Region
from phase23.protocol.fields import remember_last
from phase23.stats.arrays import Floats

# Where an arm lies against the true standard. The last two are in neither set: `better` is better
# in one respect and no worse in the other, and `mixed` is better in one and worse in the other.
Place = Literal["target", "null", "better", "mixed"]

_NEARBY_LOG_ODDS = 1.0  # by which the standard's true rates may be off
_NEARBY_ACCRUAL = (0.5, 2.0)


def true_pairs(trial: Trial, truth: Truth) -> Floats:
    """θ by arm, the standard first."""
    event_free, toxicity = truth.standard or trial.goal.standard
    standard = (truth.standard_event_free or event_free, truth.standard_toxicity or toxicity)
    pairs = np.tile(standard, (trial.arms + 1, 1))
    if isinstance(truth.theta, list):
        pairs[-len(truth.theta) :] = truth.theta
    elif truth.theta is not None:
        pairs[-1] = truth.theta
    if truth.target is not None:
        pairs[-1] = geometry_of(trial).targets[truth.target - 1]
    return pairs


def places(trial: Trial, truth: Truth) -> dict[int, Place]:
    """By experimental arm, from 1.

    Where the true standard is not the goal's, an arm is in the target set if its effects against
    that standard are, or if its pair is and it has the better Pr(event-free).
    """
    geometry, pairs = geometry_of(trial), true_pairs(trial, truth)
    gains = (pairs[1:] - pairs[0]) * [1, -1]
    inside = geometry.contains(pairs[1:])
    if (pairs[0] != geometry.standard).any():
        effects = geometry._replace(standard=pairs[0]).effects(pairs[1:])
        inside &= gains[:, 0] > 0
        inside |= effects[:, 0] >= geometry.boundary().needed(effects[:, 1])
    return {arm + 1: "target" if inside[arm] else _outside(gain) for arm, gain in enumerate(gains)}


def _outside(gains: Floats) -> Place:
    if (gains <= 0).all():
        return "null"
    return "better" if (gains >= 0).all() else "mixed"


def powered_arms(trial: Trial, truth: Truth) -> list[int]:
    """Those in the target set (section 4.3); failing any, those that are plainly better."""
    known, key = (
        _powered_by_truth(trial),
        truth.model_dump_json(),
    )  # a search asks many thousand times
    if key not in known:
        found = places(trial, truth)
        wanted = "target" if "target" in found.values() else "better"
        known[key] = [arm for arm, place in found.items() if place == wanted]
    return known[key]


@remember_last
def _powered_by_truth(trial: Trial) -> dict[str, list[int]]:
    """A cache, which lasts as long as the trial is the same."""
    return {}


def is_global_null(trial: Trial, truth: Truth) -> bool:
    """Whether every arm is like the standard: the null's corner, where the size is largest."""
    pairs = true_pairs(trial, truth)
    return bool((pairs == pairs[0]).all())


def nearby_nulls(trial: Trial, truth: Truth) -> list[Region]:
    """Other rates of accrual, and other rates of the standard where the arms follow it."""
    if set(places(trial, truth).values()) != {"null"}:
        return []
    slowest, fastest = np.clip(np.multiply(_NEARBY_ACCRUAL, truth.accrual_factor), 0.01, 100)
    regions: list[Region] = []
    if is_global_null(trial, truth):
        keys = ("standard_event_free", "standard_toxicity")
        for item, rate in enumerate(true_pairs(trial, truth)[0]):
            regions.append({keys[item]: _around(rate), **_followers(truth, item, keys[item])})
    return [*regions, {"accrual_factor": (float(slowest), float(fastest))}]


def _around(rate: float) -> tuple[float, float]:
    odds = rate / (1 - rate) * np.exp([-_NEARBY_LOG_ODDS, _NEARBY_LOG_ODDS])
    low, high = odds / (1 + odds)
    return float(f"{low:.2g}"), 1 - float(f"{1 - high:.2g}")


def _followers(truth: Truth, item: int, key: str) -> dict[str, str]:
    """The items of `theta` that spell out the standard's value, and so must move with it."""
    if isinstance(truth.theta, list):
        return {f"theta.{arm}.{item}": key for arm in range(len(truth.theta))}
    return {} if truth.theta is None else {f"theta.{item}": key}
