"""The worst point of a region, where values are simulated.

The nominal point, a coarse grid and points against the cliffs are run on common random numbers. A
surface is fitted that is smooth within each regime, and more points go where it may be highest.
The scan only proposes: fresh trials judge its worst point, and the rivals that it cannot tell from
that one.
"""

import math
from collections.abc import Sequence

import numpy as np

from phase23.evaluation.regions.cliffs import Cliffs
from phase23.evaluation.regions.region_metrics import RegionMetrics, Scan, spread
from phase23.evaluation.regions.smoothing import SmoothSurface
from phase23.protocol.goal import Limit
from phase23.results.result import Profile, plain
from phase23.stats.arrays import Floats

# By the number of ranges:
GRID = (9, 4, 3, 2, 2, 2)  # points along each range
INNER = (0, 0, 8, 32, 44, 56)  # more points, spread over the inside, where a grid leaves it bare
ROUNDS = (1, 1, 2, 3, 3, 3)  # in which points are added
COST = (3, 4, 8, 14, 20, 28)  # of a scan, in scenarios of the full number of trials
CANDIDATES = (101, 31, 11, 7, 6, 5)  # along each range, among which the surface is searched
WALL_POINTS = (32, 32, 40, 56, 72, 96)  # the most points against walls with which a scan begins
AROUND = (41, 13, 9, 7, 5, 5)  # candidates along each range through a leader
CLIFF_ROUNDS = 2  # more rounds, where there are cliffs
NARROWING = 0.6  # of the distance between added points, in each such round
RIDGE_APART = 0.08  # the least distance between points along slanting walls
LEADERS = 3  # sites around which such a round looks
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


