"""Which plans a combination test cannot serve, and in which it may miss its level."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from phase23.protocol.spec import Key, Problem
from phase23.stats.boundaries import BoundaryError
from phase23.trial.testing.track import Track

if TYPE_CHECKING:
    from phase23.trial.testing.combination import CombinationTest

_SAME_SIZE = 1.00001  # the ratio of two sizes that differ only by the error of integration


def problems(test: "CombinationTest") -> Iterator[Problem]:
    if test.has_third_part and not test.endpoint.statistic.has_independent_increments:
        yield Problem(
            ("endpoint",),
            "its statistic has no independent increments, so a rule can raise the last count "
            "only if no look lies between that one and the adaptation",
        )
    plan, cohort = test.plan, test.plan.course[test.adaptation]
    most = plan.planner.count(test.endpoint.name, cohort.spells, plan.max_duration)
    most *= 1 + plan.arms * plan.allocation
    for look, end in enumerate(test.follow_up):
        by_look = [look] if isinstance(test.target.stage1_follow_up, list) else []
        if end and (end.events or 0) > most:
            yield Problem(
                ("stage1_follow_up", *by_look, "events"),
                f"these can never come: stage 1 has about {cohort.patients:.0f} patients, who "
                f"give about {most:.0f} events. Lower the count, or give a `time`",
            )
        if end and (end.time or 0) > plan.max_duration:
            key: Key = ("stage1_follow_up", *by_look, "time")
            yield Problem(key, "this can never come: it is beyond `max_duration`")
    if test.adaptation < test.tested[-1] and test.stage_counts[-1, -1] < 1 <= test.counts[-1]:
        yield Problem(
            ("endpoint",),
            "no data on it are expected in stage 2: hold the adaptation earlier, pause for it, "
            "or enrol more patients",
        )
    if test.stopping.binding and (test.closure.combine == "fisher" or test.stopping.on_estimate):
        yield Problem(
            ("futility", "binding"),
            "a combination test can count on futility only under `inverse_normal`, and only "
            "on a bound for its own statistic. Use `binding: false`",
        )


def gaps(test: "CombinationTest") -> Iterator[str]:
    is_skewed = test.endpoint.value_step and test.plan.allocations != [1]
    if is_skewed and test.closure.combine == "fisher":
        yield (
            "Fisher's product rests on the far tail of each stage's Z, which is skewed for "
            "rates in unequal groups."
        )
    for earlier, later in pairwise(test.tested):
        in_one_stage = earlier != test.adaptation or test.first_stage_grows
        if in_one_stage and not (test.is_counted_at(earlier) and test.is_counted_at(later)):
            yield (
                "The combination test has planned bounds, and its looks fall at another amount "
                "of information than planned if the control does."
            )


def for_every_set(test: "CombinationTest", track: Track) -> Track:
    """Bounds that count on futility, and hold for one hypothesis as for the set of all.

    A single one's statistics correlate more, so futility stops fewer of its false rejections.
    """
    alone = replace(track, law=replace(test.law, rivals=[1] * len(test.counts)))
    for one, other in ((track, alone), (alone, track)):
        if other.spent_by(one.bounds).sum() <= one.size * _SAME_SIZE:
            return one
    raise BoundaryError("the closed test cannot count on these bounds; use `binding: false`")
