"""Wilcoxon's test of two sorted samples against a shift, and the shift that gives a score.

Within strata the score is van Elteren's: the pairs in which the arm's patient is above the
control's, less those in which it is below, over the stratum's patients plus one.
"""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.strata import Strata

_TIED = 1e-13  # as a share of the values: 0.3 - 0.1 is not quite 0.2 to a computer
_NEWTON_STEPS = 12  # before bisection takes over


class Samples(NamedTuple):
    """By trial, stratum and group."""

    values: Floats  # in rising order, and then at least one infinity
    sizes: Ints


@kernel
def gathered(group: Ints, strata: Strata, counted: Bools, value: Floats, sizes: Ints) -> Floats:
    """The `values` of Samples, before they are sorted."""
    values, filled = np.full((*sizes.shape, sizes.max() + 1), np.inf), np.zeros_like(sizes)
    for trial in range(len(group)):
        for patient in range(group.shape[1]):
            if counted[trial, patient]:
                stratum = np.uint64(strata.of_patient[trial, patient])
                each = np.uint64(group[trial, patient])
                place = np.uint64(filled[trial, stratum, each])
                values[trial, stratum, each, place] = value[trial, patient]
                filled[trial, stratum, each] += 1
    return values


@kernel
def rank_scores(samples: Samples, trials: Ints, groups: Ints, shifts: Floats) -> Floats:
    """The score and its variance, of each of these groups less its shift against the control.

    A shift of NaN gives the variance where the two groups have no ties with each other.
    """
    found = np.zeros((2, len(trials)))
    for each in range(len(trials)):
        values, sizes = samples.values[trials[each]], samples.sizes[trials[each]]
        for stratum in range(len(sizes)):
            control, arm = values[stratum, 0], values[stratum, groups[each]]
            n0, n1 = sizes[stratum, 0], sizes[stratum, groups[each]]
            if n0 == 0 or n1 == 0:
                continue
            if np.isnan(shifts[each]):
                excess, ties = 0.0, _ties(control[:n0]) + _ties(arm[:n1])
            else:
                excess, ties = _merge(control, arm, shifts[each])
            size = float(n0 + n1)
            untied = max(1 - ties / (size * size * size - size), 0.0)
            found[0, each] += (2 * excess - n0 * n1) / (size + 1)
            found[1, each] += n0 * n1 / (3 * (size + 1)) * untied
    return found


@kernel(borrow=True)
def _merge(control: Floats, arm: Floats, shift: float) -> tuple[float, float]:
    """Mann and Whitney's count, and the sum of t³ - t over the sets of t tied values."""
    above = ties = 0.0
    i = j = 0
    while min(control[i], arm[j]) < np.inf:
        least = min(control[i], arm[j] - shift)
        most, first, own = least + _TIED * (abs(least) + abs(shift)), i, j
        is_control = control[i] == least
        i, j = i + is_control, j + (not is_control)
        while min(control[i], arm[j] - shift) <= most:
            is_control = control[i] <= most
            i, j = i + is_control, j + (not is_control)
        tied = float(i - first + j - own)
        above += (j - own) * (first + i) / 2
        ties += tied * tied * tied - tied
    return above, ties


@kernel(borrow=True)
def _ties(values: Floats) -> float:
    """That sum within one sample."""
    ties = earlier = 0.0
    for index in range(1, len(values)):
        is_tied = values[index] <= values[index - 1] + _TIED * abs(values[index - 1])
        earlier = earlier + 1 if is_tied else 0.0
        ties += 3 * earlier * (earlier + 1)
    return ties


@kernel
def shifts_at(
    samples: Samples, trials: Ints, groups: Ints, scores: Floats, slack: Floats, guesses: Floats
) -> Floats:
    """Where the score of each group passes this one, or one within the slack; and which one.

    That is at a difference between two patients, or halfway between two such. It is infinite if no
    shift has so large a score. `guesses` are of the shift, and of its run for a unit of score.
    """
    found = np.empty((2, len(trials)))
    for each in range(len(trials)):
        values, sizes = samples.values[trials[each]], samples.sizes[trials[each]]
        group, wanted, (shift, run) = groups[each], scores[each], guesses[:, each]
        low, high, steps = -np.inf, np.inf, 0
        while low < high:
            score, below, above = _pairs_around(values, sizes, group, shift)
            if abs(score - wanted) <= slack[each] and above - below < np.inf:
                low, high, wanted = below, above, score
                break
            low, high = (above, high) if score > wanted else (low, below)
            shift, steps = shift + (score - wanted) * run, steps + 1
            if steps > _NEWTON_STEPS and high - low < np.inf:
                shift = (low + high) / 2
            elif steps > _NEWTON_STEPS:
                run *= 2
            shift = min(max(shift, low), np.nextafter(high, low))
        found[0, each], found[1, each] = (low + high) / 2, wanted
    return found


@kernel(borrow=True)
def _pairs_around(
    values: Floats, sizes: Ints, group: int, shift: float
) -> tuple[float, float, float]:
    """The score just above a shift, the last difference up to it, and the first beyond it."""
    score, below, above = 0.0, -np.inf, np.inf
    for stratum in range(len(sizes)):
        control, arm = values[stratum, 0], values[stratum, group]
        n0, n1 = sizes[stratum, 0], sizes[stratum, group]
        i = j = passed = 0
        while (i < n0) & (j < n1):
            difference = arm[np.uint64(j)] - control[np.uint64(i)]
            is_passed = difference <= shift
            below = max(below, difference if is_passed else -np.inf)
            above = min(above, np.inf if is_passed else difference)
            passed += is_passed * (n0 - i)
            i, j = i + (not is_passed), j + is_passed
        score += (n0 * n1 - 2 * passed) / (n0 + n1 + 1)
    return score, below, above
