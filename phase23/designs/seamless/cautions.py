"""What a seamless design's error control rests on, and where it may fail."""

from collections.abc import Iterator

from phase23.designs.seamless.description import CLEAR_GAP
from phase23.designs.seamless.guarantee import unprotected_look
from phase23.protocol.design import Estimates
from phase23.trial.composed.estimates import unadjusted_gates
from phase23.trial.composed.plan import Plan

_ROUNDED = 1.015  # by which bounds written to two decimals can spend more than alpha
_RECLAIMED = 1.05  # the same, where a binding futility rule takes some of it back


def caveats(plan: Plan) -> Iterator[str]:
    if any(look.enrich or (look.require and look.binding) for look in plan.looks):
        yield "The conditions for going on are binding: the error rates rest on them."
    if not plan.is_binding:
        yield "The results obey the non-binding rules, but a limit on an error ignores them."
    for test in plan.tests:
        if plan.combines and test.cohorts and test.endpoint.is_survival:
            later = [look for look in test.monitoring.tested if look > plan.adaptation]
            follow_up = f"The follow-up of the stage 1 cohort on {test.endpoint.name}"
            yield (
                f"{follow_up} is fixed beforehand, as strict control of the error needs."
                if all(map(test.waits_at, later))
                else f"{follow_up} ends with each look, whose date depends on the adaptation. So "
                "the error is controlled only approximately. Strict control needs that follow-up "
                "to be fixed beforehand (`stage1_follow_up`)."
            )
    if plan.combines and not plan.tests[0].cohorts:
        yield "The adaptation must use the tested endpoint alone, or the error may be inflated."
    if plan.having("otherwise"):
        yield (
            "A positive result of phase II is not a phase III result. The type I error and the "
            "power count both, unless they name a phase."
        )
    yield from unadjusted_gates(plan, plan.tests[0].endpoint.name)


def warnings(plan: Plan, estimates: Estimates, states_alpha: bool) -> Iterator[str]:
    if look := unprotected_look(plan):
        yield (
            f"Dropped arms' patients go to a varying number of others before look `{look}`, so its "
            "bound does not protect the familywise error. Count "
            "that look `per: arm` or `per: control`, or keep a fixed number of arms."
        )
    for test in plan.tests:
        size, name = test.spent.sum(), test.endpoint.name
        binding = (one.endpoint.name for look in plan.looks if look.binding for one in look.require)
        allowed = _RECLAIMED if name in binding else _ROUNDED
        if states_alpha and size > allowed * (test.alpha or test.raised_alpha):
            yield (
                f"With no arm dropped, the bounds for {name} spend {size:.4g}, more than alpha. "
                "Bounds from a `family`, such as `ld_obf`, follow the sizes of the looks."
            )
    for name, endpoint in plan.endpoints.items():
        sigmas = (plan.scenario(truth).sigma(name) for truth in plan.truths)
        if estimates and endpoint.kind == "normal" and not all(sigmas):
            yield (
                f"The true standard deviation of {name} is taken as 1. State it on the control, "
                f"as in `{name}: {{mean: 0, sigma: 1}}`."
            )
    if plan.having("otherwise") and plan.arms > 1:
        yield "No theory covers `otherwise` with several arms. Simulate every null that matters."
    for name, values in estimates.items():
        if values.get("correlation_phase2", 1) < values.get("correlation_phase3", 0) - CLEAR_GAP:
            yield (
                f"In {name} a deciding statistic correlates more with phase III's than with "
                "phase II's, so the 2-in-1 condition fails and the error can exceed alpha."
            )
