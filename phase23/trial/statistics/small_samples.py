"""Why a statistic may miss its level in small or unequal groups, for its `gaps`.

Each statistic says how much is enough: with that, simulated errors stay within about a tenth of the
level. `test` is its name in a sentence. Counts are those of an arm and the control.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint


def too_few_patients(test: str, outcomes: float, allocation: float, least: int) -> Iterator[str]:
    if (smaller := round(outcomes * min(allocation, 1) / (1 + allocation))) < least:
        group = "each group" if allocation == 1 else "the smaller group"
        yield (
            f"{test} can reject too often with under {least} patients in {group}. A look that "
            f"tests it, or a stage, has only about {smaller}."
        )


def too_few_events(
    endpoint: "Endpoint", events: float, allocation: float, least: int, for_imbalance: int
) -> Iterator[str]:
    """Unequal groups skew Z."""
    if events < (needed := least + for_imbalance * (allocation - 1) ** 2 / allocation):
        yield (
            f"A test of {endpoint.name}, or a stage of it, reads only about {events:.0f} events. "
            f"At this allocation its Z needs about {needed:.0f} to be near enough to normal."
        )


def unpooled_gaps(
    test: str, endpoint: "Endpoint", outcomes: float, allocation: float, least: int
) -> Iterator[str]:
    """Of a test of rates whose variance is that at the rates observed."""
    if allocation != 1 or endpoint.null_effect:
        yield f"{test} can reject too often in unequal groups, and on a margin."
    else:
        yield from too_few_patients(test, outcomes, allocation, least)
