"""The exhaustive search, under any constraints and for any objective.

A design's sizes and its chance to stop follow from n1, r1 and n. Its other metrics follow from the
chance to reject, which falls as r rises. So each (n1, r1, n) allows one interval of r, and the
best r is an end of it.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.simon.enumeration import ROUNDING, TwoStage, binomial, upper_tails
from phase23.designs.simon.spec import MAX_SIZE, SimonSpec
from phase23.protocol.design import QUANTILES
from phase23.protocol.goal import Goal
from phase23.stats.arrays import Bools, Floats, Ints

# Unless the goal is the least size for a given power, few designs can be ruled out without
# evaluating them. To evaluate all of them up to this n takes some seconds.
MAX_UNPRUNED = 150

_SYNONYMS = {"efficacy_2": "reject", "futility_1": "early_stop"}
_DEPEND_ON_R = ("reject", "futility_2")


class RateLimit(NamedTuple):
    """One side of a constraint, at a true response rate."""

    metric: str
    rate: float
    value: float
    upper: bool

    def holds(self, values: Floats) -> Bools:
        return (values - self.value if self.upper else self.value - values) <= ROUNDING


class SearchGoal(NamedTuple):
    limits: list[RateLimit]
    metric: str
    weights: list[tuple[float, float]]  # a rate, and its weight in the objective
    maximize: bool
    low: TwoStage
    high: TwoStage

    @property
    def powers(self) -> list[RateLimit]:
        return [one for one in self.limits if one.metric == "reject" and not one.upper]

    @property
    def seeks_least_size(self) -> bool:
        return self.metric.endswith("patients") and not self.maximize


def out_of_reach(spec: SimonSpec, goal: Goal) -> str | None:
    """Why the exhaustive search does not take this goal; None if it does."""
    if others := [name for name in goal.ranges if name not in TwoStage._fields]:
        return f"the exhaustive one moves only n1, r1, n and r, and `{others[0]}` is searched too"
    task = _search_goal(spec, goal)
    if task.high.n > MAX_UNPRUNED and not (task.seeks_least_size and task.powers):
        return (
            "unless the goal is the least size with a `min` on `reject`, the exhaustive one needs "
            f"n to be at most {MAX_UNPRUNED}. Narrow its range"
        )
    return None


def best_first(spec: SimonSpec, goal: Goal) -> list[TwoStage]:
    """The optimum, then those that it beat on the way.

    Empty if no design meets the limits, or the goal is out of reach.
    """
    return [] if out_of_reach(spec, goal) else _Search(_search_goal(spec, goal)).run()


def _search_goal(spec: SimonSpec, goal: Goal) -> SearchGoal:
    rates = {name: truth.response for name, truth in spec.scenarios.items()}
    limits = [
        RateLimit(_SYNONYMS.get(one.metric, one.metric), rates[one.scenario], one.value, one.upper)
        for one in goal.limits
    ]
    ranges = [goal.ranges.get(name, (value, value)) for name, value in spec.parameters]
    low = TwoStage(*(max(math.ceil(extent[0]), 0) for extent in ranges))
    high = TwoStage(*(min(math.floor(extent[1]), MAX_SIZE) for extent in ranges))
    for metric, rate, value, upper in limits:
        if metric == "max_patients" and upper and rate > 0:
            high = high._replace(n=max(min(high.n, math.floor(value)), 0))
    weights = [(rates[scenario], weight) for scenario, weight in goal.weights.items()]
    metric = _SYNONYMS.get(goal.metric, goal.metric)
    return SearchGoal(limits, metric, weights, goal.maximize, low, high)


class Candidates(NamedTuple):
    """The designs with one n1. Their metrics are tables by n and r1."""

    n1: int
    n: Ints
    r1: Ints


class _Search:
    """For each n1, all (n, r1) that could beat the best so far are evaluated at once.

    A tie in the objective goes to the smaller mean size.
    """

    def __init__(self, task: SearchGoal) -> None:
        self.task = task
        counts = np.arange(task.high.n + 2)
        rates = {one.rate for one in task.limits} | {rate for rate, _ in task.weights}
        # Both by size and count; the tails are P(X ≥ count).
        self.terms = {rate: binomial(counts, counts[:-1, None], rate) for rate in rates}
        self.tails = {rate: upper_tails(terms) for rate, terms in self.terms.items()}
        # The highest cutoff that leaves the power, by size. It bounds both r1 and r.
        self.ceiling = counts[:-1] - 1
        for power in task.powers:
            enough = power.holds(self.tails[power.rate])
            self.ceiling = np.minimum(self.ceiling, enough.sum(axis=1) - 2)
        self.sign = -1 if task.maximize else 1
        self.prefers_low_r = task.metric == ("reject" if task.maximize else "futility_2")

    def run(self) -> list[TwoStage]:
        task, sizes = self.task, self._possible_sizes()
        best, found = (math.inf, math.inf), []
        for n1 in range(max(task.low.n1, 1), task.high.n1 + 1):
            n = sizes[sizes > n1]
            if not len(n) or (task.seeks_least_size and n1 > best[0] + ROUNDING):
                break
            grid = Candidates(
                n1, n, np.arange(task.low.r1, min(task.high.r1, self.ceiling[n1]) + 1)
            )
            mean, wanted = self._weighted("patients", grid), self._within_limits(grid)
            if task.metric in _DEPEND_ON_R:
                r, cost = self._cutoffs(grid, wanted)
                better = (r >= 0) & _beats(cost, mean, best)
            else:
                value = mean if task.metric == "patients" else self._weighted(task.metric, grid)
                cost = -value if task.maximize else value
                r, _ = self._cutoffs(grid, wanted & _beats(cost, mean, best))
                better = r >= 0
            if better.any():
                tied = better & (cost <= cost[better].min() + ROUNDING)
                row, column = divmod(int(np.where(tied, mean, math.inf).argmin()), len(grid.r1))
                best = cost[row, column], mean[row, column]
                found.append(TwoStage(n1, int(grid.r1[column]), int(n[row]), int(r[row, column])))
        return found[::-1]

    def _possible_sizes(self) -> Ints:
        """Without those at which even the most powerful test fails (Neyman and Pearson)."""
        n = np.arange(self.task.low.n, self.task.high.n + 1)
        for size in self.task.limits:
            is_null = all(size.rate < power.rate for power in self.task.powers)
            if size.metric == "reject" and size.upper and is_null:
                n = n[size.holds(self.tails[size.rate][n, self.ceiling[n] + 2])]
        return n

    def _without_r(self, metric: str, rate: float, grid: Candidates) -> Floats:
        """A metric that r does not change."""
        n1, n, r1 = grid
        goes_on = self.tails[rate][n1, r1 + 1]
        if metric == "early_stop":
            return np.broadcast_to(1 - goes_on, (len(n), len(r1)))
        if metric != "patients":  # a quantile of the size, which is n1 or n
            share = QUANTILES[metric.removesuffix("_patients")]
            goes_on = 1.0 * (goes_on > (1 - share + ROUNDING if share < 1 else 0))
        return n1 + np.outer(n - n1, goes_on)

    def _weighted(self, metric: str, grid: Candidates) -> Floats:
        tables = [
            weight * self._without_r(metric, rate, grid) for rate, weight in self.task.weights
        ]
        return sum(tables[1:], tables[0])

    def _within_limits(self, grid: Candidates) -> Bools:
        within = np.ones((len(grid.n), len(grid.r1)), bool)
        for one in self.task.limits:
            if one.metric not in _DEPEND_ON_R:
                within &= one.holds(self._without_r(one.metric, one.rate, grid))
        return within

    def _cutoffs(self, grid: Candidates, wanted: Bools) -> tuple[Ints, Floats]:
        """By n and r1: the best r, or -1 where none will do; and the cost, if it depends on r.

        r falls from its ceiling. Once a design rejects too often, no lower r can mend it.
        """
        task, (n1, n, r1) = self.task, grid
        found, costs = np.full(wanted.shape, -1), np.zeros(wanted.shape)
        limits = [one for one in task.limits if one.metric in _DEPEND_ON_R]
        r, least = np.minimum(self.ceiling[n], task.high.r), np.maximum(r1, task.low.r)
        while (wanted := wanted & (r[:, None] >= least)).any():
            rows = np.flatnonzero(wanted.any(axis=1))
            columns = slice(int(wanted.any(axis=0).argmax()), None)
            part, cells = Candidates(n1, n[rows], r1[columns]), (rows, columns)
            alive, allowed = wanted[cells], wanted[cells]
            # By n and the responses in stage 1: those that stage 2 must then bring.
            needed = np.maximum(r[rows, None] - np.arange(part.r1[0], n1), 0)
            for one in limits:
                holds = one.holds(self._with_r(one.metric, one.rate, part, needed))
                allowed &= holds
                if one.upper == (one.metric == "reject"):
                    alive &= holds
            found[cells] = np.where(allowed, r[rows, None], found[cells])
            if task.metric in _DEPEND_ON_R and allowed.any():
                values = (w * self._with_r(task.metric, p, part, needed) for p, w in task.weights)
                costs[cells] = np.where(allowed, self.sign * sum(values), costs[cells])
            wanted[cells] = alive if self.prefers_low_r else alive & ~allowed
            r = r - 1
        return found, costs

    def _with_r(self, metric: str, rate: float, grid: Candidates, needed: Ints) -> Floats:
        """`reject` or `futility_2`."""
        n1, n, r1 = grid
        second = self.tails[rate][n[:, None] - n1, needed]
        reject = upper_tails(second * self.terms[rate][n1, r1[0] + 1 : n1 + 1])[:, : len(r1)]
        return reject if metric == "reject" else self.tails[rate][n1, r1 + 1] - reject


def _beats(cost: Floats, mean: Floats, best: tuple[float, float]) -> Bools:
    smaller = mean < best[1] - ROUNDING
    return (cost < best[0] - ROUNDING) | ((cost <= best[0] + ROUNDING) & smaller)
