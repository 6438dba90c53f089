"""Finding searched values that make a design. A spec's own checks rule many out."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial

from phase23.evaluation.space import Box, Values, key_of
from phase23.protocol.design import AnyDesign
from phase23.running.parallel import Parallel
from phase23.search.evidence import Evidence, Trials
from phase23.search.surface import Surface

MOST_TARGETS = 800  # of a surface
TARGET_TRIES = 4  # for each of those
LEAST_AT_ONCE = 32  # points checked side by side
CHECKING = "Checking sizes"


def fit_surface(evidence: Evidence, box: Box, present: Values, trials: Trials) -> Surface:
    """A quadratic whose sources all make a design.

    Sources lie at the box's extremes. Where they are valid, few targets are not, and a target is
    then checked only once it is the best: a check can cost as much as twenty trials.
    """
    targets = {key_of(present): present}
    for sizes in _targets_in(box):
        targets[key_of(sizes)] = sizes
        if len(targets) > MOST_TARGETS:
            break
    surface = Surface.quadratic(box, list(targets.values()), trials)
    sources = [source.sizes for source in surface.sources]
    if all(_validity(evidence).map(sources, CHECKING)):
        return surface
    valid = valid_sizes(evidence, present, _targets_in(box), MOST_TARGETS)
    return Surface.quadratic(box, valid, trials)


def _targets_in(box: Box) -> Iterable[Values]:
    return box.lattice(MOST_TARGETS) or box.scatter(TARGET_TRIES * MOST_TARGETS)


def valid_sizes(
    evidence: Evidence, present: Values, points: Iterable[Values], most: int
) -> list[Values]:
    """The present sizes, and then the first `most` other points that make a design, each once."""
    validity = _validity(evidence)
    found, waiting = {key_of(present): present}, iter(points)
    while (lacking := most + 1 - len(found)) > 0:
        if not (batch := list(itertools.islice(waiting, max(lacking, LEAST_AT_ONCE)))):
            break
        valid = itertools.compress(batch, validity.map(batch, CHECKING))
        found |= {key_of(sizes): sizes for sizes in valid}
    return list(found.values())[: most + 1]


def _validity(evidence: Evidence) -> Parallel[Values, bool]:
    is_valid = partial(_makes_a_design, evidence.problem.design_at, evidence.base)
    return Parallel(evidence.evaluator.runner, is_valid)


def _makes_a_design(
    design_at: Callable[[Values], AnyDesign | str], cutoffs: Values, sizes: Values
) -> bool:
    return not isinstance(design_at(sizes | cutoffs), str)
