"""What a reader must be told about verdicts, beyond met or missed."""

from collections.abc import Iterator, Sequence

from phase23.protocol.design import SIZES
from phase23.protocol.goal import Limit
from phase23.results.result import Verdict
from phase23.running.evaluate import Summaries

LARGEST_SIZE = 0.25  # an upper limit beyond this is no type I error


def is_a_size(limit: Limit) -> bool:
    """By its name and value. It is a type I error only if its scenario is a null."""
    return limit.upper and 0 < limit.value <= LARGEST_SIZE and bool(SIZES.fullmatch(limit.metric))


def limits_a_size(verdict: Verdict) -> bool:
    return is_a_size(verdict.limit)


def power_in(summaries: Summaries, scenario: str) -> float:
    """It is 0 in a null scenario, and taken to be so where the design has no such metric."""
    power = summaries[scenario].interval("power")
    return power.value if power else 0


def unbounded_maxima(verdicts: Sequence[Verdict], summaries: Summaries) -> Iterator[str]:
    for one in verdicts:
        if summaries[one.scenario].method != "exact" and one.metric.startswith("max_"):
            yield (
                f"`{one.metric}` in {one.scenario} is judged by the largest value seen, with "
                "no confidence: a rarer trial may go past it."
            )


def sizes_off_the_null(verdicts: Sequence[Verdict], summaries: Summaries) -> Iterator[str]:
    """Only of `reject`: a familywise error, or one arm's, is a size beside a better arm too."""
    for one in verdicts:
        if one.metric == "reject" and limits_a_size(one) and power_in(summaries, one.scenario):
            yield (
                f"`reject` has an upper limit in {one.scenario}, which is no null scenario: an "
                "experimental arm is truly better there. So this limit is not a type I error."
            )
