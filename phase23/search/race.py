"""Finding the best tooth of a saw: a race of the nearest sizes, on common random numbers."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from phase23.evaluation.space import Key, Values, key_of
from phase23.search import patterns
from phase23.search.aim import Aim, Effort, Target
from phase23.search.local import LocalSearch
from phase23.search.model import REACH

HEATS = (32, 12, 6)  # the sizes in each
MOST_LATER_HEATS = 3
WORTH_A_HEAT = 0.75  # of `within`
HEAT_SHARE = 0.45  # of the confirmation's trials
# Standard errors by which a tooth is taken to be worse than it seems. Some of the runners are
# hopeful and some are safe, since a tooth may decide whether a limit is kept at all.
CAUTIONS = (-1.5, -0.7, 0.3)
LARGEST_SHARE = 0.85  # of the trials, that one scenario is likely to get


def race(search: LocalSearch) -> list[Values]:
    """The best sizes at the end. Later heats are held while a hope is left that is worth one."""
    runners = patterns.teeth_near(search.whole, search.aim.values, search.toothed)
    for count in HEATS:
        runners = _heat(search, runners, count)
    for _ in range(MOST_LATER_HEATS):
        best = _ranked(search, runners, CAUTIONS[-1])[0]
        near = patterns.teeth_near(search.whole, best.values, search.toothed)
        hopes = [
            _sizes(search, one)
            for one in _ranked(search, _distinct([*runners, *near]), CAUTIONS[0])
            if one.cost < best.cost - WORTH_A_HEAT * search.within
        ]
        if not hopes:
            break
        runners = _heat(search, [_sizes(search, best), *hopes[: HEATS[1] - 1]], HEATS[1])
    return runners


def _heat(search: LocalSearch, teeth: Sequence[Values], count: int) -> list[Values]:
    rankings = [_ranked(search, teeth, caution) for caution in CAUTIONS]
    aims: dict[Key, Aim] = {}
    for aim in itertools.chain.from_iterable(zip(*rankings, strict=True)):
        aims.setdefault(key_of(_sizes(search, aim)), aim)
    points = search.bench.valid((one.values for one in aims.values()), count)
    if not points:
        return list(teeth)
    search.measure("race", points, [], HEAT_SHARE, in_common=True)
    search.refit()
    return [{name: one[name] for name in search.toothed} for one in points]


def best_tooth(search: LocalSearch, target: Target) -> Aim:
    """Among those that have been measured nearby, and those next to the quadratic's best."""
    model = search.target.model
    seen = [one for one in search.log.values if abs(model.offsets(one)).max() <= REACH]
    near = patterns.teeth_near(search.whole, search.aim.values, search.toothed)
    teeth = [{name: one[name] for name in search.toothed} for one in [*seen, *near]]
    best: list[Aim] = []
    for hope in _ranked(search, _distinct(teeth), target.caution):
        if best and (hope.cost >= best[0].cost or len(best) == HEATS[0]):
            break
        if target.is_valid(hope.values):
            held = _sizes(search, hope)
            best = sorted([*best, target.solve(held, start=hope.offsets)], key=_cost)
    return target.best(_sizes(search, best[0]) if best else {})


def _ranked(search: LocalSearch, teeth: Sequence[Values], caution: float) -> list[Aim]:
    """Each with the other values that suit it, and as if every scenario could have most trials."""
    least, total = search.target.effort
    plenty = Effort({name: max(one, LARGEST_SHARE * total) for name, one in least.items()})
    target = replace(search.target, caution=caution, effort=plenty)
    return sorted((target.solve(one, start=search.aim.offsets) for one in teeth), key=_cost)


def _sizes(search: LocalSearch, aim: Aim) -> Values:
    return {name: aim.values[name] for name in search.toothed}


def _distinct(teeth: Sequence[Values]) -> list[Values]:
    return list({key_of(one): one for one in teeth}.values())


def _cost(aim: Aim) -> float:
    return aim.cost
