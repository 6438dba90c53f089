"""What a reader must be told about verdicts, beyond met or missed."""

from collections.abc import Iterator, Sequence

from phase23.engine.evaluate import Summaries
from phase23.engine.result import Verdict
from phase23.protocol.design import SIZES

LARGEST_SIZE = 0.25  # an upper limit beyond this is no type I error


def limits_a_size(verdict: Verdict) -> bool:
    is_small = verdict.max is not None and 0 < verdict.max <= LARGEST_SIZE
    return is_small and bool(SIZES.fullmatch(verdict.metric))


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
