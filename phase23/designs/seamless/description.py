"""A seamless design in words, tables and figures."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Bars, Cell, Figure, Table
from phase23.protocol.wording import time_span
from phase23.trial.composed.findings import condition_in_words, count_in_words, path_figure
from phase23.trial.composed.outcomes import hypothesis_keys, hypothesis_names
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.looks import Look
from phase23.trial.metrics import arms_table
from phase23.trial.own_rules import OwnRule
from phase23.trial.rules import Condition, Resize, Select
from phase23.trial.sequential.boundary import listed
from phase23.trial.synopsis import statistic_of

CLEAR_GAP = 0.02  # between two simulated correlations
_MOST_BARS = 12  # scenarios in a figure
_METHODS = {
    "dunnett": "Dunnett's test",
    "simes": "Simes's test",
    "bonferroni": "Bonferroni's test",
    "inverse_normal": "the inverse normal method",
    "fisher": "Fisher's product",
}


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


def rules(plan: Plan, time_unit: str | None) -> Iterator[str]:
    names = [name for name in plan.arm_names if isinstance(name, str)]
    arms = f"{plan.arms} experimental arms" if plan.arms > 1 else "the experimental arm"
    arms += f" ({', '.join(names)})" if names else ""
    ratio = "equally" if plan.allocation == 1 else f"{plan.allocation:g} per arm to 1 on control,"
    end = f"{plan.patients} are enrolled" if plan.patients else "the last look has its patients"
    yield f"Patients are randomized {ratio} to {arms} and a control, until {end}."
    for index, name in enumerate(plan.names):
        when = timing_in_words(plan, plan.timings[index], time_unit)
        yield " ".join([f"Look {index + 1}, {name}, falls at {when}.", *_look(plan, index)])
    for test in plan.tests:
        yield " ".join(_test(test))
    if len(plan.targets) == 1:
        ending = (
            "it leaves the trial, and the others go on" if plan.stops_each else "the trial ends"
        )
        yield f"When a statistic reaches its bound, its hypothesis is rejected and {ending}."
        return
    first, second = plan.targets
    passing = "passes" if plan.passes_alpha else "does not pass"
    yield (
        f"Of alpha, {first.endpoint} has {first.alpha:g} and {second.endpoint} {second.alpha:g}. A "
        f"confirmed endpoint {passing} its part on to the other. The trial ends once both are."
    )


def timing_in_words(plan: Plan, look: Look, time_unit: str | None) -> str:
    if look.time:
        return time_span(look.time, time_unit)
    return count_in_words(plan, look, int(look.count))


def all_of(conditions: Sequence[Condition]) -> str:
    return " and ".join(map(condition_in_words, conditions))


def _look(plan: Plan, index: int) -> Iterator[str]:
    look = plan.looks[index]
    if look.timing.pause:
        yield "Enrolment rests from the last patient that it needs."
    for test in plan.tests:
        if test.bounds[index] < math.inf:
            yield f"The bound for {test.endpoint.name} is {test.bounds[index]:.3f}."
    if look.require:
        subject = "An arm" if plan.arms > 1 else "The trial"
        yield f"{subject} goes on only if {all_of(look.require)}."
        yield _with_none_left(plan, index)
    if look.select:
        yield selection_rule(look.select)
    if enrich := look.enrich:
        yield f"The full population and the subgroup each go on if {all_of(enrich.conditions)}."
        count = enrich.last_count or plan.timings[-1].count
        patients = f", with {enrich.patients} patients in all" if enrich.patients else ""
        yield f"If the subgroup goes on alone, the last look counts {count} in it{patients}."
    if look.resize:
        yield from _resizing(look.resize)


def _with_none_left(plan: Plan, index: int) -> str:
    look = plan.looks[index]
    ending = "If none does, the trial" if plan.arms > 1 else "Otherwise it"
    if not look.otherwise:
        return f"{ending} stops. This rule is {'not ' * (not look.binding)}binding."
    timing, patients, _ = look.otherwise
    when = f"at {timing.count} events" if timing.count else "on all their outcomes"
    return (
        f"{ending} ends as phase II: it enrols to {patients} patients, and is "
        f"positive if Z for {timing.endpoint} {when} reaches {plan.phase2_bound:.3f}."
    )


def selection_rule(select: Select | OwnRule) -> str:
    if isinstance(select, OwnRule):
        arguments = ", ".join(f"{name}={value}" for name, value in select.arguments.items())
        return f"The user's rule {select.name}({arguments}) says which arms go on."
    value, rank = f"estimate for {select.by}", f"Z for {select.by}"
    if not isinstance(select.by, str):
        terms = " ".join(f"{weight:+g} × {name}" for name, weight in select.by.items())
        value = rank = f"value of {terms.removeprefix('+')}"
    among = (
        "left"
        if select.within is None
        else f"whose {value} is within {select.within:g} of the best"
    )
    if select.best is None:
        return f"The arms {among} go on."
    count, verb = ("one", "goes") if select.best == 1 else (str(select.best), "go")
    order = "listed first" if select.prefer_first else f"with the best {rank}"
    return f"Of the arms {among}, the {count} {order} {verb} on."


def _resizing(resize: Resize) -> Iterator[str]:
    effect = "the effect observed" if resize.effect is None else f"an effect of {resize.effect:g}"
    yield (
        f"The last look's count is raised to the least that gives a conditional power of "
        f"{resize.power:g} at {effect}, up to {resize.most}."
    )
    for floor, where in ((resize.promising, "the planned count"), (resize.reachable, resize.most)):
        if floor:
            yield f"Nothing changes if that power is below {floor:g} at {where}."
    if resize.patients:
        yield f"Once it is raised, enrolment goes on to {resize.patients} patients."


def _test(test: PlannedTest) -> Iterator[str]:
    plan, endpoint = test.plan, test.endpoint
    margin = "" if endpoint.margin is None else f", against the margin {endpoint.margin:g}"
    yield f"For {endpoint.name}, Z is {statistic_of(endpoint)}{margin}; above 0 is a benefit."
    if plan.combines and len(plan.looks) > 1:
        stage = "patients enrolled, with their later follow-up," if test.cohorts else "data"
        yield f"Stage 1 is the {stage} by look {plan.names[plan.adaptation]}; stage 2 is the rest."
        shares = ", ".join(f"{test.shares[look]:.3g}" for look in test.monitoring.tested)
        weights = f", with the squared weight {shares} on stage 1" * (plan.combine != "fisher")
        yield f"The stages are combined by {_METHODS[plan.combine]}{weights}."
        if test.staged.has_third_part:
            before = test.staged.share_before_last
            yield (
                f"Since the last look can be resized, its Z for stage 2 is itself a weighted sum, "
                f"with the squared weight {before:.3g} on stage 2's data by look {plan.names[-2]} "
                f"and {1 - before:.3g} on their increment since (Cui, Hung and Wang, 1999)."
            )
    if plan.combines and plan.hypotheses > 1:
        yield f"The test is closed, with {_METHODS[test.intersection.method]} of each set."
    error = "familywise" if plan.hypotheses > 1 else "type I"
    yield (
        f"The bounds come from {test.target.efficacy.describe()}. With nothing dropped, their "
        f"one-sided {error} error is {test.spent.sum():.4g} by normal theory."
    )


def looks_table(plan: Plan, time_unit: str | None) -> Table:
    first, *second = plan.tests
    columns: dict[str, Sequence[Cell]] = {
        "Look": plan.names,
        "Falls at": [timing_in_words(plan, timing, time_unit) for timing in plan.timings],
        "Bound": listed(first.bounds),
    }
    notes = [f"The second bound is for {test.endpoint.name}." for test in second]
    if second:
        columns["Second bound"] = listed(second[0].bounds)
    else:
        columns["Alpha spent"] = first.spent.cumsum().tolist()
    is_combined = (first.bounds < np.inf) & (np.arange(len(plan.looks)) > plan.adaptation)
    if plan.combines and plan.combine != "fisher" and is_combined.any():
        columns["Stage 1"] = listed(np.where(is_combined, first.shares, np.nan))
        notes.append("Stage 1 is its squared weight.")
    if plan.combines and first.staged.has_third_part:
        before = first.staged.share_before_last
        notes.append(f"Within stage 2, the data by look {plan.names[-2]} have {before:.3g}.")
    rows, decimals = list(zip(*columns.values(), strict=True)), [None, None, 4, 4, 3]
    return Table("Looks", list(columns), rows, decimals[: len(columns)], " ".join(notes))


def result_tables(plan: Plan, estimates: Estimates) -> Iterator[Table]:
    if plan.hypotheses > 1:
        yield arms_table(hypothesis_names(plan), estimates, hypothesis_keys(plan))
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
            "Correlations of the deciding statistic. Neither test needs an adjustment while the "
            "first is the larger (Chen and others, 2018).",
        )


def figures(plan: Plan, estimates: Estimates) -> Iterator[Figure]:
    scenarios = list(estimates)[:_MOST_BARS]
    arms = [one if isinstance(one, str) else f"Arm {one}" for one in plan.arm_names]
    names, kind = (hypothesis_names(plan), "population") if plan.subgroup else (arms, "arm")
    keys = dict(zip(names, hypothesis_keys(plan), strict=True))
    for prefix, title, event in (
        ("select", "Selection", "goes on"),
        ("reject", "Confirmation", "is confirmed"),
    ):
        if len(keys) > 1 and f"{prefix}_{hypothesis_keys(plan)[0]}" in estimates[scenarios[0]]:
            bars = [
                Bars(scenarios, [estimates[one][f"{prefix}_{key}"] for one in scenarios], name)
                for name, key in keys.items()
            ]
            caption = f"The chance that each {kind} {event}. Stacked, they can pass 1."
            yield Figure(title, "Scenario", "Probability, stacked", bars, caption)
    if len(plan.tests[0].monitoring.tested) > 1:
        yield path_figure([], np.empty((len(plan.looks), 0)), plan.tests[0].bounds, plan.combines)
