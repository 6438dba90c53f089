"""Where a search measures next."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from phase23.evaluation.space import Box, Values
from phase23.search.aim import Aim, Target
from phase23.search.bench import Bench
from phase23.search.regression import terms_of

SPARE = 1.5  # points for each term of a quadratic
MOST_TRIES = 30  # for each point, since some values make no design
LINE_POINTS = 21
WIDEST = 0.3  # the half-width of a box, as a share of a range
NARROWING, WIDENING = 0.3, 1.5  # the most by which a box changes from one round to the next
CUTOFF_SHARE = 0.5  # of the change across a box: cutoffs share their trials, so less suffices
NEAREST_TEETH = (
    41,
    15,
    7,
    4,
    3,
)  # values of each saw-toothed size, by their number; further ones stay


def around(
    bench: Bench, box: Box, centre: Values, rng: Generator, is_dense: bool = False
) -> list[Values]:
    """The centre, and enough valid points for a quadratic. Names outside the box stay.

    A dense pattern has as many again, at half the distance.
    """
    if not box.axes:
        return [centre]
    distances = (1, 0.5) if is_dense else (1,)
    count = 1 + 2 * len(distances) * math.ceil(SPARE * terms_of(len(box.axes)) / 2)
    points = box.lattice(count) or _in_pairs(box, centre, distances, MOST_TRIES * count, rng)
    return bench.valid(itertools.chain([centre], (centre | one for one in points)), count)


def scattered(bench: Bench, box: Box, start: Values, count: int) -> list[Values]:
    """The start, and so many valid points, evenly spread."""
    if not box.axes:
        return [start]
    points = (start | one for one in box.scatter(MOST_TRIES**2 * len(box.axes)))
    return bench.valid(itertools.chain([start], points), 1 + count)


def along_each(box: Box, centre: Values) -> list[Values]:
    """The centre, and lines through it that cross the box."""
    shares = np.linspace(0, 1, LINE_POINTS).tolist()
    return [centre, *(centre | {axis.name: axis.value(one)} for axis in box.axes for one in shares)]


def _in_pairs(
    box: Box, centre: Values, distances: Sequence[float], count: int, rng: Generator
) -> Iterator[Values]:
    """Opposite each other, and by the arcsine law: points near the sides say most of a slope.

    Where the centre is at an end of a range, half of the points stay there too.
    """
    middle = box.positions(centre)
    half = np.maximum(box.high - middle, middle - box.low)
    directions = np.cos(math.pi * rng.random((count // 2, len(box.axes))))
    for direction, distance in zip(directions, itertools.cycle(distances)):
        for sign in (1, -1):
            yield box.values(
                np.clip(middle + sign * distance * half * direction, box.low, box.high)
            )


def next_box(whole: Box, target: Target, aim: Aim, change: float, cutoffs: Sequence[str]) -> Box:
    """Around the aim, and so wide that the objective or a binding limit moves by `change`."""
    rows, model = target.rows, target.model
    slack = np.zeros(len(rows.levels))
    slack[: len(aim.excesses)] = np.maximum(-aim.excesses, 0)
    shares = np.array([CUTOFF_SHARE if axis.name in cutoffs else 1 for axis in whole.axes])
    room = change * shares + slack[:, None]
    slopes = np.abs(rows.slopes + rows.curvatures @ aim.offsets)
    bends = np.abs(np.diagonal(rows.curvatures, axis1=1, axis2=2))
    reach = 2 * room / (slopes + np.sqrt(slopes**2 + 2 * bends * room) + 1e-12)
    widths = model.unit * np.clip(reach.min(axis=0), NARROWING, WIDENING)
    return whole.around(aim.values, np.minimum(widths, WIDEST))


def teeth_near(whole: Box, centre: Values, toothed: Sequence[str]) -> list[Values]:
    """The nearest values of the saw-toothed sizes, in every combination."""
    varied = min(len(toothed), len(NEAREST_TEETH))
    by_axis = []
    for index, axis in enumerate(whole.only(toothed).axes):
        count = NEAREST_TEETH[varied - 1] if index < varied else 1
        value, step = centre[axis.name], axis.step_at(centre[axis.name])
        near = (axis.snap(value + away * step) for away in sorted(range(-count, count), key=abs))
        by_axis.append([(axis.name, one) for one in dict.fromkeys(near)][:count])
    return list(map(dict, itertools.product(*by_axis)))
