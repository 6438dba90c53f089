"""Which plans normal theory covers. It follows from their shape, whatever their sizes."""

from collections.abc import Iterator

from phase23.trial.plan import Plan


def gap(plan: Plan) -> str | None:
    """What the theory does not cover in this plan, such as "a subgroup"."""
    return next(_gaps(plan), None)


def drops_arms(plan: Plan) -> bool:
    """Whether the data decide how many arms go on."""
    can_drop = plan.stops_each or plan.targets[0].futility or plan.places
    return plan.arms > 1 and not plan.selects and bool(can_drop)


def _gaps(plan: Plan) -> Iterator[str]:
    endpoint = plan.targets[0].endpoint
    if plan.subgroup:
        yield "a subgroup"
    if len(plan.targets) > 1:
        yield "a second endpoint"
    if not endpoint.has_normal_theory or endpoint.statistic is not endpoint.usual_statistic:
        yield endpoint.statistic_words
    for place in plan.places:
        if not place.rule.has_theory(place) or (place.look and place.rule.adapts):
            yield f"the rule `{place.rule.key}` of look `{place.name}`"
    if plan.branch:
        yield "a branch"
    yield from _of_looks(plan)
    if plan.arms > 1:
        yield from _of_several_arms(plan)
    if plan.tests[0].is_adaptive:
        yield from _of_stages(plan)
    if plan.targets[0].two_sided and plan.places:
        yield "rules beside two-sided bounds"


def _of_looks(plan: Plan) -> Iterator[str]:
    endpoint = plan.targets[0].endpoint
    for look, (name, timing, _) in enumerate(plan.looks):
        if timing.endpoint != endpoint or not timing.count:
            yield f"look `{name}`, which is not held at a count of {endpoint.name}"
        if timing.rests_at:
            yield "a look's own `patients`, at which its count may never come"
        if timing.is_recurrent:
            yield f"look `{name}`, which counts recurrent events"
        is_one_test = plan.arms == 1 and not plan.tests[0].is_adaptive
        if plan.is_under_way(endpoint, look) and not (is_one_test and look < len(plan.looks) - 1):
            yield f"look `{name}`, at which patients under way count in the test"
        if endpoint.counts_events and timing.per != "trial":
            yield f"events that are counted `per: {timing.per}`"
        if look and timing.per == "trial" and drops_arms(plan):
            yield "a count `per: trial` after arms may have left"


def _of_several_arms(plan: Plan) -> Iterator[str]:
    target = plan.targets[0]
    if target.endpoint.counts_events:
        yield "events on several arms"
    if target.two_sided:
        yield "two-sided bounds for several arms"
    if plan.can_grow:
        yield "the resizing of several arms"
    if plan.selects and plan.stops_each:
        yield "a selection with `stop: each`"


def _of_stages(plan: Plan) -> Iterator[str]:
    """The combined statistic must have independent increments, and decide alone."""
    test = plan.tests[0]
    if test.combination_method != "inverse_normal":
        yield "Fisher's product"
    if plan.adaptation:
        yield "a combination test whose stages part after the first look"
    if plan.arms > 1:
        if not plan.selects:
            yield "a closed test of several arms that all can go on"
        if test.intersection.method != "dunnett" or not test.shrinks:
            yield "another closed test than Dunnett's with `dropped: followed`"
        if test.target.efficacy.has_bound(0) and test.target.efficacy.family != "final":
            yield "an efficacy bound of the closed test at the selection"
    if len(plan.looks) > 2:
        yield from _within_stage_two(plan)


def _within_stage_two(plan: Plan) -> Iterator[str]:
    target = plan.targets[0]
    if plan.can_grow:
        yield "a resizing with more than two looks"
    if target.stage1_share is not None:
        yield "`stage1_share` with more than two looks"
    thresholds = (target.futility and target.futility.effects) or []
    if any(place.look for place in plan.places) or set(thresholds[1:]) - {None}:
        yield "a threshold for the estimate or the plain Z in stage 2"
