"""Comparing a result with a stored one, or with published values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from phase23.results.agreement import Difference
from phase23.results.result import ComparedValue, Result, Verification, flatten
from phase23.results.significance import critical_z

# Sums may be grouped differently on another processor. Nothing else may differ.
TOLERANCE = 1e-9
SIGMAS = 4  # allowed between a simulated value and a published one
_FINDINGS = {
    "parameters",
    "derived",
    "scenarios",
    "comparators",
    "constraints",
    "regions",
    "objective",
}


class Published(NamedTuple):
    what: str
    path: str  # in the result's JSON
    value: float
    tolerance: float  # for its rounding, or for the Monte Carlo error of its source


def compare_results(stored: Result, again: Result) -> Verification:
    """Every stored value must come out again. A later release may add values."""
    expected, found = (dict(flatten(one.model_dump(include=_FINDINGS))) for one in (stored, again))
    differing = [
        ComparedValue(what=path, expected=value, found=found.get(path), agrees=False)
        for path, value in expected.items()
        if not _same(value, found.get(path))
    ]
    return Verification(
        agrees=not differing,
        compared=len(expected),
        comparisons=differing,
        basis="identity",
    )


def compare_differences(differences: Sequence[Difference]) -> Verification:
    """A sound result fails less than once in a thousand, however many values it has."""
    limit = critical_z(len(differences))
    differing = [
        ComparedValue(what=one.path, expected=one.stored, found=one.found, agrees=False)
        for one in differences
        if one.z > limit
    ]
    return Verification(
        agrees=not differing, compared=len(differences), comparisons=differing, basis="monte_carlo"
    )


def compare_published(cases: Iterable[tuple[Sequence[Published], Result]]) -> Verification:
    comparisons = [
        _compare(published, dict(flatten(result.to_dict())))
        for values, result in cases
        for published in values
    ]
    agrees = all(one.agrees for one in comparisons)
    return Verification(agrees=agrees, compared=len(comparisons), comparisons=comparisons)


def _compare(published: Published, result: Mapping[str, Any]) -> ComparedValue:
    found = result.get(f"{published.path}.value", result.get(published.path))
    allowed = published.tolerance + SIGMAS * result.get(f"{published.path}.se", 0)
    agrees = found is not None and abs(found - published.value) <= allowed
    return ComparedValue(what=published.what, expected=published.value, found=found, agrees=agrees)


def _same(stored: Any, found: Any) -> bool:
    if isinstance(stored, int | float) and isinstance(found, int | float):
        return math.isclose(stored, found, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(stored == found)
