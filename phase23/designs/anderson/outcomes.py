"""The metrics of simulated trials, by phase."""

import numpy as np

from phase23.protocol.design import Outcomes, Records
from phase23.stats.arrays import Bools
from phase23.trial.history import Ending, History
from phase23.trial.metrics import some, stopping_outcomes
from phase23.trial.outcomes import costs, endings
from phase23.trial.plan import Plan


def outcomes(plan: Plan, records: Records) -> Outcomes:
    history = History.from_records(records)
    third, second = endings(plan, history)
    assert plan.branch
    assert history.branch
    assert second
    small, common = third.branches, plan.branch.common_looks
    large = third.last >= common
    wins2, wins3 = _wins(third, second)
    last, looks = np.where(small, second.last, third.last), (plan.branch.looks, plan.looks)
    stops = stopping_outcomes(last, wins2 | wins3, max(map(len, looks)))
    is_short = np.where(small, second.is_short, third.is_short)
    in_branch = costs(history.branch, second)
    found: Outcomes = {
        "reject": wins2 | wins3,
        "reject_phase2": wins2,
        "reject_phase3": wins3,
        "reject_phase3_nonbinding": some(history.statistic[0] >= history.levels_for(plan)[0].own)[
            0
        ],
        "select_phase2": small,
        "select_phase3": large,
        **stops,
        "early_stop": (last + 1 < np.where(small, *map(len, looks))) & ~is_short,
        **{
            name: np.where(small, in_branch[name], one)
            for name, one in costs(history, third).items()
        },
    }
    for phase, chosen in (("phase2", small), ("phase3", large)):
        found |= {f"{phase}_{name}": ended & chosen for name, ended in stops.items()}
    if not (plan.is_binding and plan.branch.is_binding):
        wins2, wins3 = _wins(*endings(plan, history, binding_only=True))
    return found | {
        "reject_nonbinding": wins2 | wins3,
        "reject_phase2_nonbinding": wins2,
        "reject_selected_phase3_nonbinding": wins3,
    }


def _wins(third: Ending, second: Ending | None) -> tuple[Bools, Bools]:
    """As phase II, and as phase III."""
    assert second
    return second.rejected[0, 0] & third.branches, third.rejected[0, 0]
