"""The worst point of a region, where values are simulated.

A coarse grid is run on common random numbers, and a smooth surface is fitted to it. More points go
where the surface may be highest. The scan only proposes: fresh trials judge its worst point, and
the rivals that it cannot tell from that one.
"""

import math
from collections.abc import Sequence

import numpy as np

from phase23.calibration.landscape import Landscape, Scan, cube, line, spread
from phase23.calibration.smoothing import SmoothSurface
from phase23.calibration.space import kronecker
from phase23.engine.result import Profile
from phase23.protocol.goal import Limit
from phase23.stats.arrays import Floats

# By the number of ranges:
GRID = (9, 4, 3, 2, 2, 2)  # points along each range
INNER = (0, 0, 8, 32, 44, 56)  # more points, spread over the inside, where a grid leaves it bare
ROUNDS = (1, 1, 2, 3, 3, 3)  # in which points are added
COST = (3, 4, 8, 14, 20, 28)  # of a scan, in scenarios of the full number of trials
CANDIDATES = (101, 31, 11, 7, 6, 5)  # along each range, among which the surface is searched
MOST_CORNERS = 30
PROFILE_POINTS = 41
LEAST_TRIALS = 400  # at each point
APART = 0.25  # the least distance between rivals, as a share of a range
ADDED_APART = 0.4  # that between an added point and the others, as a share of the grid's spacing
LEAST_ERROR = 0.5  # in standard errors: that of a difference between close points counts as this
LEAST_NOISE = 0.01  # of its spread, to which a metric without noise, such as a size, is fitted
DOUBT = 2  # standard errors within which a point rivals the worst
WORSE = 1.5  # standard errors by which a point must beat those solved on, to be added to them
CLEAR = 4  # standard errors inside the limit, from which the worst point alone is judged


def first_positions(dimensions: int) -> Floats:
    grid = cube(GRID[dimensions - 1], dimensions)
    if len(grid) > MOST_CORNERS:  # a half fraction still shows all main effects and interactions
        grid = grid[grid.sum(axis=1) % 2 == 0]
    return np.vstack([grid, *kronecker(dimensions, INNER[dimensions - 1])])


def trials_per_point(dimensions: int, trials: int) -> int:
    points = len(first_positions(dimensions)) + ROUNDS[dimensions - 1] * _per_round(dimensions)
    return max(math.ceil(COST[dimensions - 1] * trials / points), min(trials, LEAST_TRIALS))


def _per_round(dimensions: int) -> int:
    return 2 + dimensions


def simulated_scan(landscape: Landscape, limit: Limit, solved_on: Sequence[str]) -> Scan:
    """`solved_on` names the points at which a search has held the limit."""
    dimensions = len(landscape.axes)
    positions, candidates = (
        first_positions(dimensions),
        cube(CANDIDATES[dimensions - 1], dimensions),
    )
    if np.isnan(landscape.values(limit, positions)).all():
        return Scan([limit.scenario], [], True, len(positions), landscape.trials, {})
    scale = _Scale(landscape, limit, positions)

    spacing = ADDED_APART / max(GRID[dimensions - 1] - 1, 2)
    for _ in range(ROUNDS[dimensions - 1]):
        surface = scale.surface(positions)
        heights = surface.heights(candidates)
        doubts = surface.difference_errors(candidates, candidates[heights.argmax()])
        hopeful = candidates[np.argsort(-heights - DOUBT * doubts)]
        added = spread(hopeful, _per_round(dimensions), spacing, positions)
        positions = np.vstack([positions, *added])

    surface = scale.surface(positions)
    candidates = candidates[np.argsort(-surface.heights(candidates), kind="stable")]
    heights, worst = surface.heights(candidates), candidates[0]
    rivals = candidates[
        heights + DOUBT * surface.difference_errors(candidates, worst) >= heights[0]
    ]
    clear = heights[0] + CLEAR < scale.height(np.array(limit.value))
    chosen = [
        worst,
        *spread(rivals, 0 if clear else 1 + (dimensions + 1) // 2, APART, worst[None]),
    ]

    worse = not clear
    if worse and solved_on:
        known = np.array([landscape.position(name) for name in solved_on])
        leads = heights[0] - surface.heights(known)
        worse = bool(
            (leads > WORSE * np.maximum(surface.difference_errors(known, worst), LEAST_ERROR)).all()
        )
    names = list(dict.fromkeys(map(landscape.name, chosen)))
    profiles = _profiles(scale, surface, positions, worst)
    return Scan(names, names[:1] * worse, False, len(positions), landscape.trials, profiles)


class _Scale:
    """Heights in standard errors, the higher the worse. The arcsine root evens those of a rate."""

    def __init__(self, landscape: Landscape, limit: Limit, positions: Floats) -> None:
        self.landscape, self.limit = landscape, limit
        summaries = landscape.summaries(positions)
        self.is_rate = summaries[0].is_rate(limit.metric)
        found = [one for summary in summaries if (one := summary.interval(limit.metric))]
        least = LEAST_NOISE * float(np.ptp([one.value for one in found])) or 1e-9
        se = max(float(np.mean([one.se for one in found])), least)
        self.unit = (0.5 / math.sqrt(landscape.trials) if self.is_rate else se) * (
            1 if limit.upper else -1
        )

    def height(self, values: Floats) -> Floats:
        return (np.arcsin(np.sqrt(np.clip(values, 0, 1))) if self.is_rate else values) / self.unit

    def value(self, heights: Floats) -> Floats:
        values = heights * self.unit
        return np.sin(np.clip(values, 0, math.pi / 2)) ** 2 if self.is_rate else values

    def surface(self, positions: Floats) -> SmoothSurface:
        values = self.landscape.values(self.limit, positions)
        present = ~np.isnan(values)
        return SmoothSurface(positions[present], self.height(values[present]))


def _profiles(
    scale: _Scale, surface: SmoothSurface, positions: Floats, worst: Floats
) -> dict[str, Profile]:
    landscape = scale.landscape
    seen = landscape.values(scale.limit, positions).tolist()
    profiles = {}
    for index, axis in enumerate(landscape.axes):
        along = line(worst, index, PROFILE_POINTS)
        profiles[axis.name] = Profile(
            values=[landscape.point(position)[axis.name] for position in along],
            metric=scale.value(surface.heights(along)).round(8).tolist(),
            scanned=[
                (landscape.point(position)[axis.name], value)
                for position, value in zip(positions, seen, strict=True)
                if not math.isnan(value)
            ],
        )
    return profiles
