"""A plan's metrics by normal theory."""

from collections.abc import Iterator
from typing import Any

from phase23.errors import InputError
from phase23.protocol.design import ExactValues
from phase23.trial.metrics import nonbinding, numbered
from phase23.trial.outcomes import may_be_overruled, metrics
from phase23.trial.plan import Plan
from phase23.trial.theory import all_arms, one_arm, resized
from phase23.trial.theory.arms import Arms, Stops
from phase23.trial.theory.costs import Calendar, costs
from phase23.trial.theory.scope import drops_arms, gap
from phase23.trial.truth import Truth


def stops_of(arms: Arms, binding_only: bool = False) -> Stops:
    plan = arms.plan
    if any(place.rule.resizes for place in plan.places):
        return resized.stops(arms, binding_only)
    if plan.arms == 1 or plan.selects:
        return one_arm.stops(arms, binding_only)
    return all_arms.stops(arms, binding_only)


def exact_values(plan: Plan, truth: Truth) -> ExactValues:
    """Those of `metrics`, but for the estimates, `unreached`, and some costs if arms can leave."""
    if uncovered := gap(plan):
        raise InputError(f"Normal theory does not cover {uncovered}. Use --method simulation.")
    scenario = plan.scenario(truth)
    arms = Arms.of(plan, scenario)
    stops = stops_of(arms)
    chances = {
        **_rejections(arms, stops),
        "power": stops.confirmed.best,
        "early_stop": stops.ends[:-1].sum(),
        **numbered("efficacy", stops.efficacy),
        **numbered("futility", stops.futility + stops.harm),
    }
    if stops.selected is not None:
        chances |= numbered("select", stops.selected)
    if stops.raised:
        chances["resized"] = stops.raised.chances.sum()
    if may_be_overruled(plan):
        unbound = _rejections(arms, stops_of(arms, binding_only=True))
        chances |= {nonbinding(name): chance for name, chance in unbound.items()}
    found: ExactValues = {name: min(max(float(one), 0), 1) for name, one in chances.items()}
    found |= costs(Calendar(plan, scenario), stops)
    return {name: found[name] for name in metrics(plan) if name in found}


def _rejections(arms: Arms, stops: Stops) -> dict[str, Any]:
    harm = stops.harm.sum()
    wrong_harm = harm if arms.drifts[0] >= 0 else 0
    return {
        "reject": stops.confirmed.some + harm,
        "harm": harm,
        "familywise_error": stops.confirmed.null + wrong_harm,
        **numbered("reject", stops.confirmed.by_arm),
    }


def caveats(plan: Plan) -> Iterator[str]:
    yield (
        f"Normal theory takes Z for {plan.targets[0].endpoint.name} to be normal, with a known "
        "variance, and holds each look when it is expected. Simulation shows the real trial."
    )
    if plan.targets[0].endpoint.value_step:
        yield "Counts are discrete, so the true type I error may differ from the theory's."
    if drops_arms(plan):
        yield "Where arms can leave, it gives at most the mean sample size, and no duration."
