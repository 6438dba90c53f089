"""What can be wrong with the looks and their rules."""

import math
from collections.abc import Iterator

from phase23.designs.seamless.spec import Condition, Look, OwnSelect, SeamlessSpec, Select, listed
from phase23.protocol.spec import Key, Problem
from phase23.trial import rules
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.own_rules import OwnRule, rules_in
from phase23.trial.truth_checks import unknown_endpoint

_MEASURES = {
    "normal": ("z", "difference", "mean", "conditional_power"),
    "binary": ("z", "difference", "odds_ratio", "rate", "conditional_power"),
    "survival": ("z", "hazard_ratio", "conditional_power"),
}


def keyed(spec: SeamlessSpec) -> Iterator[tuple[Key, Look]]:
    return ((("parameters", "looks", name), look) for name, look in spec.parameters.looks.items())


def _conditions(key: Key, look: Look) -> Iterator[tuple[Key, Condition]]:
    for name, given in (("require", look.require), ("enrich", look.enrich)):
        for index, condition in enumerate(listed(given)):
            yield (*key, name, *[index] * isinstance(given, list)), condition


def name_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    for key, look in keyed(spec):
        used = [
            ((*key, "of"), look.of),
            *(((*at, "of"), one.of) for at, one in _conditions(key, look)),
        ]
        used.append(((*key, "otherwise", "test"), look.otherwise.test if look.otherwise else None))
        if isinstance(look.select, Select):
            by = look.select.by
            used += [
                ((*key, "select", "by"), one) for one in (by if isinstance(by, dict) else [by])
            ]
        elif look.select:
            yield from _own_rule(spec, (*key, "select"), look.select)
        for at, name in used:
            yield from unknown_endpoint(at, name, spec.trial.endpoints)


def _own_rule(spec: SeamlessSpec, key: Key, select: OwnSelect) -> Iterator[Problem]:
    if spec.plugin is None:
        yield Problem((*key, "rule"), "this rule is not known: name its Python file with --plugin")
    elif select.rule not in (known := rules_in(spec.plugin)):
        has = ", ".join(known) or "no function marked with @phase23.rule"
        yield Problem((*key, "rule"), f"this rule is not known; {spec.plugin.name} has {has}")
    elif misfit := OwnRule(spec.plugin, select.rule, select.model_extra or {}, ()).misfit():
        yield Problem(key, misfit)


def key_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for index, (key, look) in enumerate(keyed(spec)):
        for check in (_timing, _adaptations, _selection):
            yield from (Problem((*key, *at), text) for at, text in check(plan, index, look))
        for at, condition in _conditions(key, look):
            yield from _condition(plan, at, condition)
        if resize := plan.looks[index].resize:
            yield from _resize(plan, (*key, "resize"), resize)


def _timing(plan: Plan, index: int, look: Look) -> Iterator[tuple[Key, str]]:
    endpoint, is_last = plan.endpoints[plan.timings[index].endpoint], index == len(plan.looks) - 1
    right, wrong = ("events", "outcomes") if endpoint.is_survival else ("outcomes", "events")
    for at, holder in (((wrong,), look), (("enriched", wrong), look.enriched)):
        if getattr(holder, wrong, None):
            yield at, f"`{endpoint.name}` has {right}: count those, or name another with `of`"
    if look.time and not plan.accrual:
        yield ("time",), "a look at a time needs `trial.accrual`"
    if look.pause and not look.outcomes:
        yield ("pause",), "only a look at `outcomes` knows its last patient; remove the pause"
    for name in ("require", "otherwise", "select", "enrich", "resize"):
        if is_last and getattr(look, name):
            yield (name,), "the trial ends with the last look's test; put rules at an earlier look"
    if look.enriched and not (is_last and plan.having("enrich") and not look.time):
        yield ("enriched",), "it belongs to a last look at a count, after a look with `enrich`"


def _adaptations(plan: Plan, index: int, look: Look) -> Iterator[tuple[Key, str]]:
    for name in ("otherwise", "enrich", "resize"):
        if index in plan.having(name)[1:]:
            yield (name,), "only one look can have this rule"
        if getattr(look, name) and name != "otherwise" and not plan.combines:
            way_out = "use `method: combination`"
            yield (name,), f"the cumulative test does not protect the error rate here: {way_out}"
    if look.enrich and not plan.subgroup:
        yield ("enrich",), "name the subgroup with `trial.subgroup`"
    if phase2 := look.otherwise:
        if not (look.require and look.binding) or plan.subgroup:
            yield ("otherwise",), "it needs a binding `require` beside it, and no subgroup"
        if plan.endpoints[phase2.test].is_survival != bool(phase2.events):
            yield ("otherwise",), "give `events` if, and only if, its endpoint is survival"
        if (phase2.events or 0) > phase2.patients:
            yield ("otherwise", "events"), "these can never come from fewer patients"


def _selection(plan: Plan, index: int, look: Look) -> Iterator[tuple[Key, str]]:
    if look.select and plan.subgroup:
        yield ("select",), "a trial with a subgroup chooses its population with `enrich`"
    if isinstance(look.select, Select):
        if (look.select.best or 0) > plan.arms:
            yield ("select", "best"), f"there are only {plan.arms} arms to select from"
        by = look.select.by
        if isinstance(by, dict) and any(plan.endpoints[name].is_survival for name in by):
            yield ("select", "by"), "weights apply to means and rates, not to survival"


