"""The paper's algorithm (sections 3.3 and 6.2): a Gibbs sampler nested inside a Gibbs sampler.

Every look draws all its future data sets, patient by patient, and runs a new chain on each.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.inoue.model import (
    DROPPED_OUT,
    EXPERIMENTAL,
    FOLLOWED,
    HORIZONS,
    OUTCOME_MISSING,
    STANDARD,
    Attrition,
    Cutoffs,
    Levels,
    Paths,
    SufficientData,
    Tree,
    TrialPlan,
    TrueModel,
)
from phase23.designs.inoue.numerics.future import Continuation, horizon_of
from phase23.designs.inoue.numerics.nodes import (
    cell_of,
    count_below,
    first_effect,
    first_share,
    hazard_with,
    share_of,
    stratum_risk,
    weigh_exposure,
)
from phase23.designs.inoue.patients import (
    KnownPatients,
    accrual_if_expanded,
    draw_category,
    draw_fates,
    entry_times,
    estimate_losses,
    observe,
    tally_patients,
    trial_size,
)
from phase23.designs.inoue.rules import (
    Place,
    apply_rules,
    empty_ranking,
    goes_on,
    next_place,
    rank,
    store,
    store_size,
)
from phase23.stats.accrual import Accrual, enrolled_by
from phase23.stats.arrays import Array, Floats
from phase23.stats.draws import Stream, exponential, gamma, open_stream, subkey, uniform

_LEAST = 1e-100  # of a parameter: vague priors would underflow, and a product of three still fits
_enrolled_by = kernel(inline=True, borrow=True)(enrolled_by)


class Gibbs(NamedTuple):
    draws: int
    burn_in: int
    thin: int


class Reference(NamedTuple):
    tree: Tree
    plan: TrialPlan
    cutoffs: Cutoffs
    gibbs: Gibbs


@kernel
def reference_trials(design: Reference, truth: TrueModel, keys: Array, paths: Paths) -> None:
    tree, plan, cutoffs, _ = design
    for trial in range(len(keys)):
        fates = draw_fates(tree, plan, truth, keys[trial])
        stream = open_stream(subkey(keys[trial], 1))
        place = Place(trial, 0, 0)
        while True:
            now = plan.looks[place.look]
            accrual = accrual_if_expanded(plan, plan.looks[place.branch])
            patients = observe(tree, fates, entry_times(accrual, fates.clock), now)
            store(paths, place, forecast(design, patients, accrual, now, stream), cutoffs)
            store_size(paths, place, trial_size(tree, fates, patients.entry, now))
            ruling = apply_rules(paths, place, cutoffs)
            if not goes_on(ruling):
                break
            place = next_place(place, ruling)


@kernel
def forecast(
    design: Reference, patients: KnownPatients, accrual: Accrual, now: float, stream: Stream
) -> Levels:
    tree, plan, _, gibbs = design
    outer = Gibbs(plan.draws, gibbs.burn_in, gibbs.thin)
    parameters = sample_posterior(tree, tally_patients(tree, patients), outer, stream)
    ranking, losses = empty_ranking(plan.draws), estimate_losses(patients)
    for draw in range(plan.draws):
        for which in range(HORIZONS):
            horizon = horizon_of(plan, now, which)
            future = enrol(plan, patients, accrual, now, horizon, stream)
            follow(tree, future, now + horizon.time, parameters[draw], losses, stream)
            sample = sample_posterior(tree, tally_patients(tree, future), gibbs, stream)
            rank(ranking, which, draw, share_superior(tree, sample))
    return ranking


@kernel
def sample_posterior(tree: Tree, tally: SufficientData, gibbs: Gibbs, stream: Stream) -> Floats:
    """By draw and node. The chain starts with λ, γ, η and β all 1."""
    nodes = len(tree.shape)
    sample = np.empty((gibbs.draws, nodes))
    values, exposure, shapes = np.ones(nodes), np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        shapes[node] = tree.shape[node] + count_below(tree, tally, node)
    for draw in range(gibbs.draws):
        for _ in range(gibbs.thin + (0 if draw else gibbs.burn_in)):
            _sweep(tree, tally, shapes, values, exposure, stream)
        _draw_pi(tree, shapes, values, stream)
        for node in range(nodes):
            sample[draw, node] = values[node]
    return sample


@kernel(inline=True, borrow=True)
def _sweep(
    tree: Tree,
    tally: SufficientData,
    shapes: Floats,
    values: Floats,
    hazard: Floats,
    stream: Stream,
) -> None:
    """Draw each of λ, γ, η and β from its gamma full conditional."""
    weigh_exposure(tree, tally, values, hazard)
    # Turn the rates into the parameters, and each cell's exposure into the hazard that its
    # parameter multiplies, over its parent's rate.
    for cell in range(first_share(tree) - 1, 1, -1):
        values[cell] /= values[tree.parent[cell]]
        hazard[tree.parent[cell]] += values[cell] * hazard[cell]
    for cell in range(first_share(tree)):
        parent = values[tree.parent[cell]] if cell > 1 else 1.0
        parameter = gamma(stream, shapes[cell]) / (tree.rate[cell] + parent * hazard[cell])
        values[cell] = parent * max(parameter, _LEAST)
    for effect in range(first_effect(tree), len(values)):
        rate = tree.rate[effect] + hazard_with(tree, tally, values, effect)
        values[effect] = gamma(stream, shapes[effect]) / rate


@kernel(inline=True, borrow=True)
def _draw_pi(tree: Tree, shapes: Floats, values: Floats, stream: Stream) -> None:
    for arm in range(2):
        shares = range(share_of(tree, arm, 1), share_of(tree, arm, tree.states))
        total = 0.0
        for share in shares:
            if len(tree.fixed_pi):
                values[share] = tree.fixed_pi[share - first_share(tree)]
            else:
                values[share] = max(gamma(stream, shapes[share]), _LEAST)
            total += values[share]
        for share in shares:
            values[share] /= total


@kernel(borrow=True)
def share_superior(tree: Tree, sample: Floats) -> float:
    wins = 0
    for values in sample:
        wins += _mean_survival(tree, values, EXPERIMENTAL) > _mean_survival(tree, values, STANDARD)
    return wins / len(sample)


@kernel(inline=True, borrow=True)
def _mean_survival(tree: Tree, values: Floats, arm: int) -> float:
    early, later = values[cell_of(tree, arm, 0)], 0.0
    for state in range(1, tree.states):
        later += values[share_of(tree, arm, state)] / values[cell_of(tree, arm, state)]
    hazard = early * tree.outcome_time
    return -math.expm1(-hazard) / early + math.exp(-hazard) * later


@kernel
def enrol(
    plan: TrialPlan,
    patients: KnownPatients,
    accrual: Accrual,
    now: float,
    horizon: Continuation,
    stream: Stream,
) -> KnownPatients:
    """A copy of the patients, and those yet to come in the smallest blocks, each in a stratum."""
    known = len(patients.arm)
    size = max(plan.max_patients, known) if horizon.enrols else known
    arm, stratum = np.empty(size, np.int64), np.empty(size, np.int64)
    state, time, died = np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.bool_)
    clock, start = np.zeros(size), _enrolled_by(accrual, now)
    lost, left, treated = np.full(size, FOLLOWED), 0, 0  # the places left in the block
    for new in range(known, size):
        clock[new] = start + new - known + 0.5
        opens_block = left == 0
        if opens_block:
            left, treated = plan.ratio[0] + plan.ratio[1], plan.ratio[EXPERIMENTAL]
        arm[new] = uniform(stream) * left < treated if left > 1 else treated > 0
        stratum[new] = draw_category(stream, plan.strata) if opens_block else stratum[new - 1]
        left, treated = left - 1, treated - arm[new]
    entry = entry_times(accrual, clock)
    for old in range(known):
        entry[old], time[old] = patients.entry[old], patients.time[old]
        arm[old], stratum[old] = patients.arm[old], patients.stratum[old]
        state[old], died[old] = patients.state[old], patients.died[old]
        lost[old] = patients.lost[old]
    return KnownPatients(entry, arm, stratum, state, time, died, lost)


@kernel(borrow=True)
def follow(
    tree: Tree,
    patients: KnownPatients,
    until: float,
    values: Floats,
    losses: Attrition,
    stream: Stream,
) -> None:
    """Let those still followed go on until a calendar time."""
    for patient in range(len(patients.arm)):
        time, end = patients.time[patient], until - patients.entry[patient]
        if patients.died[patient] or patients.lost[patient] != FOLLOWED or end <= time:
            continue
        arm, state = patients.arm[patient], patients.state[patient]
        risk = stratum_risk(tree, values, patients.stratum[patient])
        death = time + exponential(stream) / (risk * values[cell_of(tree, arm, state)])
        hazard, missing = losses.dropout[arm], losses.missing[arm]
        dropout = time + exponential(stream) / hazard if hazard else math.inf
        end = min(end, dropout)
        if state == 0 and min(death, end) >= tree.outcome_time:
            if missing and uniform(stream) < missing:
                patients.time[patient], patients.lost[patient] = tree.outcome_time, OUTCOME_MISSING
                continue
            pi = values[share_of(tree, arm, 1) : share_of(tree, arm, tree.states)]
            state = patients.state[patient] = 1 + draw_category(stream, pi)
            rate = risk * values[cell_of(tree, arm, state)]
            death = tree.outcome_time + exponential(stream) / rate
        patients.time[patient], patients.died[patient] = min(death, end), death <= end
        patients.lost[patient] = DROPPED_OUT if dropout == min(death, end) else FOLLOWED
