"""Fits that fail. Each is no evidence: its Z is 0, and its look does not reject that hypothesis."""

from collections.abc import Iterator, Sequence

import numpy as np

from phase23.stats.arrays import Bools
from phase23.trial.endpoints import Endpoint
from phase23.trial.plan import Plan
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.hypotheses import Comparisons


def can_fail(plan: Plan) -> bool:
    return any(one.statistic.fails_when for one in (plan.parent or plan).endpoints_used)


def failed_at(plan: Plan, now: Snapshot) -> Iterator[tuple[Endpoint, Bools]]:
    """Of the fits that this look tests or judges, by open hypothesis and trial."""
    tests = {test.endpoint.name: test for test in plan.tests if now.look in test.bounded}
    judged = {name for place in plan.places_at(now.look) for name in place.rule.reads}
    for endpoint in (one for one in plan.endpoints_used if one.statistic.fails_when):
        if test := tests.get(endpoint.name):
            yield endpoint, test.failed(now, test.stages(now)) & now.open_hypotheses
        elif endpoint.name in judged:
            yield endpoint, Comparisons.of(now, endpoint.name).failed & now.open_hypotheses


def failed_by_look(plan: Plan, looks: Sequence[Snapshot]) -> Bools:
    """On any endpoint, by look, hypothesis and trial."""
    failed = np.zeros((len(looks), *looks[0].open_hypotheses.shape), bool)
    for look, now in enumerate(looks):
        for _, own in failed_at(plan, now):
            failed[look] |= own
    return failed
