"""Where in a region a metric can jump. This is found from the design's regimes, with no trials.

A wall divides two regimes: the edge of a null, a tie of two arms, a change of the true dose. The
worst point is often right against one, or in a corner where several meet.
"""

import itertools
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.evaluation.regions.region_metrics import RegionMetrics
from phase23.protocol.design import FAMILYWISE
from phase23.stats.arrays import Floats

PROBES = (101, 11, 6, 4, 3, 3)  # along each range, by the number of ranges
INNER_PROBES = 200  # from three ranges on
MOST_SEEDS = 150  # probes from which walls are sought
FINER = 100  # than the usual rounding of a range: the steps in which a wall is located
TOUCHING = 30  # of those steps, since the next range may take longer ones
APART = 0.2  # the least distance between two wall points of a regime, in the unit cube


class Stop(NamedTuple):
    """Where a move along one range ends."""

    position: Floats
    beyond: Floats | None  # the first position past the wall, if it ends at one


class Contact(NamedTuple):
    """A wall that a position touches."""

    axis: int
    end: int  # of the range, 0 or 1, toward which the wall lies
    beyond: Floats


class Cliffs:
    def __init__(self, region: RegionMetrics, metric: str) -> None:
        self.region, self.dimensions = region, len(region.axes)
        self._by_nulls_alone = metric.startswith(FAMILYWISE)
        self._numbers: dict[Hashable, int] = {}  # of the regimes, in order of discovery
        self._regimes: dict[bytes, int] = {}  # by position
        self._wall_values: list[set[float]] = [set() for _ in region.axes]

    def regime(self, position: Floats) -> int:
        key = position.tobytes()
        if key not in self._regimes:
            design, truth = self.region.design, self.region.truth(position)
            nulls = tuple(design.true_nulls(truth)) if self._by_nulls_alone else ()
            regime = nulls or design.regime(truth)
            self._regimes[key] = self._numbers.setdefault(regime, len(self._numbers))
        return self._regimes[key]

    @cached_property
    def exist(self) -> bool:
        return len(set(map(self.regime, self._grid))) > 1

    def sites(self, positions: Floats) -> Floats:
        """With the regime as one more coordinate, which puts the two sides of a wall far apart."""
        if not self.exist:
            return np.column_stack([positions, np.zeros(len(positions))])
        return np.column_stack([positions, list(map(self.regime, positions))])

    def line(self, through: Floats, axis: int, count: int) -> Floats:
        """Even steps along one range, and both sides of each wall between them."""
        steps = self.region.line(through, axis, count)
        if not self.exist:
            return steps
        steps = np.unique(np.vstack([steps, through]), axis=0)
        found = list(steps)
        for start, end in itertools.pairwise(steps):
            stop = self._slide(start, axis, end[axis])
            while stop.beyond is not None:
                found += [stop.position, stop.beyond]
                stop = self._slide(stop.beyond, axis, end[axis])
        return np.unique(found, axis=0)

    def follow(self, position: Floats, axis: int, share: float) -> Floats:
        """Move one value toward a share of its range, and keep to the regime and to its walls.

        Arms that equal the control thus go up and down with it.
        """
        walls = [one for one in self._contacts(position) if one.axis != axis]
        for wall in walls:
            position = self._slide(position, wall.axis, 1 - wall.end).position
        position = self._slide(position, axis, share).position
        for wall in walls:
            position = self._slide(position, wall.axis, wall.end).position
        return position

    def ridge(self, position: Floats, count: int) -> list[Floats]:
        """Steps along all the walls that a position touches, where they run aslant the ranges."""
        steps = (
            self.follow(position, axis, share)
            for axis in range(self.dimensions)
            for share in self.region.levels(axis, count)
        )
        walls = self._walls(position)
        aslant = (one for one in steps if np.count_nonzero(one != position) > 1)
        return [one for one in aslant if self._walls(one) >= walls]

    def wall_points(self, most: int) -> Floats:
        """Positions against the walls, which the regimes take turns to name. Nulls go first."""
        if not self.exist:
            return np.empty((0, self.dimensions))
        if self.dimensions == 1:
            found = list(self.line(self.region.nominal, 0, PROBES[0]))
        else:
            found = self._explore()
        ranked = [self._ranked(own, most) for own in self._by_regime(found)]
        return np.array(_in_turns(ranked)[:most])

    @cached_property
    def _grid(self) -> Floats:
        region = self.region
        return np.vstack([region.nominal, region.grid(PROBES[self.dimensions - 1])])

    def _by_regime(self, positions: list[Floats]) -> list[list[Floats]]:
        """The regimes with the most true nulls come first."""
        grouped: dict[int, list[Floats]] = {}
        for position in positions:
            grouped.setdefault(self.regime(position), []).append(position)
        return sorted(grouped.values(), key=lambda own: -len(self._true_nulls(own[0])))

    def _true_nulls(self, position: Floats) -> set[int]:
        nulls = self.region.design.true_nulls(self.region.truth(position))
        return {index for index, is_true in enumerate(nulls) if is_true}

    def _explore(self) -> list[Floats]:
        """From probes of every regime, and from the narrow regimes that turn up between them."""
        inner = self.region.inner(INNER_PROBES if self.dimensions > 2 else 0)
        probes = self._by_regime([*inner, *self._grid])
        seeds = _in_turns([_farthest_first(np.array(own), MOST_SEEDS) for own in probes])
        del seeds[MOST_SEEDS:]
        seeded = {self.regime(own[0]) for own in probes}
        found: list[Floats] = []
        for turn in range(2 * MOST_SEEDS):
            if turn == len(seeds):
                break
            for position in self._into_a_corner(seeds[turn], turn % self.dimensions):
                found.append(position)
                if self.regime(position) not in seeded:
                    seeded.add(self.regime(position))
                    seeds.append(position)
        return found

    def _into_a_corner(self, position: Floats, first_axis: int) -> Iterator[Floats]:
        """Move each value to a wall: first to the edges of the true nulls, and then to the others.

        It yields both sides of every wall that comes in sight.
        """
        free = np.roll(np.arange(self.dimensions), -first_axis).tolist()
        for nulls_only in (True, False):
            for axis in list(free):
                walls = []
                for inside, beyond in (self._slide(position, axis, end) for end in (0, 1)):
                    if beyond is not None:
                        yield from (inside, beyond)
                        if not nulls_only or self._nulls_lost(inside, beyond):
                            walls.append(inside)
                if walls:
                    position = walls[np.abs(np.array(walls) - position)[:, axis].argmin()]
                    free.remove(axis)

    def _ranked(self, positions: list[Floats], most: int) -> list[Floats]:
        """A regime's positions that touch a wall. Those on the most edges of nulls come first.

        Among them the tightest corner leads, and the others spread out from it.
        """
        distinct = np.unique(positions, axis=0)
        walls = np.array(list(map(self._walls, distinct)))
        faces = np.isin(distinct, (0, 1)).sum(axis=1)
        edges = np.array(list(map(self._edges, distinct)))
        order = np.lexsort([-walls, -walls - faces, -edges])
        order = order[walls[order] > 0]
        apart = APART if self.dimensions > 1 else 0
        return _farthest_first(distinct[order], most, apart, edges[order])

    def _walls(self, position: Floats) -> int:
        """How many it touches."""
        return len({self.regime(one.beyond) for one in self._contacts(position)})

    def _edges(self, position: Floats) -> int:
        """The number of nulls that are only just true."""
        contacts = self._contacts(position)
        return len(set().union(*(self._nulls_lost(position, one.beyond) for one in contacts)))

    def _nulls_lost(self, position: Floats, beyond: Floats) -> set[int]:
        return self._true_nulls(position) - self._true_nulls(beyond)

    def _contacts(self, position: Floats) -> list[Contact]:
        if not self.exist:
            return []
        found = []
        for axis, end in itertools.product(range(self.dimensions), (0, 1)):
            value = self.region.value(axis, position[axis])
            step = self._step(axis, value) if end else -self._step(axis, value)
            beyond = self.region.moved(position, axis, value + TOUCHING * step)
            if self.regime(beyond) != self.regime(position):
                found.append(Contact(axis, end, beyond))
        return found

    def _slide(self, position: Floats, axis: int, share: float) -> Stop:
        """As far toward a share of one range as the regime reaches, by bisection."""
        region, regime = self.region, self.regime(position)
        inner, outer = (region.value(axis, one) for one in (position[axis], share))
        inside, outside = position, region.moved(position, axis, outer)
        if not self.exist or self.regime(outside) == regime:
            return Stop(outside, None)
        while (value := self._between(axis, inner, outer)) is not None:
            middle = region.moved(position, axis, value)
            if self.regime(middle) == regime:
                inner, inside = value, middle
            else:
                outer, outside = value, middle
        self._wall_values[axis] |= {inner, outer}
        return Stop(inside, outside)

    def _between(self, axis: int, one: float, other: float) -> float | None:
        """Walls tend to recur at the same values, so those are tried first."""
        low, high = sorted([one, other])
        if known := sorted(value for value in self._wall_values[axis] if low < value < high):
            return known[len(known) // 2]
        step = self._step(axis, (low + high) / 2)
        value = float(f"{round((low + high) / 2 / step) * step:.12g}")
        return value if low < value < high else None

    def _step(self, axis: int, value: float) -> float:
        return self.region.axes[axis].step_at(value) / FINER


def _in_turns(lists: list[list[Floats]]) -> list[Floats]:
    return [one for turn in itertools.zip_longest(*lists) for one in turn if one is not None]


def _farthest_first(
    positions: Floats, count: int, apart: float = 0, priority: Floats | None = None
) -> list[Floats]:
    """The first position, and then always one of the highest priority that is the most remote."""
    priority = np.zeros(len(positions)) if priority is None else priority
    gaps = np.full(len(positions), np.inf)
    chosen: list[Floats] = []
    while len(chosen) < count and (gaps > apart).any():
        eligible = (gaps > apart) & (priority == priority[gaps > apart].max())
        chosen.append(positions[np.where(eligible, gaps, 0).argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(positions - chosen[-1], axis=1))
    return chosen
