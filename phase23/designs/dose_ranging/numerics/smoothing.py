"""The prior of the curve, as far as the data loosen it: empirical Bayes, for many trials at once.

Two variances are estimated by their marginal likelihood. That of the level's random walk is one of
a ladder. That which the step from placebo to the lowest dose has in addition has a closed form: a
jump there is the same as noise on placebo's mean alone, so it shows in that mean's residual.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.dose_ranging.plan import Priors
from phase23.stats.arrays import Bools, Floats, Ints

# Placebo's residual with less than this share of its weight is rounding: one side has no data.
_ROUNDING = 1e-9


def estimated_precisions(priors: Priors, weight: Floats, total: Floats, fitted: Bools) -> Floats:
    """By trial: the precision of the dose means' prior. `total` is in units of σ."""
    trials, doses = weight.shape
    rung, jump = np.zeros(trials, np.int64), np.zeros(trials)
    if priors.adapt:
        scratch = np.empty((doses, doses)), np.empty(doses)
        _maximize(
            priors.precisions, priors.log_weights, weight, total, fitted, *scratch, rung, jump
        )
    precision = priors.precisions[rung]
    # By the Sherman-Morrison formula.
    placebo = precision[:, 0]
    scaled = placebo * (jump / (1 + jump * placebo[:, 0]))[:, None]
    return precision - placebo[:, :, None] * scaled[:, None]


@kernel(borrow=True, reorder=True)
def _maximize(
    precisions: Floats,
    log_weights: Floats,
    weight: Floats,
    total: Floats,
    fitted: Bools,
    factor: Floats,
    solved: Floats,
    rungs: Ints,
    jumps: Floats,
) -> None:
    """Cholesky's factor runs from the top dose down, so that it ends with placebo's posterior."""
    doses = weight.shape[1]
    top = doses - 1
    for trial in range(len(fitted)):
        if not fitted[trial]:
            continue
        best = -math.inf
        for rung in range(len(precisions)):
            squares, determinant = 0.0, 1.0
            for row in range(doses):
                pivot = precisions[rung, top - row, top - row] + weight[trial, top - row]
                value = total[trial, top - row]
                for column in range(row):
                    rest = precisions[rung, top - row, top - column]
                    for inner in range(column):
                        rest -= factor[row, inner] * factor[column, inner]
                    factor[row, column] = rest * factor[column, column]
                    pivot -= factor[row, column] * factor[row, column]
                    value -= factor[row, column] * solved[column]
                factor[row, row] = 1 / math.sqrt(pivot)  # the diagonal is kept inverted
                solved[row] = value * factor[row, row]
                squares, determinant = squares + solved[row] * solved[row], determinant * pivot
            score, jump = log_weights[rung] + (squares - math.log(determinant)) / 2, 0.0

            outcomes, sd = weight[trial, 0], factor[top, top]
            residual = total[trial, 0] - outcomes * solved[top] * sd
            variance = outcomes * (1 - outcomes * sd * sd)
            if variance > _ROUNDING * outcomes and residual * residual > variance:
                z_squared = residual * residual / variance
                score += (z_squared - 1 - math.log(z_squared)) / 2
                jump = (z_squared - 1) / variance
            if score > best:
                best, rungs[trial], jumps[trial] = score, rung, jump
