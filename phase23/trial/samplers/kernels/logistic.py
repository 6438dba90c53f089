"""The rates that an arm and the control would have in all their patients, by logistic regression.

The coefficients are those of the covariates, of the arm, and then an intercept for each stratum.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.elementary import exp
from phase23.trial.samplers.kernels.counts import by_stratum
from phase23.trial.samplers.kernels.regressions import sweep
from phase23.trial.samplers.strata import Strata

_MOST_STEPS = 50  # of Newton's method. Where a coefficient is infinite, it takes about 30.
_SETTLED = 1e-10  # the fall in deviance at which it ends
_FARTHEST = 300.0  # of the log odds
_PERFECT = 1e-6  # a sum of squared residuals so small is that of a complete separation


class _Pair(NamedTuple):
    """An arm's and the control's patients. Stratum s runs from `ends[s]` to `ends[s + 1]`."""

    ends: Ints
    terms: Floats  # the covariates and the arm, by patient
    outcome: Floats
    odds: Floats  # against the outcome, as fitted
    weight: Floats
    residual: Floats
    moves: Floats  # how each patient moves the control's rate, and the arm's


@kernel
def standardized_rates(
    group: Ints, strata: Strata, covariates: Floats, value: Floats, known: Bools, arms: Bools
) -> Floats:
    """By arm and trial: the control's rate and the arm's, their two variances and covariance, the
    degrees of freedom, and the patients. The first variance is NaN where the fit fails.

    There are no patients where one of the two groups has none.
    """
    arm_at, most = len(covariates), group.shape[1]
    size, ends = arm_at + 1 + strata.number, np.empty(strata.number + 1, np.int64)
    found, own = np.zeros((len(group), len(arms), 7)), np.empty((7 + arm_at, most))
    pair = _Pair(ends, own[6:], own[0], own[1], own[2], own[3], own[4:6])
    order, counted = np.empty(most, np.int64), np.empty(most, np.bool_)
    matrix, vectors = np.empty((size + 1, size + 1)), np.empty((3, size))
    for trial in range(len(group)):
        for arm in range(len(arms)):
            if not arms[arm, trial]:
                continue
            for patient in range(most):
                is_of_pair = (group[trial, patient] == 0) | (group[trial, patient] == arm + 1)
                counted[patient] = known[trial, patient] & is_of_pair
            by_stratum(strata, trial, counted, order, ends)
            count, on_arm = ends[-1], 0
            for row in range(count):
                patient = order[row]
                for each in range(arm_at):
                    pair.terms[each, row] = covariates[each, trial, patient]
                pair.terms[arm_at, row] = group[trial, patient] > 0
                pair.outcome[row] = value[trial, patient]
                on_arm += group[trial, patient] > 0
            if 0 < on_arm < count:
                rank, into = _fit(pair, matrix, vectors[0], vectors[1]), found[trial, arm]
                into[5], into[6] = count - rank, count
                for side in range(2):
                    into[side] = _standardize(pair, side, matrix, vectors)
                _sandwich(pair, 0 < rank < count, into)
    return found.T


@kernel(borrow=True)
def _fit(pair: _Pair, matrix: Floats, slopes: Floats, scale: Floats) -> int:
    """Gives the rank, or 0 if it does not settle or the strata and covariates determine the arm.

    `matrix` is left with minus the inverse of the information.
    """
    size, arm_at, rank = len(slopes), len(pair.terms) - 1, 0
    for each in range(size):
        slopes[each] = 0
    _predict(pair, slopes)
    for step in range(_MOST_STEPS):
        _information(pair, matrix)
        for each in range(size):
            scale[each] = matrix[each, each]
        for turn in range(size):  # the strata first, and the arm last
            each = (turn + arm_at + 1) % size
            rank += sweep(matrix, size + 1, each, scale[each]) and step == 0
        if step == 0 and matrix[arm_at, arm_at] == 0:
            return 0
        for each in range(size):
            slopes[each] += matrix[each, size]
        _predict(pair, slopes)
        if -matrix[size, size] < _SETTLED:
            return rank
    return 0


@kernel(borrow=True)
def _combine(pair: _Pair, coefficients: Floats, into: Floats) -> None:
    """Each patient's linear predictor."""
    terms = len(pair.terms)
    for stratum in range(len(pair.ends) - 1):
        intercept = coefficients[terms + stratum]
        for row in range(np.uint64(pair.ends[stratum]), np.uint64(pair.ends[stratum + 1])):
            into[row] = intercept
    for each in range(terms):
        slope, term = coefficients[each], pair.terms[each]
        for row in range(pair.ends[-1]):
            into[row] += slope * term[row]