def _condition(plan: Plan, key: Key, condition: Condition) -> Iterator[Problem]:
    tested = plan.targets[0].endpoint
    endpoint = plan.endpoints[condition.of or tested]
    for measure in condition.thresholds.keys() - set(fitting := _MEASURES[endpoint.kind]):
        way_out = f"use one of {', '.join(fitting)}, or name another endpoint with `of`"
        yield Problem((*key, measure), f"`{endpoint.name}` is {endpoint.kind}: {way_out}")
    if condition.conditional_power and endpoint.name != tested:
        yield Problem((*key, "of"), f"conditional power is that of the tested endpoint, {tested}")
    if not isinstance(condition.effect, str):
        yield from _assumed(plan, key, condition.effect)


def _resize(plan: Plan, key: Key, resize: rules.Resize) -> Iterator[Problem]:
    last = plan.timings[-1]
    if last.time is not None or last.endpoint != plan.targets[0].endpoint:
        yield Problem(key, "the last look must count the outcomes or events of the tested endpoint")
    elif resize.most < last.count:
        yield Problem((*key, "most"), f"it must be at least the last look's planned {last.count}")
    elif (resize.patients or plan.patients or math.inf) < resize.most * (
        1 if last.per == "trial" else 2
    ):
        yield Problem(
            (*key, "most"), "so many can never come: raise enrolment with `patients` here"
        )
    if 0 < resize.patients < (plan.patients or 0):
        yield Problem((*key, "patients"), f"it must be at least the planned {plan.patients}")
    if plan.having("enrich"):
        yield Problem(key, "it cannot go with `enrich`; give the last look `enriched` in its place")
    if resize.effect is not None:
        yield from _assumed(plan, key, resize.effect)


def _assumed(plan: Plan, key: Key, effect: float) -> Iterator[Problem]:
    endpoint = plan.endpoints[plan.targets[0].endpoint]
    if (endpoint.is_survival and effect <= 0) or endpoint.effect_of(effect) <= endpoint.null_effect:
        scale = endpoint.scale.replace("_", " ")
        yield Problem((*key, "effect"), f"expected `observed`, or a {scale} that is a benefit")


def order_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    keys, drops = [key for key, _ in keyed(spec)], plan.having("select") + plan.having("require")
    for index, (key, look) in enumerate(zip(keys, plan.timings, strict=True)):
        for before, earlier in enumerate(plan.timings[:index]):
            # Once arms are dropped, a count over the open ones may rightly be smaller.
            may_fall = (
                look.per == "trial" and plan.arms > 1 and set(drops) & set(range(before, index))
            )
            is_alike = (earlier.endpoint, earlier.per) == (look.endpoint, look.per) and not may_fall
            if 0 < (look.time or 0) <= (earlier.time or 0) or (
                is_alike and 0 < look.count <= earlier.count
            ):
                name = plan.names[before]
                yield Problem(key, f"it must lie beyond `{name}`: looks count from the start")
        if (look.time or 0) > plan.max_duration:
            yield Problem((*key, "time"), "this look can never come: it is beyond `max_duration`")
    if plan.course[-1].time < plan.max_duration:
        return
    # The counts may still come where few arms go on.
    fewest = [plan.arms if look <= min(drops, default=look) else 1 for look in range(len(keys))]
    for key, look, expected in zip(keys, plan.timings, plan.course_with(fewest), strict=True):
        most = plan.outlook.count(look.endpoint, expected.spells, math.inf)
        most *= plan.outlook.per_control(look, expected.arms)
        if most < look.count * (1 - 1e-6):
            yield Problem(
                key,
                f"this look can never come: with the control of {spec.planned_on[0]} on "
                f"every arm, {expected.patients:.0f} patients give about {most:.0f} of its "
                f"{look.count}. Raise `parameters.patients`, or lower the count",
            )
            return


def data_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    """A rule needs something to judge, and a look must not wait for what cannot come."""
    for (key, look), planned, expected in zip(keyed(spec), plan.looks, plan.course, strict=True):
        read = [(at, one.of or plan.targets[0].endpoint) for at, one in _conditions(key, look)]
        if isinstance(planned.select, rules.Select):
            read += [((*key, "select"), name) for name in planned.select.endpoints]
        if planned.resize:
            read.append(((*key, "resize"), plan.targets[0].endpoint))
        share = min(plan.allocation, 1) * (plan.planned_on.prevalence or 1 if look.enrich else 1)
        for at, name in read:
            if share * plan.outlook.count(name, expected.spells, expected.time) < 1:
                when = f", at about the time {expected.time:.3g}" if plan.accrual else ""
                yield Problem(
                    at,
                    f"no data on {name} are expected by this look{when}. Hold it later, or count "
                    f"it on that endpoint with `of: {name}`",
                )


def follow_up_problems(key: Key, test: PlannedTest) -> Iterator[Problem]:
    plan = test.plan
    cohort = plan.course[plan.adaptation]
    most = plan.outlook.count(test.endpoint.name, cohort.spells, plan.max_duration)
    most *= 1 + plan.arms * plan.allocation
    for look, end in enumerate(test.follow_up):
        if end is None or look <= plan.adaptation:
            continue
        at = (*key, look) if isinstance(test.target.stage1_follow_up, list) else key
        if (end.events or 0) > most:
            yield Problem(
                (*at, "events"),
                f"these can never come: stage 1 has about {cohort.patients:.0f} patients, who give "
                f"about {most:.0f} events. Lower the count, or give a `time`",
            )
        if (end.time or 0) > plan.max_duration:
            yield Problem((*at, "time"), "this can never come: it is beyond `max_duration`")
