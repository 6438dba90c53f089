"""The closed test with Dunnett's scores and the inverse normal method, by its weakest sets.

A set's score rests on its largest Z in each stage, and falls as it gains members. So of the sets
with the same largest Z only the fullest counts. Those are found by fixing the later stages'
largest Z, and taking the hypotheses that stay below them in the order of their Z in stage 1.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.maximum import HIGHEST, LOWEST, STEP


@kernel
def lowest_scores(
    z: Floats, selected: Bools, went_on: Bools, settled: Bools, tables: Floats, weights: Floats
) -> Floats:
    """Of the sets that hold each selected hypothesis, by hypothesis and trial.

    `z` is finite, and goes by stage first, as do the `weights` and Dunnett's `tables`.
    """
    stages, hypotheses, trials = z.shape
    lowest = np.where(selected, math.inf, -math.inf)
    order, leaders = np.empty(hypotheses, np.int64), np.empty(hypotheses, np.int64)
    members, scores = np.empty(hypotheses, np.int64), np.zeros(hypotheses)
    ceiling, largest = np.empty(stages), np.empty(stages)
    for trial in range(trials):
        unsettled, contenders = _rank(z, selected, settled, trial, order, leaders)
        code = int(stages > 1)  # its bits are those of the `leaders` that set the ceilings
        while code < 1 << contenders:
            chosen = _ceilings(z, trial, leaders, code, ceiling)
            size, later_size, later = 0, 0, 0.0
            for place in range(unsettled):
                one, is_below = order[place], True
                for stage in range(1, stages):
                    is_below &= z[stage, one, trial] <= ceiling[stage]
                if not is_below:
                    continue
                if went_on[one, trial]:
                    later_size, later = later_size + 1, 0.0
                    for stage in range(1, stages):
                        own = z[stage, one, trial]
                        largest[stage] = own if later_size == 1 else max(largest[stage], own)
                        later += weights[stage] * _score(tables, stage, later_size, largest[stage])
                if later_size:
                    scores[size] = later + weights[0] * _score(
                        tables, 0, size + 1, z[0, one, trial]
                    )
                members[size], size = one, size + 1
            _lower(lowest, trial, members, scores, size)
            if stages == 1:
                break
            code += code & -code if chosen == stages - 1 else 1  # at most one for each stage
    return lowest


@kernel(inline=True, borrow=True)
def _rank(
    z: Floats, selected: Bools, settled: Bools, trial: int, order: Ints, leaders: Ints
) -> tuple[int, int]:
    """List the unsettled hypotheses by their Z of stage 1, and the selected ones. Counts both."""
    unsettled = contenders = 0
    for one in range(len(order)):
        if not settled[one, trial]:
            own, place = z[0, one, trial], 0
            for other in range(len(order)):
                rival = z[0, other, trial]
                is_behind = (rival < own) | ((rival == own) & (other < one))
                place += is_behind & (not settled[other, trial])
            order[place], leaders[contenders] = one, one
            unsettled, contenders = unsettled + 1, contenders + selected[one, trial]
    return unsettled, contenders


@kernel(inline=True, borrow=True)
def _ceilings(z: Floats, trial: int, leaders: Ints, code: int, ceiling: Floats) -> int:
    """Set each stage's to the largest Z of these leaders. Gives their number."""
    chosen = slot = 0
    while code >> slot:
        if code >> slot & 1:
            for stage in range(1, len(z)):
                own = z[stage, leaders[slot], trial]
                ceiling[stage] = max(ceiling[stage], own) if chosen else own
            chosen += 1
        slot += 1
    return chosen


@kernel(inline=True, borrow=True)
def _lower(lowest: Floats, trial: int, members: Ints, scores: Floats, size: int) -> None:
    """Each member is in its own set and in all later ones."""
    score = math.inf
    for place in range(size - 1, -1, -1):
        score = min(score, scores[place])
        lowest[members[place], trial] = min(lowest[members[place], trial], score)


@kernel(inline=True, borrow=True)
def _score(tables: Floats, stage: int, arms: int, z: float) -> float:
    """As `Dunnett.score`."""
    inside = min(max(z, LOWEST), HIGHEST - STEP)
    place = (inside - LOWEST) / STEP
    node = np.uint64(place)
    below, above = tables[stage, arms - 1, node], tables[stage, arms - 1, node + np.uint64(1)]
    return float(below + (place - node) * (above - below) + (z - inside))
