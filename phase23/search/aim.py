"""The best design by a model, with each limit kept by enough to be confirmed.

The confirmation's trials are shared among the scenarios by the same optimization, so most go where
a smaller margin saves most.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Values
from phase23.evaluation.verdicts import powered_scenarios
from phase23.protocol.goal import EXACT_TOLERANCE, Goal
from phase23.protocol.spec import LEAST_FAVORABLE
from phase23.search.model import Model
from phase23.search.scoring import Need
from phase23.stats.arrays import Bools, Floats

PENALTY = 30  # on a shortfall, in objectives; it lies far above any limit's price
NO_SHORTFALL = 1e-3  # what the rounding of a cutoff can leave
LACKING = 10  # the shortfall of a metric that no trial has
SHORTER_STEPS = (1 / 2, 1 / 4, 1 / 16)  # where the best values make no design


class Effort(NamedTuple):
    """The trials of a confirmation."""

    least: Mapping[str, float]  # by simulated scenario
    total: float = 0  # where that is more, the rest goes where it does most good

    def times(self, factor: float) -> "Effort":
        return Effort({name: factor * one for name, one in self.least.items()}, factor * self.total)


class Aim(NamedTuple):
    values: Values
    objective: float
    shortfall: float  # by which the worst limit, with its margin, is passed on its scale
    cost: float  # the lower the better
    trials: Mapping[str, float]
    offsets: Floats
    excesses: Floats  # by limit, on its scale and with its margin

    @property
    def is_feasible(self) -> bool:
        return self.shortfall <= NO_SHORTFALL


@dataclass(frozen=True)
class Target:
    model: Model
    goal: Goal
    effort: Effort
    errors: float  # the margin, in standard errors of the confirmation
    is_valid: Callable[[Values], bool]
    # Standard errors by which a tooth, and the model away from its centre, are taken to be worse.
    caution: float = 0
    allowance: float = 0  # by which every limit may be passed, on its scale

    def best(self, held: Mapping[str, float] | None = None) -> Aim:
        """On the lattice, and a valid design. Values that are `held` stay as they are."""
        held = held or {}
        aim = self.rounded(held)
        if self.is_valid(aim.values):
            return aim
        centre = self.model.centre
        others = [self.rounded(held, reach) for reach in SHORTER_STEPS]
        others += [
            self.rounded({name: centre[name], **held}) for name in centre if name not in held
        ]
        others.sort(key=lambda one: one.cost)
        return next((one for one in others if self.is_valid(one.values)), self.solve(centre))

    def rounded(self, held: Mapping[str, float], reach: float = 1) -> Aim:
        """Each value in turn goes down or up to its lattice, the coarsest first."""
        model, held = self.model, dict(held)
        aim = self.solve(held, reach)
        steps = [axis.width_of_step(model.centre[axis.name]) for axis in model.box.axes]
        for index in np.argsort(-np.array(steps) / model.unit, kind="stable").tolist():
            axis = model.box.axes[index]
            if axis.name not in held:
                position = model.origin[index] + model.unit[index] * aim.offsets[index]
                ways = [held | {axis.name: one} for one in axis.values_beside(position)]
                solved = [(self.solve(one, reach, aim.offsets), one) for one in ways]
                aim, held = min(solved, key=lambda pair: pair[0].cost)
        return aim

    def solve(
        self, held: Mapping[str, float], reach: float = 1, start: Floats | None = None
    ) -> Aim:
        """With the values that are not held taken as continuous, within `reach` of the box."""
        from scipy.optimize import minimize  # slow to import, and `simulate` needs none

        model = self.model
        offsets = model.offsets({**model.centre, **held})
        free = np.array([axis.name not in held for axis in model.box.axes])
        program = _Program(self, offsets, free, self._teeth(held))
        sides = [
            reach * (side - model.origin) / model.unit for side in (model.box.low, model.box.high)
        ]
        point = program.start(offsets if start is None else start)
        if len(point) > 1:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                found = minimize(
                    program.cost,
                    point,
                    jac=True,
                    method="SLSQP",
                    bounds=program.bounds(*sides),
                    constraints={"type": "ineq", "fun": program.room, "jac": program.room_slopes},
                    options={"ftol": 1e-9, "maxiter": 60},
                ).x
            if np.isfinite(found).all():
                return min(program.aim(found, held), program.aim(point, held), key=lambda a: a.cost)
        return program.aim(point, held)

    def relaxed(self, amounts: Sequence[float]) -> "Target":
        return replace(self, goal=self.goal.relaxed(amounts))

    @cached_property
    def weights(self) -> dict[str, float]:
        """`least_favorable` is the scenario with the lowest power at the centre."""
        weights = dict(self.goal.weights)
        if share := weights.pop(LEAST_FAVORABLE, 0):
            weakest = min(
                powered_scenarios(self.goal.limits),
                key=lambda name: self.model.surfaces[Need(name, "power")].quadratic.level,
            )
            weights[weakest] = weights.get(weakest, 0) + share
        return weights

    @cached_property
    def rows(self) -> "_Rows":
        return _Rows(self)

    def _teeth(self, held: Mapping[str, float]) -> Floats:
        """By row. Until the saw-toothed sizes are settled, the quadratic stands for them all."""
        model, rows = self.model, self.rows
        if not (model.toothed and held.keys() >= {*model.toothed}):
            return np.zeros(len(rows.levels))
        sizes = model.tooth_of(dict(held))
        heights, errors = np.array([one.quadratic.above(sizes) for one in rows.surfaces]).T
        return heights + self.caution * rows.signs * errors


class _Rows:
    """A target as arrays: a row for each limit, and then one for each part of the objective."""

    def __init__(self, target: Target) -> None:
        goal, limits = target.goal, target.goal.limits
        needs = [Need(one.scenario, one.metric) for one in limits]
        needs += [Need(name, goal.metric) for name in target.weights]
        self.surfaces = [target.model.surfaces[need] for need in needs]
        self.levels = np.array([one.quadratic.level for one in self.surfaces])
        self.slopes = np.array([one.quadratic.slopes for one in self.surfaces])
        self.curvatures = np.array([one.quadratic.curvature for one in self.surfaces])
        self.remainders = np.array([one.quadratic.remainder for one in self.surfaces])
        self.sense = -1 if goal.maximize else 1
        signs = [1 if one.upper else -1 for one in limits]
        self.signs = np.array([*signs, *[self.sense] * len(target.weights)])

        self.scenarios = list(target.effort.least)
        self.limits = np.zeros(len(limits))  # on their scales
        self.deviations = np.zeros((len(limits), len(self.scenarios)))
        for row, (limit, surface) in enumerate(zip(limits, self.surfaces, strict=False)):
            if surface.is_absent:
                self.limits[row] = -signs[row] * LACKING
            elif limit.scenario in self.scenarios:
                self.limits[row] = surface.scale.of(limit.value)
                column = self.scenarios.index(limit.scenario)
                self.deviations[row, column] = surface.deviation(limit.value)
            else:
                self.limits[row] = surface.scale.of(limit.drawn_in(-EXACT_TOLERANCE / 2).value)

        self.weights = list(target.weights.values())
        self.unit = abs(self.objective(self.levels)[0]) or 1

    def objective(self, heights: Floats) -> tuple[float, Floats]:
        """With its derivative by the height of each of its parts."""
        first = len(self.limits)
        parts = zip(self.surfaces[first:], heights[first:].tolist(), strict=True)
        values, slopes = np.array([one.scale.back(height) for one, height in parts]).T
        return float(values @ self.weights), slopes * self.weights


class _Program:
    """For SLSQP. A point has the free offsets, the log trials if they are free, and a shortfall."""

    def __init__(self, target: Target, offsets: Floats, free: Bools, teeth: Floats) -> None:
        self.target, self.rows, self.offsets, self.free = target, target.rows, offsets, free
        self.levels, self.count = self.rows.levels + teeth, len(self.rows.limits)
        self.doubts = max(target.caution, 0) * self.rows.signs * self.rows.remainders
        self.least, self.total = np.array([*target.effort.least.values()]), target.effort.total
        self.shares_trials = self.total > 1.001 * self.least.sum() > 0
        self.values = int(free.sum())

    def start(self, offsets: Floats) -> Floats:
        spare = (self.total - self.least.sum()) / max(len(self.least), 1)
        trials = np.log(self.least + spare) if self.shares_trials else np.zeros(0)
        point = np.concatenate([offsets[self.free], trials, [0]])
        point[-1] = self.excesses(point).max(initial=0)
        return point

    def bounds(self, low: Floats, high: Floats) -> list[tuple[float, float]]:
        trials = [(math.log(one), math.log(self.total)) for one in self.least if self.shares_trials]
        return [*zip(low[self.free], high[self.free], strict=True), *trials, (0, math.inf)]

    def parts(self, point: Floats) -> tuple[Floats, Floats]:
        """All the offsets, and the trials by scenario."""
        offsets = self.offsets.copy()
        offsets[self.free] = point[: self.values]
        return offsets, np.exp(point[self.values : -1]) if self.shares_trials else self.least

    def heights(self, offsets: Floats) -> tuple[Floats, Floats]:
        """By row, with their slopes along the free axes."""
        bend = self.rows.curvatures @ offsets
        heights = self.levels + (self.rows.slopes + bend / 2) @ offsets
        distance = math.sqrt(offsets @ offsets)
        slopes = self.rows.slopes + bend + 3 * distance * np.outer(self.doubts, offsets)
        return heights + self.doubts * distance**3, slopes[:, self.free]

    def excesses(self, point: Floats) -> Floats:
        (offsets, trials), rows = self.parts(point), self.rows
        gaps = rows.signs[: self.count] * (self.heights(offsets)[0][: self.count] - rows.limits)
        return gaps + self.target.errors * rows.deviations @ trials**-0.5 - self.target.allowance

    def cost(self, point: Floats) -> tuple[float, Floats]:
        heights, slopes = self.heights(self.parts(point)[0])
        objective, by_part = self.rows.objective(heights)
        factor, gradient = self.rows.sense / self.rows.unit, np.zeros(len(point))
        gradient[: self.values], gradient[-1] = factor * by_part @ slopes[self.count :], PENALTY
        return factor * objective + PENALTY * point[-1], gradient

    def room(self, point: Floats) -> Floats:
        """To each limit, and to the total of the trials."""
        unspent = 1 - self.parts(point)[1].sum() / self.total if self.shares_trials else 1
        return np.append(point[-1] - self.excesses(point), unspent)

    def room_slopes(self, point: Floats) -> Floats:
        (offsets, trials), rows = self.parts(point), self.rows
        slopes = np.zeros((self.count + 1, len(point)))
        slopes[:-1, : self.values] = -(rows.signs[:, None] * self.heights(offsets)[1])[: self.count]
        slopes[:-1, -1] = 1
        if self.shares_trials:
            slopes[:-1, self.values : -1] = self.target.errors * rows.deviations / trials**0.5 / 2
            slopes[-1, self.values : -1] = -trials / self.total
        return slopes

    def aim(self, point: Floats, held: Mapping[str, float]) -> Aim:
        (offsets, trials), excesses = self.parts(point), self.excesses(point)
        shortfall = float(excesses.max(initial=0))
        objective, _ = self.rows.objective(self.heights(offsets)[0])
        return Aim(
            self.target.model.values(offsets) | dict(held),
            objective,
            shortfall,
            self.rows.sense * objective / self.rows.unit + PENALTY * shortfall,
            dict(zip(self.rows.scenarios, trials.tolist(), strict=True)),
            offsets,
            excesses,
        )
