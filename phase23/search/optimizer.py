"""For exact values that jump: enumeration of a small lattice, or else evolution and a polish.

It only ever compares costs, so it copes with the steps of discrete metrics. It asks
for many costs at once, so that many cores can share the work.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.evaluation.space import Box, Key, Values, key_of
from phase23.search.scoring import INFEASIBLE, INVALID
from phase23.stats.arrays import Floats

POPULATION = 10  # for each dimension
MOST_SCATTERED = 100  # points tried for each member of the first generation, until it is valid
JITTER = 0.02  # as a share of a range: around valid members, where too few were found
MUTATION = (0.5, 0.9)  # the range of the weight of a difference between two members
CROSSOVER = 0.9  # the chance that a value comes from the mutant, and not from the parent
# Below this, the evolution takes one point at a time: it has too few generations to wait for each.
SMALL_BUDGET = 150
LONG_RUN = 30  # generations
MIXING_SHARE = 2 / 3  # of a long run, in which members mix at random
MOST_GENERATIONS = 70  # a larger budget goes into a larger population
# Spreads of a generation's costs, as shares of the best: at which the mixing ends, and at which the
# evolution does. Costs closer than TIED lie on a plateau, from which it may still find a way down.
GATHERED, CONVERGED, TIED = 1e-2, 5e-4, 1e-6
POLISH_SHARE = 1 / 2  # of the budget, which the polish may add to it
STRIDES = (32, 8, 3, 1)  # of the polish, in lattice steps
LEAST_MOVES = 10  # that the budget must allow, for the polish to move three values at once

Costs = Callable[[Sequence[Values]], Floats]


def budget_for(dimensions: int, effort: float) -> int:
    """At an effort of 1: 120 evaluations in one dimension, 250 in two and 610 in four."""
    return round(effort * (50 + 70 * dimensions**1.5))


def minimize(costs: Costs, box: Box, start: Values, budget: int, rng: Generator) -> Values:
    """The best point found in about `budget` evaluations. It is never worse than `start`.

    Points come up more than once, so `costs` should remember them.
    """
    if everything := box.lattice(most=budget):
        return _best_of(costs, [start, *everything])
    best = _best_of(costs, [start, _evolve(costs, box, start, budget, rng)])
    return polished(costs, box, best, budget)


def polished(
    costs: Costs, box: Box, best: Values, budget: int, strides: Sequence[int] = STRIDES
) -> Values:
    """Move to the best neighbour while there is a better one, in ever shorter strides."""
    tried: set[Key] = set()
    for stride in strides:
        while len(tried) < POLISH_SHARE * budget:
            near = list(_neighbours(box, best, stride, budget))
            tried.update(map(key_of, near))
            if (step := _best_of(costs, [best, *near])) is best:
                break
            best = step
    return best


def _best_of(costs: Costs, points: Sequence[Values]) -> Values:
    return points[int(costs(points).argmin())]


def _evolve(costs: Costs, box: Box, start: Values, budget: int, rng: Generator) -> Values:
    from scipy.optimize import differential_evolution  # slow to import, and `simulate` needs none

    size = max(POPULATION * len(box.axes), budget // MOST_GENERATIONS)
    members, generations = _first_generation(costs, box, start, size, rng), math.ceil(budget / size)
    # Where the budget allows, first mix at random: heading for the best too soon ends on a plateau.
    mixing = int(MIXING_SHARE * generations) if generations >= LONG_RUN else 0
    together = budget >= SMALL_BUDGET

    def cost(positions: Floats) -> Floats:
        found = costs([box.values(one) for one in np.atleast_2d(positions.T)])
        return found if together else found[0]

    for strategy, count, spread in (
        ("rand1bin", mixing, GATHERED),
        ("randtobest1bin", generations - mixing, CONVERGED),
    ):
        found = differential_evolution(
            cost,
            list(zip(box.low, box.high + 1e-12, strict=True)),
            strategy=strategy,
            init=members,
            maxiter=count,
            mutation=MUTATION,
            recombination=CROSSOVER,
            tol=0,
            polish=False,
            rng=rng,
            callback=partial(_is_within, spread),
            updating="deferred" if together else "immediate",
            vectorized=together,
        )
        members = found.population
    return box.snap(box.values(found.x))


def _first_generation(costs: Costs, box: Box, start: Values, size: int, rng: Generator) -> Floats:
    valid: list[Values] = []
    scattered = itertools.chain([start], box.scatter(MOST_SCATTERED * size))
    while len(valid) < size and (points := list(itertools.islice(scattered, size))):
        valid += itertools.compress(points, costs(points) < INVALID)
    members = [box.positions(values) for values in valid[:size]]
    while len(members) < size:
        members.append(rng.normal(members[rng.integers(len(members))], JITTER))
    return np.clip(members, box.low, box.high)


def _is_within(spread: float, intermediate_result: Any) -> bool:
    """Whether a generation has converged so far. One on a plateau, or infeasible, has not."""
    costs = intermediate_result.population_energies
    best = abs(costs.min())
    is_tied = np.median(costs) - costs.min() <= TIED * best
    return bool(best < INFEASIBLE and not is_tied and np.ptp(costs) < spread * best)


def _neighbours(box: Box, centre: Values, stride: int, budget: int) -> Iterator[Values]:
    """Moves of several values at once, since a move of one alone rarely follows a constraint."""
    together = 3 if LEAST_MOVES * 3 ** len(box.axes) <= budget else 2
    for count in range(1, together + 1):
        for axes in itertools.combinations(box.axes, count):
            for signs in itertools.product((-stride, stride), repeat=count):
                moves = {
                    axis.name: centre[axis.name] + sign * axis.step_at(centre[axis.name])
                    for axis, sign in zip(axes, signs, strict=True)
                }
                yield box.snap(centre | moves)
