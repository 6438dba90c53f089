"""Fits that fail, and horizons that fall back because follow-up has not reached them.

A failed fit is no evidence: its Z is 0, and its look does not reject that hypothesis.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from phase23.stats.arrays import Bools
from phase23.trial.endpoints import Endpoint
from phase23.trial.plan import Plan
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.hypotheses import Comparisons

# Of what a look tests or judges: each endpoint, with flags by open hypothesis and trial.
Mishaps = Iterator[tuple[Endpoint, Bools]]


def can_fail(plan: Plan) -> bool:
    return any(one.statistic.fails_when for one in (plan.parent or plan).endpoints_used)


def failed_at(plan: Plan, now: Snapshot) -> Mishaps:
    tests = {test.endpoint.name: test for test in plan.tests if now.look in test.bounded}
    judged = {name for place in plan.places_at(now.look) for name in place.rule.reads}
    for endpoint in (one for one in plan.endpoints_used if one.statistic.fails_when):
        if test := tests.get(endpoint.name):
            yield endpoint, test.failed(now, test.stages(now)) & now.open_hypotheses
        elif endpoint.name in judged:
            yield endpoint, Comparisons.of(now, endpoint.name).failed & now.open_hypotheses


def can_fall_back(plan: Plan) -> bool:
    return any(one.statistic.falls_back_when for one in (plan.parent or plan).endpoints_used)


def fell_back_at(plan: Plan, now: Snapshot) -> Mishaps:
    judged = {name for place in plan.places_at(now.look) for name in place.rule.reads}
    for endpoint in (one for one in plan.endpoints_used if one.statistic.falls_back_when):
        read = [Comparisons.of(now, endpoint.name)] if endpoint.name in judged else []
        for test in plan.tests:
            if test.endpoint == endpoint and now.look in test.bounded:
                read += [part for stage in test.stages(now) for _, part in stage.parts]
        if read:
            yield endpoint, np.any([one("fell_back") for one in read], axis=0) & now.open_hypotheses


def flags_by_look(
    mishaps: Callable[[Plan, Snapshot], Mishaps], plan: Plan, looks: Sequence[Snapshot]
) -> Bools:
    """On any endpoint, by look, hypothesis and trial."""
    found = np.zeros((len(looks), *looks[0].open_hypotheses.shape), bool)
    for look, now in enumerate(looks):
        for _, own in mishaps(plan, now):
            found[look] |= own
    return found
