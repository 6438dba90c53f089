"""The tuned path: simulate trials along every branch that some cutoffs in range could take.

With one value for each cutoff, that is the single path of an ordinary simulation.
"""

from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import (
    HORIZONS,
    LEVELS,
    Levels,
    Paths,
    Ranges,
    SufficientData,
    Tree,
    TrialPlan,
    TrueModel,
)
from phase23.designs.inoue.numerics.counting import (
    NO_HORIZON,
    any_data_set,
    count_data_set,
    next_data_set,
    no_counts,
    position_of,
)
from phase23.designs.inoue.numerics.future import add_future, form_cohorts, horizon_of
from phase23.designs.inoue.numerics.nodes import copy_tally, empty_tally
from phase23.designs.inoue.numerics.parameters import Draws, draw_parameters, empty_draws
from phase23.designs.inoue.numerics.posterior import (
    Sampler,
    Window,
    sampler_of,
    superiority,
    window_of,
)
from phase23.designs.inoue.patients import (
    KnownPatients,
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
from phase23.stats.arrays import Array, Floats
from phase23.stats.draws import subkey
from phase23.stats.sorting import sort_order


class Forecaster(NamedTuple):
    """A design, with the work space for its predictive probabilities."""

    tree: Tree
    plan: TrialPlan
    ranges: Ranges
    lazy: bool  # draw only as many data sets as the decision needs
    windows: Floats  # a Window for each look
    sampler: Sampler
    parameters: Draws
    future: SufficientData


class TrialAtLook(NamedTuple):
    place: Place
    now: float
    accrual: Accrual  # if phase III is decided by now
    key: np.uint64  # the trial's


def forecaster_of(tree: Tree, plan: TrialPlan, ranges: Ranges, lazy: bool) -> Forecaster:
    work_space = sampler_of(tree), empty_draws(tree, plan.draws), empty_tally(tree)
    ends = zip(ranges.low.superiority / LEVELS, ranges.high.superiority / LEVELS, strict=True)
    windows = np.array([window_of(low, high) for low, high in ends])
    return Forecaster(tree, plan, ranges, lazy, windows, *work_space)


@kernel
def record_trials(forecaster: Forecaster, truth: TrueModel, keys: Array, paths: Paths) -> None:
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
                ranking = forecast(forecaster, patients, TrialAtLook(place, now, accrual, key))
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
def forecast(forecaster: Forecaster, patients: KnownPatients, moment: TrialAtLook) -> Levels:
    """The ranked φ1 and φ2 of equation 11, over draws from the posterior predictive.

    A data set that cannot change any decision in range is not drawn, and is ranked as 0.
    """
    tree, plan, ranges, lazy, windows, sampler, parameters, future = forecaster
    look = moment.place.look
    low, high = ranges.low.superiority[look], ranges.high.superiority[look]
    key, window = subkey(moment.key, 1 + look), _window_at(windows, look)
    tally = tally_patients(tree, patients)
    cohorts = form_cohorts(tree, plan, patients, moment.accrual, moment.now)
    draw_parameters(tree, tally, sampler, parameters, subkey(key, 0))
    worst_first = sort_order(parameters.benefit)

    ranking, counts = empty_ranking(plan.draws), no_counts(plan.draws)
    while True:
        choice = next_data_set(counts, ranges, moment.place) if lazy else any_data_set(counts)
        if choice.horizon == NO_HORIZON:
            return ranking
        which, draw = choice.horizon, worst_first[position_of(counts, choice)]
        copy_tally(tally, future)
        horizon = horizon_of(plan, moment.now, which)
        noise = subkey(key, 1 + HORIZONS * draw + which)
        add_future(tree, cohorts, horizon, parameters.values[draw], future, noise)
        # One key for all: where nothing more can happen, all data sets get the same φ.
        probability = superiority(tree, future, window, sampler, key)
        level = rank(ranking, which, counts.drawn[which], probability)
        count_data_set(counts, choice, level > high, level <= low)


@kernel(inline=True, borrow=True)
def _window_at(windows: Floats, look: int) -> Window:
    low, high, z_low, z_high, tolerance = windows[look]
    return Window(low, high, z_low, z_high, tolerance)
