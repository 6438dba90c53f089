"""The price of each binding limit: what the objective would gain if it were a little laxer.

With exact values, the search is repeated near its optimum, once for each limit. With simulated
ones that would chase noise, so the price is the limit's Lagrange multiplier, found from slopes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Box, Key, Values, key_of
from phase23.protocol.goal import Limit, Range
from phase23.results.result import Price
from phase23.running.streams import stream
from phase23.search.coarse_to_fine import EXACT, Search
from phase23.search.optimizer import POPULATION, budget_for, minimize
from phase23.search.scoring import INVALID
from phase23.search.solver import Step
from phase23.search.surface import Surface
from phase23.stats.arrays import Floats

RATE_SHARE = 0.1  # of an error rate, by which its limit is relaxed
MEAN_SHARE = 0.02  # of any other limit
NEGLIGIBLE = 1e-3  # a change, as a share of the objective, that is within the search's own error
NEAR = 0.03  # as a share of the ranges: the radius of the cutoffs that give the slopes
# An exhaustive search is repeated for counts within so many of the optimum's, or this share of it.
COUNT_REACH, COUNT_SHARE = 25, 0.1
REACH, EFFORT = 0.1, 0.75  # of any other search that is repeated: its radius, and its length
BINDS = 0.5  # the most slack of a simulated limit that binds, as a share of its relaxation
UNEXPLAINED = 0.5  # the share of the objective's slope that multipliers may leave, to be believed


class Relaxation(NamedTuple):
    """A limit of the spec, in all the scenarios that have it."""

    stated: list[Limit]
    amount: float
    by_limit: Floats  # the amount, or 0, for each of the search's limits


def prices(search: Search, stated: Sequence[Limit]) -> list[Price]:
    """`stated` gives the spec's own limit for each of those in the search's goal."""
    relaxations = _relaxations([search.problem.goal.origins.get(one, one) for one in stated])
    if not (relaxations and search.feasible):
        return []
    gains = (_by_slopes if search.simulated else _by_searching)(search, relaxations)
    return [
        _price(relaxation, -search.scorer.sign * gain)
        for relaxation, gain in zip(relaxations, gains.tolist(), strict=True)
        if gain > NEGLIGIBLE * abs(search.objective)
    ]


def _relaxations(stated: Sequence[Limit]) -> list[Relaxation]:
    unplaced = [limit._replace(scenario="") for limit in stated]
    found = []
    for limit in dict.fromkeys(unplaced):
        value, among = limit.value, np.array([one == limit for one in unplaced])
        amount = RATE_SHARE * min(value, 1 - value) if 0 < value < 1 else MEAN_SHARE * abs(value)
        own = dict.fromkeys(itertools.compress(stated, among))
        if amount:
            found.append(Relaxation(list(own), amount, amount * among))
    return found


def _price(relaxation: Relaxation, change: float) -> Price:
    limit = relaxation.stated[0]
    return Price(
        metric=limit.metric,
        scenarios=[one.scenario for one in relaxation.stated],
        limit=limit.value,
        relaxed=round(limit.drawn_in(-relaxation.amount).value, 12),
        change=change,
    )


# Exact values


def _by_searching(search: Search, relaxations: Sequence[Relaxation]) -> Floats:
    """The gains. Each search may take what another has tried."""
    goal, step = search.problem.goal, search.step("prices", EXACT)
    step.costs([search.cutoffs])
    if search.listed:
        ranges = {name: _narrowed(one, search.cutoffs[name]) for name, one in goal.ranges.items()}
        for relaxation in relaxations:
            limits = map(Limit.drawn_in, goal.limits, (-relaxation.by_limit).tolist())
            step.costs(search.shortlist(replace(goal, ranges=ranges, limits=list(limits))))
    elif _is_held_back(search):
        near = [one for one in relaxations if (search.slack < one.by_limit)[one.by_limit > 0].any()]
        _search_nearby(search, step, [one.by_limit for one in near])
    stated, *relaxed = (
        _costs(search, step, list(step.tried), amounts).min()
        for amounts in (0 * search.slack, *(one.by_limit for one in relaxations))
    )
    return stated - np.array(relaxed)


def _narrowed(extent: Range, value: float) -> Range:
    if extent.step != 1:
        return extent
    reach = max(COUNT_REACH, round(COUNT_SHARE * abs(value)))
    return Range(max(extent.low, value - reach), min(extent.high, value + reach), 1)


def _is_held_back(search: Search) -> bool:
    """Whether any candidate did better. None does where a design solves its bounds for them."""
    sign = search.scorer.sign
    best = min(sign * one.objective for one in search.candidates)
    return sign * search.objective - best > NEGLIGIBLE * abs(search.objective)


def _search_nearby(search: Search, step: Step, relaxations: Sequence[Floats]) -> None:
    def costs(points: Sequence[Values], amounts: Floats) -> Floats:
        step.costs(points)
        return _costs(search, step, list(map(key_of, points)), amounts)

    box = search.cutoff_box.around(search.cutoffs, REACH)
    budget, rng = (
        budget_for(len(box.axes), EFFORT),
        stream(search.design.spec.simulation.seed, "prices"),
    )
    step.expected = budget * len(relaxations)
    for amounts in relaxations:
        minimize(partial(costs, amounts=amounts), box, search.cutoffs, budget, rng, polish=True)


def _costs(search: Search, step: Step, keys: Sequence[Key], amounts: Floats) -> Floats:
    """Of points that were asked for, with the limits relaxed by these amounts."""
    costs, is_design = np.full(len(keys), INVALID), [key in step.tried for key in keys]
    if any(is_design):
        table = np.array([step.tried[key].metrics for key in itertools.compress(keys, is_design)])
        costs[is_design] = search.scorer.score(table, step.margins - amounts).cost
    return costs


# Simulated values


def _by_slopes(search: Search, relaxations: Sequence[Relaxation]) -> Floats:
    """The gains. At an optimum, the binding limits' slopes balance that of the objective."""
    from scipy.optimize import nnls

    amounts = np.array([one.by_limit for one in relaxations])
    binding, nothing = search.slack < BINDS * amounts.sum(axis=0), np.zeros(len(relaxations))
    if search.is_jagged or not binding.any():
        return nothing
    slopes = np.vstack([_along_cutoffs(search), _along_sizes(search)])
    objective, limits = slopes[:, 0], slopes[:, 1:][:, binding]
    if not (objective.any() and np.isfinite(slopes).all()):
        return nothing
    multipliers, unexplained = nnls(limits, -objective)
    is_balanced = unexplained <= UNEXPLAINED * np.linalg.norm(objective)
    return amounts[:, binding] @ multipliers if is_balanced else nothing


