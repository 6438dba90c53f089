"""Which future data set to draw next, so that a look's decision is fixed after few of them.

A rule asks whether the successes among a look's data sets reach some number. The answer does not
depend on the order in which they are drawn. So the parameter draws are sorted by their benefit, and
taken from the end that is likelier to settle the rule: the best for successes, the worst for
failures. Drawing stops when no result of the rest could change a decision.
"""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import FOLLOW_UP, FULL_TRIAL, HORIZONS, Ranges
from phase23.designs.inoue.rules import Place
from phase23.stats.arrays import Ints

NO_HORIZON = -1


class Counts(NamedTuple):
    """Of data sets, by horizon. Where `superiority` has a range, some neither succeed nor fail."""

    drawn: Ints
    from_best: Ints  # of those
    successes: Ints
    failures: Ints
    draws: int  # in all


class NextDraw(NamedTuple):
    horizon: int  # NO_HORIZON if nothing more is needed
    best: bool  # take the best of its remaining parameter draws, not the worst


@kernel
def no_counts(draws: int) -> Counts:
    zeros = np.zeros((4, HORIZONS), np.int64)
    return Counts(zeros[0], zeros[1], zeros[2], zeros[3], draws)


@kernel(inline=True, borrow=True)
def position_of(counts: Counts, choice: NextDraw) -> int:
    """Of the chosen parameter draw, counted from the worst."""
    from_best = counts.from_best[choice.horizon]
    return counts.draws - 1 - from_best if choice.best else counts.drawn[choice.horizon] - from_best


@kernel(inline=True, borrow=True)
def count_data_set(counts: Counts, choice: NextDraw, succeeds: bool, fails: bool) -> None:
    counts.drawn[choice.horizon] += 1
    counts.from_best[choice.horizon] += choice.best
    counts.successes[choice.horizon] += succeeds
    counts.failures[choice.horizon] += fails


@kernel(inline=True, borrow=True)
def any_data_set(counts: Counts) -> NextDraw:
    """The next, where all are to be drawn."""
    for horizon in range(HORIZONS):
        if counts.drawn[horizon] < counts.draws:
            return NextDraw(horizon, True)
    return NextDraw(NO_HORIZON, False)


@kernel(inline=True, borrow=True)
def next_data_set(counts: Counts, ranges: Ranges, place: Place) -> NextDraw:
    """For the first rule that some cutoffs in range leave unsettled."""
    low, high, look = ranges.low, ranges.high, place.look
    choice = NextDraw(NO_HORIZON, False)
    if look < len(low.hope) - 1:  # the last look has no futility rule
        choice = _for_rule(counts, low.hope[look], high.hope[look], not low.futility_on_both)
    if choice.horizon == NO_HORIZON and look == place.branch:
        choice = _for_horizon(counts, FULL_TRIAL, low.expand[look], high.expand[look])
    if choice.horizon == NO_HORIZON:
        choice = _for_rule(counts, low.efficacy[look], high.efficacy[look], low.efficacy_on_both)
    return choice


@kernel(inline=True, borrow=True)
def _for_rule(counts: Counts, low: int, high: int, on_both: bool) -> NextDraw:
    """For a rule that asks both horizons, or either, for between `low` and `high` successes."""
    successes, failures, draws = counts.successes, counts.failures, counts.draws
    if on_both:  # one horizon that falls short settles it
        settled = max(failures[FOLLOW_UP], failures[FULL_TRIAL]) > draws - low
        first = FOLLOW_UP if successes[FOLLOW_UP] <= successes[FULL_TRIAL] else FULL_TRIAL
    else:  # one that has enough settles it
        settled = max(successes[FOLLOW_UP], successes[FULL_TRIAL]) >= high
        first = FOLLOW_UP if failures[FOLLOW_UP] < failures[FULL_TRIAL] else FULL_TRIAL
    if settled:
        return NextDraw(NO_HORIZON, False)
    choice = _for_horizon(counts, first, low, high)
    if choice.horizon == NO_HORIZON:
        choice = _for_horizon(counts, FOLLOW_UP + FULL_TRIAL - first, low, high)
    return choice


@kernel(inline=True, borrow=True)
def _for_horizon(counts: Counts, horizon: int, low: int, high: int) -> NextDraw:
    successes_to_go = high - counts.successes[horizon]
    failures_to_go = counts.draws - low + 1 - counts.failures[horizon]
    if successes_to_go <= 0 or failures_to_go <= 0 or counts.drawn[horizon] == counts.draws:
        return NextDraw(NO_HORIZON, False)
    return NextDraw(horizon, successes_to_go <= failures_to_go)
