"""How many trials a confirmation gets: as few as bring the design near enough to the optimum."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phase23.evaluation.space import Values
from phase23.search.aim import NO_SHORTFALL, Aim, Effort, Target

MARGINS_SHARE = 0.45  # of `within`; the rest is for the errors of the search itself
# Where trials are cheap, a search has at least so many, since its model is no surer than they are.
LEAST_SHARE, ENOUGH = 1 / 8, 400_000  # of the most, and in all
USUAL = 0.02  # the `within` for which that holds
GROWTH = 2**0.25  # from one total that is considered to the next
HOPELESS = 8  # standard errors beyond a limit, from which more trials cannot help
SPARE, MOST_SPARE = 1.5, 0.04  # more trials for a scenario: of its own, and of all
MOST_SURPLUS = 3  # times the trials that a design needs, where the total leaves more
ROUNDED_TO = 1000


def least_effort(
    target: Target, within: float, most: float, among: Sequence[Values] = ({},)
) -> Effort:
    """The least with which the margins cost little enough, or else `most` trials.

    Each item of `among` is a choice of values to hold, such as a tooth.
    """

    def solved(target: Target) -> Aim:
        return min(map(target.solve, among), key=lambda aim: aim.cost)

    least = target.effort.least
    fewest = max(sum(least.values()), min(LEAST_SHARE * most, ENOUGH) * (USUAL / within) ** 2)
    steps = max(math.ceil(math.log(most / fewest, GROWTH)), 0)
    efforts = [Effort(least, most / GROWTH**step) for step in reversed(range(steps + 1))]
    best = solved(replace(target, errors=0, effort=Effort(least)))

    def suffices(effort: Effort) -> bool:
        if not best.is_feasible:
            evenly = Effort(dict.fromkeys(least, effort.total / len(least)))
            return not solved(replace(target, errors=-HOPELESS, effort=evenly)).is_feasible
        aim = solved(replace(target, effort=effort))
        return aim.is_feasible and aim.cost - best.cost <= MARGINS_SHARE * within

    return efforts[min(bisect.bisect_left(efforts, True, key=suffices), steps)]


def confirming_trials(target: Target, aim: Aim) -> dict[str, int]:
    """By scenario, so that the limits that need many are kept by as many standard errors each.

    A limit that needs few gets some more, since it should not fail by chance as often as those.
    """
    least, total = target.effort
    if not (total and aim.is_feasible and target.errors):
        unit = ROUNDED_TO if total else 1
        return {name: unit * round(count / unit) for name, count in aim.trials.items()}
    spreads = target.errors * target.rows.deviations
    slacks = spreads @ np.array([*aim.trials.values()]) ** -0.5 - aim.excesses
    needed = np.square(spreads / np.maximum(slacks, NO_SHORTFALL)[:, None]).max(axis=0, initial=0)
    trials = needed * min(max(total / max(needed.sum(), 1), 1), MOST_SURPLUS)
    trials += np.minimum(SPARE * trials, MOST_SPARE * total)
    return {
        name: ROUNDED_TO * math.ceil(max(count, fewest) / ROUNDED_TO)
        for (name, fewest), count in zip(least.items(), trials.tolist(), strict=True)
    }
