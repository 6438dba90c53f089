"""Each arm's intercept given the shared parameters: its log density on an even lattice."""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.numerics.regression import (
    ModelData,
    NormalPrior,
    arm_count,
    log_phi,
    sigma_of,
)
from phase23.stats.arrays import Floats, Ints
from phase23.stats.elementary import exp, log

_BLOCK = 16  # lattice points tabulated at a time
_FACTORS = 64  # multiplied before a logarithm is taken, which keeps the product finite


class Tables(NamedTuple):
    """Each intercept's density given one node, up to a factor, and the space to work it out."""

    heights: Floats  # by arm and column
    first: Ints  # by arm: the columns in use
    end: Ints
    effects: Floats  # β·x, by patient
    offsets: Floats
    block: Floats
    step: float
    depth: float  # how far a log density is followed down from its peak


@kernel
def empty_tables(sample: ModelData, reach: int, step: float, depth: float) -> Tables:
    """With `reach` columns or more on either side of the middle."""
    arms, patients = arm_count(sample), sample.starts[-1]
    return Tables(
        np.empty((arms, 2 * (reach + 4 * _BLOCK))),
        np.empty(arms, np.int64),
        np.empty(arms, np.int64),
        np.empty(patients),
        np.empty(patients),
        np.empty((3, _BLOCK)),
        step,
        depth,
    )


@kernel(inline=True, reorder=True, borrow=True)
def tabulate_arm(
    sample: ModelData, prior: NormalPrior, point: Floats, tables: Tables, arm: int, origin: float
) -> float:
    """Work outward from the intercept in `point` until the log density has fallen by the depth.

    The middle column stands for `origin`. Returns the peak, or -∞ if the table cannot hold it all.
    """
    logs, step, block, starts = tables.heights[arm], tables.step, tables.block, sample.starts
    precision = 1 / sigma_of(sample, point)
    _fill_offsets(sample, tables, arm, origin, precision)
    constant = (starts[2 * arm + 1] - starts[2 * arm + 2]) * point[-1] if sample.timed else 0.0
    middle = len(logs) // 2
    expected = middle + (point[arm] - origin) / step - _BLOCK / 2
    first = end = column = int(min(max(0.0, expected), len(logs) - _BLOCK))
    peak = -np.inf
    while True:
        if column < 0 or column + _BLOCK > len(logs):
            return -np.inf
        for lane in range(block.shape[1]):
            block[0, lane] = (column - middle + lane) * step
            block[1, lane] = constant - 0.5 * ((origin + block[0, lane]) / prior.arm_sd) ** 2
        if sample.timed:
            _add_lognormal(starts, tables.offsets, arm, precision, block)
        else:
            _add_logistic(starts, tables.offsets, arm, block)
        for lane in range(_BLOCK):
            logs[column + lane] = block[1, lane]
            peak = max(peak, block[1, lane])
        first, end = min(first, column), max(end, column + _BLOCK)
        if logs[first] > peak - tables.depth:
            column = first - _BLOCK
        elif logs[end - 1] > peak - tables.depth:
            column = end
        else:
            break
    tables.first[arm], tables.end[arm] = first, end
    return peak


@kernel(inline=True, reorder=True, borrow=True)
def _fill_offsets(
    sample: ModelData, tables: Tables, arm: int, origin: float, precision: float
) -> None:
    """At the origin: each patient's (η - log T) / σ, or odds of toxicity."""
    first, end = np.uint64(sample.starts[2 * arm]), np.uint64(sample.starts[2 * arm + 2])
    effects, offsets = tables.effects, tables.offsets
    if sample.timed:
        for patient in range(first, end):
            offsets[patient] = (effects[patient] + origin - sample.log_time[patient]) * precision
    else:
        for patient in range(first, end):
            offsets[patient] = exp(effects[patient] + origin)


@kernel(inline=True, reorder=True, borrow=True)
def _add_lognormal(
    starts: Ints, offsets: Floats, arm: int, precision: float, block: Floats
) -> None:
    """Add to row 1 the log likelihood at the intercepts in row 0, given (η - log T) / σ at 0."""
    total, squares = 0.0, 0.0
    for patient in range(starts[2 * arm + 1], starts[2 * arm + 2]):
        total += offsets[patient]
        squares += offsets[patient] ** 2
    events = starts[2 * arm + 2] - starts[2 * arm + 1]
    censored = offsets[starts[2 * arm] : starts[2 * arm + 1]]
    for lane in range(block.shape[1]):
        shift = block[0, lane] * precision
        height = -0.5 * (squares + shift * (2 * total + events * shift))
        for patient in range(len(censored)):
            height += log_phi(censored[patient] + shift)
        block[1, lane] += height


@kernel(inline=True, reorder=True, borrow=True)
def _add_logistic(starts: Ints, offsets: Floats, arm: int, block: Floats) -> None:
    """Add to row 1 the log likelihood at the intercepts in row 0, given the odds at 0."""
    lanes = block.shape[1]
    for lane in range(lanes):
        block[0, lane] = exp(block[0, lane])
    for outcome in range(2):
        end = starts[2 * arm + outcome + 1]
        for first in range(starts[2 * arm + outcome], end, _FACTORS):
            for lane in range(lanes):
                block[2, lane] = 1.0
            for patient in range(first, min(first + _FACTORS, end)):
                against = 1 / offsets[patient] if outcome else offsets[patient]
                for lane in range(lanes):
                    block[2, lane] *= 1 + against * block[0, lane]
            for lane in range(lanes):
                block[1, lane] -= log(block[2, lane])
        for lane in range(lanes):
            block[0, lane] = 1 / block[0, lane]


@kernel(inline=True, reorder=True, borrow=True)
def normalize(logs: Floats, peak: float) -> float:
    """Turn logarithms into heights that sum to 1, and return the log of their old sum."""
    total = 0.0
    for column in range(len(logs)):
        logs[column] = exp(max(logs[column] - peak, -300.0))  # products must not underflow
        total += logs[column]
    for column in range(len(logs)):
        logs[column] /= total
    return peak + log(total)
