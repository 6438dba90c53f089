"""The rules of a seamless design, in sentences that a protocol can take over."""

import math
from collections.abc import Iterator, Sequence

from phase23.protocol.wording import and_list, time_span
from phase23.trial.composed.findings import condition_in_words, count_in_words
from phase23.trial.composed.parts import PlannedLook
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.own_rules import OwnRule
from phase23.trial.rules import Condition, Enrich, Resize, Select
from phase23.trial.synopsis import statistic_of

_INTERSECTIONS = {"dunnett": "Dunnett's", "simes": "Simes's", "bonferroni": "Bonferroni's"}


def rules(plan: Plan, time_unit: str | None) -> Iterator[str]:
    yield " ".join(_enrolment(plan, time_unit))
    for index, name in enumerate(plan.names):
        when = timing(plan, index, time_unit) + unless_moved(plan, index)
        opening = f"Look {index + 1} ({name}) is held at {when}."
        yield " ".join([opening, *_look(plan, index, time_unit)])
    for test in plan.tests:
        yield " ".join(_statistic(test, time_unit))
        yield _bounds(test)
    yield from _ending(plan)


def arm_labels(plan: Plan) -> list[str]:
    return [one if isinstance(one, str) else f"Arm {one}" for one in plan.arm_names]


def _enrolment(plan: Plan, time_unit: str | None) -> Iterator[str]:
    names = [name for name in plan.arm_names if isinstance(name, str)]
    arms = f"{plan.arms} experimental arms" if plan.arms > 1 else "the experimental arm"
    arms += f" ({', '.join(names)})" if names else ""
    ratio = ":".join([f"{plan.allocation:g}"] * plan.arms + ["1"])
    ratio = "equally" if plan.allocation == 1 else ratio
    yield f"Patients are randomized {ratio} to {arms} and a control."
    if plan.patients:
        yield f"Enrolment is planned to go on to at most {plan.patients} patients."
    elif plan.outlook.counts_outcomes(plan.timings[-1]):
        yield "Enrolment ends with the last patient whom the last look needs."
    else:
        yield "Enrolment goes on until the last look."
    if plan.accrual and plan.max_duration < math.inf:
        yield f"The trial ends after {time_span(plan.max_duration, time_unit)} at the latest."


# The looks


def timing(plan: Plan, index: int, time_unit: str | None) -> str:
    """When a look is held, with whose outcomes or events count toward it."""
    look = plan.timings[index]
    if look.time:
        return time_span(look.time, time_unit)
    words = count_in_words(plan, look, int(look.count))
    if look.per == "arm" and plan.allocation != 1:
        return f"{words} and {max(math.floor(look.count / plan.allocation + 0.5), 1)} on control"
    has_dropped = plan.stops_each or any(one.select or one.require for one in plan.looks[:index])
    if look.per == "trial" and plan.arms > 1 and index and has_dropped:
        return f"{words} on the control and the remaining arm{'s' * (plan.open_arms[index] > 1)}"
    return words


def unless_moved(plan: Plan, index: int) -> str:
    """The end of a sentence that says when a look is held."""
    if index + 1 < len(plan.looks):
        return ""
    for look in plan.looks:
        if look.resize:
            return ", or later if the trial is enlarged"
        if look.enrich and look.enrich.last_count:
            return f", or at {look.enrich.last_count} in the subgroup if that goes on alone"
    return ""


def counted(plan: Plan, index: int) -> str:
    """Such as "response outcomes per arm"."""
    return count_in_words(plan, plan.timings[index], 0).removeprefix("0 ")


def last_count(plan: Plan, count: int) -> str:
    """Such as "420 pfs events"."""
    return count_in_words(plan, plan.timings[-1], count)


def _look(plan: Plan, index: int, time_unit: str | None) -> Iterator[str]:
    look = plan.looks[index]
    if look.timing.pause:
        yield "Enrolment pauses from the last patient whom this look needs until it is held."
    for test in plan.tests:
        if test.waits_at(index):
            end = _end_of_follow_up(test, index, time_unit)
            yield (
                f"It also waits until stage 1's follow-up on {test.endpoint.name} has reached "
                f"{end}."
            )
    for test in plan.tests:
        if test.bounds[index] < math.inf:
            yield f"The efficacy bound for {test.endpoint.name} is {test.bounds[index]:.3f}."
    if look.require:
        yield requirement(plan, look)
        yield _with_none_left(plan, look)
    if look.select:
        yield selection(plan, look.select, index)
        if isinstance(look.select, Select) and look.select.best and not look.select.prefer_first:
            yield "Ties are broken at random."
    if look.enrich:
        yield enrichment(look.enrich)
        yield "If neither does, the trial stops for futility."
        yield _subgroup_alone(plan, look.enrich)
    if look.resize:
        yield from _resizing(plan, look.resize)


def _all_of(conditions: Sequence[Condition]) -> str:
    return " and ".join(map(condition_in_words, conditions))


