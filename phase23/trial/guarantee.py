"""What the control of a plan's familywise error rests on, at which level, and where it may fail."""

from collections.abc import Iterator

from phase23.protocol.design import ErrorControl, Estimates
from phase23.protocol.wording import and_list
from phase23.trial.endpoints import Endpoint
from phase23.trial.outcomes import may_be_overruled
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import Gate
from phase23.trial.testing.test import Test
from phase23.trial.testing.track import stated_level

_LEAST_IN_STRATUM = 10  # outcomes or events of an arm and the control


def error_control(plan: Plan) -> ErrorControl:
    if gap := next(_gaps(plan), None):
        return ErrorControl("simulation", None, gap)
    reason = plan.tests[0].argument()
    if plan.branch:
        reason += " The choice of phase meets the condition of Chen and others (2018)."
    return ErrorControl("normal theory", stated_level(level(plan)), reason)


def level(plan: Plan) -> float:
    """The error that the bounds spend, with the conditions for going on ignored."""
    sizes = [test.level for test in plan.tests]
    size = sum(sizes) if plan.targets[-1].alpha else max(sizes)
    if plan.branch:
        own, common = plan.branch.tests[0], plan.branch.common_looks
        before = sum(float(test.spent[:common].sum()) for test in plan.tests if test.alpha)
        size = max(size, before + float(own.spent[common:].sum()))
    return 2 * size if plan.targets[0].two_sided else size


def _gaps(plan: Plan) -> Iterator[str]:
    if look := unprotected_look(plan):
        yield f"The sizes at look `{look}` depend on how many arms the data have left open."
    for place in plan.places:
        yield from place.rule.gaps(place)
    for test in plan.tests:
        yield from test.gaps()
        for scenario in map(plan.scenario, plan.truths):
            if scenario.effects_cancel(test.endpoint.name):
                yield _opposite_effects(plan, test.endpoint)
            yield from test.endpoint.statistic.truth_gaps(test.endpoint, scenario, test.fewest)
        if plan.factors and (reason := test.endpoint.thin_strata(test.fewest, plan.strata)):
            yield reason
        if _has_small_strata(test):
            yield (
                f"With {plan.strata} strata, look `{plan.looks[test.tested[0]].name}` expects "
                f"under {_LEAST_IN_STRATUM} {test.endpoint.unit} in each for a comparison. Looks "
                "and arms are then less correlated than the bounds assume."
            )


def _opposite_effects(plan: Plan, endpoint: Endpoint) -> str:
    if plan.factors:
        return (
            f"Where a benefit on {endpoint.name} in some patients is offset by harm in others, a "
            "stratified test has no level: it weights the strata by their data, and not by their "
            "true shares."
        )
    by = "events" if endpoint.counts_events else "information"
    if endpoint.effects_have_a_mean:
        by = "numbers in the trial, which vary by chance"
    return (
        f"Where the subgroup and the others have opposite effects on {endpoint.name}, the full "
        f"population's test weights them by their {by}, not by their true shares."
    )


def _has_small_strata(test: Test) -> bool:
    """A stratum's first patients add less information than later ones."""
    plan = test.plan
    if not plan.factors or (len(test.tested) == 1 and plan.hypotheses == 1):
        return False
    return bool(test.counts[test.tested[0]] < _LEAST_IN_STRATUM * plan.strata)


def unprotected_look(plan: Plan) -> str | None:
    """One whose survivors' sizes depend on how many arms the data have left."""
    varies, first = False, plan.tests[0]
    for index, (name, timing, rules) in enumerate(plan.looks):
        is_tested = any(index in test.tested for test in plan.tests)
        if (
            varies
            and is_tested
            and (timing.per == "trial" or timing.time)
            and plan.open_arms[index] > 1
        ):
            return name
        varies |= not all(rule.keeps_fixed_number for rule in rules)
        varies |= plan.bounds_drop_arms and index in first.bounded
        # The combination test allows for whatever happens up to its adaptation.
        varies &= not (first.is_adaptive and index <= plan.adaptation)
    return None


def obeying_may_raise_error(plan: Plan) -> bool:
    """An arm that leaves can give the others more patients, and so a fresher chance of an error."""
    return may_be_overruled(plan) and not plan.defers and any(_gaps(plan))


def caveats(plan: Plan) -> Iterator[str]:
    for place in plan.places:
        yield from place.rule.caveats(place)
    if plan.tests[0].stopping.binding:
        yield "Futility is binding: the efficacy bounds count on it."
    if obeying_may_raise_error(plan):
        yield (
            "The results obey the non-binding rules. A limit on an error must hold whether they "
            "are obeyed or ignored, and its verdict shows the worse of the two."
        )
    elif may_be_overruled(plan):
        yield "The results obey the non-binding rules, but a limit on an error ignores them."
    for test in plan.tests:
        yield from test.caveats()
    yield from unadjusted_gates(plan, plan.tests[0].endpoint.name)


def unadjusted_gates(plan: Plan, endpoint: str) -> Iterator[str]:
    """A caveat, if going on depends on another endpoint."""
    read = {name for place in (plan.parent or plan).places_of(Gate) for name in place.rule.reads}
    if others := sorted(read - {endpoint}):
        yield (
            f"The estimates for {endpoint} make no allowance for the condition on "
            f"{and_list(others)}. If the endpoints are related, they are biased among the trials "
            "that meet it."
        )


def warnings(plan: Plan, estimates: Estimates) -> Iterator[str]:
    if look := unprotected_look(plan):
        yield (
            f"Dropped arms' patients go to a varying number of others before look `{look}`, so its "
            "bound does not protect the familywise error. Count that look `per: arm` or "
            "`per: control`, or keep a fixed number of arms."
        )
    for truth in plan.truths if estimates else ():
        for endpoint in plan.endpoints.values():
            yield from endpoint.truth_warnings(plan.scenario(truth))
    for place in plan.places:
        yield from place.rule.warnings(place, estimates)
