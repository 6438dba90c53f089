"""A plan's looks as the loop takes them: the test's bounds first, and then the rules."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.loop import Held, Step
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import Gate, Place
from phase23.trial.snapshot import Action, Snapshot


def steps_of(plan: Plan, binding_only: bool = False) -> list[Step]:
    return [
        step_of(plan, look, _acting(plan, look, binding_only), binding_only)
        for look in range(len(plan.looks))
    ]


def step_of(plan: Plan, look: int, places: Sequence[Place], binding_only: bool = False) -> Step:
    waits = [wait for test in plan.tests if (wait := test.awaited(look))]
    return Step(
        plan.timings[look],
        [partial(_at_bounds, plan, binding_only), *(place.act for place in places)],
        partial(_latest, waits) if waits else None,
    )


def at_fork(plan: Plan, held: Held) -> Snapshot:
    """The look with the branch, after its bounds and the gates that stop a trial."""
    ahead = [one for one in _acting(plan, held.before.look) if one not in plan.turning]
    return held.states[1 + len(ahead)]


def stops_at(plan: Plan, held: Held) -> bool:
    """Whether a look leaves nothing open, not even for a branch."""
    is_fork = held.before.look == plan.branches_at
    return not (at_fork(plan, held) if is_fork else held.ruled).arms.any()


def _acting(plan: Plan, look: int, binding_only: bool = False) -> list[Place]:
    """The rules that are applied as the trials run."""
    return [
        place
        for place in plan.places_at(look)
        if not (plan.defers and isinstance(place.rule, Gate))
        and (place.rule.is_binding or not binding_only)
    ]


def _at_bounds(plan: Plan, binding_only: bool, snapshot: Snapshot) -> Action:
    """Close the hypotheses that leave at a bound."""
    test = plan.tests[0]
    if not plan.bounds_drop_arms or snapshot.look not in test.bounded:
        return Action()
    statistic, levels = test.statistic(snapshot), test.levels_at(snapshot)
    said = test.verdicts(statistic, test.against_futility(snapshot, statistic), levels)
    leaves = said.harm if binding_only and not test.stopping.binding else said.harm | said.futility
    if not plan.stops_each:
        return snapshot.keeping(~leaves)
    return snapshot.keeping(~leaves & ~said.efficacy)._replace(confirmed=said.efficacy)


def _latest(waits: Sequence[Callable[[Snapshot], Floats]], snapshot: Snapshot) -> Floats:
    return np.max([wait(snapshot) for wait in waits], axis=0)
