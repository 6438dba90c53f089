"""From a candidate's metrics to one cost: feasibility first, then the objective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Values
from phase23.evaluation.verdicts import powered_scenarios, weighted_scenarios
from phase23.protocol.goal import EXACT_TOLERANCE, Goal
from phase23.protocol.spec import LEAST_FAVORABLE
from phase23.results.result import Candidate
from phase23.running.evaluate import Summaries
from phase23.stats.arrays import Bools, Floats

INFEASIBLE = 1e30  # a cost above any objective
INVALID = 1e100  # the cost of values that make no design
LACKING = 1e3  # the shortfall of a candidate with a metric that has no value
ROOM = 1e-9  # the weight of room to the limits, which only breaks ties in the objective
ROOM_DECAY = 20  # so steep that the room to the nearest limit counts most


class Need(NamedTuple):
    scenario: str
    metric: str


# The familywise error that a design's bounds have by proof. It belongs to no scenario.
LEVEL = Need("", "level")


class Reading(NamedTuple):
    """What has been measured of one candidate."""

    values: Values
    summaries: Summaries  # by scenario
    batch: str  # those of one batch had the same trials


class Scores(NamedTuple):
    """One item a candidate."""

    cost: Floats
    objective: Floats
    shortfall: Floats


class Scorer:
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.sign = -1 if goal.maximize else 1  # times the objective, it is to be lowered
        limited = [Need(limit.scenario, limit.metric) for limit in goal.limits]
        weighted = [
            Need(name, goal.metric) for name in weighted_scenarios(goal.weights, goal.limits)
        ]
        self.needs = list(dict.fromkeys(limited + weighted))
        self.limited = np.array([self.needs.index(need) for need in limited], int)

        self._limits = np.array([limit.value for limit in goal.limits])
        self._signs = np.array([1 if limit.upper else -1 for limit in goal.limits])
        # Misses add up in comparable units: a rate's standard deviation, or a share of a mean.
        fraction = (self._limits > 0) & (self._limits < 1)
        spread = np.sqrt(np.abs(self._limits * (1 - self._limits)))
        self._scales = np.where(fraction, spread, np.maximum(np.abs(self._limits), 1))

        self._weights = np.array(
            [
                goal.weights.get(scenario, 0) * (metric == goal.metric)
                for scenario, metric in self.needs
            ]
        )
        powered = powered_scenarios(goal.limits) if LEAST_FAVORABLE in goal.weights else []
        self._powers = [self.needs.index(Need(name, "power")) for name in powered]
        self._at_power = np.array([self.needs.index(Need(name, goal.metric)) for name in powered])

    def metrics_by_scenario(self) -> dict[str, list[str]]:
        grouped: dict[str, list[str]] = {}
        for scenario, metric in self.needs:
            grouped.setdefault(scenario, []).append(metric)
        return grouped

    def candidates(self, step: str, readings: Sequence[Reading]) -> list[Candidate]:
        _, objectives, shortfalls = self.score_all([one.summaries for one in readings], so_far=True)
        return [
            Candidate(step=step, values=one.values, objective=objective, shortfall=shortfall)
            for one, objective, shortfall in zip(readings, objectives, shortfalls, strict=True)
        ]

    def misses(self, summaries: Summaries) -> list[float]:
        """By how much each limit is passed; 0 where it is kept, or has no value here."""
        excess = self._excess(self._table([summaries], so_far=False))[0]
        return np.where(excess > 0, excess, 0).tolist()

    def score_all(self, found: Sequence[Summaries | None], so_far: bool = False) -> Scores:
        """None stands for values that make no design. A metric without a value makes its candidate
        infeasible, unless its scenario has not been run `so_far`: its limits then count as kept."""
        scores = self._score(self._table(found, so_far))
        is_invalid = np.array([one is None for one in found], bool)
        return scores._replace(cost=np.where(is_invalid, INVALID, scores.cost))

    def _table(self, found: Sequence[Summaries | None], so_far: bool) -> Floats:
        """By candidate and need."""
        table = np.full((len(found), len(self.needs)), np.nan)
        if so_far:
            table[:, self.limited] = self._limits
        for row, summaries in enumerate(found):
            for column, (scenario, metric) in enumerate(self.needs):
                if summaries and scenario in summaries:
                    mean = summaries[scenario].mean(metric)
                    table[row, column] = mean[0] if mean else np.nan
        return table

    def _excess(self, table: Floats) -> Floats:
        """An exact value may use most of its tolerance; the rest allows for rounding."""
        return self._signs * (table[:, self.limited] - self._limits) - 0.9 * EXACT_TOLERANCE

    def _score(self, table: Floats) -> Scores:
        lacking: Bools = np.zeros(len(table), bool)
        if (absent := np.isnan(table)).any():
            lacking, table = np.any(absent, axis=1), np.where(absent, 0, table)
        objective = table @ self._weights
        if self._powers:
            weakest = self._at_power[table[:, self._powers].argmin(axis=1)]
            objective += self.goal.weights[LEAST_FAVORABLE] * table[np.arange(len(table)), weakest]

        excess = self._excess(table) / self._scales
        shortfall = np.maximum(excess, 0).sum(axis=1) + LACKING * lacking
        cost, feasible = INFEASIBLE * (1 + shortfall), np.flatnonzero(shortfall == 0)
        tightness = np.exp(ROOM_DECAY * excess[feasible]).sum(axis=1)
        cost[feasible] = self.sign * objective[feasible] + ROOM * tightness
        return Scores(cost, objective, shortfall)
