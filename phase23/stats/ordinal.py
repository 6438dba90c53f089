"""Probabilities on a scale of ordered levels. A `pair` has the control's and then an arm's."""

import math

import numpy as np
from scipy.special import expit, logit

from phase23.stats.arrays import Floats

_RARE = 1e-4  # stands for a chance of 0, which has no logit


def up_to(chances: Floats) -> Floats:
    """The chance of each level or a lower one, but for the last. Levels are on the last axis."""
    totals = chances.cumsum(axis=-1)
    return totals[..., :-1] / totals[..., -1:]


def with_odds_ratio(chances: Floats, ratio: float) -> Floats:
    """With the odds of a higher level multiplied by this, wherever the scale is cut."""
    lower = up_to(chances)
    return np.diff(lower / (lower + ratio * (1 - lower)), prepend=0, append=1).clip(0)


def common_log_odds_ratio(control: Floats, arm: Floats) -> float:
    """NaN if there is none."""
    middle = np.abs(up_to(control) - 0.5).argmin()
    found = float(logit(up_to(control)[middle]) - logit(up_to(arm)[middle]))
    if math.isfinite(found) and np.allclose(
        with_odds_ratio(control, math.exp(found)), arm, 0, 1e-9
    ):
        return found
    return math.nan


def between(start: Floats, end: Floats, multiple: float) -> Floats:
    """At a multiple of the way from the one to the other, in the logits at each cut."""
    if multiple == 1:
        return end
    first, last = logit(up_to(np.array([start, end])).clip(_RARE, 1 - _RARE))
    lower = np.maximum.accumulate(expit(first + multiple * (last - first)))
    return np.diff(lower, prepend=0, append=1)


def untied(chances: Floats) -> Floats:
    """The share of the information that ties leave. Levels are on the first axis."""
    return 1 - (chances**3).sum(axis=0)


def whitehead_sd(pair: Floats, sizes: Floats) -> float:
    """Of the log odds ratio, times the root of the patients (Whitehead, 1993)."""
    shares = sizes / sizes.sum()
    return math.sqrt(3 / (shares.prod() * max(float(untied(shares @ pair)), 1e-12)))


def rank_sd(pair: Floats, sizes: Floats) -> float:
    """That of Wilcoxon's Z in large groups, which is 1 where they are alike."""
    among_others = (pair.cumsum(axis=1) - pair / 2)[::-1]  # the mean rank of each level
    deviations = among_others - (pair * among_others).sum(axis=1, keepdims=True)
    variance = ((pair * deviations**2).sum(axis=1) / sizes).sum()
    tested = untied(sizes @ pair / sizes.sum()) / 12 * (1 / sizes).sum()
    return math.sqrt(variance / tested)
