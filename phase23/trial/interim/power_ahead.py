"""Conditional and predictive power: a real trial's chance of a positive result at a later look."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats, total_chance
from phase23.stats.sequential import Belief
from phase23.trial.interim.status import Status
from phase23.trial.steps import at_fork
from phase23.trial.testing.bound_exhibits import Assumed, assumptions, powers_table
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.cumulative import CumulativeTest
from phase23.trial.testing.hypotheses import has_data
from phase23.trial.testing.test import Test


class Chance(NamedTuple):
    key: str
    label: str
    values: list[float | None]  # by hypothesis
    by_phase: tuple[float, ...] = ()  # were phase II followed, and phase III, while both are open


def beliefs(test: Test) -> Iterator[Assumed]:
    """About θ less its null value, in that unit."""
    slope = abs(test.scale.slope)
    for one in assumptions(test.scale, test.alternative, test.plan.priors):
        belief = one.belief and Belief(one.belief.mean / slope, one.belief.precision * slope**2)
        yield one._replace(belief=belief)


def chances(status: Status) -> list[Chance]:
    """On the first endpoint, of the hypotheses that go on; or would, were futility ignored."""
    test, state = status.plan.tests[0], status.held.ruled
    if status.decision == "phase2" and status.plan.branch:
        test, state = status.plan.branch.tests[0], at_fork(status.plan, status.held)
    elif not status.kept.any():
        state = status.now
    if (
        (status.is_over and not status.plan.is_on_z)
        or status.overrun
        or test.why_no_prospect
        or test.tested[-1] <= status.look
        or (test.is_adaptive and test.bounds[-1] == np.inf)
    ):
        return []
    shown = state.open_hypotheses & has_data(state, test.endpoint.name)
    is_raised = test is status.plan.tests[0] and bool(status.rejected[1:].any())

    def by_hypothesis(values: Floats) -> list[float | None]:
        return listed(np.where(shown, values, np.nan)[:, 0])

    cases, fork = list(beliefs(test)), status.plan.branches_at
    found = [
        Chance(key, label, by_hypothesis(test.chance_ahead(state, belief, is_raised)))
        for key, label, belief in cases
    ]
    if status.plan.is_on_z and fork is not None and status.look <= fork and shown.any():
        return [
            _with_phases(status, one, assumed.belief)
            for one, assumed in zip(found, cases, strict=True)
        ]
    return found


def _with_phases(status: Status, chance: Chance, belief: Belief | None) -> Chance:
    """Before the choice of phase, the chance is that in whichever phase the rules will choose."""
    plan, now, fork = status.plan, status.now, status.plan.branches_at
    assert fork is not None
    phases = [one.tests[0] for one in reversed(plan.with_branch)]
    by_phase = tuple(test.chance_ahead(now, belief, False).item() for test in phases)
    if status.look == fork:
        return chance._replace(by_phase=by_phase)
    wins = []
    for test in phases:
        assert isinstance(test, CumulativeTest)
        bounds = test.with_gates(test.as_held(test.track, now).bounds)
        upper, lower = bounds.upper.copy(), bounds.lower.copy()
        # A trial leaves phase II's path upward, and phase III's downward.
        (upper if test.plan.parent else lower)[fork] = plan.least_z(plan.turning)
        own = test.wins_ahead(now, belief, bounds._replace(upper=upper, lower=lower))
        wins.append(own[0, test.plan.common_looks :].sum())
    return chance._replace(values=[total_chance(np.array(wins))], by_phase=by_phase)


def power_table(status: Status, found: list[Chance]) -> Iterator[Table]:
    names = status.trial.file.names if status.plan.hypotheses > 1 else ["Probability"]
    columns: dict[str, Sequence[float | None]] = {
        name: values
        for name, *values in zip(names, *(one.values for one in found), strict=True)
        if values and values[0] is not None
    }
    if columns and found[0].by_phase:
        is_chosen = status.look == status.plan.branches_at
        columns = {} if is_chosen else {"As the rules choose": columns["Probability"]}
        by_phase = zip(*(one.by_phase for one in found), strict=True)
        columns |= zip(("Phase II", "Phase III"), by_phase, strict=True)
    if columns and status.decision != "efficacy":
        yield powers_table([one.label for one in found], columns)
