"""Each arm against the control, by a linear regression that allows for strata and baseline values.

Arrays of patients go by trial and patient, and `covariates` by covariate before that. Each stratum
has its own intercept. A covariate that the strata and the covariates before determine is left out.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.strata import Strata

_ROUNDING = 1e-11  # what is left of a sum of squares that the other variables determine


@kernel(borrow=True)
def sweep(matrix: Floats, size: int, pivot: int, scale: float) -> bool:
    """Regress the other variables on this one, unless nothing is left of it."""
    left = matrix[pivot, pivot]
    if not left > _ROUNDING * scale:
        for other in range(size):
            matrix[pivot, other] = matrix[other, pivot] = 0
        return False
    for row in range(size):
        if row != pivot:
            slope = matrix[row, pivot] / left
            for column in range(size):
                if column != pivot:
                    matrix[row, column] -= slope * matrix[pivot, column]
    for other in range(size):
        matrix[pivot, other] = matrix[other, pivot] = matrix[other, pivot] / left
    matrix[pivot, pivot] = -1 / left
    return True


@kernel
def successive_regressions(
    group: Ints,
    strata: Strata,
    covariates: Floats,
    values: Floats,
    origin: float,
    seen: Ints,
    contrast: Floats,
    arms: int,
) -> Floats:
    """The mixed model by REML, where each patient has the first `seen` of the `values` by visit.

    The likelihood is a product of each visit's regression on the design and the visits before.
    REML takes only the design's degrees of freedom from each, not those of the earlier visits.
    With one visit it is the analysis of covariance.

    Gives by arm and trial the contrast of the differences, its variance, the last visit's degrees
    of freedom and weight, and then what each visit adds to the variance of one patient's contrast.
    The weight is 0 if no patients compare the two. A variance is NaN if no residual is left.
    """
    visits, arm_at = len(contrast), len(covariates)  # the variables: covariates, arm, visits
    size = arm_at + 1 + visits
    found = np.zeros((len(group), arms, 4 + visits))
    # By group and last visit: the variables' products, and by stratum their sums and number.
    products = np.empty((arms + 1, visits, size, size))
    totals = np.empty((arms + 1, visits, strata.number, size + 1))
    row, matrix, work = np.empty(size), np.empty((size, size)), np.empty((2, size))
    for trial in range(len(group)):
        products.fill(0)
        totals.fill(0)
        for patient in range(group.shape[1]):
            own, last = group[trial, patient], seen[trial, patient] - 1
            if last < 0:
                continue
            for each in range(arm_at):
                row[each] = covariates[each, trial, patient]
            row[arm_at] = own > 0
            for visit in range(last + 1):
                row[arm_at + 1 + visit] = values[trial, patient, visit] - origin
            stratum = strata.of_patient[trial, patient]
            totals[own, last, stratum, size] += 1
            for one in range(arm_at + 2 + last):
                totals[own, last, stratum, one] += row[one]
                for other in range(one + 1):
                    products[own, last, one, other] += row[one] * row[other]
        _add_later_visits(products)
        _add_later_visits(totals)
        for arm in range(arms):
            _regress(products, totals, arm + 1, contrast, matrix, work, found[trial, arm])
    return found.T


@kernel(borrow=True)
def _regress(
    products: Floats,
    totals: Floats,
    arm: int,
    contrast: Floats,
    matrix: Floats,
    work: Floats,
    into: Floats,
) -> None:
    """From the last visit back. Each passes its loading in the contrast on, by its slopes."""
    visits, squares, loadings = len(contrast), work[0], work[1]
    arm_at = len(matrix) - visits - 1
    for visit in range(visits):
        loadings[visit] = contrast[visit]
    for visit in range(visits - 1, -1, -1):
        own, loading = arm_at + 1 + visit, loadings[visit]
        df = _within_strata(products, totals, arm, visit, own + 1, matrix, squares)
        for each in range(arm_at + 1):
            df -= sweep(matrix, own + 1, each, squares[each])
        leverage = -matrix[arm_at, arm_at]
        for earlier in range(arm_at + 1, own):
            sweep(matrix, own + 1, earlier, squares[earlier])
        for earlier in range(visit):
            loadings[earlier] += loading * matrix[arm_at + 1 + earlier, own]
        has_residual = df > visit and matrix[own, own] > _ROUNDING * squares[own]
        into[4 + visit] = loading**2 * matrix[own, own] / df if has_residual else math.nan
        into[0] += loading * matrix[arm_at, own]
        into[1] += into[4 + visit] * leverage
        if visit == visits - 1:
            into[2], into[3] = df, 1 / leverage if leverage > 0 else 0


@kernel(borrow=True)
def _add_later_visits(sums: Floats) -> None:
    """From sums by group and the patients' last visit, to those of all who have each visit."""
    for group in range(len(sums)):
        for visit in range(sums.shape[1] - 1, 0, -1):
            for row in range(sums.shape[2]):
                for column in range(sums.shape[3]):
                    sums[group, visit - 1, row, column] += sums[group, visit, row, column]


@kernel(borrow=True)
def _within_strata(
    products: Floats, totals: Floats, arm: int, visit: int, size: int, into: Floats, squares: Floats
) -> float:
    """The arm's and the control's products about each stratum's means; gives their freedom."""
    for one in range(size):
        for other in range(one + 1):
            into[one, other] = products[0, visit, one, other] + products[arm, visit, one, other]
        squares[one] = into[one, one]
    df = 0.0
    for part in range(totals.shape[2]):
        control, own = totals[0, visit, part], totals[arm, visit, part]
        number = control[len(own) - 1] + own[len(own) - 1]
        if number > 0:
            df += number - 1
            for one in range(size):
                mean = (control[one] + own[one]) / number
                for other in range(one + 1):
                    into[one, other] -= mean * (control[other] + own[other])
    for one in range(size):
        for other in range(one):
            into[other, one] = into[one, other]
    return df
