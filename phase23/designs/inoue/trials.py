"""The tuned path: simulate trials along every branch that some cutoffs in range could take.

With one value for each cutoff, that is the single path of an ordinary simulation.
"""

from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import (
    FULL_TRIAL,
    HORIZONS,
    LEVELS,
    Levels,
    Paths,
    Plan,
    Population,
    Ranges,
    Tally,
    Tree,
)
from phase23.designs.inoue.numerics.chain import Chain, draw_parameters, empty_chain, start_chain
from phase23.designs.inoue.numerics.future import add_future, form_cohorts, horizon_of
from phase23.designs.inoue.numerics.nodes import copy_tally, empty_tally
from phase23.designs.inoue.numerics.posterior import (
    Sampler,
    Window,
    sampler_of,
    superiority,
    window_of,
)
from phase23.designs.inoue.numerics.proposal import fit_proposal
from phase23.designs.inoue.patients import (
    Patients,
    accrual_if_expanded,
    draw_fates,
    entry_times,
    observe,
    tally_patients,
    trial_size,
)
from phase23.designs.inoue.rules import (
    Place,
    empty_ranking,
    expands,
    is_efficacious,
    is_futile,
    rank,
    store,
    store_size,
)
from phase23.stats.accrual import Accrual
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import subkey


class Forecaster(NamedTuple):
    """A design, with the work space for its predictive probabilities."""

    tree: Tree
    plan: Plan
    ranges: Ranges
    lazy: bool  # draw only as many data sets as the decision needs
    windows: Floats  # a Window for each look
    sampler: Sampler
    chain: Chain
    future: Tally


class Moment(NamedTuple):
    place: Place
    now: float
    accrual: Accrual  # if phase III is decided by now
    key: np.uint64  # the trial's


def forecaster_of(tree: Tree, plan: Plan, ranges: Ranges, lazy: bool) -> Forecaster:
    work_space = sampler_of(tree), empty_chain(tree), empty_tally(tree)
    ends = zip(ranges.low.superiority / LEVELS, ranges.high.superiority / LEVELS, strict=True)
    windows = np.array([window_of(low, high) for low, high in ends])
    return Forecaster(tree, plan, ranges, lazy, windows, *work_space)


@kernel
def record_trials(forecaster: Forecaster, truth: Population, keys: Array, paths: Paths) -> None:
    tree, plan, ranges = forecaster.tree, forecaster.plan, forecaster.ranges
    for trial, key in enumerate(keys):
        fates = draw_fates(tree, plan, truth, key)
        for branch in range(plan.phase2_looks):
            fork = Place(trial, branch, branch)
            accrual = accrual_if_expanded(plan, plan.looks[branch])
            entry = entry_times(accrual, fates.clock)
            for look in range(branch, len(plan.looks)):
                place, now = Place(trial, branch, look), plan.looks[look]
                patients = observe(tree, fates, entry, now)
                ranking = forecast(forecaster, patients, Moment(place, now, accrual, key))
                store(paths, place, ranking, ranges.low)
                store_size(paths, place, trial_size(tree, fates, patients.entry, now))
                if _must_stop(paths, place, ranges) or not expands(paths, fork, ranges.low):
                    break
            if _must_stop(paths, fork, ranges) or expands(paths, fork, ranges.high):
                break


@kernel(borrow=True)
def _must_stop(paths: Paths, place: Place, ranges: Ranges) -> bool:
    return is_efficacious(paths, place, ranges.high) or is_futile(paths, place, ranges.low)


@kernel
def forecast(forecaster: Forecaster, patients: Patients, moment: Moment) -> Levels:
    """The ranked φ1 and φ2 of equation 11, over draws from the posterior predictive.

    A data set that cannot change any decision in range is not drawn, and is ranked as 0.
    """
    tree, plan, ranges, lazy, windows, sampler, chain, future = forecaster
    look = moment.place.look
    low, high = ranges.low.superiority[look], ranges.high.superiority[look]
    key = subkey(moment.key, 1 + look)
    tally = tally_patients(tree, patients)
    cohorts = form_cohorts(tree, plan, patients, moment.accrual, moment.now)
    fit_proposal(tree, tally, sampler.fit)
    start_chain(tree, tally, chain, sampler.fit.mode, subkey(key, 0))

    ranking = empty_ranking(plan.draws)
    window = _window_at(windows, look)
    fewest, most = np.zeros(HORIZONS, np.int64), np.full(HORIZONS, plan.draws)  # successes
    for draw in range(plan.draws):
        needed = _undecided(fewest, most, ranges, moment.place) if lazy else (True, True)
        if not (needed[0] or needed[1]):
            break
        draw_parameters(tree, tally, chain)
        for which in range(HORIZONS):
            if needed[which]:
                copy_tally(tally, future)
                horizon = horizon_of(plan, moment.now, which)
                noise = subkey(key, 1 + HORIZONS * draw + which)
                add_future(tree, cohorts, horizon, chain.values, future, noise)
                # One key for all: where nothing more can happen, all data sets get the same φ.
                level = rank(ranking, which, draw, superiority(tree, future, window, sampler, key))
                fewest[which] += level > high
                most[which] -= level <= low
    return ranking


@kernel(inline=True, borrow=True)
def _window_at(windows: Floats, look: int) -> Window:
    low, high, z_low, z_high, tolerance = windows[look]
    return Window(low, high, z_low, z_high, tolerance)


@kernel(inline=True, borrow=True)
def _undecided(fewest: Ints, most: Ints, ranges: Ranges, place: Place) -> tuple[bool, bool]:
    """For each horizon, whether more data sets could still change a decision."""
    low, high, look = ranges.low, ranges.high, place.look
    efficacy = _open(fewest, most, low.efficacy[look], high.efficacy[look], low.efficacy_on_both)
    hope = _open(fewest, most, low.hope[look], high.hope[look], not low.futility_on_both)
    expand = (
        look == place.branch
        and fewest[FULL_TRIAL] < high.expand[look]
        and most[FULL_TRIAL] >= low.expand[look]
    )
    return efficacy[0] or hope[0], efficacy[1] or hope[1] or expand


@kernel(inline=True, borrow=True)
def _open(fewest: Ints, most: Ints, low: int, high: int, on_both: bool) -> tuple[bool, bool]:
    """Which horizons matter yet to a rule that asks both, or either, for low to high successes."""
    reached = fewest[0] >= high, fewest[1] >= high
    missed = most[0] < low, most[1] < low
    if (missed[0] or missed[1]) if on_both else (reached[0] or reached[1]):
        return False, False
    return not (reached[0] or missed[0]), not (reached[1] or missed[1])
