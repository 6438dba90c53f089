"""The rates that an arm and the control would have in all their patients, by logistic regression.

The model has the covariates, the arm, and an intercept for each stratum.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.elementary import exp
from phase23.trial.samplers.kernels.regressions import sweep
from phase23.trial.samplers.strata import Strata

_MOST_STEPS = 50  # of Newton's method. Where a coefficient is infinite, it takes about 30.
_SETTLED = 1e-10  # the fall in deviance at which it ends
_FARTHEST = 300.0  # of the log odds
_PERFECT = 1e-6  # a sum of squared residuals so small is that of a complete separation


@kernel
def standardized_rates(
    group: Ints, strata: Strata, covariates: Floats, value: Floats, known: Bools, arms: Bools
) -> Floats:
    """By arm and trial: the control's rate and the arm's, their two variances and covariance, the
    degrees of freedom, and the patients. The variances are NaN where the fit fails.

    There are no patients where one of the two groups has none.
    """
    arm_at, most = len(covariates), group.shape[1]
    size = arm_at + 1 + strata.number
    found = np.zeros((7, len(arms), len(group)))
    design, stratum, outcome = (
        np.empty((arm_at + 1, most)),
        np.empty(most, np.int64),
        np.empty(most),
    )
    slopes, matrix, work = (
        np.empty(size),
        np.empty((size + 1, size + 1)),
        np.empty((3, most + size)),
    )
    gradients = np.empty((4, size))
    for trial in range(len(group)):
        for arm in range(len(arms)):
            count = on_arm = 0
            for patient in range(most if arms[arm, trial] else 0):
                own = group[trial, patient]
                if known[trial, patient] and (own == 0 or own == arm + 1):
                    for each in range(arm_at):
                        design[each, count] = covariates[each, trial, patient]
                    design[arm_at, count], outcome[count] = own > 0, value[trial, patient]
                    stratum[count] = arm_at + 1 + strata.of_patient[trial, patient]
                    count, on_arm = count + 1, on_arm + (own > 0)
            if not 0 < on_arm < count:
                continue
            rank = _fit(design, stratum, outcome[:count], slopes, matrix, work)
            into = found[:, arm, trial]
            into[5], into[6] = count - rank, count
            if rank < 0 or rank >= count:
                into[2] = math.nan
            else:
                _standardize(
                    design, stratum, outcome[:count], slopes, matrix, work, gradients, into
                )
    return found


@kernel(borrow=True)
def _fit(
    design: Floats, stratum: Ints, outcome: Floats, slopes: Floats, matrix: Floats, work: Floats
) -> int:
    """Gives the rank, or -1 if it does not settle or the strata and covariates determine the arm.

    `stratum` is the place of each patient's intercept among the `slopes`. `matrix` is left with
    minus the inverse of the information, and `work[0]` with the odds against each outcome.
    """
    size, arm_at = len(slopes), len(design) - 1
    odds, weight, scale = work[0, : len(outcome)], work[1], work[2]
    for each in range(size):
        slopes[each] = 0
    is_settled, design_rank = False, 0
    for step in range(_MOST_STEPS):
        _odds_against(design, stratum, slopes, odds)
        if is_settled:
            return design_rank
        _information(design, stratum, outcome, odds, weight, matrix)
        for each in range(size):
            scale[each] = matrix[each, each]
        rank = 0
        for turn in range(size):  # the strata first, and the arm last
            each = (turn + arm_at + 1) % size
            rank += sweep(matrix, size + 1, each, scale[each])
        if step == 0:
            design_rank = rank
            if matrix[arm_at, arm_at] == 0:
                return -1
        for each in range(size):
            slopes[each] += matrix[each, size]
        is_settled = -matrix[size, size] < _SETTLED
    return -1


@kernel(borrow=True)
def _odds_against(design: Floats, stratum: Ints, slopes: Floats, odds: Floats) -> None:
    for patient in range(len(odds)):
        odds[patient] = slopes[np.uint64(stratum[patient])]
    for each in range(len(design)):
        slope = slopes[each]
        for patient in range(len(odds)):
            odds[patient] += slope * design[each, patient]
    for patient in range(len(odds)):
        odds[patient] = exp(min(max(-odds[patient], -_FARTHEST), _FARTHEST))


@kernel(borrow=True, reorder=True)
def _information(
    design: Floats, stratum: Ints, outcome: Floats, odds: Floats, weight: Floats, into: Floats
) -> None:
    """Bordered by the score. `odds` are overwritten by the residuals."""
    size, count, residual = len(into) - 1, len(outcome), odds
    for one in range(size + 1):
        for other in range(size + 1):
            into[one, other] = 0
    for patient in range(count):
        rate = 1 / (1 + odds[patient])
        weight[patient], residual[patient] = rate * (1 - rate), outcome[patient] - rate
    for patient in range(count):
        own = np.uint64(stratum[patient])
        into[own, own] += weight[patient]
        into[size, own] += residual[patient]
        for each in range(len(design)):
            into[own, each] += weight[patient] * design[each, patient]
    for one in range(len(design)):
        total = 0.0
        for patient in range(count):
            total += residual[patient] * design[one, patient]
        into[size, one] = total
        for other in range(one + 1):
            total = 0.0
            for patient in range(count):
                total += weight[patient] * design[one, patient] * design[other, patient]
            into[one, other] = total
    for one in range(size + 1):
        for other in range(one):
            into[other, one] = into[one, other]


@kernel(borrow=True)
def _standardize(
    design: Floats,
    stratum: Ints,
    outcome: Floats,
    slopes: Floats,
    matrix: Floats,
    work: Floats,
    gradients: Floats,
    into: Floats,
) -> None:
    """The variances are the sandwich's: each patient moves a rate through their own prediction,
    and through the coefficients."""
    size, count, arm_at = len(slopes), len(outcome), len(design) - 1
    odds, odds_ratio = work[0], math.exp(slopes[arm_at])
    for side in range(2):
        rates, gradient, solved = work[1 + side], gradients[side], gradients[2 + side]
        for each in range(size):
            gradient[each] = 0
        for patient in range(count):
            own = design[arm_at, patient]
            shift = 1.0 if own == side else odds_ratio if own else 1 / odds_ratio
            rates[patient] = rate = 1 / (1 + odds[patient] * shift)
            into[side] += rate / count
            gradient[np.uint64(stratum[patient])] += rate * (1 - rate)
            gradient[arm_at] += side * rate * (1 - rate)
            for each in range(arm_at):
                gradient[each] += rate * (1 - rate) * design[each, patient]
        for one in range(size):
            solved[one] = 0
            for other in range(size):
                solved[one] -= matrix[one, other] * gradient[other]
    squares = 0.0
    for patient in range(count):
        residual, own = outcome[patient] - 1 / (1 + odds[patient]), np.uint64(stratum[patient])
        control, arm = gradients[2, own], gradients[3, own]
        for each in range(arm_at + 1):
            control += gradients[2, each] * design[each, patient]
            arm += gradients[3, each] * design[each, patient]
        control = control * residual + work[1, patient] - into[0]
        arm = arm * residual + work[2, patient] - into[1]
        into[2] += control * control
        into[3] += arm * arm
        into[4] += control * arm
        squares += residual * residual
    for each in range(2, 5):
        into[each] = into[each] / (count * into[5]) if squares > _PERFECT else math.nan
