"""What can be wrong with the looks. Each rule checks its own keys."""

import math
from collections.abc import Iterator
from itertools import pairwise

from phase23.designs.seamless.plans import setting_of
from phase23.designs.seamless.spec import Look, SeamlessSpec
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem, unknown_endpoint, within
from phase23.trial.course import mean_allocation
from phase23.trial.plan import Plan
from phase23.trial.rules.kinds import rule_kinds
from phase23.trial.rules.rule import Place


def _key(name: str) -> Key:
    return "parameters", "looks", name


def _keyed(spec: SeamlessSpec) -> Iterator[tuple[Key, Look]]:
    return ((_key(name), look) for name, look in spec.parameters.looks.items())


def name_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    setting = setting_of(spec)
    for key, look in _keyed(spec):
        yield from unknown_endpoint((*key, "of"), look.of, setting.endpoints)
        for kind in rule_kinds():
            yield from within(key, kind.name_problems(look, setting))
        yield from within(key, _placing_problems(look, spec.parameters.last_look))


def _placing_problems(look: Look, last: Look) -> Iterator[Problem]:
    if look is last:
        if look.fraction not in (None, 1):
            yield Problem(("fraction",), "the last look is the whole trial: write 1, or a count")
    elif look.fraction is None:
        if not look.is_placed:
            yield Problem((), "a look needs one of `outcomes`, `events`, `time` and `fraction`")
    elif look.fraction == 1:
        yield Problem(("fraction",), "before the last look it must be below 1")
    elif last.time:
        yield Problem(("fraction",), "the last look is at a `time`, and so has no count to share")
    else:
        for key in sorted(look.model_fields_set & {"of", "per"}):
            if getattr(look, key) != getattr(last, key):
                yield Problem((key,), "a `fraction` is counted as the last look is; leave this out")


def key_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    yield from _fraction_problems(spec)
    yield from _rest_problems(spec)
    if plan.decision_lag and not plan.accrual:
        yield Problem(("trial", "decision_lag"), "a lag needs a clock; give `trial.accrual`")
    for index, (key, look) in enumerate(_keyed(spec)):
        yield from plan.timings[index].problems(look, key, plan.accrual is not None)
        for kind in rule_kinds():
            yield from within(key, kind.stray_problems(look, plan, index))
    for place in plan.places:
        yield from within(_key(place.name), _rule_problems(place))


def _fraction_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    shares = [(name, one.fraction) for name, one in spec.parameters.looks.items() if one.fraction]
    for (earlier, before), (name, share) in pairwise(shares):
        if share <= before:
            yield Problem((*_key(name), "fraction"), f"it must be above that of `{earlier}`")


def _rest_problems(spec: SeamlessSpec) -> Iterator[Problem]:
    earlier = 0
    for key, look in _keyed(spec):
        if not look.patients:
            continue
        at = (*key, "patients")
        if look is spec.parameters.last_look:
            yield Problem(at, "no enrolment follows the last look; give `parameters.patients`")
        elif not spec.trial.accrual:
            yield Problem(at, "enrolment can rest only with a clock; give `trial.accrual`")
        elif look.patients < earlier:
            yield Problem(at, f"it is a total from the start, so at least the earlier {earlier}")
        earlier = max(earlier, look.patients)


def _rule_problems(place: Place) -> Iterator[Problem]:
    plan, look, rule = place
    if look == len(plan.looks) - 1:
        message = "the trial ends with the last look's test; put rules at an earlier look"
        yield Problem((rule.key,), message)
    if rule.is_single and plan.places_of(type(rule))[0].look < look:
        yield Problem((rule.key,), "only one look can have this rule")
    if rule.needs_stages and not plan.tests[0].is_adaptive:
        message = (
            "the cumulative test does not protect the error rate here: use `method: combination`"
        )
        yield Problem((rule.key,), message)
    for key, names in rule.needs.items():
        for name in (name for name in names if plan.endpoints[name].is_baseline):
            yield Problem(key, f"`{name}` is a baseline, and the same on all arms; judge another")
    yield from rule.problems(place)


