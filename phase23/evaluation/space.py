"""The searched values as a lattice, so that a candidate is already rounded when it is tried."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.errors import InputError
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Range, SearchProblem
from phase23.stats.arrays import Floats

Values = dict[str, float]  # by searched name
Key = tuple[float, ...]  # the same, in a form that can be looked up

LOG_SCALE_RATIO = 100  # a positive range this wide is searched on the log scale
LOG_SCALE_DIGITS = 4
LEAST_STEPS = 400  # across a continuous range
ROUNDING = 1e-9  # of a position, or of a count of steps
_MOST_TRIES = 5000  # for a first design


def key_of(values: Mapping[str, float]) -> Key:
    return tuple(values.values())


@dataclass(frozen=True)
class Axis:
    """One searched name. Positions run from 0 to 1 over its range."""

    name: str
    extent: Range

    @cached_property
    def logarithmic(self) -> bool:
        return self.extent.low > 0 and self.extent.high >= LOG_SCALE_RATIO * self.extent.low

    def step_at(self, value: float) -> float:
        low, high, step = self.extent
        if step:
            return step
        if self.logarithmic:
            return 10.0 ** (math.floor(math.log10(value)) + 1 - LOG_SCALE_DIGITS)
        return 10.0 ** math.floor(math.log10((high - low) / LEAST_STEPS or 1) + ROUNDING)

    def snap(self, value: float) -> float:
        """The nearest lattice value within the range; an end, if the range holds none."""
        low, high, _ = self.extent
        value = min(max(value, low), high)
        step = self.step_at(value)
        first, last = math.ceil(low / step - ROUNDING), math.floor(high / step + ROUNDING)
        if first > last:
            return low
        snapped = min(max(round(value / step), first), last) * step
        return snapped if isinstance(step, int) else float(f"{snapped:.12g}")

    def value(self, position: float) -> float:
        low, high, _ = self.extent
        if self.logarithmic:
            return self.snap(low * (high / low) ** position)
        return self.snap(low + (high - low) * position)

    def values_beside(self, position: float) -> list[float]:
        """The lattice values next below and above it."""
        nearest = self.value(position)
        side = math.copysign(1, position - self.position(nearest))
        return list(dict.fromkeys([nearest, self.snap(nearest + side * self.step_at(nearest))]))

    def width_of_step(self, value: float) -> float:
        """As a share of the range."""
        return abs(self.position(value + self.step_at(value)) - self.position(value))

    def position(self, value: float) -> float:
        low, high, _ = self.extent
        if self.logarithmic:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low) if high > low else 0.5


@dataclass(frozen=True)
class Box:
    """A part of the lattice, between two corners given as positions."""

    axes: Sequence[Axis]
    low: Floats
    high: Floats

    @classmethod
    def whole(cls, ranges: Mapping[str, Range]) -> "Box":
        axes = [Axis(name, extent) for name, extent in ranges.items()]
        return cls(axes, np.zeros(len(axes)), np.ones(len(axes)))

    @cached_property
    def ranges(self) -> dict[str, Range]:
        low, high = self.values(self.low), self.values(self.high)
        return {
            axis.name: Range(low[axis.name], high[axis.name], axis.extent.step)
            for axis in self.axes
        }

    def only(self, names: Collection[str]) -> "Box":
        kept = [axis.name in names for axis in self.axes]
        return Box(list(itertools.compress(self.axes, kept)), self.low[kept], self.high[kept])

    def around(self, values: Mapping[str, float], radius: float | Floats) -> "Box":
        """The part of this box near a point, with the next lattice value on each side at least."""
        low, high = [], []
        for axis, reach in zip(self.axes, np.broadcast_to(radius, len(self.axes)), strict=True):
            value = values[axis.name]
            here, step = axis.position(value), axis.step_at(value)
            low.append(min(here - reach, axis.position(axis.snap(value - step))))
            high.append(max(here + reach, axis.position(axis.snap(value + step))))
        return replace(self, low=np.maximum(low, self.low), high=np.minimum(high, self.high))

    def values(self, positions: Floats) -> Values:
        pairs = zip(self.axes, positions.tolist(), strict=True)
        return {axis.name: axis.value(position) for axis, position in pairs}

    def positions(self, values: Mapping[str, float]) -> Floats:
        return np.array([axis.position(values[axis.name]) for axis in self.axes])

    def rows(self, points: Sequence[Values]) -> Floats:
        """The positions of many points."""
        return np.array([[axis.position(one[axis.name]) for axis in self.axes] for one in points])

    def snap(self, values: Mapping[str, float]) -> Values:
        """The nearest point of this box. A value that is absent takes the middle of its range."""
        return {
            axis.name: axis.snap(min(max(values.get(axis.name, axis.value(0.5)), low), high))
            for axis, (low, high, _) in zip(self.axes, self.ranges.values(), strict=True)
        }

    def clip(self, values: Mapping[str, float]) -> Values:
        """As `snap`, but a value within its range need not lie on the lattice."""
        clipped = self.snap(values)
        for axis in self.axes:
            value = values.get(axis.name, clipped[axis.name])
            if value != clipped[axis.name] and axis.extent.low <= value <= axis.extent.high:
                clipped[axis.name] = value
        return clipped

    def contains(self, values: Mapping[str, float]) -> bool:
        positions = self.positions(values)
        return bool(np.all((self.low <= positions) & (positions <= self.high)))

    def lattice(self, most: int) -> list[Values] | None:
        """Every point, unless there are more than `most`."""
        rows = []
        for axis, low, high in zip(self.axes, self.low.tolist(), self.high.tolist(), strict=True):
            rows.append([axis.value(low)])
            while rows[-1][-1] < axis.value(high):
                rows[-1].append(axis.snap(rows[-1][-1] + axis.step_at(rows[-1][-1])))
                if math.prod(map(len, rows)) > most:
                    return None
        names = [axis.name for axis in self.axes]
        return [dict(zip(names, point, strict=True)) for point in itertools.product(*rows)]

    def scatter(self, count: int) -> Iterator[Values]:
        """Points of which any first few are evenly spread, from the centre."""
        from scipy.stats import qmc  # slow to import, and `simulate` needs none

        for shares in qmc.Sobol(len(self.axes), scramble=False).fast_forward(1).random(count):
            yield self.values(self.low + (self.high - self.low) * shares)


def first_valid(problem: SearchProblem[AnyDesign]) -> Values:
    """The spec's own values if they make a design, or else others within the ranges."""
    box = Box.whole(problem.goal.ranges)
    reasons = []
    for values in itertools.chain([box.snap(problem.start)], box.scatter(_MOST_TRIES)):
        design = problem.design_at(values)
        if not isinstance(design, str):
            return values
        reasons.append(design)
    raise InputError(f"No values in the ranges of calibration.search make a design: {reasons[0]}")
