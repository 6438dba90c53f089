"""Simulated trials: the loop on a sampler, with a plan's branch, and the estimates at their end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.history import History, deciding_look, ending
from phase23.trial.loop import Held, Sampler, run
from phase23.trial.plan import Plan
from phase23.trial.samplers.population import Keys
from phase23.trial.snapshot import Snapshot
from phase23.trial.steps import at_fork, steps_of
from phase23.trial.testing.estimation import Leader
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.test import Test
from phase23.trial.truth import Truth

# The estimates that are recorded. Those with a value alone have no interval.
ESTIMATES = ("adjusted", "naive", "shrinkage")


class Leaders(NamedTuple):
    """Of a batch of trials, on a plan or on its branch."""

    test: Test
    looks: Ints  # by trial, where its estimates are made; -1 if not on this path
    by_look: Mapping[int, Leader]  # of those trials
    counts: Floats  # by trial, the outcomes or events there; only where a single Z is tested


class Path(NamedTuple):
    """The looks of a plan, or of its branch."""

    held: Sequence[Held]
    stages: Mapping[int, Sequence[Stage]]  # the first endpoint's, at the looks with a bound


def simulate(plan: Plan, truth: Truth, keys: Keys, estimating: bool = False) -> History:
    scenario = plan.scenario(truth)
    sampler = plan.sampler(scenario)

    def read(source: Sampler, _rows: slice) -> tuple[History, list[Leaders]]:
        held = run(steps_of(plan), source)
        history, paths = history_of(plan, held)
        leaders = list(_leaders(plan, history, paths)) if estimating else []
        if estimating and plan.tests[0].checks_repeated:
            effects = scenario.effects(plan.tests[0].endpoint.name).values
            covered = _repeated_coverage(paths[0], leaders[0], effects)
            history = replace(history, estimates={"repeated": covered})
        if not (plan.defers or all(one.is_binding for one in plan.with_branch)):
            unbound, _ = history_of(plan, run(steps_of(plan, binding_only=True), source), True)
            history = replace(history, unbound=unbound)
        return history, leaders

    histories, leaders = zip(*sampler.batches(plan, scenario, keys, read), strict=True)
    history = History.joined(histories)
    if not estimating:
        return history
    return replace(history, estimates={**history.estimates, **_estimates(leaders)})


def history_of(
    plan: Plan, held: Sequence[Held], binding_only: bool = False
) -> tuple[History, list[Path]]:
    statistic = np.full(
        (len(plan.tests), len(held), *held[0].before.open_hypotheses.shape), -np.inf
    )
    stages = {}
    for index, test in reversed(list(enumerate(plan.tests))):
        stages = {look: test.stages(held[look].before) for look in test.bounded}
        for look, found in stages.items():
            statistic[index, look] = test.statistic(held[look].before, found)
    history, paths = History.of(plan, held, statistic), [Path(held, stages)]
    if plan.branch:
        branch, turned = history_of(plan.branch, branch_looks(plan, held, binding_only))
        return replace(history, branch=branch), paths + turned
    return history, paths


def branch_looks(plan: Plan, held: Sequence[Held], binding_only: bool = False) -> list[Held]:
    """Were every trial to turn off, with the arms that the bounds of that look have left."""
    assert plan.branch
    *earlier, look = held[: plan.branch.common_looks]
    steps = steps_of(plan.branch, binding_only)
    turned = look.turned(at_fork(plan, look), steps[plan.branch.common_looks :])
    return run(steps, turned.sampler, [*earlier, turned])


def leading_rank(test: Test, now: Snapshot, statistic: Floats, among: Bools) -> Floats:
    """Highest for the hypothesis with the largest statistic. Where those tie, Z decides."""
    if len(among) == 1:
        return np.where(among, 0.0, -np.inf)
    z = Comparisons.of(now, test.endpoint.name).z
    return np.where(among, np.maximum(statistic, -100) + 1e-6 * np.arctan(z), -np.inf)


class _Estimated(NamedTuple):
    """Where trials' estimates are made, on a plan or on its branch."""

    test: Test
    statistic: Floats
    looks: Ints  # by trial; -1 if not on this path
    is_open: Bools


