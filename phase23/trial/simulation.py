"""Simulated trials: the loop on a sampler, with a plan's branch, and the estimates at their end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats
from phase23.trial.history import History, deciding_look, ending
from phase23.trial.loop import Held, Sampler, run
from phase23.trial.plan import Plan
from phase23.trial.samplers.population import Keys
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.estimation import Leader
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.test import Test
from phase23.trial.truth import Truth

# The estimates that are recorded. Those with a value alone have no interval.
ESTIMATES = ("adjusted", "naive", "shrinkage")


def simulate(plan: Plan, truth: Truth, keys: Keys, estimating: bool = False) -> History:
    scenario = plan.scenario(truth)
    sampler = plan.sampler(scenario)

    def read(source: Sampler, _rows: slice) -> tuple[History, dict[int, Leader]]:
        held = run(plan.steps(), source)
        history, stages = history_of(plan, held)
        leaders = _leaders(plan, held, history, stages) if estimating else {}
        if not (plan.defers or all(one.is_binding for one in plan.with_branch)):
            unbound, _ = history_of(plan, run(plan.steps(binding_only=True), source), True)
            history = replace(history, unbound=unbound)
        return history, leaders

    histories, leaders = zip(*sampler.batches(plan, scenario, keys, read), strict=True)
    history = History.joined(histories)
    return replace(history, estimates=_estimates(plan, history, leaders)) if estimating else history


def history_of(
    plan: Plan, held: Sequence[Held], binding_only: bool = False
) -> tuple[History, dict[int, Sequence[Stage]]]:
    """Also the first endpoint's stages, at the looks with a bound."""
    statistic = np.full(
        (len(plan.tests), len(held), *held[0].before.open_hypotheses.shape), -np.inf
    )
    stages = {}
    for index, test in reversed(list(enumerate(plan.tests))):
        stages = {look: test.stages(held[look].before) for look in test.bounded}
        for look, found in stages.items():
            statistic[index, look] = test.statistic(held[look].before, found)
    history = History.of(plan, held, statistic)
    if plan.branch:
        turned = branch_looks(plan, held, binding_only)
        history = replace(history, branch=history_of(plan.branch, turned)[0])
    return history, stages


def branch_looks(plan: Plan, held: Sequence[Held], binding_only: bool = False) -> list[Held]:
    """Were every trial to turn off, with the arms that the bounds of that look have left."""
    assert plan.branch
    *earlier, look = held[: plan.branch.common_looks]
    steps = plan.branch.steps(binding_only)
    turned = look.turned(look.states[1], steps[plan.branch.common_looks :])
    return run(steps, turned.sampler, [*earlier, turned])


def leading_rank(test: Test, now: Snapshot, statistic: Floats, among: Bools) -> Floats:
    """Highest for the hypothesis with the largest statistic. Where those tie, Z decides."""
    z = Comparisons.of(now, test.endpoint.name).z
    return np.where(among, np.maximum(statistic, -100) + 1e-6 * np.arctan(z), -np.inf)


def _estimated_at(plan: Plan, history: History) -> tuple[Array, Bools]:
    """The look at which the first test ends, or -1 in a branch; and what is open at each."""
    end = ending(plan, history)
    statistics = np.where(end.is_open, history.statistic[0], -np.inf)
    looks = np.minimum(deciding_look(statistics, history.levels_for(plan)[0].own), end.last)
    return np.where(end.branches, -1, looks), end.is_open


def _leaders(
    plan: Plan, held: Sequence[Held], history: History, stages: dict[int, Sequence[Stage]]
) -> dict[int, Leader]:
    """By look, of the trials whose estimates are made there."""
    test, (looks, is_open), leaders = plan.tests[0], _estimated_at(plan, history), {}
    for look in np.unique(looks[looks >= 0]).tolist():
        now = held[look].before
        rank = leading_rank(test, now, history.statistic[0, look], is_open[look])
        leaders[look] = Leader.join([test.leader(now, rank, stages.get(look))], looks == look)
    return leaders


def _estimates(
    plan: Plan, history: History, batches: Sequence[dict[int, Leader]]
) -> dict[str, Array]:
    """Each with its limits, by trial; NaN where the data hold next to no information."""
    test, (looks, _) = plan.tests[0], _estimated_at(plan, history)
    estimator = test.estimator(test.track)
    found: dict[str, Array] = {name: np.full((3, len(looks)), np.nan) for name in ESTIMATES}
    found["leader"] = np.zeros(len(looks), np.int64)
    for look in sorted({look for batch in batches for look in batch}):
        leaders = [batch[look] for batch in batches if look in batch]
        informed = np.concatenate([one.is_informed for one in leaders])
        if len(rows := np.flatnonzero(looks == look)[informed]):
            leader = Leader.join(leaders, informed)
            found["leader"][rows] = leader.hypothesis
            found["adjusted"][:, rows] = estimator.adjusted(leader, look)
            found["naive"][:, rows] = estimator.naive(leader)
            found["shrinkage"][:, rows] = estimator.shrunken(leader)
    return found
