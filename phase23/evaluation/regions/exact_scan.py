"""The worst point of a region, where values are exact.

The size of a discrete test has many peaks. So a grid is followed by fine lines through its worst
point, and by a compass search from each of the highest peaks. Where the metric has cliffs, that
search also starts against them, and moves along them.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from phase23.evaluation.regions.cliffs import Cliffs
from phase23.evaluation.regions.region_metrics import RegionMetrics, Scan, distances, spread
from phase23.protocol.goal import EXACT_TOLERANCE, Limit
from phase23.results.result import Profile, plain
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
WALL_POINTS = 40  # the most points against walls, for each range
NEIGHBOUR = 1.3  # the most grid steps between neighbours, whose values are rounded
DIGITS = 9  # beyond which values count as tied


def exact_scan(region: RegionMetrics, limit: Limit) -> Scan:
    dimensions, smooth = len(region.axes), region.design.theory
    side = (SMOOTH_GRID if smooth else GRID)[dimensions - 1]
    along, step = max(SMOOTH_LINE if smooth else LINE, side), 0.5 / (side - 1)
    cliffs = Cliffs(region, limit.metric)
    climber = _Climber(region, cliffs, limit)

    grid = np.vstack([region.nominal, region.grid(side)])
    everywhere = np.vstack([grid, cliffs.wall_points(WALL_POINTS * dimensions)])
    heights = climber.badness(everywhere)
    flat = bool(heights.max() == heights.min())
    if flat:
        peaks = grid[:1]
    elif not smooth and dimensions >= SPARSE_FROM:
        # A peak can hide between so few points per range: climb a little from many places.
        inner = region.inner(INNER_POINTS * dimensions)
        peaks = climber.from_many(np.vstack([everywhere, inner]))
    else:
        starts = _peaks(grid, climber.badness(grid), side)
        peaks = np.array([climber.climb(one, step) for one in starts])
        if cliffs.exist:
            peaks = np.vstack([peaks, climber.from_many(everywhere)])
    for _ in range(MOST_SWEEPS):
        peaks = climber.ranked(peaks)
        lines = [cliffs.line(peaks[0], axis, along) for axis in range(dimensions)]
        crossing = climber.ranked(np.vstack(lines))
        if climber.badness(crossing[:1]) <= climber.badness(peaks[:1]):
            break
        peaks = np.vstack([climber.climb(crossing[0], step), peaks])

    profiles = {
        axis.name: Profile(
            values=[region.point(position)[axis.name] for position in positions],
            metric=plain(region.values(limit, positions)),
        )
        for axis, positions in zip(region.axes, lines, strict=True)
    }
    names = [region.name(peak) for peak in peaks]
    excesses = map(limit.excess, region.values(limit, peaks).tolist())
    broken = [
        name for name, excess in zip(names, excesses, strict=True) if excess > EXACT_TOLERANCE
    ]
    return Scan(names[:1], list(dict.fromkeys(broken)), flat, len(region.known), 0, profiles)


@dataclass(frozen=True)
class _Climber:
    region: RegionMetrics
    cliffs: Cliffs
    limit: Limit

    def badness(self, positions: Floats) -> Floats:
        values = self.region.values(self.limit, positions).round(DIGITS)
        return np.nan_to_num(values if self.limit.upper else -values, nan=-np.inf)

    def ranked(self, positions: Floats) -> Floats:
        return positions[np.argsort(-self.badness(positions), kind="stable")]

    def climb(self, position: Floats, step: float, finest: float = FINEST_STEP) -> Floats:
        """A compass search."""
        while step >= finest:
            near = [position]
            for move, axis in itertools.product((step, -step), range(len(position))):
                plain_move = position.copy()
                plain_move[axis] = self.region.rounded(axis, position[axis] + move)
                near += [plain_move, self.cliffs.follow(position, axis, plain_move[axis])]
            best = int(self.badness(np.array(near)).argmax())
            position, step = near[best], step if best else step / 2
        return position

    def from_many(self, positions: Floats) -> Floats:
        """Climb roughly from many of the worst positions, and on from the highest ends."""
        starts = self._worst_apart(positions, STARTS * positions.shape[1], APART)
        ends = np.array([self.climb(one, APART / 2, ROUGH_STEP) for one in starts])
        best = self._worst_apart(ends, MOST_PEAKS, APART / 2)
        return np.array([self.climb(one, ROUGH_STEP) for one in best])

    def _worst_apart(self, positions: Floats, count: int, apart: float) -> list[Floats]:
        sites = self.cliffs.sites(self.ranked(positions))
        return [site[:-1] for site in spread(sites, count, apart, sites[:0])]


def _peaks(grid: Floats, heights: Floats, side: int) -> list[Floats]:
    """The highest of the points that no neighbour beats."""
    worst = heights.max()
    error = min(abs(worst), abs(1 - abs(worst)))
    peaks: list[Floats] = []
    for index in np.argsort(-heights, kind="stable").tolist():
        if len(peaks) == MOST_PEAKS or heights[index] < worst - CONTENDER * error:
            break
        near = distances(grid, grid[index]) <= NEIGHBOUR / (side - 1)
        if heights[index] >= heights[near].max():
            peaks.append(grid[index])
    return peaks
