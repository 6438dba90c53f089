"""Phrases that the designs' rules share."""

from collections.abc import Iterable

from phase23.protocol.fields import DAYS_IN

JUST_TRUE = "the null hypothesis just true"  # names the edge of a design's only null


def and_list(words: Iterable[str]) -> str:
    """Such as "1, 2 and 3"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def time_span(duration: float, time_unit: str | None) -> str:
    """In the spec's unit, or in a smaller one that makes it whole: 4 months, not 0.3333 years."""
    if time_unit is None:
        return f"{duration:.4g} time units"
    for unit, days in sorted(DAYS_IN.items(), key=lambda item: -item[1]):
        count = round(duration * DAYS_IN[time_unit] / days, 6)
        if days <= DAYS_IN[time_unit] and count.is_integer():
            return f"{count:g} {unit.removesuffix('s') if count == 1 else unit}"
    return f"{duration:.4g} {time_unit}"


def per_time(time_unit: str | None) -> str:
    return f"per {time_unit.removesuffix('s') if time_unit else 'unit of time'}"
