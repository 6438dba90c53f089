"""What the analyses of real trials check and say alike, whatever the design."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions
from phase23.stats.differences import Totals
from phase23.trial.endpoints import Endpoint
from phase23.trial.statistics import Comparison

# The options of `analyze` that every design with planned looks reads.
LOOK_OPTIONS = ("look", "previous", "replay", "strata", "ties", "interim", "final")
OFF_PLAN = 0.05  # the share by which a count may miss its plan without a warning

_METHOD_NOTES = {
    "naive": "The naive values ignore the selection and the looks.",
    "repeated": "A repeated interval holds whether or not the trial stops.",
}
_SURPRISE = 3  # standard errors by which a standard deviation may differ from the assumed one


def check_options(options: AnalysisOptions, endpoint: Endpoint) -> None:
    """Of a design with one endpoint."""
    if options.ties and not endpoint.counts_events:
        raise InputError(f"--ties is for a hazard ratio, and this endpoint is {endpoint.kind}.")
    if options.interim and options.final:
        raise InputError("Give --interim or --final, not both.")


def surprising_sd(comparison: Comparison, sigma: float) -> float | None:
    """The standard deviation within groups and strata, if chance would not put it so far off."""
    variance, df = Totals(*comparison.sums).over_strata().pooled_variance()
    sd = float(variance.item() ** 0.5)
    return sd if abs(sd / sigma - 1) * (2 * df.item()) ** 0.5 > _SURPRISE else None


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
