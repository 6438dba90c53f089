"""A real trial's estimates on one endpoint: of which hypotheses, and at which look."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from phase23.protocol.wording import and_list
from phase23.stats.arrays import Bools, Floats
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.simulation import deciding_look, leader
from phase23.trial.composed.standing import Standing
from phase23.trial.hypotheses import has_data, open_hypotheses


def endpoint_estimates(now: Standing, index: int, stops: bool) -> Iterator[dict[str, Any]]:
    """Of the hypothesis that leads, and then of any others that are confirmed.

    Once a test has ended, its estimates are those of the look that ended it.
    """
    bounds, crossings = _bounds(now, index), now.crossings(index)
    deciding = int(deciding_look(now.statistics[index], bounds).item())
    is_ordered = bounds.min() < np.inf  # not so for an endpoint that still waits for alpha
    look, among = now.look, open_hypotheses(now.now)
    if is_ordered and deciding <= now.look and (then := now.held[deciding]):
        look, among = deciding, open_hypotheses(then)
    elif not stops:
        is_ordered = False
        among = open_hypotheses(now.after) if open_hypotheses(now.after).any() else among
    found = _estimates(now, index, look, among, is_ordered)
    if found:
        yield found
        crossings.pop(found["leading"] - 1, None)
    for place, look in crossings.items():
        if other := _estimates(now, index, look, np.arange(len(among))[:, None] == place, True):
            yield other


def _bounds(now: Standing, index: int) -> Floats:
    """At the endpoint's own part of alpha, so that an interval's level is known beforehand."""
    return now.levels[index].own if now.plan.tests[index].alpha else now.bounds(index)


def _estimates(now: Standing, index: int, look: int, among: Bools, ended: bool) -> dict[str, Any]:
    """On the scale of the difference or the hazard ratio; nothing where there are no data."""
    plan, test, snapshot = now.plan, now.plan.tests[index], now.held[look]
    assert snapshot
    statistic, bounds = now.statistics[index, look], _bounds(now, index)
    lead = leader(plan, snapshot, open_hypotheses(snapshot), statistic, None, index, among)
    place = lead.hypothesis.item()
    if not ((among & has_data(snapshot, test.endpoint.name))[place, 0] and lead.is_informed.item()):
        return {}

    def shown(*effects: Floats) -> list[float]:
        return sorted(float(test.endpoint.estimate_of(one.item())) for one in effects)

    estimator = test.estimator(bounds, now.monitoring[index])
    naive, repeated = estimator.naive(lead), estimator.repeated(lead, look)
    found = {
        "leading": place + 1,
        "estimated_at": look + 1,
        "confidence": 1 - 2 * estimator.level,
        "naive_estimate": shown(naive.value)[0],
        "naive_interval": shown(naive.low, naive.high),
        "repeated_interval": repeated and shown(*repeated),
        **dict.fromkeys(("estimate", "interval", "adjusted_p_value")),
    }
    if ended:
        low, value, high = estimator.adjusted(lead, look, tabulated=False)
        p_value = test.p_value(now.monitoring[index], bounds, look, statistic[place, 0])
        found |= {"estimate": shown(value)[0], "interval": shown(low, high)}
        found["adjusted_p_value"] = p_value
    if plan.shrinks:
        found["shrinkage_estimate"] = shown(estimator.shrunken(lead))[0] if ended else None
    return found


def unadjusted_gates(plan: Plan, endpoint: str) -> list[str]:
    """A caveat, if going on depends on another endpoint."""
    read = {one.endpoint.name for look in plan.looks for one in look.require}
    if not (others := sorted(read - {endpoint})):
        return []
    return [
        f"The estimates for {endpoint} make no allowance for the condition on {and_list(others)}. "
        "If the endpoints are related, they are biased among the trials that meet it."
    ]


def disagreement(now: Standing, index: int, found: dict[str, Any]) -> list[str]:
    """A warning, if the adjusted interval and the test do not say the same."""
    if not found["interval"]:
        return []
    endpoint, place = now.plan.tests[index].endpoint, found["leading"] - 1
    excludes_null = min(map(endpoint.effect_of, found["interval"])) >= endpoint.null_effect
    if excludes_null == now.rejected[index, place]:
        return []
    reason = "They rest on slightly different statistics"
    if not excludes_null and np.any(now.bounds(index) != _bounds(now, index)):
        reason = "Only the test uses the alpha that the other endpoint has passed on"
    elif excludes_null and len(now.plan.tests) > 1:
        reason = "Only the test allows for the other endpoint"
    return [
        f"The confidence interval and the test disagree on whether there is an effect on "
        f"{endpoint.name}. {reason}, and it is the test that decides."
    ]
