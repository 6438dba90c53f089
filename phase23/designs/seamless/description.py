"""A seamless design in derived values, tables and figures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.designs.seamless import wording
from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Bars, Cell, Figure, Table
from phase23.protocol.wording import and_list
from phase23.trial.composed.findings import measure_in_words, path_figure
from phase23.trial.composed.outcomes import hypothesis_keys, hypothesis_names
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.metrics import arms_table
from phase23.trial.sequential.boundary import listed

CLEAR_GAP = 0.02  # between two simulated correlations
_MOST_SCENARIOS = 12  # in a figure


def derived(plan: Plan) -> dict[str, Any]:
    def of_test(test: PlannedTest) -> dict[str, Any]:
        stages: dict[str, Any] = {"stage1": "cohort" if test.cohorts else "increment"}
        stages["stage1_share"] = test.shares
        if plan.combines and test.staged.has_third_part:
            stages["stage2_share_before_last"] = test.staged.share_before_last
        found = {"upper": listed(test.bounds), "information": test.counts}
        return {**found, **(stages if plan.combines else {})}

    first, *second = map(of_test, plan.tests)
    method = "combination" if plan.combines else "cumulative"
    return {
        "looks": plan.names,
        "method": method,
        **first,
        **({"second": second[0]} if second else {}),
    }


def looks_table(plan: Plan, time_unit: str | None) -> Table:
    first, *second = plan.tests
    looks = np.arange(len(plan.looks))
    columns: dict[str, Sequence[Cell]] = {
        "Look": [f"{number} ({name})" for number, name in enumerate(plan.names, 1)],
        "Held at": [wording.timing(plan, look, time_unit) for look in looks.tolist()],
    }
    notes = []
    if second:
        columns |= {f"Bound for {one.endpoint.name}": listed(one.bounds) for one in plan.tests}
    else:
        columns["Efficacy bound"] = listed(first.bounds)
        columns["Alpha spent"] = first.spent.cumsum().tolist()
        notes.append(f"Alpha spent is cumulative and one-sided{wording.ignoring_stops(plan)}.")
    decimals = [None, None, 3, 3 if second else 4]
    is_combined = (first.bounds < np.inf) & (looks > plan.adaptation)
    if plan.combines and plan.combine != "fisher" and is_combined.any():
        columns["Stage 1 share"] = listed(np.where(is_combined, first.shares, np.nan))
        decimals.append(None)
        notes.append(f"The share is the squared weight of stage 1 for {first.endpoint.name}.")
    if plan.combines and first.staged.has_third_part:
        before = first.staged.share_before_last
        notes.append(f"Within stage 2, the data by look {len(looks) - 1} have {before:.3g}.")
    rows = list(zip(*columns.values(), strict=True))
    return Table("Looks", list(columns), rows, decimals, " ".join(notes))


def result_tables(plan: Plan, estimates: Estimates) -> Iterator[Table]:
    if plan.hypotheses > 1:
        table = arms_table(hypothesis_names(plan), estimates, hypothesis_keys(plan))
        columns = ["Scenario", "Population", *table.columns[2:]]
        yield replace(table, title="By population", columns=columns) if plan.subgroup else table
    if plan.having("otherwise") and plan.arms == 1:
        rows: list[list[Cell]] = []
        for name, values in estimates.items():
            early, late = values["correlation_phase2"], values["correlation_phase3"]
            is_met = "yes" if early >= late else "no" if early < late - CLEAR_GAP else "unclear"
            rows.append([name, early, late, is_met])
        yield Table(
            "The 2-in-1 condition",
            ["Scenario", "With phase II", "With phase III", "Met"],
            rows,
            (None, 3, 3, None),
            "Correlations of the deciding statistic with each phase's test statistic; of several, "
            "those that come nearest to failing. Neither test needs an adjustment while the first "
            "is the larger (Chen and others, 2018).",
        )


def figures(plan: Plan, estimates: Estimates) -> Iterator[Figure]:
    # The arms' chances add up, and can be stacked, only where a single one is tested.
    most_tested = max(plan.open_arms[test.monitoring.tested[0]] for test in plan.tests)
    if plan.arms > most_tested == 1 and not plan.having("otherwise"):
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
    if len(plan.tests[0].monitoring.tested) > 2:  # two bounds are read better from the table
        yield path_figure([], np.empty((len(plan.looks), 0)), plan.tests[0].bounds, plan.combines)


def example_table(plan: Plan, looks: Table, time_unit: str | None) -> Table:
    """An example trial in a protocol's words, without the columns that it has no use for."""
    number, patients, time, observed, z, bound, going_on, decisions = zip(*looks.rows, strict=True)
    *earlier, last = decisions
    steps = ["end as phase II" if one == "phase2" else "go on" for one in earlier]
    result = "positive result" if last == "efficacy" else "negative result"
    if "phase2" in earlier:
        number = (*number[:-1], "Phase II")
    elif len(decisions) < len(plan.looks):
        result = f"stop for {last}"
    several = plan.hypotheses > 1
    tested = f" for {plan.targets[0].endpoint}" * (len(plan.targets) > 1)
    if isinstance(plan.arm_names, range) and not plan.subgroup:  # a bare 2 reads as two arms
        going_on = tuple(one and re.sub(r"\d+", r"Arm \g<0>", one) for one in going_on)
    columns: dict[str, tuple[Sequence[Cell], int | None]] = {
        "Look": (number, None),
        "Patients": (patients, None),
        f"Time ({time_unit})" if time_unit else "Time": (time, 2),
        "Observed": (observed, None),
        f"{'Largest ' * several}Z{tested}": (z, 3),
        "Efficacy bound": (bound, 3),
        "Going on": (going_on if several else [], None),
        "Decision": ([*steps, result], None),
    }
    note = _observed_note(plan, len(decisions) - ("phase2" in earlier))
    shown = {name: one for name, one in columns.items() if set(one[0]) - {None}}
    cells, decimals = zip(*shown.values(), strict=True)
    rows = list(zip(*cells, strict=True))
    return Table(looks.title, list(shown), rows, decimals, note)


def _observed_note(plan: Plan, looks_held: int) -> str:
    by_look = {
        number: "; ".join(map(measure_in_words, look.conditions))
        for number, look in enumerate(plan.looks[:looks_held], 1)
        if look.conditions
    }
    measures = list(set(by_look.values()))
    if len(measures) > 1:
        measures = [f"{words} at look {number}" for number, words in by_look.items()]
    whose = ", for each open arm in turn" * (plan.arms > 1)
    if plan.subgroup:
        whose = ", in the full population and then the subgroup, while each is open"
    return f"Observed: {and_list(measures)}{whose}." if measures else ""
