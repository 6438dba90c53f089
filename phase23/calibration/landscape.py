"""The metrics of one design over one region, by position in the unit cube."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phase23.calibration.space import Axis
from phase23.engine.estimates import Summary
from phase23.engine.evaluate import Evaluator
from phase23.engine.parallel import Parallel
from phase23.engine.result import Profile
from phase23.protocol.design import AnyDesign, ExactValues, Region
from phase23.protocol.goal import Limit, Range
from phase23.protocol.regions import Point, coordinates, ranges_of, truth_at
from phase23.stats.arrays import Floats


class Scan(NamedTuple):
    """What the search of a region found for one limit. Points go by their names."""

    points: list[str]  # to be judged: the worst, and then its rivals
    worse: list[str]  # those that a calibration should add to the points that it solves on
    flat: bool  # whether no point is worse than another
    scanned: int
    trials: int  # at each point scanned
    profiles: dict[str, Profile]


def cube(side: int, dimensions: int) -> Floats:
    """An even grid, with a row for each point."""
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=dimensions)))


def line(through: Floats, axis: int, count: int) -> Floats:
    positions = np.tile(through, (count, 1))
    positions[:, axis] = np.linspace(0, 1, count)
    return positions


def distances(positions: Floats, other: Floats) -> Floats:
    """The largest difference along any one range."""
    return np.abs(positions - other).max(axis=1)


def spread(ranked: Floats, count: int, apart: float, taken: Floats) -> list[Floats]:
    """The first positions that keep their distance from those taken, and from each other."""
    chosen: list[Floats] = []
    for position in taken:
        ranked = ranked[distances(ranked, position) >= apart]
    while len(ranked) and len(chosen) < count:
        chosen.append(ranked[0])
        ranked = ranked[distances(ranked, ranked[0]) >= apart]
    return chosen


class Landscape:
    """With no `trials` its values are exact. Otherwise all points share their random numbers."""

    def __init__(self, evaluator: Evaluator, design: AnyDesign, scenario: str, trials: int) -> None:
        self.evaluator, self.design, self.scenario = evaluator, design, scenario
        self.trials, self.region = trials, evaluator.spec.regions[scenario]
        self.axes = [Axis(path, Range(*ends)) for path, ends in ranges_of(self.region).items()]
        self.known: dict[tuple[float, ...], Summary] = {}  # by a point's values
        exact_at = partial(_exact_at, design, evaluator.truth(scenario), self.region)
        self._exact = Parallel(evaluator.runner, exact_at)

    def point(self, position: Floats) -> Point:
        """Rounded as a person would write it; the ends are those of the spec."""
        return {
            axis.name: axis.extent[:2][round(share)] if share in (0, 1) else axis.value(share)
            for axis, share in zip(self.axes, np.clip(position, 0, 1).tolist(), strict=True)
        }

    def name(self, position: Floats) -> str:
        return self.evaluator.add_point(self.scenario, self.point(position))

    def position(self, name: str) -> Floats:
        named = self.evaluator.points.get(name)
        point = named.point if named else coordinates(self.evaluator.truth(name), self.region)
        return np.array([axis.position(float(np.mean(point[axis.name]))) for axis in self.axes])

    def summaries(self, positions: Floats) -> Sequence[Summary]:
        points = {tuple(point.values()): point for point in map(self.point, positions)}
        new = {key: point for key, point in points.items() if key not in self.known}
        evaluator, title = self.evaluator, f"Scanning {self.scenario}"
        if self.trials:
            names = {key: evaluator.add_point(self.scenario, point) for key, point in new.items()}
            found = evaluator.simulated(self.design, "scan", names.values(), title, self.trials)
            self.known |= {key: found[name] for key, name in names.items()}
        else:
            exact = self._exact.map(list(new.values()), title)
            self.known |= {
                key: Summary("exact", 0, one) for key, one in zip(new, exact, strict=True)
            }
        return [self.known[tuple(self.point(position).values())] for position in positions]

    def values(self, limit: Limit, positions: Floats) -> Floats:
        """NaN where the metric has none."""
        estimates = (summary.interval(limit.metric) for summary in self.summaries(positions))
        return np.array([one.value if one else math.nan for one in estimates])


def _exact_at(design: AnyDesign, nominal: Any, region: Region, point: Point) -> ExactValues:
    return design.exact(truth_at(nominal, region, point))
