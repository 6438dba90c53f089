"""One metric as a quadratic in the searched values, fitted around a centre.

A reading departs from the quadratic in four ways, each a variance component:
- its own Monte Carlo error;
- that of its batch, which all candidates on the same random numbers share;
- the remainder of the Taylor series, which grows as the cube of the distance from the centre;
- the teeth of a saw: one for the value of each saw-toothed size, and one for all of them together.

The sizes of the last two are chosen by restricted maximum likelihood. So far readings count as
much as they deserve, and a metric without noise is interpolated at the centre.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from phase23.stats.arrays import Floats

SHARED = 0.8  # of a reading's Monte Carlo variance, with the others of its batch
LEAST_ERROR = 1e-6
PRIOR_SD = 10  # of each coefficient but the first; it only settles what the readings leave open
REMAINDERS = 10.0 ** np.arange(-4.5, 0.5, 0.5)  # standard deviations, at the box's side
NO_TEETH = 1e-7
TEETH = (NO_TEETH, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16)  # standard deviations
ROUNDING = 1e-12  # added to each diagonal, as a share of it


class Sample(NamedTuple):
    """By reading."""

    offsets: Floats  # from the centre, in half-widths of the box
    values: Floats
    errors: Floats
    batches: Sequence[Hashable]
    teeth: Sequence[Sequence[Hashable]]  # the tooth of each saw on which it lies


class Saw(NamedTuple):
    sd: float
    teeth: Mapping[Hashable, tuple[float, float]]  # each one's height, and the variance of that


class Quadratic(NamedTuple):
    level: float
    slopes: Floats
    curvature: Floats  # the Hessian
    remainder: float = 0  # its standard deviation, one half-width from the centre
    saws: Sequence[Saw] = ()

    def above(self, teeth: Sequence[Hashable]) -> tuple[float, float]:
        """How far these teeth rise above the quadratic, and the standard error of that."""
        pairs = zip(self.saws, teeth, strict=False)
        parts = [saw.teeth.get(tooth, (0, saw.sd**2)) for saw, tooth in pairs]
        return sum(height for height, _ in parts), math.sqrt(sum(doubt for _, doubt in parts))


def terms_of(dimensions: int) -> int:
    return (dimensions + 1) * (dimensions + 2) // 2


def fit(sample: Sample) -> Quadratic:
    """The variances are chosen in turn, each with the others held."""
    fits = _Fits(sample)
    sds = [TEETH[3]] * len(fits.names)
    for _ in range(2 if sds else 1):
        remainder = min(REMAINDERS, key=lambda one: fits.at(one, sds).deviance)
        for saw in range(len(sds)):
            ways = ([*sds[:saw], sd, *sds[saw + 1 :]] for sd in TEETH)
            sds = min(ways, key=lambda one: fits.at(remainder, one).deviance)
    _, coefficients, variances = fits.at(remainder, sds)

    dimensions = sample.offsets.shape[1]
    terms = terms_of(dimensions)
    upper = np.zeros((dimensions, dimensions))
    upper[np.triu_indices(dimensions)] = coefficients[1 + dimensions : terms]
    heights = zip(coefficients[terms:].tolist(), variances[terms:].tolist(), strict=True)
    saws = [
        Saw(sd, dict(zip(names, heights, strict=False)))
        for sd, names in zip(sds, fits.names, strict=True)
    ]
    level, slopes = fits.origin + coefficients[0], coefficients[1 : 1 + dimensions]
    return Quadratic(level, slopes, upper + upper.T, remainder, saws)


class _Fit(NamedTuple):
    deviance: float
    coefficients: Floats  # of the quadratic's terms, and then of the teeth
    variances: Floats  # of each, were the others known


class _Fits:
    """Henderson's equations, with the batches taken out by Sherman and Morrison's formula."""

    def __init__(self, sample: Sample) -> None:
        offsets, variances = sample.offsets, sample.errors**2
        self.squared = np.square(offsets).sum(axis=1)
        self.origin = float(sample.values[self.squared.argmin()])
        rows, columns = np.triu_indices(offsets.shape[1])
        saws = [_indicators(teeth) for teeth in zip(*sample.teeth, strict=True)]
        self.names = [names for names, _ in saws]
        self.table = np.column_stack(
            [
                np.ones(len(offsets)),
                offsets,
                offsets[:, rows] * offsets[:, columns],
                *(members for _, members in saws),
                sample.values - self.origin,
            ]
        )
        self.counts = [terms_of(offsets.shape[1]), *map(len, self.names)]
        _, self.in_batch = _indicators(sample.batches)
        self.shared = SHARED * np.where(self.in_batch, variances[:, None], np.inf).min(axis=0)
        self.own = variances - self.in_batch @ self.shared + LEAST_ERROR**2
        self._products: dict[float, tuple[Floats, float]] = {}

    def at(self, remainder: float, sds: Sequence[float]) -> _Fit:
        if remainder not in self._products:
            self._products[remainder] = self._weighted_products(remainder)
        products, deviance = self._products[remainder]
        priors = np.repeat([PRIOR_SD, *sds], self.counts) ** 2
        normal, right = products[:-1, :-1], products[:-1, -1]
        normal = normal + np.diag(1 / priors + ROUNDING * normal.diagonal())
        factor, solution, failure = dposv(normal, right)
        if failure:
            return _Fit(math.inf, np.zeros(len(right)), priors)
        deviance += products[-1, -1] - right @ solution
        deviance += np.log(priors * factor.diagonal() ** 2).sum()
        return _Fit(deviance, solution, 1 / normal.diagonal())

    def _weighted_products(self, remainder: float) -> tuple[Floats, float]:
        """Of the table's columns; and the log determinant of the readings' covariance."""
        variances = self.own + remainder**2 * self.squared**3
        weighted = self.table / variances[:, None]
        by_batch = self.in_batch.T @ weighted
        factors = 1 + self.shared * by_batch[:, 0]
        products = self.table.T @ weighted - by_batch.T @ (by_batch.T * self.shared / factors).T
        return products, float(np.log(variances).sum() + np.log(factors).sum())


def _indicators(labels: Sequence[Hashable]) -> tuple[list[Hashable], Floats]:
    """The distinct labels, and a column for each."""
    numbers = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    return list(numbers), np.eye(len(numbers))[[numbers[label] for label in labels]]