def trials_per_point(dimensions: int, trials: int) -> int:
    """Cliffs add points to a scan, and take no trials from the others."""
    first = GRID[dimensions - 1] ** dimensions
    first = (first // 2 if first > MOST_CORNERS else first) + INNER[dimensions - 1]
    points = first + ROUNDS[dimensions - 1] * _per_round(dimensions)
    return max(math.ceil(COST[dimensions - 1] * trials / points), min(trials, LEAST_TRIALS))


def _per_round(dimensions: int) -> int:
    return 2 + dimensions


def simulated_scan(region: RegionMetrics, limit: Limit, solved_on: Sequence[str]) -> Scan:
    """`solved_on` names the points at which a search has held the limit."""
    dimensions, cliffs = len(region.axes), Cliffs(region, limit.metric)
    held = np.array([region.position(name) for name in solved_on]).reshape(-1, dimensions)
    sites = cliffs.sites(_first_positions(cliffs, held))
    if np.isnan(region.values(limit, sites[:, :-1])).all():
        return Scan([limit.scenario], [], True, len(sites), region.trials, {})
    scale = _Scale(region, limit, sites[:, :-1])
    sites, candidates = (_refine_by_regime if cliffs.exist else _refine)(cliffs, scale, sites)

    surface = scale.surface(sites)
    candidates = candidates[np.argsort(-surface.heights(candidates), kind="stable")]
    heights, worst = surface.heights(candidates), candidates[0]
    doubts = surface.difference_errors(candidates, worst)
    rivals = candidates[heights + DOUBT * doubts >= heights[0]]
    clear = heights[0] + CLEAR < scale.height(np.array(limit.value))
    chosen = [worst]
    if not clear:
        chosen += spread(rivals, 1 + (dimensions + 1) // 2, APART, worst[None])
    worse = [worst] if not clear and _beats(surface, worst, cliffs.sites(held)) else []

    # The surface rounds off a sharp crest, and a jump of which the design has not told.
    seen = scale.heights_at(surface.sites)
    if seen.max() > heights[0] + DOUBT:
        outlier = surface.sites[seen.argmax()]
        chosen, worse = [outlier, *chosen], [outlier, *worse]

    def names(some: list[Floats]) -> list[str]:
        return list(dict.fromkeys(region.name(site[:-1]) for site in some))

    profiles = _profiles(cliffs, scale, surface, worst[:-1])
    return Scan(names(chosen), names(worse), False, len(sites), region.trials, profiles)


def _beats(surface: SmoothSurface, site: Floats, others: Floats) -> bool:
    leads = surface.heights(site[None]) - surface.heights(others)
    errors = np.maximum(surface.difference_errors(others, site), LEAST_ERROR)
    return bool((leads > WORSE * errors).all())


def _first_positions(cliffs: Cliffs, held: Floats) -> Floats:
    region, index = cliffs.region, cliffs.dimensions - 1
    grid = region.grid(GRID[index])
    if len(grid) > MOST_CORNERS:  # a half fraction still shows all main effects and interactions
        grid = grid[grid.sum(axis=1) % 2 == 0]
    parts = [region.nominal, grid, region.inner(INNER[index])]
    if cliffs.exist:
        parts += [cliffs.wall_points(WALL_POINTS[index]), held]
    return np.unique(np.vstack(parts), axis=0)


def _refine(cliffs: Cliffs, scale: "_Scale", sites: Floats) -> tuple[Floats, Floats]:
    """The sites after more have been added, and the candidates for the worst."""
    index = cliffs.dimensions - 1
    candidates = cliffs.sites(cliffs.region.grid(CANDIDATES[index]))
    spacing = ADDED_APART / max(GRID[index] - 1, 2)
    for _ in range(ROUNDS[index]):
        sites = _with_hopeful(scale.surface(sites), sites, candidates, spacing)
    return sites, np.vstack([candidates, cliffs.sites(cliffs.region.nominal[None])])


def _refine_by_regime(cliffs: Cliffs, scale: "_Scale", sites: Floats) -> tuple[Floats, Floats]:
    """As `_refine`, but along the walls and the lines through the worst sites so far.

    A regime has too few sites for its surface to be trusted between them. So only they compete.
    """
    index, candidates = cliffs.dimensions - 1, sites
    spacing = ADDED_APART / max(GRID[index] - 1, 2)
    for _ in range(ROUNDS[index] + CLIFF_ROUNDS):
        spacing *= NARROWING
        surface = scale.surface(sites)
        ranked = surface.sites[np.argsort(-surface.heights(surface.sites), kind="stable")]
        near = [_around(cliffs, site[:-1]) for site in spread(ranked, LEADERS, APART, sites[:0])]
        candidates = np.unique(np.vstack([candidates, *near]), axis=0)
        sites = _with_hopeful(surface, sites, candidates, spacing)
        # A metric falls steeply away from a ridge, so the surface cannot foresee its crest.
        if ridge := cliffs.ridge(ranked[0, :-1], AROUND[index]):
            crest = spread(cliffs.sites(np.array(ridge)), len(ridge), RIDGE_APART, sites)
            sites = np.vstack([sites, *crest])
    return sites, scale.surface(sites).sites


def _around(cliffs: Cliffs, position: Floats) -> Floats:
    found = []
    for axis in range(cliffs.dimensions):
        shares = cliffs.region.levels(axis, AROUND[cliffs.dimensions - 1])
        found += [cliffs.follow(position, axis, share) for share in shares]
        found += list(cliffs.line(position, axis, len(shares)))
    return cliffs.sites(np.array(found))


def _with_hopeful(
    surface: SmoothSurface, sites: Floats, candidates: Floats, spacing: float
) -> Floats:
    """The sites, and the candidates with the highest upper confidence bounds."""
    heights = surface.heights(candidates)
    doubts = surface.difference_errors(candidates, candidates[heights.argmax()])
    hopeful = candidates[np.argsort(-heights - DOUBT * doubts)]
    return np.vstack([sites, *spread(hopeful, _per_round(sites.shape[1] - 1), spacing, sites)])


class _Scale:
    """Heights in standard errors, the higher the worse. The arcsine root evens those of a rate."""

    def __init__(self, region: RegionMetrics, limit: Limit, positions: Floats) -> None:
        self.region, self.limit = region, limit
        summaries = region.summaries(positions)
        self.is_rate = summaries[0].is_rate(limit.metric)
        found = [one for summary in summaries if (one := summary.interval(limit.metric))]
        least = LEAST_NOISE * float(np.ptp([one.value for one in found])) or 1e-9
        se = max(float(np.mean([one.se for one in found])), least)
        self.unit = (0.5 / math.sqrt(region.trials) if self.is_rate else se) * (
            1 if limit.upper else -1
        )

    def height(self, values: Floats) -> Floats:
        return (np.arcsin(np.sqrt(np.clip(values, 0, 1))) if self.is_rate else values) / self.unit

    def value(self, heights: Floats) -> Floats:
        values = heights * self.unit
        return np.sin(np.clip(values, 0, math.pi / 2)) ** 2 if self.is_rate else values

    def heights_at(self, sites: Floats) -> Floats:
        return self.height(self.region.values(self.limit, sites[:, :-1]))

    def surface(self, sites: Floats) -> SmoothSurface:
        heights = self.heights_at(sites)
        present = ~np.isnan(heights)
        return SmoothSurface(sites[present], heights[present])


def _profiles(
    cliffs: Cliffs, scale: _Scale, surface: SmoothSurface, worst: Floats
) -> dict[str, Profile]:
    region, scanned = scale.region, surface.sites[:, :-1]
    seen = region.values(scale.limit, scanned).tolist()
    profiles = {}
    for index, axis in enumerate(region.axes):
        along = cliffs.sites(cliffs.line(worst, index, PROFILE_POINTS))
        fitted = scale.value(surface.heights(along)).round(8)
        has_sites = np.isin(along[:, -1], surface.sites[:, -1])
        profiles[axis.name] = Profile(
            values=[region.value(index, share) for share in along[:, index]],
            metric=plain(np.where(has_sites, fitted, np.nan)),
            scanned=[
                (region.value(index, share), value)
                for share, value in zip(scanned[:, index], seen, strict=True)
            ],
        )
    return profiles
