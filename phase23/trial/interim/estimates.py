"""A real trial's estimates on one endpoint: of which hypotheses, and at which look."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.trial.history import deciding_look
from phase23.trial.interim.status import Status
from phase23.trial.simulation import leading_rank
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.bound_exhibits import nominal_p
from phase23.trial.testing.hypotheses import has_data


def endpoint_estimates(status: Status, index: int) -> Iterator[dict[str, Any]]:
    """Of the hypothesis that leads, and then of any others that are confirmed.

    Once a test has ended, its estimates are those of the look that ended it.
    """
    bounds, crossings = _bounds(status, index), status.crossings(index)
    deciding = int(deciding_look(status.statistics[index], bounds).item())
    has_ended = bounds.min() < np.inf  # not so for an endpoint that still waits for alpha
    then, among = status.now, status.now.open_hypotheses
    if has_ended and deciding <= status.look and (seen := status.seen[deciding]):
        then, among = seen, seen.open_hypotheses
    elif not status.stops:
        has_ended, among = False, status.kept if status.kept.any() else among
    if found := estimates_at(status, index, then, among, has_ended):
        yield found
        crossings.pop(found["leading"] - 1, None)
    for hypothesis, look in crossings.items():
        alone, then = np.arange(len(among))[:, None] == hypothesis, status.seen[look] or then
        if other := estimates_at(status, index, then, alone, True):
            yield other


def _bounds(status: Status, index: int) -> Floats:
    """At the endpoint's own part of alpha, so that an interval's level is known beforehand."""
    return status.levels[index].own if status.plan.tests[index].alpha else status.bounds(index)


def estimates_at(
    status: Status, index: int, then: Snapshot, among: Bools, has_ended: bool
) -> dict[str, Any]:
    """On the endpoint's own scale; nothing where there are no data."""
    test, look = status.plan.tests[index], then.look
    statistic = test.statistic(then)
    leader = test.leader(then, leading_rank(test, then, statistic, among))
    hypothesis = leader.hypothesis.item()
    if not (
        (among & has_data(then, test.endpoint.name))[hypothesis, 0] and leader.is_informed.item()
    ):
        return {}

    def shown(*effects: Floats) -> list[float]:
        return sorted(float(test.endpoint.estimate_of(one.item())) for one in effects)

    track = status.tracks[index] if then is not status.overrun else test.as_held(test.track, then)
    estimator = test.estimator(track)
    if test.is_single_z:
        estimator = replace(estimator, tested=test.as_tested(then))
    if status.trial.overruled:
        estimator = replace(estimator, advisory=None)
    naive, is_bounded = estimator.naive(leader), _bounds(status, index)[look] < np.inf
    repeated = estimator.repeated(leader, look) if is_bounded else None
    found = {
        "leading": hypothesis + 1,
        "estimated_at": look + 1,
        "confidence": 1 - 2 * estimator.level,
        "p_value": nominal_p(leader.whole.z.item(), test.target.two_sided),
        "naive_estimate": shown(naive.value)[0],
        "naive_interval": shown(naive.low, naive.high),
        "repeated_interval": repeated and shown(*repeated),
        **dict.fromkeys(("estimate", "interval", "adjusted_p_value")),
    }
    if has_ended:
        low, value, high = estimator.adjusted(leader, look, tabulated=False)
        found |= {"estimate": shown(value)[0], "interval": shown(low, high)}
        found["adjusted_p_value"] = test.p_value(track, look, statistic[hypothesis, 0])
    if test.shrinks:
        found["shrinkage_estimate"] = shown(estimator.shrunken(leader))[0] if has_ended else None
    return found


def disagreement(status: Status, index: int, found: dict[str, Any]) -> Iterator[str]:
    """A warning, if the adjusted interval and the test do not say the same."""
    endpoint, hypothesis = status.plan.tests[index].endpoint, found["leading"] - 1
    if not found["interval"]:
        return
    excludes_null = min(map(endpoint.effect_of, found["interval"])) >= endpoint.null_effect
    if excludes_null == status.rejected[index, hypothesis]:
        return
    reason = "They rest on slightly different statistics"
    if not endpoint.statistic.tests_its_estimate:
        reason = "The interval is not that of the test"
    elif not excludes_null and np.any(status.bounds(index) != _bounds(status, index)):
        reason = "Only the test uses the alpha that the other endpoint has passed on"
    elif excludes_null and len(status.plan.tests) > 1:
        reason = "Only the test allows for the other endpoint"
    yield (
        "The confidence interval and the test disagree on whether there is an effect on "
        f"{endpoint.name}. {reason}, and it is the test that decides."
    )