def _where_estimated(plan: Plan, history: History) -> list[_Estimated]:
    """Where the first endpoint's test ends. A branch on another endpoint ends it at the turn."""
    test, end = plan.tests[0], ending(plan, history)
    statistics = np.where(end.is_open, history.statistic[0], -np.inf)
    looks = np.minimum(deciding_look(statistics, history.levels_for(plan)[0].own), end.last)
    own = _Estimated(test, history.statistic[0], looks, end.is_open)
    if not (plan.branch and history.branch and plan.branch.tests[0].endpoint == test.endpoint):
        return [own]
    (turned,) = _where_estimated(plan.branch, history.branch)
    turns = end.branches & (looks == end.last)
    return [
        own._replace(looks=np.where(turns, -1, looks)),
        turned._replace(looks=np.where(turns, turned.looks, -1)),
    ]


def _leaders(plan: Plan, history: History, paths: Sequence[Path]) -> Iterator[Leaders]:
    for where, path in zip(_where_estimated(plan, history), paths, strict=False):
        leaders, test, counts = {}, where.test, np.zeros(len(where.looks))
        for look in np.flatnonzero(np.bincount(where.looks + 1)[1:]).tolist():
            now = path.held[look].before
            rank = leading_rank(test, now, where.statistic[look], where.is_open[look])
            leader = test.leader(now, rank, path.stages.get(look))
            leaders[look] = Leader.join([leader], where.looks == look)
            if test.is_single_z:
                counts += now.outcomes(test.endpoint.name).sum(axis=0) * (where.looks == look)
        yield Leaders(test, where.looks, leaders, counts)


def _repeated_coverage(path: Path, found: Leaders, effects: Floats) -> Bools:
    """Whether every repeated interval so far holds the effect of the hypothesis that leads."""
    test, ends, leaders, _ = found
    estimator, covered, leading = test.estimator(test.track), ends >= 0, np.zeros_like(ends)
    for look, leader in leaders.items():
        leading[ends == look] = leader.hypothesis
    for look in (one for one in test.tested if one <= max(leaders)):
        leader, rows = leaders[max(leaders)], ends >= look
        if look < max(leaders):
            rank = (np.arange(len(effects))[:, None] == leading).astype(float)
            leader = Leader.join(
                [test.leader(path.held[look].before, rank, path.stages[look])], rows
            )
        covered[rows] &= estimator.covers(leader, look, effects[leader.hypothesis])
    return covered


def _estimates(batches: Sequence[Sequence[Leaders]]) -> dict[str, Array]:
    """Each with its limits, by trial; NaN where the data hold next to no information."""
    trials = sum(len(batch[0].looks) for batch in batches)
    found: dict[str, Array] = {name: np.full((3, trials), np.nan) for name in ESTIMATES}
    found["leader"] = np.zeros(trials, np.int64)
    for path in zip(*batches, strict=True):
        test, looks = path[0].test, np.concatenate([one.looks for one in path])
        estimator = test.estimator(test.track)
        counts = np.concatenate([one.counts for one in path])
        for look in sorted({look for one in path for look in one.by_look}):
            leader = Leader.join([one.by_look[look] for one in path if look in one.by_look])
            informed = leader.is_informed
            rows = np.flatnonzero(looks == look)[informed]
            if len(rows):
                own = slice(None) if len(rows) == trials else rows
                leader = leader if informed.all() else Leader.join([leader], informed)
                if test.is_single_z:
                    tested = leader.whole.as_simulated(counts[own], test.plan.allocation)
                    estimator = replace(estimator, tested=tested)
                found["leader"][own] = leader.hypothesis
                found["adjusted"][:, own] = estimator.adjusted(leader, look)
                found["naive"][:, own] = estimator.naive(leader)
                found["shrinkage"][:, own] = estimator.shrunken(leader)
    return found