def requirement(plan: Plan, look: PlannedLook) -> str:
    return f"{'An arm' if plan.arms > 1 else 'The trial'} goes on only if {_all_of(look.require)}."


def _with_none_left(plan: Plan, look: PlannedLook) -> str:
    ending = "If none does, the trial" if plan.arms > 1 else "Otherwise it"
    if not look.otherwise:
        return f"{ending} stops for futility. This rule is {'not ' * (not look.binding)}binding."
    last, patients, _ = look.otherwise
    when = f"at {last.count} events" if last.count else "once all their outcomes are known"
    return (
        f"{ending} ends as phase II: it enrols up to {patients} patients in all, unless more are "
        f"already in, and is positive if, {when}, Z for {last.endpoint} is at least "
        f"{plan.phase2_bound:.3f}. That Z is "
        f"{statistic_of(plan.endpoints[last.endpoint])}."
    )


def selection(plan: Plan, select: Select | OwnRule, index: int) -> str:
    if isinstance(select, OwnRule):
        arguments = ", ".join(f"{name}={value}" for name, value in select.arguments.items())
        return f"The user's rule {select.name}({arguments}) says which arms go on."
    value, rank = f"estimate for {select.by}", f"Z for {select.by}"
    if not isinstance(select.by, str):
        terms = " ".join(f"{weight:+g} × {name}" for name, weight in select.by.items())
        value = rank = f"value of {terms.removeprefix('+')}"
    arms = "remaining arms" if index or plan.looks[index].require else "arms"
    if select.within is not None:
        arms += f" whose {value} is within {select.within:g} of the best"
    if select.best is None:
        return f"The {arms} go on."
    count, verb = ("one", "goes") if select.best == 1 else (str(select.best), "go")
    order = "listed first" if select.prefer_first else f"with the best {rank}"
    if arms == "arms":
        return f"The {'arm' if select.best == 1 else f'{count} arms'} {order} {verb} on."
    return f"Of the {arms}, the {count} {order} {verb} on."


def enrichment(enrich: Enrich) -> str:
    conditions = _all_of(enrich.conditions)
    return f"Each of the full population and the subgroup goes on if, within it, {conditions}."


def _subgroup_alone(plan: Plan, enrich: Enrich) -> str:
    changes = ["only its patients enter"]
    changes += [f"enrolment ends at {enrich.patients} patients in all"] * bool(enrich.patients)
    if count := enrich.last_count or int(plan.timings[-1].count):
        changes.append(f"the last look is held at {last_count(plan, count)} in the subgroup")
    return f"If the subgroup goes on alone, {and_list(changes)}."


def _resizing(plan: Plan, resize: Resize) -> Iterator[str]:
    effect = "the effect observed"
    if resize.effect is not None:
        effect = f"a {plan.tests[0].endpoint.scale.replace('_', ' ')} of {resize.effect:g}"
    planned, most = (last_count(plan, int(one)) for one in (plan.timings[-1].count, resize.most))
    yield (
        f"If the conditional power at {effect} is below {resize.power:g}, the last look moves from "
        f"{planned} to the smallest number that gives this power, but at most {resize.most}."
    )
    for floor, where in ((resize.promising, planned), (resize.reachable, most)):
        if floor:
            yield f"It stays as planned if the conditional power with {where} is below {floor:g}."
    if resize.patients:
        yield f"If it moves, enrolment goes on, up to {resize.patients} patients in all."


# The tests


def _statistic(test: PlannedTest, time_unit: str | None) -> Iterator[str]:
    plan, endpoint = test.plan, test.endpoint
    margin = "" if endpoint.margin is None else f", against the margin {endpoint.margin:g}"
    yield f"For {endpoint.name}, Z is {statistic_of(endpoint)}{margin}; above 0 is a benefit."
    if plan.subgroup:
        yield "In the full population it is stratified by the subgroup."
    is_staged = plan.combines and len(plan.looks) > 1
    if is_staged:
        yield from _stages(test, time_unit)
        yield from _combination(test)
    if plan.combines and plan.hypotheses > 1:
        kind = "populations" if plan.subgroup else "arms"
        method = _INTERSECTIONS[test.intersection.method]
        yield f"The test is closed, with {method} test of each set of {kind}."
        if is_staged:
            dropped = "still count" if plan.followed else "are not used: their p-values count as 1"
            yield f"The stage 1 data of {kind} dropped at look {plan.adaptation + 1} {dropped}."
        if test.gatekeeping:
            yield _gatekeeping(test, kind)
        yield "A hypothesis's test statistic is the smallest Z of the sets that contain it."
    elif is_staged:
        yield "The test statistic is this combined Z."


def _gatekeeping(test: PlannedTest, kind: str) -> str:
    count = test.plan.hypotheses
    shares = and_list(
        f"{test.staged.alpha_share(size, count):.3g} for {size}" for size in range(1, count)
    )
    return (
        f"To leave room for the other endpoint, the p-value of a set of fewer than {count} {kind} "
        f"is divided by a share that goes by its size: {shares} (mixture gatekeeping)."
    )


