"""The rules of section 5. Simulation, the reference method and `analyze` all decide here."""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import (
    FOLLOW_UP,
    FULL_TRIAL,
    HORIZONS,
    LEVELS,
    Cutoffs,
    Endings,
    Levels,
    Paths,
    Ruling,
)


class Place(NamedTuple):
    """A look in the paths. The trial is yet to expand if `look` equals `branch`."""

    trial: int
    branch: int
    look: int


@kernel
def empty_ranking(draws: int) -> Levels:
    """Item m of a horizon is to be its mth largest φ. At least 0 data sets always succeed."""
    ranking = np.zeros((HORIZONS, draws + 2), np.uint16)
    ranking[FOLLOW_UP, 0] = ranking[FULL_TRIAL, 0] = LEVELS + 1
    return ranking


@kernel(borrow=True)
def rank(ranking: Levels, horizon: int, drawn: int, probability: float) -> int:
    """Insert the φ of one more data set after `drawn` others, and return its level."""
    level = min(max(math.ceil(probability * LEVELS - 1e-6), 0), LEVELS)
    spot = drawn + 1
    while ranking[horizon, spot - 1] < level:
        ranking[horizon, spot] = ranking[horizon, spot - 1]
        spot -= 1
    ranking[horizon, spot] = level
    return level


@kernel(borrow=True)
def store(paths: Paths, place: Place, ranking: Levels, cutoffs: Cutoffs) -> None:
    """Keep what the rules read: of the two horizons, the lower or the higher (equations 12, 13)."""
    trial, branch, look = place
    draws = ranking.shape[1] - 2
    for misses in range(paths.efficacy.shape[3]):
        pair = ranking[FOLLOW_UP, draws - misses], ranking[FULL_TRIAL, draws - misses]
        level = min(pair) if cutoffs.efficacy_on_both else max(pair)
        paths.efficacy[trial, branch, look, misses] = level
    for needed in range(paths.hope.shape[3]):
        pair = ranking[FOLLOW_UP, needed], ranking[FULL_TRIAL, needed]
        level = max(pair) if cutoffs.futility_on_both else min(pair)
        paths.hope[trial, branch, look, needed] = level
    if look == branch:
        for needed in range(draws + 1):
            paths.expand[trial, branch, needed] = ranking[FULL_TRIAL, needed]


@kernel(borrow=True)
def store_size(paths: Paths, place: Place, counts: tuple[int, int, int]) -> None:
    size = paths.size[place.trial, place.branch, place.look]
    size[0], size[1], size[2] = counts


@kernel(inline=True, borrow=True)
def is_efficacious(paths: Paths, place: Place, cutoffs: Cutoffs) -> bool:
    trial, branch, look = place
    misses = paths.expand.shape[2] - 1 - cutoffs.efficacy[look]
    return paths.efficacy[trial, branch, look, misses] > cutoffs.superiority[look]


@kernel(inline=True, borrow=True)
def is_futile(paths: Paths, place: Place, cutoffs: Cutoffs) -> bool:
    trial, branch, look = place
    return paths.hope[trial, branch, look, cutoffs.hope[look]] <= cutoffs.superiority[look]


@kernel(inline=True, borrow=True)
def expands(paths: Paths, place: Place, cutoffs: Cutoffs) -> bool:
    trial, branch, look = place
    if cutoffs.always_expand and look == len(cutoffs.expand) - 1:
        return True
    return paths.expand[trial, branch, cutoffs.expand[look]] > cutoffs.superiority[look]


@kernel(borrow=True)
def apply_rules(paths: Paths, place: Place, cutoffs: Cutoffs) -> Ruling:
    """Stopping is judged before expansion."""
    if is_efficacious(paths, place, cutoffs):
        return Ruling.EFFICACY
    if place.look == len(cutoffs.efficacy) - 1:
        return Ruling.INCONCLUSIVE
    if is_futile(paths, place, cutoffs):
        return Ruling.FUTILITY
    if place.look > place.branch:
        return Ruling.CONTINUE
    if expands(paths, place, cutoffs):
        return Ruling.EXPAND
    return Ruling.UNEXPANDED if place.look == len(cutoffs.expand) - 1 else Ruling.CONTINUE


@kernel(inline=True)
def goes_on(ruling: Ruling) -> bool:
    return ruling in (Ruling.CONTINUE, Ruling.EXPAND)


@kernel(inline=True)
def next_place(place: Place, ruling: Ruling) -> Place:
    waits = place.look == place.branch and ruling == Ruling.CONTINUE
    return Place(place.trial, place.branch + waits, place.look + 1)


@kernel
def follow_paths(paths: Paths, cutoffs: Cutoffs) -> Endings:
    trials = len(paths.size)
    branch, look = np.empty(trials, np.int64), np.empty(trials, np.int64)
    endings = Endings(branch, look, np.empty(trials, np.int64), np.empty((3, trials), np.int64))
    for trial in range(trials):
        place = Place(trial, 0, 0)
        ruling = apply_rules(paths, place, cutoffs)
        while goes_on(ruling):
            place = next_place(place, ruling)
            ruling = apply_rules(paths, place, cutoffs)
        branch[trial], look[trial] = place.branch, place.look
        endings.ruling[trial] = ruling.value
        for item in range(3):
            endings.size[item, trial] = paths.size[trial, place.branch, place.look, item]
    return endings
