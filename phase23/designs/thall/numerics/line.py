"""The points on the sets' edges at which each regression is evaluated, and the sum over them.

A regression's values come in columns: WHOLE, IN_NULL, the CORNER of the target set that lies below
the first target, and then the points along the target line.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.geometry import TargetLine
from phase23.designs.thall.numerics.importance import IN_NULL, WHOLE
from phase23.designs.thall.numerics.lattice import (
    FEWEST_POINTS,
    Marginal,
    log_add,
    log_cell_mass,
    on_line,
    value_at,
)
from phase23.designs.thall.numerics.tables import normalize
from phase23.stats.arrays import Floats, Ints

EVENT, TOXICITY = 0, 1  # the regressions
CORNER = 2
NO_WEIGHT = -1e300  # the logarithm of 0, in a form that can be subtracted from itself
_MAX_POINTS = 1000


class LinePoints(NamedTuple):
    at: Floats  # by regression and column: δT and δY
    starts: Ints  # the first column of each piece, and the end


@kernel
def line_of(boundary: TargetLine, steps: Floats) -> LinePoints:
    """Points at even steps of δY along each piece, no further apart than `steps` in δT and δY."""
    corners, pieces = boundary.corners, len(boundary.event)
    cells = boundary.event.shape[1] - 1
    starts = np.empty(pieces + 1, np.int64)
    starts[0] = CORNER + 1
    for piece in range(pieces):
        count = (corners[piece + 1] - corners[piece]) / steps[TOXICITY]
        for cell in range(cells):
            run = boundary.event[piece, cell + 1] - boundary.event[piece, cell]
            count = max(count, run * cells / steps[EVENT])
        starts[piece + 1] = starts[piece] + int(min(count, _MAX_POINTS / pieces)) + FEWEST_POINTS
    at = np.zeros((2, starts[-1]))
    at[EVENT, CORNER], at[TOXICITY, CORNER] = boundary.lowest, corners[0]
    for piece in range(pieces):
        for column in range(starts[piece], starts[piece + 1]):
            share = (column - starts[piece]) / (starts[piece + 1] - 1 - starts[piece])
            at[EVENT, column] = on_line(boundary.event, piece, share)
            at[TOXICITY, column] = corners[piece] + share * (corners[piece + 1] - corners[piece])
    return LinePoints(at, starts)


@kernel(inline=True, borrow=True)
def log_value(lattice: Marginal, timed: bool, column: int, at: float) -> float:
    if column == WHOLE:
        return lattice.log_above[0]
    if timed:
        logs = lattice.log_below if column == IN_NULL else lattice.log_above
    elif column > CORNER:
        logs = lattice.log_density
    else:
        logs = lattice.log_above if column == IN_NULL else lattice.log_below
    return value_at(lattice, logs, at)


@kernel(borrow=True)
def log_target_along(line: LinePoints, event: Floats, toxicity: Floats, along: Floats) -> float:
    """log Pr(target). It leaves in `along` each column's rough share of that."""
    along[WHOLE] = along[IN_NULL] = NO_WEIGHT
    for column in range(CORNER, len(along)):
        along[column] = event[column] + toxicity[column]
    total = along[CORNER]
    for piece in range(len(line.starts) - 1):
        first = line.starts[piece]
        logs = along[first : line.starts[piece + 1]]
        log_step = math.log(line.at[TOXICITY, first + 1] - line.at[TOXICITY, first])
        for cell in range(len(logs) - 1):
            total = log_add(total, log_cell_mass(logs, cell) + log_step)
        for column in range(len(logs)):
            logs[column] += log_step
    normalize(along, along[largest(along)])
    return total


@kernel(borrow=True)
def largest(values: Floats) -> int:
    place = 0
    for item in range(len(values)):
        if values[item] > values[place]:
            place = item
    return place
