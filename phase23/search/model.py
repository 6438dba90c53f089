"""A local model of every metric that a search needs, from all that it has measured nearby."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.evaluation.space import Box, Values
from phase23.protocol.design import RATES
from phase23.search.log import Log, Measured
from phase23.search.regression import NO_TEETH, Quadratic, Sample, fit
from phase23.search.scoring import LEVEL, Need
from phase23.stats.arrays import Floats

REACH = 3  # half-widths of the box, beyond which a reading is left out
LOG_UNITS = 2  # to a logarithm: a trial's size and its power's probit then change about alike
LEAST_RATE = 1e-9


class Scale(NamedTuple):
    """On which a metric is nearly quadratic, and a unit means much the same for all metrics."""

    kind: Literal["probit", "log", "linear"]
    unit: float = 1

    def of(self, value: Any) -> Any:
        """For numbers or arrays."""
        if self.kind == "probit":
            return ndtri(np.clip(value, LEAST_RATE, 1 - LEAST_RATE))
        return LOG_UNITS * np.log(value) if self.kind == "log" else value / self.unit

    def back(self, height: Any) -> tuple[Any, Any]:
        """The value, and its derivative."""
        if self.kind == "probit":
            return ndtr(height), np.exp(-(height**2) / 2) / math.sqrt(2 * math.pi)
        if self.kind == "log":
            value = np.exp(height / LOG_UNITS)
            return value, value / LOG_UNITS
        return height * self.unit, self.unit

    def heights(self, measured: Measured) -> tuple[Floats, Floats]:
        """With their standard errors. A rate gets half a trial either way, for counts of 0."""
        value, se, _, counted = measured
        if counted.all():
            value = (value * counted + 0.5) / (counted + 1)
            se = np.sqrt(value * (1 - value) / counted)
        heights = self.of(value)
        return heights, se / self.back(heights)[1]


class Surface(NamedTuple):
    scale: Scale
    quadratic: Quadratic
    is_absent: bool = False  # no candidate nearby has the metric
    sd: float = 0  # of a mean: that of one trial, on the scale
    counted: float = 0  # of a simulated rate: the share of the trials that have it

    def deviation(self, limit: float) -> float:
        """Of one trial, on the scale, for a design that lies at this limit."""
        if not self.counted:
            return self.sd
        rate, slope = self.scale.back(self.scale.of(limit))
        return math.sqrt(rate * (1 - rate) / self.counted) / slope


@dataclass(frozen=True)
class Model:
    box: Box
    centre: Values
    surfaces: Mapping[Need, Surface]
    toothed: Sequence[str]  # the saw-toothed sizes

    @classmethod
    def of(
        cls,
        log: Log,
        limits: Mapping[Need, Sequence[float]],
        box: Box,
        centre: Values,
        toothed: Sequence[str],
    ) -> "Model":
        """`limits` has every need, with the values that limit it."""
        frame = cls(box, centre, {}, toothed)
        surfaces = {need: frame._surface(log, need, own) for need, own in limits.items()}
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

    def _surface(self, log: Log, need: Need, limits: Sequence[float]) -> Surface:
        offsets, measured = (log.positions - self.origin) / self.unit, log.measured(need)
        rows = np.flatnonzero((np.abs(offsets).max(axis=1) <= REACH) & ~np.isnan(measured.value))
        if not len(rows):
            flat = Quadratic(0, 0 * self.unit, np.diag(0 * self.unit))
            return Surface(Scale("linear"), flat, is_absent=True)
        measured = Measured(*(column[rows] for column in measured))
        scale = _scale(need, measured, limits)
        heights, errors = scale.heights(measured)
        sample = Sample(
            offsets[rows],
            heights,
            errors,
            [log.batches[row] for row in rows.tolist()],
            [self.tooth_of(log.values[row]) for row in rows.tolist() if self.toothed],
        )
        nearest = np.square(sample.offsets).sum(axis=1).argmin()
        trials, counted = measured.trials[nearest], measured.counted[nearest]
        sd = errors[nearest] * math.sqrt(trials)
        return Surface(scale, fit(sample), sd=sd, counted=counted and counted / trials)


def _scale(need: Need, measured: Measured, limits: Sequence[float]) -> Scale:
    values = np.append(measured.value, limits)
    is_named_rate = need == LEVEL or RATES.fullmatch(need.metric)
    if measured.counted.all() or (is_named_rate and not measured.trials.any()):
        return Scale("probit")
    if values.min() > 0:
        return Scale("log")
    return Scale("linear", float(np.abs(values).max()) / LOG_UNITS or 1)
