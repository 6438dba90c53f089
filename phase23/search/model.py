"""A local model of every metric that a search needs, from all that it has measured nearby."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.evaluation.space import Box, Values
from phase23.protocol.design import RATES
from phase23.results.estimates import Summary
from phase23.search.regression import NO_TEETH, Quadratic, Sample, fit
from phase23.search.scoring import LEVEL, Need, Reading
from phase23.stats.arrays import Floats

REACH = 3  # half-widths of the box, beyond which a reading is left out
LOG_UNITS = 2  # to a logarithm: a trial's size and its power's probit then change about alike
LEAST_RATE = 1e-9


class Scale(NamedTuple):
    """On which a metric is nearly quadratic, and a unit means much the same for all metrics."""

    kind: Literal["probit", "log", "linear"]
    unit: float = 1

    def of(self, value: float) -> float:
        if self.kind == "probit":
            return float(ndtri(min(max(value, LEAST_RATE), 1 - LEAST_RATE)))
        return LOG_UNITS * math.log(value) if self.kind == "log" else value / self.unit

    def back(self, height: float) -> tuple[float, float]:
        """The value, and its derivative."""
        if self.kind == "probit":
            return float(ndtr(height)), math.exp(-(height**2) / 2) / math.sqrt(2 * math.pi)
        if self.kind == "log":
            value = math.exp(min(height / LOG_UNITS, 200))
            return value, value / LOG_UNITS
        return height * self.unit, self.unit


class Measured(NamedTuple):
    """One metric of one reading."""

    value: float
    se: float
    trials: int  # of the scenario; 0 if it is exact
    counted: float  # of a simulated rate, the trials that have it; else 0

    @classmethod
    def of(cls, summary: Summary | None, metric: str) -> "Measured | None":
        found = summary and summary.mean(metric)
        if not (summary and found):
            return None
        return cls(*found, summary.trials, summary.counted(metric))

    def on(self, scale: Scale) -> tuple[float, float]:
        """With its standard error. A rate gets half a trial either way, for counts of 0."""
        if not self.counted:
            height = scale.of(self.value)
            return height, self.se / scale.back(height)[1]
        rate = (self.value * self.counted + 0.5) / (self.counted + 1)
        height = scale.of(rate)
        return height, math.sqrt(rate * (1 - rate) / self.counted) / scale.back(height)[1]


class Surface(NamedTuple):
    scale: Scale
    quadratic: Quadratic
    nearest: Measured | None  # None if no reading has the metric

    def deviation(self, limit: float) -> float:
        """Of one trial, on the scale, for a design that lies at this limit."""
        if self.nearest is None:
            return 0
        _, _, trials, counted = self.nearest
        if not counted:
            return self.nearest.on(self.scale)[1] * math.sqrt(trials)
        rate, slope = self.scale.back(self.scale.of(limit))
        return math.sqrt(rate * (1 - rate) * trials / counted) / slope


@dataclass(frozen=True)
class Model:
    box: Box
    centre: Values
    surfaces: Mapping[Need, Surface]
    toothed: Sequence[str]  # the saw-toothed sizes

    @classmethod
    def of(
        cls,
        readings: Sequence[Reading],
        limits: Mapping[Need, Sequence[float]],
        box: Box,
        centre: Values,
        toothed: Sequence[str],
    ) -> "Model":
        """`limits` has every need, with the values that limit it."""
        frame = cls(box, centre, {}, toothed)
        offsets = (box.rows([one.values for one in readings]) - frame.origin) / frame.unit
        near = np.flatnonzero(np.abs(offsets).max(axis=1) <= REACH).tolist()
        chosen = [readings[index] for index in near]
        surfaces = {
            need: frame._surface(chosen, offsets[near], need, limits[need]) for need in limits
        }
        return cls(box, centre, surfaces, toothed)

    @cached_property
    def origin(self) -> Floats:
        return self.box.positions(self.centre)

    @cached_property
    def unit(self) -> Floats:
        """By axis: from the centre to the farther side of the box."""
        widths = np.maximum(self.box.high - self.origin, self.origin - self.box.low)
        return np.where(widths > 0, widths, 1)

    @property
    def has_teeth(self) -> bool:
        return any(
            saw.sd > NO_TEETH for one in self.surfaces.values() for saw in one.quadratic.saws
        )

    def offsets(self, values: Values) -> Floats:
        return (self.box.positions(values) - self.origin) / self.unit

    def values(self, offsets: Floats) -> Values:
        return self.box.values(self.origin + self.unit * offsets)

    def tooth_of(self, values: Values) -> tuple[Hashable, ...]:
        """On each saw: that of each such size, and that of them all if there are several."""
        each = tuple(values[name] for name in self.toothed)
        return (*each, each) if len(each) > 1 else each

    def _surface(
        self, readings: Sequence[Reading], offsets: Floats, need: Need, limits: Sequence[float]
    ) -> Surface:
        found = [Measured.of(one.summaries.get(need.scenario), need.metric) for one in readings]
        present = [index for index, one in enumerate(found) if one]
        measured = [one for one in found if one]
        if not measured:
            axes = len(self.box.axes)
            return Surface(
                Scale("linear"), Quadratic(0, np.zeros(axes), np.zeros((axes, axes))), None
            )
        scale = _scale(need, measured, limits)
        heights, errors = np.array([one.on(scale) for one in measured]).T
        sample = Sample(
            offsets[present],
            heights,
            errors,
            [readings[index].batch for index in present],
            [self.tooth_of(readings[index].values) for index in present],
        )
        nearest = measured[int(np.square(sample.offsets).sum(axis=1).argmin())]
        return Surface(scale, fit(sample), nearest)


def _scale(need: Need, measured: Sequence[Measured], limits: Sequence[float]) -> Scale:
    values = [*(one.value for one in measured), *limits]
    is_named_rate = need == LEVEL or RATES.fullmatch(need.metric)
    if measured[0].counted or (is_named_rate and not measured[0].trials):
        return Scale("probit")
    if min(values) > 0:
        return Scale("log")
    return Scale("linear", max(map(abs, values)) / LOG_UNITS or 1)
