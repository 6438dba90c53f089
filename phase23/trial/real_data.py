"""What the analyses of real trials check and say alike, whatever the design."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

# The options of `analyze` that every design with planned looks reads.
LOOK_OPTIONS = ("look", "previous", "replay", "strata", "ties", "interim", "final")
OFF_PLAN = 0.05  # the share by which a count may miss its plan without a warning

_METHOD_NOTES = {
    "naive": "The naive values ignore the selection and the looks.",
    "repeated": "A repeated interval holds whether or not the trial stops.",
}


def estimates_note(methods: Iterable[object]) -> str:
    """Under a table that has rows of these methods."""
    shown = set(methods)
    return " ".join(note for method, note in _METHOD_NOTES.items() if method in shown)


def estimate_rows(found: Mapping[str, Any], p_value: float | None) -> Iterator[list[Any]]:
    """For each method that has a value: its name, estimate, limits and p-value."""
    methods = {
        "adjusted": (found["estimate"], found["interval"], p_value),
        "shrinkage": (found.get("shrinkage_estimate"), None, None),
        "repeated": (None, found["repeated_interval"], None),
        "naive": (found["naive_estimate"], found["naive_interval"], None),
    }
    for method, (value, interval, p) in methods.items():
        if interval or value is not None:
            yield [method, value, *(interval or (None, None)), p]
