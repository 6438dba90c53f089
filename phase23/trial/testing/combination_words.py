"""A combination test in a protocol's sentences."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from phase23.protocol.wording import and_list, time_span
from phase23.trial.snapshot import Snapshot

if TYPE_CHECKING:
    from phase23.trial.testing.combination import CombinationTest

_INTERSECTIONS = {"dunnett": "Dunnett's", "simes": "Simes's", "bonferroni": "Bonferroni's"}
_FOLLOWED = 0.8  # the share of the dropped arms' outcomes below which their follow-up is in doubt


def sentences(test: "CombinationTest") -> Iterator[str]:
    plan = test.plan
    is_staged = len(plan.looks) > 1
    if is_staged:
        yield from _stages(test)
        yield from _weights(test)
    if plan.hypotheses > 1:
        kind = "populations" if plan.subgroup else "arms"
        method = _INTERSECTIONS[test.closure.intersection]
        yield f"The test is closed, with {method} test of each set of {kind}."
        if is_staged:
            dropped = (
                "still count"
                if test.closure.followed
                else "are not used: their p-values count as 1"
            )
            yield f"The stage 1 data of {kind} dropped at look {test.adaptation + 1} {dropped}."
        if test.gatekeeping:
            yield _gatekeeping(test, kind)
        yield "A hypothesis's test statistic is the smallest Z of the sets that contain it."
    elif is_staged:
        yield "The test statistic is this combined Z."


def _stages(test: "CombinationTest") -> Iterator[str]:
    split = f"look {test.adaptation + 1}"
    if not test.cohorts:
        yield f"Stage 1 is the data known at {split}, and stage 2 is their increment since."
        return
    yield (
        f"Stage 1 is the patients enrolled by {split}, with their later follow-up, and stage 2 is "
        "those enrolled after it."
    )
    if cut := [look for look in test.tested if test.follow_up[look]]:
        ends = and_list(f"{_end_of_follow_up(test, look)} for look {look + 1}" for look in cut)
        yield f"The follow-up of stage 1 is cut off at {ends}."
    if test.cuts_cohort_at_plan and not test.follow_up[-1]:
        last = test.plan.timings[-1]
        yield (
            "If the trial is enlarged, the follow-up of stage 1 is cut off on the date of the "
            f"planned {last.count} {last.unit_words}. Its later events count toward the last look, "
            "but not in the test."
        )


def _end_of_follow_up(test: "CombinationTest", look: int) -> str:
    end = test.follow_up[look]
    assert end
    if end.time:
        return f"{time_span(end.time, test.plan.time_unit)} from the start of the trial"
    return f"its first {end.events} events"


def _weights(test: "CombinationTest") -> Iterator[str]:
    if test.closure.combine == "fisher":
        yield (
            "The stages' p-values are combined by Fisher's product, and the combined p-value is "
            "converted to a Z."
        )
    elif looks := [look for look in test.tested if look > test.adaptation]:
        shares = and_list(f"{test.shares[0, look]:.4g} at look {look + 1}" for look in looks)
        yield (
            "The stages are combined into one Z by the inverse normal method; the squared weight "
            f"of stage 1 is {shares}."
        )
    if test.has_third_part:
        before = test.share_before_last
        yield (
            "Since the last look can move, its Z for stage 2 is itself a weighted sum, with the "
            f"squared weight {before:.3g} on stage 2's data by look {len(test.counts) - 1} and "
            f"{1 - before:.3g} on their increment since (Cui, Hung and Wang, 1999)."
        )


def _gatekeeping(test: "CombinationTest", kind: str) -> str:
    count = test.plan.hypotheses
    shares = and_list(f"{test.alpha_share(size, count):.3g} for {size}" for size in range(1, count))
    return (
        f"To leave room for the other endpoint, the p-value of a set of fewer than {count} {kind} "
        f"is divided by a share that goes by its size: {shares} (mixture gatekeeping)."
    )


def look_sentences(test: "CombinationTest", look: int) -> Iterator[str]:
    if test.awaited(look):
        end = _end_of_follow_up(test, look)
        yield f"It also waits until stage 1's follow-up on {test.endpoint.name} has reached {end}."


def caveats(test: "CombinationTest") -> Iterator[str]:
    if test.follows_cohort:
        follow_up = f"The follow-up of the stage 1 cohort on {test.endpoint.name}"
        if all(test.awaited(look) for look in test.tested if look > test.adaptation):
            yield f"{follow_up} is fixed beforehand, as strict control of the error needs."
        else:
            yield (
                f"{follow_up} ends with each look, whose date depends on the adaptation. So the "
                "error is controlled only approximately. Strict control needs that follow-up to "
                "be fixed beforehand (`stage1_follow_up`)."
            )
    if not test.cohorts and test is test.plan.tests[0]:
        yield "The adaptation must use the tested endpoint alone, or the error may be inflated."


def doubts(test: "CombinationTest", now: Snapshot) -> Iterator[str]:
    name, awaited = test.endpoint.name, test.awaited(now.look)
    if awaited and awaited(now).item() == math.inf:
        yield "The follow-up of stage 1 is not complete, as the planned test needs it."
    if (
        test.closure.followed
        and test.cohorts
        and now.look in test.tested
        and not test.follows_cohort
    ):
        enrolled, known = (one[1:][~now.arms].sum() for one in (now.enrolled, now.outcomes(name)))
        if known < _FOLLOWED * enrolled:
            yield (
                f"Only {known} of the {enrolled} patients on dropped arms have an outcome on "
                f"{name}. If they were not followed up, the test needs `dropped: ignored`."
            )