@kernel(borrow=True)
def _predict(pair: _Pair, slopes: Floats) -> None:
    odds = pair.odds
    _combine(pair, slopes, odds)
    for row in range(pair.ends[-1]):
        odds[row] = exp(min(max(-odds[row], -_FARTHEST), _FARTHEST))
    for row in range(pair.ends[-1]):
        rate = 1 / (1 + odds[row])
        pair.weight[row], pair.residual[row] = rate * (1 - rate), pair.outcome[row] - rate


@kernel(borrow=True, reorder=True)
def _totals(pair: _Pair, values: Floats, into: Floats) -> None:
    """By coefficient, the sum of the values times its term."""
    terms = len(pair.terms)
    for each in range(terms):
        total, term = 0.0, pair.terms[each]
        for row in range(pair.ends[-1]):
            total += values[row] * term[row]
        into[each] = total
    for stratum in range(len(pair.ends) - 1):
        total = 0.0
        for row in range(np.uint64(pair.ends[stratum]), np.uint64(pair.ends[stratum + 1])):
            total += values[row]
        into[terms + stratum] = total


@kernel(borrow=True)
def _information(pair: _Pair, into: Floats) -> None:
    """Bordered by the score."""
    size, terms, weighted = len(into) - 1, len(pair.terms), pair.moves[0]
    _totals(pair, pair.weight, into[size])
    for one in range(terms, size):
        for other in range(terms, size):
            into[one, other] = into[size, one] * (one == other)
    _totals(pair, pair.residual, into[size])
    into[size, size] = 0
    for one in range(terms):
        for row in range(pair.ends[-1]):
            weighted[row] = pair.weight[row] * pair.terms[one, row]
        _totals(pair, weighted, into[one])
    for one in range(size):
        into[one, size] = into[size, one]
        for other in range(min(one, terms)):
            into[one, other] = into[other, one]


@kernel(borrow=True, reorder=True)
def _standardize(pair: _Pair, side: int, matrix: Floats, vectors: Floats) -> float:
    """The mean prediction on the control, or on the arm. It sets that side's `moves`: a patient
    moves the mean through their own prediction, and through the coefficients."""
    count, arm_at, moves, total = pair.ends[-1], len(pair.terms) - 1, pair.moves[side], 0.0
    slopes, gradient, solved, rates = vectors[0], vectors[1], vectors[2], pair.weight
    shift, on_arm = math.exp((1 - 2 * side) * slopes[arm_at]), pair.terms[arm_at]
    for row in range(count):
        rates[row] = 1 / (1 + pair.odds[row] * (1.0 if on_arm[row] == side else shift))
        moves[row] = rates[row] * (1 - rates[row])
        total += rates[row]
    _totals(pair, moves, gradient)
    gradient[arm_at] = 0
    for each in range(arm_at + 1, len(slopes)):
        gradient[arm_at] += side * gradient[each]
    for one in range(len(slopes)):
        solved[one] = 0
        for other in range(len(slopes)):
            solved[one] -= matrix[one, other] * gradient[other]
    _combine(pair, solved, moves)
    mean = total / count
    for row in range(count):
        moves[row] = moves[row] * pair.residual[row] + rates[row] - mean
    return float(mean)


@kernel(borrow=True, reorder=True)
def _sandwich(pair: _Pair, has_fit: bool, into: Floats) -> None:
    control, arm, count = pair.moves[0], pair.moves[1], pair.ends[-1]
    of_control = of_arm = of_both = squares = 0.0
    for row in range(count):
        of_control += control[row] * control[row]
        of_arm += arm[row] * arm[row]
        of_both += control[row] * arm[row]
        squares += pair.residual[row] * pair.residual[row]
    scale = 1 / (count * max(into[5], 1.0))
    into[2] = of_control * scale if has_fit and squares > _PERFECT else math.nan
    into[3], into[4] = of_arm * scale, of_both * scale
