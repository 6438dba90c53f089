"""The worst point of a region, where values are exact.

The size of a discrete test has many peaks. So a grid is followed by fine lines through its worst
point, and by a compass search from each of the highest peaks.
"""

import numpy as np

from phase23.calibration.landscape import Landscape, Scan, cube, distances, line, spread
from phase23.calibration.space import kronecker
from phase23.engine.result import Profile, plain
from phase23.protocol.goal import EXACT_TOLERANCE, Limit
from phase23.stats.arrays import Floats

# Points along each range, by the number of ranges; and along a line. A theory's values are smooth.
GRID, LINE = (101, 11, 6, 4, 3, 3), 51
SMOOTH_GRID, SMOOTH_LINE = (21, 5, 3, 2, 2, 2), 21
MOST_PEAKS = 4
CONTENDER = 0.1  # a peak is followed if it is within this share of the worst error
FINEST_STEP = 0.002  # as a share of a range
MOST_SWEEPS = 4  # of lines, each from the worst point of those before
# From so many ranges on: for each, more points inside and starts; their distance, and last step.
SPARSE_FROM, INNER_POINTS, STARTS, APART, ROUGH_STEP = 3, 40, 3, 0.35, 0.08
DIGITS = 9  # beyond which values count as tied


def exact_scan(landscape: Landscape, limit: Limit) -> Scan:
    dimensions, smooth = len(landscape.axes), landscape.design.theory
    side = (SMOOTH_GRID if smooth else GRID)[dimensions - 1]
    along = max(SMOOTH_LINE if smooth else LINE, side)

    def badness(positions: Floats) -> Floats:
        values = landscape.values(limit, positions).round(DIGITS)
        return np.nan_to_num(values if limit.upper else -values, nan=-np.inf)

    def climb(
        position: Floats, step: float = 0.5 / (side - 1), finest: float = FINEST_STEP
    ) -> Floats:
        moves = np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])
        while step >= finest:
            near = np.clip(position + step * moves, 0, 1)
            best = int(badness(near).argmax())
            position, step = near[best], step if best else step / 2
        return position

    grid = np.vstack([landscape.position(limit.scenario), cube(side, dimensions)])
    heights = badness(grid)
    flat = bool(heights.max() == heights.min())
    if flat:
        peaks = grid[:1]
    elif smooth or dimensions < SPARSE_FROM:
        peaks = np.array([climb(one) for one in _peaks(grid, heights, side)])
    else:
        # A peak can hide between so few points per range: climb a little from many places.
        grid = np.vstack([grid, *kronecker(dimensions, INNER_POINTS * dimensions)])
        starts = spread(grid[np.argsort(-badness(grid))], STARTS * dimensions, APART, grid[:0])
        ends = np.array([climb(one, APART / 2, ROUGH_STEP) for one in starts])
        best = spread(ends[np.argsort(-badness(ends))], MOST_PEAKS, APART / 2, grid[:0])
        peaks = np.array([climb(one, ROUGH_STEP) for one in best])
    for _ in range(MOST_SWEEPS):
        peaks = peaks[np.argsort(-badness(peaks), kind="stable")]
        lines = [line(peaks[0], axis, along) for axis in range(dimensions)]
        crossing = np.vstack(lines)
        if badness(crossing).max() <= badness(peaks[:1])[0]:
            break
        peaks = np.vstack([climb(crossing[badness(crossing).argmax()]), peaks])

    profiles = {
        axis.name: Profile(
            values=[landscape.point(position)[axis.name] for position in positions],
            metric=plain(landscape.values(limit, positions)),
        )
        for axis, positions in zip(landscape.axes, lines, strict=True)
    }
    names = [landscape.name(peak) for peak in peaks]
    excesses = map(limit.excess, landscape.values(limit, peaks).tolist())
    broken = [
        name for name, excess in zip(names, excesses, strict=True) if excess > EXACT_TOLERANCE
    ]
    return Scan(names[:1], list(dict.fromkeys(broken)), flat, len(landscape.known), 0, profiles)


def _peaks(grid: Floats, heights: Floats, side: int) -> list[Floats]:
    """The highest of the points that no neighbour beats."""
    worst = heights.max()
    error = min(abs(worst), abs(1 - abs(worst)))
    peaks: list[Floats] = []
    for index in np.argsort(-heights, kind="stable").tolist():
        if len(peaks) == MOST_PEAKS or heights[index] < worst - CONTENDER * error:
            break
        near = distances(grid, grid[index]) <= 1.001 / (side - 1)
        if heights[index] >= heights[near].max():
            peaks.append(grid[index])
    return peaks
