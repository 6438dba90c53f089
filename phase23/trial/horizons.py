"""Horizons that fall back, because follow-up has not reached them."""

from collections.abc import Iterator, Sequence

import numpy as np

from phase23.stats.arrays import Bools
from phase23.trial.endpoints import Endpoint
from phase23.trial.plan import Plan
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.hypotheses import Comparisons


def can_fall_back(plan: Plan) -> bool:
    return any(one.statistic.falls_back_when for one in (plan.parent or plan).endpoints_used)


def fell_back_at(plan: Plan, now: Snapshot) -> Iterator[tuple[Endpoint, Bools]]:
    """In what this look tests or judges, by open hypothesis and trial."""
    judged = {name for place in plan.places_at(now.look) for name in place.rule.reads}
    for endpoint in (one for one in plan.endpoints_used if one.statistic.falls_back_when):
        read = [Comparisons.of(now, endpoint.name)] if endpoint.name in judged else []
        for test in plan.tests:
            if test.endpoint == endpoint and now.look in test.bounded:
                read += [part for stage in test.stages(now) for _, part in stage.parts]
        if read:
            yield endpoint, np.any([one("fell_back") for one in read], axis=0) & now.open_hypotheses


def fell_back_by_look(plan: Plan, looks: Sequence[Snapshot]) -> Bools:
    """On any endpoint, by look, hypothesis and trial."""
    nowhere = np.zeros_like(looks[0].open_hypotheses)
    by_look = ([nowhere, *(own for _, own in fell_back_at(plan, now))] for now in looks)
    return np.array([np.any(flags, axis=0) for flags in by_look])
