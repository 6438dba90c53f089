"""Finding the best tooth of a saw: a race of the nearest sizes, on common random numbers."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from phase23.evaluation.space import Values, key_of
from phase23.search import patterns
from phase23.search.aim import Aim, Effort, Target
from phase23.search.local import LocalSearch

HEATS = (24, 12, 6)  # the sizes in each
HEAT_SHARE = 0.45  # of the confirmation's trials
# Standard errors by which a tooth is taken to be worse than it seems. Some of the runners are
# hopeful and some are safe, since a tooth may decide whether a limit is kept at all.
CAUTIONS = (-1.5, -0.7, 0.3)
LARGEST_SHARE = 0.85  # of the trials, that one scenario is likely to get


def race(search: LocalSearch) -> list[Values]:
    """The sizes of the last heat."""
    runners = patterns.teeth_near(search.whole, search.aim.values, search.toothed)
    for count in HEATS:
        rankings = [_ranked(search, runners, caution) for caution in CAUTIONS]
        aims: dict[object, Aim] = {}
        for aim in itertools.chain.from_iterable(zip(*rankings, strict=True)):
            aims.setdefault(search.target.model.tooth_of(aim.values), aim)
        points = search.bench.valid((one.values for one in aims.values()), count)
        if len(points) < 2:
            break
        search.measure("race", points, [], HEAT_SHARE, in_common=True)
        search.refit()
        runners = [{name: one[name] for name in search.toothed} for one in points]
    return runners[: HEATS[-1]]


def best_tooth(search: LocalSearch, target: Target) -> Aim:
    """Among those that have been measured in the box, and those next to the quadratic's best."""
    model = search.target.model
    seen = [one.values for one in search.readings if abs(model.offsets(one.values)).max() <= 1]
    near = patterns.teeth_near(search.whole, search.aim.values, search.toothed)
    teeth = [{name: one[name] for name in search.toothed} for one in [*seen, *near]]
    distinct, best = list({key_of(one): one for one in teeth}.values()), list[Aim]()
    for hope in _ranked(search, distinct, target.caution):
        if best and (hope.cost >= best[0].cost or len(best) == HEATS[0]):
            break
        if target.is_valid(hope.values):
            held = {name: hope.values[name] for name in search.toothed}
            best = sorted([*best, target.solve(held, start=hope.offsets)], key=_cost)
    return target.best({name: best[0].values[name] for name in search.toothed} if best else {})


def _ranked(search: LocalSearch, teeth: Sequence[Values], caution: float) -> list[Aim]:
    """Each with the other values that suit it, and as if every scenario could have most trials."""
    least, total = search.target.effort
    plenty = Effort({name: max(one, LARGEST_SHARE * total) for name, one in least.items()})
    target = replace(search.target, caution=caution, effort=plenty)
    return sorted((target.solve(one, start=search.aim.offsets) for one in teeth), key=_cost)


def _cost(aim: Aim) -> float:
    return aim.cost
