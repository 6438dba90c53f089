"""How far a trial's counts can stray from the plan by chance."""

import math
from typing import TYPE_CHECKING

from phase23.protocol.fields import MAX_PATIENTS
from phase23.trial.snapshot import Snapshot

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_CHANCE_IMBALANCE = 3  # standard deviations of simple randomization
_CHANCE_SURPLUS = 3  # standard deviations of a count


def is_off_ratio(control: int, treated: int, ratio: float) -> bool:
    """Whether two groups that have patients are further from it than by chance."""
    share, both = ratio / (1 + ratio), control + treated
    gap, spread = treated - both * share, math.sqrt(both * share * (1 - share))
    return bool(control and treated) and abs(gap) > _CHANCE_IMBALANCE * spread


def allocation_in(plan: "Plan", snapshot: Snapshot) -> float:
    if not plan.is_real or plan.arms > 1 or snapshot.allocation:
        return plan.allocation
    control, arm = snapshot.enrolled[:, 0].tolist()
    return arm / control if is_off_ratio(control, arm, plan.allocation) else plan.allocation


def may_be_put_off(plan: "Plan", look: int) -> bool:
    timing = plan.timings[look]
    if not (plan.decision_lag and look and timing.count) or plan.protocol:
        return False
    before, own = plan.course[look - 1 : look + 1]
    at_the_cut, by_then = (
        plan.planner.counted(timing, own.arms, own.spells, time)
        for time in (before.time, before.effective_at)
    )
    by_chance = by_then - at_the_cut if timing.counts_as(plan.timings[look - 1]) else by_then
    return bool(by_then + _CHANCE_SURPLUS * math.sqrt(max(by_chance, 0)) > timing.count)


def patients_to_draw(plan: "Plan") -> int:
    if plan.patients:
        return plan.most_patients
    expected = max((one.committed for one in plan.course if one.time < math.inf), default=100)
    has_losses = any(truth.dropout_key or truth.missing for truth in plan.truths)
    is_fixed = plan.timings[-1].counts_outcomes and not has_losses
    spare = 2 * plan.arms * plan.strata if is_fixed else 6 * math.sqrt(expected) + 10
    return max(math.ceil(min(expected + spare, MAX_PATIENTS)), plan.most_patients)
