"""Counting the patients on each level of a scale, and fitting proportional odds to those counts.

The model is logit P(level ≤ k) = cut_k - θ × treated, and each stratum has its own cuts. A level's
chance is F(u) (1 - F(l)) (1 - exp(l - u)), between the logits l and u. So the log-likelihood is
that of a logistic regression at each cut, plus a barrier that keeps neighbouring cuts apart. It is
concave, and its Hessian in the cuts is tridiagonal.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.strata import Strata

_MOST_STEPS = 200
_CONVERGED = 1e-8
_NOBODY = 1e-6  # expected counts need not be whole


@kernel
def levels_reached(cell: Ints, noise: Floats, thresholds: Floats) -> Floats:
    """By trial and patient: how many of its cell's thresholds the noise exceeds."""
    levels = np.empty(noise.shape)
    for trial in range(len(noise)):
        for patient in range(noise.shape[1]):
            own, level = np.uint64(cell[trial, patient]), 0
            for cut in range(thresholds.shape[1]):
                level += noise[trial, patient] > thresholds[own, cut]
            levels[trial, patient] = level
    return levels


@kernel
def level_counts(
    group: Ints, strata: Strata, counted: Bools, level: Floats, levels: int, groups: int
) -> Floats:
    """By level, stratum, group and trial."""
    counts = np.zeros((len(group), groups, strata.number, levels))
    for trial in range(len(group)):
        for patient in range(group.shape[1]):
            if counted[trial, patient]:
                each = np.uint64(group[trial, patient])
                stratum = np.uint64(strata.of_patient[trial, patient])
                counts[trial, each, stratum, np.uint64(level[trial, patient])] += 1
    return counts.T


class _Cuts(NamedTuple):
    """Between the levels that somebody has, one stratum after the other."""

    logit: Floats
    below: Floats  # by cut and group: the patients on the level just below
    above: Floats
    between: Floats  # the patients between a cut and the one before; 0 for a stratum's first


class _Newton(NamedTuple):
    """By cut."""

    step: Floats  # at first the score
    diagonal: Floats  # of the information
    link: Floats  # less its entry for this cut and the one before
    shift: Floats  # less its entry for this cut and θ


@kernel
def proportional_odds(counts: Floats) -> Floats:
    """θ and its observed information, by comparison. Its groups must overlap, or θ is infinite.

    `counts` go by comparison, stratum, group (the control and an arm) and level.
    """
    found, most = np.zeros((2, len(counts))), counts.shape[1] * counts.shape[3]
    cuts = _Cuts(np.empty(most), np.empty((most, 2)), np.empty((most, 2)), np.empty(most))
    newton = _Newton(np.empty(most), np.empty(most), np.empty(most), np.empty(most))
    for each in range(len(counts)):
        size, effect = _place_cuts(counts[each], cuts), 0.0
        for _ in range(_MOST_STEPS if size else 0):
            step, information = _newton_step(cuts, size, effect, newton)
            found[0, each], found[1, each] = effect + step, information
            length = _step_length(cuts, size, newton.step, step)
            if length < _CONVERGED:
                break
            effect += step / max(length, 1)
            for cut in range(size):
                cuts.logit[cut] += newton.step[cut] / max(length, 1)
    return found


@kernel(borrow=True)
def _place_cuts(counts: Floats, cuts: _Cuts) -> int:
    """Where they fit best at θ = 0, in the strata that have both groups. Gives their number."""
    size = 0
    for table in counts:
        control, treated = table[0].sum(), table[1].sum()
        if min(control, treated) < _NOBODY:
            continue
        first, last, so_far = size, -1, 0.0
        for level in range(table.shape[1]):
            if table[0, level] + table[1, level] < _NOBODY:
                continue
            if last >= 0:
                cuts.logit[size] = math.log(so_far / (control + treated - so_far))
                cuts.between[size] = table[0, last] + table[1, last] if size > first else 0
                for group in range(2):
                    cuts.below[size, group] = table[group, last]
                    cuts.above[size, group] = table[group, level]
                size += 1
            last, so_far = level, so_far + table[0, level] + table[1, level]
    return size


@kernel(borrow=True)
def _newton_step(cuts: _Cuts, size: int, effect: float, newton: _Newton) -> tuple[float, float]:
    """That of θ, and its information given the cuts' estimates. Theirs is left in `newton`."""
    step, diagonal, link, shift = newton
    score = information = 0.0
    for cut in range(size):
        on_control, control_weight = _logistic(cuts, cut, 0, cuts.logit[cut])
        on_arm, shift[cut] = _logistic(cuts, cut, 1, cuts.logit[cut] - effect)
        step[cut], diagonal[cut], link[cut] = on_control + on_arm, control_weight + shift[cut], 0
        score, information = score - on_arm, information + shift[cut]
        if cuts.between[cut] > 0:
            push = 1 / math.expm1(cuts.logit[cut] - cuts.logit[cut - 1])
            link[cut] = cuts.between[cut] * push * (1 + push)
            step[cut] += cuts.between[cut] * push
            step[cut - 1] -= cuts.between[cut] * push
            diagonal[cut] += link[cut]
            diagonal[cut - 1] += link[cut]
    for cut in range(size):  # Gaussian elimination
        if link[cut] > 0:
            factor = link[cut] / diagonal[cut - 1]
            diagonal[cut] -= factor * link[cut]
            step[cut] += factor * step[cut - 1]
            shift[cut] += factor * shift[cut - 1]
        score += shift[cut] * step[cut] / diagonal[cut]
        information -= shift[cut] ** 2 / diagonal[cut]
    own, following = score / information, 0.0
    for cut in range(size - 1, -1, -1):
        step[cut] = (step[cut] + shift[cut] * own + following) / diagonal[cut]
        following = link[cut] * step[cut]
    return own, information


@kernel(inline=True, borrow=True)
def _logistic(cuts: _Cuts, cut: int, group: int, logit: float) -> tuple[float, float]:
    """The score and the information of one group at one cut."""
    patients, chance = cuts.below[cut, group] + cuts.above[cut, group], 1 / (1 + math.exp(-logit))
    return cuts.below[cut, group] - patients * chance, patients * chance * (1 - chance)


@kernel(borrow=True)
def _step_length(cuts: _Cuts, size: int, steps: Floats, own: float) -> float:
    """Up to 1, no logit moves by more than 1 and no gap halves, so the likelihood must rise."""
    length = 0.0
    for cut in range(size):
        length = max(length, abs(steps[cut]), abs(steps[cut] - own))
        if cuts.between[cut] > 0:
            gap = cuts.logit[cut] - cuts.logit[cut - 1]
            length = max(length, 2 * (steps[cut - 1] - steps[cut]) / gap)
    return length
