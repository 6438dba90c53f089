"""Whether a seamless design's familywise error has a proof, and at which level."""

import math
from collections.abc import Iterator
from itertools import pairwise

from phase23.protocol.design import ErrorControl
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.rules import Select
from phase23.trial.sequential.monitoring import stated_level


def error_control(plan: Plan) -> ErrorControl:
    if gap := next(_gaps(plan), None):
        return ErrorControl("simulation", None, gap)
    return ErrorControl("normal theory", stated_level(level(plan)), " ".join(_argument(plan)))


def level(plan: Plan) -> float:
    """The error that the bounds spend, with every condition for going on ignored."""
    sizes = [test.level for test in plan.tests]
    size = sum(sizes) if plan.targets[-1].alpha else max(sizes)
    for look in plan.having("otherwise"):
        size = max(size, plan.spent_by(look) + plan.phase2_alpha)
    return size


def _argument(plan: Plan) -> Iterator[str]:
    if plan.combines and plan.hypotheses > 1:
        yield "The closed combination test keeps its level under any selection."
    elif plan.combines:
        yield "The stages have fixed weights, so the test keeps its level under any adaptation."
    elif plan.arms > 1:
        yield "The bounds hold for the largest Z of all arms, and so however arms are dropped."
    else:
        yield "The bounds allow for every look that has a test."
    if plan.having("otherwise"):
        yield "The choice of phase meets the condition of Chen and others (2018)."


def _gaps(plan: Plan) -> Iterator[str]:
    if look := unprotected_look(plan):
        yield f"The sizes at look `{look}` depend on how many arms the data have left open."
    if plan.having("otherwise") and plan.arms > 1:
        yield "No theory covers an end as phase II with several arms."
    elif plan.having("otherwise") and not _meets_chens_condition(plan):
        yield (
            "The choice of phase may correlate more with the test of phase III than with that of "
            "phase II."
        )
    if plan.arms > 1 and any(map(_varies_more_on_its_margin, plan.tests)):
        yield (
            "Dunnett's test takes the arms' correlation from their sizes, and on this margin it "
            "can be lower."
        )
    if plan.combines and any(map(_has_unplanned_information, plan.tests)):
        yield (
            "The combination test has planned bounds, and its looks fall at another amount of "
            "information than planned if the control does."
        )


def _varies_more_on_its_margin(test: PlannedTest) -> bool:
    """Whether an arm on the edge of the null hypothesis can vary more than the control."""
    endpoint = test.endpoint
    if test.intersection.method != "dunnett" or endpoint.margin is None:
        return False
    return endpoint.margin < 1 if endpoint.is_survival else endpoint.kind == "binary"


def _has_unplanned_information(test: PlannedTest) -> bool:
    """Whether the correlation of two tested looks within one stage rests on the assumptions."""
    tested, adaptation = test.monitoring.tested, test.plan.adaptation
    return any(
        not (test.is_counted_at(earlier) and test.is_counted_at(later))
        for earlier, later in pairwise(tested)
        if earlier != adaptation or test.cohorts
    )


def _meets_chens_condition(plan: Plan) -> bool:
    """Whether it holds however the endpoints are related.

    The choice must read phase II's endpoint alone. Its correlation with phase III's statistic is
    then at most the root of the share that its patients have in that statistic.
    """
    (look,) = plan.having("otherwise")
    phase2, then, count = plan.phase2, plan.course[look], plan.outlook.count
    name = phase2.timing.endpoint
    if any(one.endpoint.name != name for each in plan.looks[: look + 1] for one in each.require):
        return False
    known = count(name, then.spells, then.time)
    groups = 1 + plan.allocation
    at_end = phase2.timing.count or max(phase2.patients, then.patients)
    # The patients whose outcomes the choice reads; of a time to an event, all who are enrolled.
    share_read = (
        1 if plan.endpoints[name].is_survival else known / count(name, then.spells, math.inf)
    )
    for test in plan.tests:
        for later in [index for index in test.monitoring.tested if index > look][:1]:
            own = share_read * count(test.endpoint.name, then.spells, plan.course[later].time)
            if test.endpoint.name == name:
                own = known
            if own * groups / test.counts[later] > known * groups / at_end:
                return False
    return True


def unprotected_look(plan: Plan) -> str | None:
    """One whose survivors' sizes depend on how many arms the data have left."""
    varies = False
    for index, look in enumerate(plan.looks):
        is_tested = any(test.bounds[index] < math.inf for test in plan.tests)
        is_shared = look.timing.per == "trial" or look.timing.time
        if varies and is_tested and is_shared and plan.open_arms[index] > 1:
            return plan.names[index]
        is_fixed = not look.select or (
            isinstance(look.select, Select) and look.select.within is None
        )
        varies |= bool(look.require or not is_fixed or (plan.stops_each and is_tested))
        # The combination test allows for whatever happens up to its adaptation.
        varies &= not (plan.combines and index <= plan.adaptation)
    return None
