"""The one optimizer: enumeration where the lattice is small, else evolution and a local polish.

It only ever compares costs, so it copes with the steps of simulated and discrete metrics.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from phase23.calibration.space import Box, Values

INVALID = 1e100  # the cost of values that make no design
POPULATION = 10  # for each dimension
LONG_RUN = 30  # generations
MOST_GENERATIONS = 70  # a larger budget goes into a larger population
STRIDES = (32, 8, 3, 1)  # of the polish, in lattice steps


def minimize(
    cost: Callable[[Values], float],
    box: Box,
    start: Values,
    budget: int,
    rng: np.random.Generator,
    polish: bool,
) -> Values:
    """The best point found in about `budget` evaluations. It is never worse than `start`."""
    seen: dict[tuple[float, ...], float] = {}

    def remembered(values: Values) -> float:
        point = tuple(values.values())
        if point not in seen:
            seen[point] = cost(values)
        return seen[point]

    if everything := box.lattice(most=budget):
        return min([start, *everything], key=remembered)
    best = min(start, _evolve(remembered, box, start, budget, rng), key=remembered)

    allowance = len(seen) + budget // 2
    for stride in STRIDES if polish else ():
        while len(seen) < allowance:
            step = min([best, *_neighbours(box, best, stride, budget)], key=remembered)
            if step is best:
                break
            best = step
    return best


def _evolve(
    cost: Callable[[Values], float], box: Box, start: Values, budget: int, rng: np.random.Generator
) -> Values:
    from scipy.optimize import differential_evolution  # slow to import, and `simulate` needs none

    size = max(POPULATION * len(box.axes), budget // MOST_GENERATIONS)
    valid = (values for values in box.scatter(100 * size) if cost(values) < INVALID)
    population = [box.positions(values) for values in [start, *itertools.islice(valid, size - 1)]]
    while len(population) < size:  # few points are valid: stay near those that are
        population.append(rng.normal(population[rng.integers(len(population))], 0.02))
    generations = math.ceil(budget / size)
    # Where the budget allows, first mix at random: heading for the best too soon ends on a plateau.
    mixing = 2 * generations // 3 if generations >= LONG_RUN else 0
    for strategy, count in (("rand1bin", mixing), ("randtobest1bin", generations - mixing)):
        found = differential_evolution(
            lambda positions: cost(box.values(positions)),
            list(zip(box.low, box.high + 1e-12, strict=True)),
            strategy=strategy,
            init=np.array(population),
            maxiter=count,
            mutation=(0.5, 0.9),
            recombination=0.9,
            tol=0,
            polish=False,
            rng=rng,
        )
        population = found.population
    return box.snap(box.values(found.x))


def _neighbours(box: Box, centre: Values, stride: int, budget: int) -> Iterator[Values]:
    """Moves of several values at once, since a move of one alone rarely follows a constraint."""
    together = 3 if 3 ** len(box.axes) <= budget / 10 else 2
    for count in range(1, together + 1):
        for axes in itertools.combinations(box.axes, count):
            for signs in itertools.product((-stride, stride), repeat=count):
                moves = {
                    axis.name: centre[axis.name] + sign * axis.step_at(centre[axis.name])
                    for axis, sign in zip(axes, signs, strict=True)
                }
                yield box.snap(centre | moves)
