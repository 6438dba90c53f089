"""The metrics of one design over one region, by position in the unit cube."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from phase23.evaluation.space import Axis
from phase23.protocol.design import AnyDesign, ExactValues, Region
from phase23.protocol.goal import Limit, Range
from phase23.protocol.regions import Point, coordinates, ranges_of, truth_at, truths_in
from phase23.results.estimates import Summary
from phase23.results.result import Profile
from phase23.running.evaluate import Evaluator
from phase23.running.parallel import Parallel
from phase23.stats.arrays import Floats

DIGITS = 12  # of a value, past which there is only the error of converting it to a position


class Scan(NamedTuple):
    """What the search of a region found for one limit. Points go by their names."""

    points: list[str]  # to be judged: the worst, and then its rivals
    worse: list[str]  # those that a calibration should add to the points that it solves on
    flat: bool  # whether no point is worse than another
    scanned: int
    trials: int  # at each point scanned
    profiles: dict[str, Profile]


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


class RegionMetrics:
    """With no `trials` its values are exact. Otherwise all points share their random numbers."""

    def __init__(self, evaluator: Evaluator, design: AnyDesign, scenario: str, trials: int) -> None:
        self.evaluator, self.design, self.scenario = evaluator, design, scenario
        self.trials, self.region = trials, evaluator.spec.regions[scenario]
        self.axes = [Axis(path, Range(*ends)) for path, ends in ranges_of(self.region).items()]
        self.known: dict[tuple[float, ...], Summary] = {}  # by a point's values
        exact_at = partial(_exact_at, design, evaluator.truth(scenario), self.region)
        self._exact = Parallel(evaluator.runner, exact_at)
        self._truth_at = truths_in(evaluator.truth(scenario), self.region)
        self._truths: dict[bytes, Any] = {}  # by position
        # By axis and share: the values that the spec has, which no rounding may touch.
        self._written = [{0.0: axis.extent.low, 1.0: axis.extent.high} for axis in self.axes]
        own = coordinates(evaluator.truth(scenario), self.region)
        for axis, written in zip(self.axes, self._written, strict=True):
            value = own[axis.name]
            if isinstance(value, int | float) and axis.extent.low < value < axis.extent.high:
                written[axis.position(value)] = value

    # Positions and values

    @cached_property
    def nominal(self) -> Floats:
        return self.position(self.scenario)

    def value(self, index: int, share: float) -> float:
        """Of the range with this index."""
        if share in self._written[index]:
            return self._written[index][share]
        axis, share = self.axes[index], float(share)
        low, high, _ = axis.extent
        if axis.logarithmic:
            return float(f"{low * (high / low) ** share:.{DIGITS}g}")
        decimals = DIGITS - math.ceil(math.log10(max(abs(low), abs(high))))
        return round(low + (high - low) * share, decimals) + 0.0

    def point(self, position: Floats) -> Point:
        pairs = enumerate(zip(self.axes, position.tolist(), strict=True))
        return {axis.name: self.value(index, share) for index, (axis, share) in pairs}

    def truth(self, position: Floats) -> Any:
        key = position.tobytes()
        if key not in self._truths:
            self._truths[key] = self._truth_at(self.point(position))
        return self._truths[key]

    def name(self, position: Floats) -> str:
        return self.evaluator.add_point(self.scenario, self.point(position))

    def position(self, name: str) -> Floats:
        named = self.evaluator.points.get(name)
        point = named.point if named else coordinates(self.evaluator.truth(name), self.region)
        return np.array([axis.position(float(np.mean(point[axis.name]))) for axis in self.axes])

    def moved(self, position: Floats, index: int, value: float) -> Floats:
        """With another value in one range, or else that range's nearest end."""
        axis, moved = self.axes[index], position.copy()
        moved[index] = axis.position(min(max(value, axis.extent.low), axis.extent.high))
        return moved

    # Sets of positions, whose values are rounded as a person would write them

    def rounded(self, index: int, share: float) -> float:
        if not 0 < share < 1:
            return min(max(share, 0.0), 1.0)
        return self.axes[index].position(self.axes[index].value(share))

    def levels(self, index: int, count: int) -> list[float]:
        return [self.rounded(index, share) for share in np.linspace(0, 1, count).tolist()]

    def grid(self, side: int) -> Floats:
        levels = (self.levels(index, side) for index in range(len(self.axes)))
        return np.array(list(itertools.product(*levels)))

    def line(self, through: Floats, index: int, count: int) -> Floats:
        positions = np.tile(through, (count, 1))
        positions[:, index] = self.levels(index, count)
        return positions

    def inner(self, count: int) -> Floats:
        """Evenly spread over the inside: Halton's sequence, without its start in a corner."""
        if not count:
            return np.empty((0, len(self.axes)))
        from scipy.stats import qmc  # slow to import, and most regions need none

        rows = qmc.Halton(len(self.axes), scramble=False).random(count + 1)[1:].tolist()
        return np.array([list(itertools.starmap(self.rounded, enumerate(row))) for row in rows])

    # The metrics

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
