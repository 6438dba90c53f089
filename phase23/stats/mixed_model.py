"""The mixed model for repeated measures by REML, for patients who may have missed any visits.

Each visit has its own coefficients, and the covariance is unstructured. The EM algorithm takes as
missing the coefficients, under a flat prior, and the gaps before each patient's last visit. What is
left has a closed form, so the steps are long however many patients have dropped out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats

_MOST_STEPS = 2000
_SETTLED = 1e-10  # the change in a covariance, over the two standard deviations
_SINGULAR = 1e-9  # the least eigenvalue of a matrix of correlations
_ROUNDING = 1e-11  # what is left of a sum of squares that other columns determine


class MixedFit(NamedTuple):
    """Of the coefficients of the design's last column, by visit.

    The first three are NaN if the covariance tends to a singular one, or does not settle.
    """

    differences: Floats
    variance: Floats  # their matrix
    covariance: Floats  # of one patient's visits
    df: int  # of the last visit
    weights: Floats  # the sum of squares that the other columns leave of it; 0 if none


class _Pattern(NamedTuple):
    """The patients who have the same visits."""

    seen: Bools
    design: Floats
    values: Floats  # 0 where they are not seen


def fit_mixed_model(design: Floats, values: Floats) -> MixedFit:
    """Rows are patients, and a visit that is not seen is NaN. The design spans a constant."""
    seen, visits = ~np.isnan(values), values.shape[1]
    left = np.array([own_squares(design[rows]) for rows in seen.T])
    estimable = left > 0
    df, weights = seen.sum(axis=0) - estimable.sum(axis=1), left[:, -1]
    unknown = np.full((visits, visits), np.nan)
    failure = MixedFit(unknown[0], unknown, unknown, df[-1], weights)
    if df.min() < 1 or (np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).any():
        return failure
    sd = np.nanstd(values, axis=0)
    patterns = list(_patterns(design, (values - np.nanmean(values, axis=0)) / sd))
    covariance = np.eye(visits)
    for _ in range(_MOST_STEPS):
        coefficients, variance = _generalized_least_squares(patterns, covariance, estimable)
        before = covariance
        covariance = _next_covariance(patterns, before, coefficients, variance)
        scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        if not scale.min() > _SINGULAR or np.linalg.eigvalsh(covariance / scale)[0] < _SINGULAR:
            break
        if np.abs((covariance - before) / scale).max() < _SETTLED:
            differences, units = coefficients[:, -1] * sd, np.outer(sd, sd)
            of_differences = variance[:, -1, :, -1] * units
            return MixedFit(differences, of_differences, covariance * units, df[-1], weights)
    return failure


def visit_parts(covariance: Floats, weights: Floats) -> Floats:
    """What each visit adds to the variance of a patient's contrast, given the visits before it."""
    if np.isnan(covariance).any():
        return np.full(len(weights), np.nan)
    return (weights @ np.linalg.cholesky(covariance)) ** 2


def own_squares(design: Floats) -> Floats:
    """Of each column, given those before it; 0 if they determine it."""
    squares, basis = np.zeros(design.shape[1]), design[:, :0]
    for index, column in enumerate(design.T):
        left = column - basis @ (basis.T @ column)
        if left @ left > _ROUNDING * (column @ column):
            squares[index] = left @ left
            basis = np.column_stack([basis, left / np.sqrt(squares[index])])
    return squares


def _patterns(design: Floats, values: Floats) -> Iterator[_Pattern]:
    seen = ~np.isnan(values)
    for own in np.unique(seen[seen.any(axis=1)], axis=0):
        rows = (seen == own).all(axis=1)
        yield _Pattern(own, design[rows], np.nan_to_num(values[rows]))


def _precision(covariance: Floats, seen: Bools) -> Floats:
    """Of the visits that are seen, with 0 for the others."""
    precision = np.zeros_like(covariance)
    precision[np.ix_(seen, seen)] = np.linalg.inv(covariance[np.ix_(seen, seen)])
    return precision


def _generalized_least_squares(
    patterns: Sequence[_Pattern], covariance: Floats, estimable: Bools
) -> tuple[Floats, Floats]:
    """The coefficients by visit and column, and their variance by both twice over."""
    information, score = np.zeros((estimable.size, estimable.size)), np.zeros(estimable.shape)
    for seen, design, values in patterns:
        precision = _precision(covariance, seen)
        information += np.kron(precision, design.T @ design)
        score += precision @ values.T @ design
    variance, kept = _precision(information, estimable.ravel()), estimable.shape
    return (variance @ score.ravel()).reshape(kept), variance.reshape(*kept, *kept)


def _next_covariance(
    patterns: Sequence[_Pattern], covariance: Floats, coefficients: Floats, variance: Floats
) -> Floats:
    visits = len(covariance)
    # The expected products of the residuals, among the patients who stay until each visit.
    products, staying = np.zeros((visits, visits, visits)), np.zeros(visits)
    for seen, design, values in patterns:
        residuals = values - design @ coefficients.T
        own = residuals.T @ residuals + np.einsum("japb,ab->jp", variance, design.T @ design)
        slopes, stay = covariance @ _precision(covariance, seen), np.flatnonzero(seen)[-1] + 1
        products[:stay] += slopes @ own @ slopes.T + len(design) * (
            covariance - slopes @ covariance
        )
        staying[:stay] += len(design)
    found = np.zeros((visits, visits))
    for visit, own in enumerate(products):
        on_earlier = np.linalg.solve(own[:visit, :visit], own[:visit, visit])
        found[visit, :visit] = found[:visit, visit] = found[:visit, :visit] @ on_earlier
        residual = (own[visit, visit] - on_earlier @ own[:visit, visit]) / staying[visit]
        found[visit, visit] = residual + on_earlier @ found[:visit, visit]
    return found
