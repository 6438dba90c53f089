"""Arithmetic on rows of counts and estimates. Rows are trials, and columns are doses."""

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints

TIE = 1e-9  # two doses whose distances from the target differ by less are equally near
NO_DOSE = -1


def distinct_rows(*tables: Ints) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind. No count is negative."""
    key, kinds = np.zeros(len(tables[0]), np.int64), 1
    for column in np.column_stack(tables).T:
        base = int(column.max(initial=0)) + 1
        if kinds * base >= 2**63:
            key, kinds = np.unique(key, return_inverse=True)[1], len(key)
        key, kinds = key * base + column, kinds * base
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    return first, kind


def nearest_dose(estimates: Floats, target: float, allowed: Bools | bool = True) -> Ints:
    """Among the allowed doses, whose estimates do not decrease; NO_DOSE if none is allowed.

    Of equal estimates it takes the highest dose below the target, and otherwise the lowest.
    """
    below = allowed & (estimates < target - TIE)
    above = allowed & ~below
    lower = estimates.shape[1] - 1 - below[:, ::-1].argmax(axis=1)
    upper = above.argmax(axis=1)
    rows = np.arange(len(estimates))
    short = np.where(below[rows, lower], target - estimates[rows, lower], np.inf)
    over = np.where(above[rows, upper], estimates[rows, upper] - target, np.inf)
    return np.where(over < short - TIE, upper, np.where(short < np.inf, lower, NO_DOSE))


def isotonic(values: Floats, weights: Floats) -> Floats:
    """The weighted isotonic regression of each row, by the max-min formula.

    The fit at a dose is the largest, over the blocks' first doses, of the least mean of a block
    that holds it. It is NaN where the weight is 0.
    """
    fit = np.full(values.shape, np.nan)
    for first in range(values.shape[1]):
        with np.errstate(invalid="ignore"):
            means = (values * weights)[:, first:].cumsum(axis=1) / weights[:, first:].cumsum(axis=1)
        least = np.fmin.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        fit[:, first:] = np.fmax(fit[:, first:], least)
    return np.where(weights > 0, fit, np.nan)


def first_marked(marked: Bools) -> Ints:
    """The lowest marked dose; the number of doses where none is marked."""
    return np.where(marked.any(axis=1), marked.argmax(axis=1), marked.shape[1])
