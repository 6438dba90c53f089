"""A smooth density known on an even lattice: its logarithm and its tails, anywhere.

Everything is interpolated on the log scale, where a normal density is a parabola. So the lattice
can be coarse, and a small tail probability keeps its relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.thall.numerics.elementary import exp, log
from phase23.stats.arrays import Floats
from phase23.stats.compiled import kernel

FEWEST_POINTS = 4


class Marginal(NamedTuple):
    """Logarithms at the points start, start + step, and so on."""

    start: float
    step: float
    log_density: Floats
    log_below: Floats  # Pr(X ≤ x)
    log_above: Floats  # Pr(X ≥ x)


@kernel(reorder=True)
def widened(heights: Floats, variance: float) -> Floats:
    """The heights after adding a normal variable, whose variance v is in steps squared.

    With the log density l as a parabola about each point, of slope s and curvature -c, it becomes
    l + v s² / (2 (1 + v c)) - log(1 + v c) / 2. That is exact for a normal density, and close
    for any other that is smooth on the scale of √v.
    """
    size = len(heights)
    logs, out = np.empty(size + 2), np.empty(size)
    for point in range(size):
        logs[point + 1] = log(heights[point])
    logs[0] = 3 * (logs[1] - logs[2]) + logs[3]
    logs[-1] = 3 * (logs[-2] - logs[-3]) + logs[-4]
    for point in range(size):
        before, here, after = logs[point], logs[point + 1], logs[point + 2]
        stretch = 1 + variance * max(2 * here - before - after, 0.0)
        out[point] = exp(here + variance * (after - before) ** 2 / (8 * stretch)) / math.sqrt(
            stretch
        )
    return out


@kernel(reorder=True)
def marginal(start: float, step: float, heights: Floats) -> Marginal:
    """From positive heights on any scale, which fall away at both ends."""
    size = len(heights)
    logs, below, above = np.empty(size), np.empty(size), np.empty(size)
    for point in range(size):
        logs[point] = log(heights[point])
    _cell_masses(heights, logs, above)
    below[0] = _beyond(heights[0], logs[0], logs[1], logs[2])
    above[-1] = _beyond(heights[-1], logs[-1], logs[-2], logs[-3])
    for point in range(1, size):
        below[point] = below[point - 1] + above[point - 1]
    for point in range(size - 2, -1, -1):
        above[point] += above[point + 1]
    log_total = log(below[0] + above[0])
    log_step = log(step)
    for point in range(size):
        logs[point] -= log_total + log_step
        below[point] = log(below[point]) - log_total
        above[point] = log(above[point]) - log_total
    return Marginal(start, step, logs, below, above)


@kernel(reorder=True, borrow=True)
def _cell_masses(heights: Floats, logs: Floats, out: Floats) -> None:
    """The integral from each point to the next, in steps, with the log density as a parabola."""
    cells = len(heights) - 1
    for cell in range(cells - 2):
        out[cell + 1] = (logs[cell + 1] + logs[cell + 2] - logs[cell] - logs[cell + 3]) / 2
    out[0], out[cells - 1] = out[1], out[cells - 2]
    for cell in range(cells):
        left, right = heights[cell], heights[cell + 1]
        rise = logs[cell + 1] - logs[cell]
        level = abs(rise) < 1e-2
        chord = (left + right) / 2 if level else (right - left) / rise
        # The mean of u(1 - u) over the cell, weighted by the exponential of the chord.
        sag = 1 / 6 if level else ((left + right) / chord - 2) / (rise * rise)
        bulge = out[cell] * sag / 2
        out[cell] = chord * (1 + bulge + 0.6 * bulge * bulge)


@kernel(inline=True)
def _beyond(height: float, last: float, second: float, third: float) -> float:
    """The mass past an end, in steps, by a bound on Mills's ratio that is sharp in the tail."""
    bend = max(2 * second - last - third, 0.0)
    fall = max(second - last + bend / 2, 1e-3)
    return 2 * height / (fall + math.sqrt(fall * fall + 4 * bend))


@kernel(inline=True, borrow=True)
def value_at(lattice: Marginal, logs: Floats, x: float) -> float:
    """One of the lattice's three curves at x, by the cubic through the nearest four points."""
    place = (x - lattice.start) / lattice.step
    last = len(logs) - 1
    if place < 0:
        return _extrapolate(logs[0], logs[1], logs[2], -place)
    if place > last:
        return _extrapolate(logs[last], logs[last - 1], logs[last - 2], place - last)
    cell = min(max(int(place), 1), last - 2)
    u = place - cell
    outer = (logs[cell + 2] * (u + 1) - logs[cell - 1] * (u - 2)) * u * (u - 1) / 6
    inner = (logs[cell] * (u - 1) - logs[cell + 1] * u) * (u + 1) * (u - 2) / 2
    return outer + inner


@kernel(inline=True)
def _extrapolate(last: float, second: float, third: float, steps: float) -> float:
    """A falling curve goes on as a parabola that does not turn up. Any other has levelled off."""
    if last > second - 1e-9:
        return last
    bend = max(2 * second - last - third, 0.0)
    return last + (last - second) * steps - bend * steps * (steps + 1) / 2
