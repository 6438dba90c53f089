"""A smooth density known on an even lattice: its logarithm and its tails, anywhere.

Everything is interpolated on the log scale, where a normal density is a parabola. So the lattice
can be coarse, and a small tail probability keeps its relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats
from phase23.stats.elementary import exp, log

FEWEST_POINTS = 4
_NEGLIGIBLE = 25.0  # a difference of logarithms
_MOST_BEND = 8.0  # a log density that bends more in one step is not resolved by the lattice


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
        rise = logs[cell + 1] - logs[cell]
        out[cell] = _cell_mass(heights[cell], heights[cell + 1], rise, out[cell])


@kernel(inline=True, reorder=True)
def _cell_mass(left: float, right: float, rise: float, bend: float) -> float:
    """Between two heights, whose logarithm has this rise and minus this second difference."""
    level = abs(rise) < 1e-2
    chord = (left + right) / 2 if level else (right - left) / rise
    # The mean of u(1 - u) over the cell, weighted by the exponential of the chord.
    sag = 1 / 6 if level else ((left + right) / chord - 2) / (rise * rise)
    bulge = bend * sag / 2
    return chord * (1 + bulge + 0.6 * bulge * bulge)


@kernel(inline=True, reorder=True, borrow=True)
def log_cell_mass(logs: Floats, cell: int) -> float:
    """The log of the integral from one point to the next, in steps, however small it is."""
    inner = min(max(cell, 1), len(logs) - 3)
    bend = (logs[inner] + logs[inner + 1] - logs[inner - 1] - logs[inner + 2]) / 2
    fall = abs(logs[cell + 1] - logs[cell])
    mass = _cell_mass(1.0, exp(-fall), -fall, min(max(bend, -_MOST_BEND), _MOST_BEND))
    return max(logs[cell], logs[cell + 1]) + log(mass)


@kernel(inline=True)
def log_add(one: float, other: float) -> float:
    gap = abs(one - other)
    return max(one, other) + (log(1 + exp(-gap)) if gap < _NEGLIGIBLE else 0.0)


@kernel(borrow=True)
def accumulate(lattice: Marginal) -> None:
    """Fill in both tails from the log density, on the log scale throughout and on its own scale."""
    logs, below, above = lattice.log_density, lattice.log_below, lattice.log_above
    log_step, last = math.log(lattice.step), len(logs) - 1
    below[0] = logs[0] + log_step + math.log(_beyond(1.0, logs[0], logs[1], logs[2]))
    above[last] = logs[last] + log_step + math.log(_beyond(1.0, logs[last], logs[-2], logs[-3]))
    for cell in range(last):
        above[cell] = log_cell_mass(logs, cell) + log_step
        below[cell + 1] = log_add(below[cell], above[cell])
    for cell in range(last - 1, -1, -1):
        above[cell] = log_add(above[cell], above[cell + 1])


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


@kernel(inline=True, borrow=True)
def on_line(line: Floats, piece: int, along: float) -> float:
    """δT at a share of the way along a piece."""
    place = along * (line.shape[1] - 1)
    cell = min(int(place), line.shape[1] - 2)
    return line[piece, cell] + (place - cell) * (line[piece, cell + 1] - line[piece, cell])
