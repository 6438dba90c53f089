"""A seamless design in derived values, tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Bars, Cell, Figure, Table
from phase23.trial import wording
from phase23.trial.metrics import arms_table
from phase23.trial.outcomes import hypothesis_keys
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import Gate
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.test import Test

_MOST_SCENARIOS = 12  # in a figure
_ROUNDED = 1.015  # by which bounds written to two decimals can spend more than alpha
_RECLAIMED = 1.05  # the same, where a binding gate takes some of it back


def derived(plan: Plan) -> dict[str, Any]:
    def of_test(test: Test) -> dict[str, Any]:
        found = {"upper": listed(test.bounds), "information": test.counts.tolist()}
        if test.target.futility:
            found["lower"] = listed(test.track.bounds.lower)
        if (shares := test.information_shares) is not None:
            found["information_share"] = shares.tolist()
        return {**found, **test.derived()}

    first, *second = map(of_test, plan.tests)
    found = {"looks": [look.name for look in plan.looks], "method": plan.tests[0].method, **first}
    if second:
        found["second"] = second[0]
    if plan.branch and len(plan.branch.looks) > plan.branch.common_looks + 1:
        found["phase2"] = derived(plan.branch)
    return found


def overspending(plan: Plan) -> Iterator[str]:
    binding = (place.rule for place in plan.places_of(Gate) if place.rule.is_binding)
    gated = {name for rule in binding for name in rule.reads}
    for test in plan.tests:
        size, name = test.spent.sum(), test.endpoint.name
        if size > (_RECLAIMED if name in gated else _ROUNDED) * (test.alpha or test.raised_alpha):
            yield (
                f"With no arm dropped, the bounds for {name} spend {size:.4g}, more than alpha. "
                "Bounds from a `family`, such as `ld_obf`, follow the sizes of the looks."
            )


def looks_table(plan: Plan) -> Table:
    first, *second = plan.tests
    columns: dict[str, tuple[Sequence[Cell], int | None]] = {
        "Look": ([f"{number} ({look.name})" for number, look in enumerate(plan.looks, 1)], None),
        "Held at": ([wording.timing(plan, look) for look in range(len(plan.looks))], None),
    }
    notes = []
    if second:
        columns |= {f"Bound for {one.endpoint.name}": (listed(one.bounds), 3) for one in plan.tests}
    else:
        columns["Efficacy bound"] = listed(first.bounds), 3
        columns["Alpha spent"] = first.spent.cumsum().tolist(), 4
        notes.append(f"Alpha spent is cumulative and one-sided{wording.ignoring_stops(plan)}.")
    if (shares := first.information_shares) is not None and len(first.tested) > 1:
        columns["Information"] = shares.tolist(), 3
        notes.append("Information is the planned share of the last test's.")
    if first.target.futility:
        is_bounded = first.levels.lower > -np.inf
        columns["Futility bound"] = (
            listed(np.where(is_bounded, first.track.bounds.lower, np.nan)),
            3,
        )
        if first.stopping.on_estimate:
            notes.append("Futility is judged on the estimate, and its Z here is approximate.")
    stages = first.derived()
    is_combined = (first.bounds < np.inf) & (np.arange(len(plan.looks)) > plan.adaptation)
    if stages and first.combination_method != "fisher" and is_combined.any():
        columns["Stage 1 share"] = (
            listed(np.where(is_combined, stages["stage1_share"], np.nan)),
            None,
        )
        notes.append(f"The share is the squared weight of stage 1 for {first.endpoint.name}.")
    if before := stages.get("stage2_share_before_last"):
        notes.append(f"Within stage 2, the data by look {len(plan.looks) - 1} have {before:.3g}.")
    cells, decimals = zip(*columns.values(), strict=True)
    return Table("Looks", list(columns), list(zip(*cells, strict=True)), decimals, " ".join(notes))


def result_tables(plan: Plan, estimates: Estimates) -> Iterator[Table]:
    if plan.hypotheses > 1:
        table = arms_table(list(plan.hypothesis_names()), estimates, hypothesis_keys(plan))
        columns = ["Scenario", "Population", *table.columns[2:]]
        yield replace(table, title="By population", columns=columns) if plan.subgroup else table
    for place in plan.places:
        yield from place.rule.result_tables(place, estimates)


def figures(plan: Plan, estimates: Estimates) -> Iterator[Figure]:
    # The arms' chances add up, and can be stacked, only where a single one is tested.
    most_tested = max(plan.open_arms[test.tested[0]] for test in plan.tests)
    if plan.arms > most_tested == 1 and not plan.branch:
        scenarios = list(estimates)[:_MOST_SCENARIOS]
        for prefix, title, event in (
            ("select", "Selection", "goes on"),
            ("reject", "Confirmation", "is confirmed"),
        ):
            bars = [
                Bars(scenarios, [estimates[one][f"{prefix}_{number}"] for one in scenarios], arm)
                for number, arm in enumerate(wording.arm_labels(plan), 1)
            ]
            caption = f"The chance that each arm {event}."
            yield Figure(title, "Scenario", "Probability", bars, caption)
    if len(plan.tests[0].tested) > 2:  # two bounds are read better from the table
        from phase23.trial.interim.exhibits import path_figure

        yield path_figure(plan.tests[0], plan.tests[0].levels, [], np.empty((len(plan.looks), 0)))