def notes(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    for key, look in _keyed(spec):
        for kind in rule_kinds():
            yield from within(key, kind.stray_notes(look))
        if plan.patients and (look.patients or 0) >= plan.most_patients:
            message = f"has no effect, since enrolment ends at {plan.most_patients} patients"
            yield Problem((*key, "patients"), message)
    for place in plan.places:
        yield from within(_key(place.name), place.rule.notes(place))


def loss_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    """Lost patients are replaced, which must not take more than a trial can have."""
    if plan.patients or not plan.timings[-1].counts_outcomes:
        return
    largest = {one.endpoint: one for one in plan.timings if one.counts_outcomes}
    for name, truth in spec.scenarios.items():
        scenario = plan.scenario(truth)
        for endpoint, timing in largest.items():
            obtained = min(
                endpoint.lag(scenario, group).chances[0] for group in range(plan.arms + 1)
            )
            if (
                timing.count * (1 if timing.per == "trial" else 1 + plan.arms)
                > MAX_PATIENTS * obtained
            ):
                yield Problem(
                    ("scenarios", name, truth.dropout_key or "missing"),
                    f"only a share of {obtained:.2g} of the patients would give an outcome on "
                    f"{endpoint.name}, so {timing.count} outcomes would take over {MAX_PATIENTS:,}",
                )
                return


def order_problems(spec: SeamlessSpec, plan: Plan) -> Iterator[Problem]:
    drops = [place.look for place in plan.places if place.rule.chooses or place.rule.can_stop]
    for index, (name, look, _) in enumerate(plan.looks):
        for before, (earlier_name, earlier, _) in enumerate(plan.looks[:index]):
            # Once arms are dropped, a count over the open ones may rightly be smaller.
            may_fall = (
                look.per == "trial" and plan.arms > 1 and set(drops) & set(range(before, index))
            )
            is_alike = earlier.counts_as(look) and not may_fall
            is_no_later = 0 < (look.time or 0) <= (earlier.time or 0)
            if is_no_later or (is_alike and 0 < look.count <= earlier.count):
                message = f"it must lie beyond `{earlier_name}`: looks count from the start"
                yield Problem(_key(name), message)
        if (look.time or 0) > plan.max_duration:
            message = "this look can never come: it is beyond `max_duration`"
            yield Problem((*_key(name), "time"), message)
    if plan.course[-1].time < plan.max_duration:
        return
    # The counts may still come where few arms go on.
    looks = range(len(plan.looks))
    fewest = [plan.arms if look <= min(drops, default=look) else 1 for look in looks]
    for (name, look, _), expected in zip(plan.looks, plan.course_with(fewest), strict=True):
        most = plan.planner.counted(look, expected.arms, expected.spells, math.inf)
        if most >= look.count * (1 - 1e-6):
            continue
        shortfall = (
            f"with the control of {spec.planned_on[0]} on every arm, "
            f"{expected.patients:.0f} patients give about {most:.0f} of its {look.count}"
        )
        if look.rests_at and expected.patients > look.rests_at - 0.5:
            resting = next(key for key, one in _keyed(spec) if one.patients == look.rests_at)
            yield Problem(
                (*resting, "patients"),
                f"enrolment would rest below what look `{name}` needs: {shortfall}. Raise this "
                "total, or lower the count",
            )
        else:
            yield Problem(
                _key(name),
                f"this look can never come: {shortfall}. Raise `parameters.patients`, or lower "
                "the count",
            )
        return


def data_problems(plan: Plan) -> Iterator[Problem]:
    """A rule needs something to judge."""
    for place in plan.places:
        expected, share = (
            plan.course[place.look],
            min(mean_allocation(plan.course[place.look].spells), 1),
        )
        if plan.subgroup and place.rule.chooses:
            share *= plan.planned_on.prevalence or 1
        for key, names in place.rule.needs.items():
            for name in names:
                if share * plan.worth(plan.endpoints[name], expected.spells, expected.time) < 1:
                    when = f", at about the time {expected.time:.3g}" if plan.accrual else ""
                    yield Problem(
                        (*_key(place.name), *key),
                        f"no data on {name} are expected by this look{when}. Hold it later, or "
                        f"count it on that endpoint with `of: {name}`",
                    )