def _stages(test: PlannedTest, time_unit: str | None) -> Iterator[str]:
    split = f"look {test.plan.adaptation + 1}"
    if not test.cohorts:
        yield f"Stage 1 is the data known at {split}, and stage 2 is their increment since."
        return
    yield (
        f"Stage 1 is the patients enrolled by {split}, with their later follow-up, and stage 2 is "
        "those enrolled after it."
    )
    tested = [look for look in test.monitoring.tested if look > test.plan.adaptation]
    ends = [
        f"{_end_of_follow_up(test, look, time_unit)} for look {look + 1}"
        for look in tested
        if test.follow_up[look]
    ]
    if ends:
        yield f"The follow-up of stage 1 is cut off at {and_list(ends)}."
    if test.staged.first_date and not test.follow_up[-1] and test.plan.having("resize"):
        planned = last_count(test.plan, int(test.plan.timings[-1].count))
        yield (
            "If the trial is enlarged, the follow-up of stage 1 is cut off on the date of the "
            f"planned {planned}. Its later events count toward the last look, but not in the test."
        )


def _end_of_follow_up(test: PlannedTest, look: int, time_unit: str | None) -> str:
    end = test.follow_up[look]
    assert end
    if end.time:
        return f"{time_span(end.time, time_unit)} from the start of the trial"
    return f"its first {end.events} events"


def _combination(test: PlannedTest) -> Iterator[str]:
    plan = test.plan
    if plan.combine == "fisher":
        yield (
            "The stages' p-values are combined by Fisher's product, and the combined p-value is "
            "converted to a Z."
        )
    elif looks := [look for look in test.monitoring.tested if look > plan.adaptation]:
        shares = and_list(f"{test.shares[look]:.4g} at look {look + 1}" for look in looks)
        yield (
            "The stages are combined into one Z by the inverse normal method; the squared weight "
            f"of stage 1 is {shares}."
        )
    if test.staged.has_third_part:
        before = test.staged.share_before_last
        yield (
            f"Since the last look can move, its Z for stage 2 is itself a weighted sum, with "
            f"the squared weight {before:.3g} on stage 2's data by look {len(plan.looks) - 1} and "
            f"{1 - before:.3g} on their increment since (Cui, Hung and Wang, 1999)."
        )


def _bounds(test: PlannedTest) -> str:
    plan, efficacy = test.plan, test.target.efficacy
    name = test.endpoint.name
    opening = f"The efficacy bounds for {name} come from {efficacy.describe()}"
    if efficacy.z:
        opening = f"The efficacy bounds for {name} are set directly"
    elif efficacy.family == "final":
        opening = f"Efficacy on {name} is tested only at look {test.monitoring.tested[-1] + 1}"
    words = (
        f"{opening}. They spend a one-sided alpha of {test.spent.sum():.4g}{ignoring_stops(plan)}."
    )
    if test.least_share < 1 and not test.gatekeeping:
        words += " It is divided equally among the arms, as in Bonferroni's test."
    if test.information_varies:
        words += (
            " These are the planned values: each is worked out again from the data of its look."
        )
    return words


def ignoring_stops(plan: Plan) -> str:
    """What the error that bounds spend leaves out, as the end of a sentence."""
    may_stop = plan.having("require") or plan.having("enrich")
    drops = plan.arms > 1 and not plan.combines and (may_stop or plan.having("select"))
    if drops:
        return ", if no arm is dropped"
    return ", ignoring the conditions for going on" * bool(may_stop)


def _ending(plan: Plan) -> Iterator[str]:
    rejected = "When a test statistic reaches its bound, its null hypothesis is rejected"
    if len(plan.targets) == 1:
        ending = "the others go on without it" if plan.stops_each else "the trial ends"
        yield f"{rejected} and {ending}."
        return
    first, second = plan.targets
    sharing = f"The test of {second.endpoint} counts only once {first.endpoint} is confirmed."
    if second.alpha:
        passing = "passes" if plan.passes_alpha else "does not pass"
        sharing = (
            f"Of alpha, {first.endpoint} has {first.alpha:g} and {second.endpoint} "
            f"{second.alpha:g}. A confirmed endpoint {passing} its part on to the other."
        )
        if plan.tests[0].gatekeeping:
            raised = and_list(
                f"{one.raised_alpha:.4g} on {one.endpoint.name}" for one in plan.tests
            )
            sharing = (
                f"Of alpha, {first.endpoint} has {first.alpha:g} and {second.endpoint} "
                f"{second.alpha:g}. A hypothesis that is confirmed on one endpoint is tested on "
                f"the other at a raised level: {raised}."
            )
    yield f"{rejected}. {sharing} The trial ends once both endpoints are confirmed."