def _along_cutoffs(search: Search) -> Floats:
    """On the trials of the fine step."""
    box, (sizes, trials) = search.evidence.reach.around(search.cutoffs, NEAR), search.anchor
    step = search.step("prices", Surface.direct([sizes], trials))
    step.costs([search.cutoffs, *box.scatter(2 * POPULATION * len(box.axes))])
    tried = step.tried.values()
    table = np.array([one.metrics for one in tried])
    return _slopes(search, box, [one.values for one in tried], table)


def _along_sizes(search: Search) -> Floats:
    """On the surface of the medium step."""
    box, surface = search.size_box.around(search.sizes, search.radius / 2), search.slopes
    at_sources = search.table_at(surface.sources, "prices") if box.axes else None
    if at_sources is None:
        return np.zeros((0, 1 + len(search.slack)))
    near = box.contains(box.rows(surface.targets))
    points = list(itertools.compress(surface.targets, near))
    return _slopes(search, box, points, surface.interpolate(at_sources)[near])


def _slopes(search: Search, box: Box, points: Sequence[Values], table: Floats) -> Floats:
    """By searched name: those of the objective to be lowered, and of each limit's excess.

    A value at an end of its range is held there by the range, and is left out.
    """
    if len(points) <= len(box.axes):
        return np.full((len(box.axes), 1 + len(search.slack)), np.nan)
    scorer, no_margins = search.scorer, 0 * search.slack
    objective = scorer.sign * scorer.score(table, no_margins).objective
    heights = np.column_stack([objective, scorer.excess(table, no_margins)])
    positions = box.rows(points)
    fitted = np.linalg.pinv(positions - positions.mean(axis=0)) @ (heights - heights[0])
    values = search.values
    is_free = [values[axis.name] not in (axis.value(0), axis.value(1)) for axis in box.axes]
    return fitted[np.array(is_free, bool)]
