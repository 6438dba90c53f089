"""A sequence of looks with its bounds: as planned, as observed, and applied to trials."""

from dataclasses import replace

from phase23.stats.arrays import Floats
from phase23.stats.boundaries import (
    BoundaryRules,
    Explicit,
    Spending,
    solve_bounds,
)
from phase23.stats.sequential import Bounds, LookDensity, crossings
from phase23.trial.testing.track import ROUNDED, whole_counts

__all__ = ["whole_counts", "within_level"]


def within_level(
    level: float,
    information: Floats,
    rules: BoundaryRules,
    bounds: Bounds,
    null: LookDensity | None = None,
) -> Bounds:
    """Written bounds, with the last raised if at this information they would pass their level."""
    obeyed = bounds if rules.binding else bounds.without_futility()
    if crossings(information, obeyed, null or 0).efficacy.sum() <= ROUNDED * level:
        return bounds
    *interims, _ = bounds.upper.tolist()
    efficacy = Spending((*[None] * len(interims), level))
    futility = Explicit(tuple(bounds.lower[:-1].tolist()))
    rules = replace(rules, efficacy=efficacy, futility=futility, settled=tuple(interims))
    return solve_bounds(information, rules, null, check=False)
