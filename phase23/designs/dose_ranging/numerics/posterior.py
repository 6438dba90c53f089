"""The posterior of the dose-response curve and of the target dose, for many trials at once.

Higher values are better here. Given σ, the smoothing and the regressions of the readings, the
posterior of the dose means is Gaussian, with the precision (prior + weights) / σ².
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.dose_ranging.numerics.dose_totals import DoseTotals
from phase23.designs.dose_ranging.numerics.smoothing import estimated_precisions
from phase23.designs.dose_ranging.plan import Settings
from phase23.stats.arrays import Array, Bools, Floats

# Single precision is ample for points that only say which dose is the target, and twice as quick.
_Single = np.float32


class CurvePosterior(NamedTuple):
    """By trial, and then by dose. Means are in units of σ, and covariances in σ²."""

    fitted: Bools  # elsewhere there are too few outcomes, and the rest is 0
    mean: Floats
    covariance: Floats
    chance: Floats  # that the dose is the target
    level_covariance: Floats  # the covariance of the target's level with the dose's mean

    @property
    def effects(self) -> Floats:
        return self.mean - self.mean[:, :1]

    @property
    def effect_sds(self) -> Floats:
        variances = np.einsum("tdd->td", self.covariance)
        return np.sqrt(variances + variances[:, :1] - 2 * self.covariance[:, 0])

    def choice(self, within: int) -> Floats:
        """In columns: the median of the target's level, that dose's effect and its SD, and the
        probability that it is near the target."""
        chosen = np.argmax(self.chance.cumsum(axis=1) >= 0.5, axis=1)
        near = np.abs(np.arange(self.chance.shape[1]) - chosen[:, None]) <= within
        own = np.arange(len(chosen)), chosen
        found = [chosen, self.effects[own], self.effect_sds[own], (self.chance * near).sum(axis=1)]
        return np.where(self.fitted, found, np.nan).T


def posterior(settings: Settings, totals: DoseTotals) -> CurvePosterior:
    (trials, doses), fitted = totals.weight.shape, totals.sigma > 0
    covariance, root = np.zeros((2, trials, doses, doses))
    chance, level_covariance = np.zeros((2, trials, doses))
    total = totals.total / np.where(fitted, totals.sigma, 1)[:, None]
    prior = estimated_precisions(settings.priors, totals.weight, total, fitted)
    _invert(prior, totals.weight, fitted, covariance, root)
    mean = np.einsum("tij,tj->ti", covariance, total)

    points = settings.points.astype(_Single)
    effects, root = (mean - mean[:, :1]).astype(_Single), root.astype(_Single)
    noise, scratch = np.empty_like(points), np.empty((2, points.shape[1]), _Single)
    shortfall = _Single(1 - settings.target)
    _locate_target(
        points, shortfall, fitted, effects, root, noise, scratch, chance, level_covariance
    )
    count = 2 * points.shape[1]
    return CurvePosterior(fitted, mean, covariance, chance / count, level_covariance / count)


@kernel(borrow=True)
def _invert(prior: Floats, weight: Floats, fitted: Bools, covariance: Floats, root: Floats) -> None:
    """By Cholesky's factor of the precision. `root` is its inverse: root' root = covariance."""
    doses = weight.shape[1]
    for trial in range(len(fitted)):
        factor, inverse = covariance[trial], root[trial]
        for row in range(doses * fitted[trial]):
            for column in range(row + 1):
                rest = prior[trial, row, column]
                for inner in range(column):
                    rest -= factor[row, inner] * factor[column, inner]
                factor[row, column] = rest * inverse[column, column]
            inverse[row, row] = 1 / math.sqrt(rest + weight[trial, row])
            for column in range(row):
                rest = 0.0
                for inner in range(column, row):
                    rest -= factor[row, inner] * inverse[inner, column]
                inverse[row, column] = rest * inverse[row, row]
        for row in range(doses * fitted[trial]):
            for column in range(row + 1):
                product = 0.0
                for inner in range(row, doses):
                    product += inverse[inner, row] * inverse[inner, column]
                factor[row, column] = factor[column, row] = product


@kernel(borrow=True, reorder=True)
def _locate_target(  # noqa: C901 - flat loops over the points, so that they vectorize
    points: Array,
    shortfall: np.float32,
    fitted: Bools,
    effects: Array,
    root: Array,
    noise: Array,
    scratch: Array,
    counts: Floats,
    level_covariance: Floats,
) -> None:
    """Count the points, and their negatives, at which each dose is the target.

    That is the lowest dose that falls short of the largest effect by at most `shortfall` times it.
    Where no dose beats placebo, it is the best of them.
    """
    (doses, size), needed, levels = points.shape, scratch[0], scratch[1]
    zero, top = _Single(0), _Single(doses - 1)
    for trial in range(len(fitted)):
        for dose in range(doses * fitted[trial]):
            for point in range(size):
                noise[dose, point] = zero
            for inner in range(dose, doses):
                loading = root[trial, inner, dose]
                for point in range(size):
                    noise[dose, point] += loading * points[inner, point]
        for side in range(2 * fitted[trial]):
            sign = _Single(1 - 2 * side)
            for point in range(size):
                needed[point], levels[point] = -math.inf, top
            for dose in range(1, doses):
                mean = effects[trial, dose]
                for point in range(size):
                    needed[point] = max(needed[point], mean + sign * noise[dose, point])
            for point in range(size):
                largest = needed[point] - sign * noise[0, point]
                needed[point] -= shortfall * (largest if largest > zero else zero)
            for dose in range(1, doses - 1):
                mean, level = effects[trial, dose], _Single(dose)
                for point in range(size):
                    reached = mean + sign * noise[dose, point] >= needed[point]
                    levels[point] = min(levels[point], level if reached else top)
            for point in range(size):
                counts[trial, int(levels[point])] += 1
            for dose in range(doses):
                product = zero
                for point in range(size):
                    product += levels[point] * noise[dose, point]
                level_covariance[trial, dose] += sign * product
