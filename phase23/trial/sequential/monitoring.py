"""A sequence of looks with its bounds: as planned, as observed, and applied to trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.boundaries import (
    BoundaryRules,
    ConditionalPowerRule,
    Explicit,
    Shape,
    Spending,
    solve_bounds,
)
from phase23.stats.sequential import Bounds, Crossings, LookDensity, crossings
from phase23.trial.metrics import at_look
from phase23.trial.testing.track import ROUNDED, Stopping

# An estimate on its bound does not pass it, whatever rounding makes of the two.
_ON_THE_BOUND = 1e-9
_TOLERATED_GAP = 0.02  # in a probability, between the usual normal theory and a finer one


@dataclass(frozen=True)
class Track:
    """Planned looks and their bounds."""

    stopping: Stopping
    information: Floats  # events or patients, unrounded
    bounds: Bounds
    drift: float  # in a unit of information, under which beta is spent
    own_size: float | None = None  # where `bounds` has futility bounds that are not its own

    @cached_property
    def size(self) -> float:
        return self.own_size or self.stopping.size(self.information, self.bounds)

    @cached_property
    def counts(self) -> Ints:
        return whole_counts(self.information)

    @cached_property
    def whole_bounds(self) -> Bounds:
        """For looks at `counts`, as `analyze` finds them in a trial that keeps to its plan."""
        return self.observed(self.counts)

    @property
    def full(self) -> float:
        """The information at the fraction 1: as planned, unless rounding pushed the last look."""
        planned, whole = float(self.information[-1]), float(self.counts[-1])
        return planned if whole < planned + 1 else whole

    def observed(
        self,
        counts: Array,
        settled: Sequence[float] = (),
        numbers: Sequence[float] = (),
        efficiency: Sequence[float] = (),
    ) -> Bounds:
        """The bounds for looks held at these counts, of which the last is final.

        Errors are spent by the share of the full information, and the last look spends what is
        left. So no bound depends on a later look, and the size holds whatever the counts. A shape
        keeps its planned constant until the last look. Explicit bounds are kept `within_level`.

        `numbers` are those of `Boundary.for_looks`. By default the interim looks are the plan's
        first ones. `efficiency` is that of `information_of`.
        """
        interims = len(counts) - 1
        stopping = self.stopping.for_looks(numbers or [*range(interims), len(self.counts) - 1])
        fractions = np.append(counts[:-1] / self.full, 1)
        rules = self._without_shapes(stopping.rules(fractions, settled[:interims]), fractions)
        information = information_of(counts, efficiency)
        bounds = solve_bounds(information, rules, alternative=self.drift, check=False)
        if stopping.efficacy.z:
            level = max(self.size, stopping.alpha or 0)
            bounds = within_level(level, information, rules, bounds)
        # Far off the plan, binding futility can leave fewer trials than alpha. They do not all win.
        upper = np.where(bounds.upper > -np.inf, bounds.upper, self.bounds.upper[-1])
        return bounds._replace(upper=upper, lower=np.append(bounds.lower[:-1], upper[-1]))

    def _without_shapes(self, rules: BoundaryRules, fractions: Floats) -> BoundaryRules:
        last, interims = float(self.bounds.upper[-1]), len(fractions) - 1
        if isinstance(rules.futility, Shape | ConditionalPowerRule):
            drift = self.drift * np.sqrt(self.information[-1])
            lower = rules.futility.lower(fractions, drift, last, rules.has_wedge)
            rules = replace(rules, futility=Explicit(tuple(lower[:-1])))
        if isinstance(rules.efficacy, Shape):
            upper = rules.efficacy.upper(fractions, last)[len(rules.settled) : interims]
            remainder = Spending((*[None] * interims, rules.efficacy.total))
            rules = replace(rules, efficacy=remainder, settled=(*rules.settled, *upper))
        return rules

    def estimate_as_z(self, estimates: Floats, counts: Array) -> Floats:
        """On the scale of the futility bounds, where those are written as effects."""
        conversion = self.stopping.conversion
        assert conversion is not None
        information = counts / self.full * conversion.information
        return conversion.scale.drifts(estimates) * np.sqrt(information) + _ON_THE_BOUND


def information_of(counts: Array, efficiency: Sequence[float]) -> Floats:
    """`efficiency` is what a patient or an event is worth at the first looks; at the rest, 1."""
    return counts * np.append(efficiency, np.ones(len(counts) - len(efficiency)))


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


def whole_counts(information: Array) -> Ints:
    """Rounded up, and at least one apart. A share typed to six digits, as 0.666667, is exact."""
    steps = np.arange(len(information))
    slack = np.minimum(5e-6 * information, 0.01)
    counts = np.maximum(np.ceil(information - slack), 1).astype(np.int64)
    return np.maximum.accumulate(counts - steps) + steps


def theory_gap(usual: Crossings, finer: Crossings, name: str) -> str | None:
    """Says so if the usual approximation, with this name, is too far from a finer one."""
    gaps = np.subtract(usual, finer)
    gap = max(np.abs(gaps).max(), np.abs(gaps.cumsum(axis=1)).max())
    if gap <= _TOLERATED_GAP:
        return None
    return (
        f"with this effect and allocation, {name} puts a chance of stopping off by about {gap:.2f}"
    )


def bounds_at(bounds: Bounds, looks: slice) -> Bounds:
    return bounds._replace(upper=bounds.upper[looks], lower=bounds.lower[looks])


class Verdicts(NamedTuple):
    """By trial and look, or at the look where each trial stops."""

    stop: Bools
    efficacy: Bools
    harm: Bools


class LookStatistics(NamedTuple):
    """What the bounds are applied to, by trial and look."""

    z: Floats
    for_futility: Floats | None = None  # in place of Z, against the futility bounds
    last: Bools | bool = False  # the look ends the trial, and has the last bound
    last_bound: Floats | None = None  # by trial, where it depends on the information by then

    def is_cut_short(self, look: Ints) -> Bools:
        """Whether each trial's own look ends it for want of time or of patients."""
        return at_look(np.broadcast_to(self.last, self.z.shape).T, look)


def verdicts(seen: LookStatistics, bounds: Bounds, looks: slice | int = slice(None)) -> Verdicts:
    """What each look says by itself. `seen` covers the `looks`."""
    z, for_futility = seen.z, seen.for_futility
    last = seen.last | (np.arange(len(bounds.upper)) == len(bounds.upper) - 1)[looks]
    last_bound = bounds.upper[-1] if seen.last_bound is None else seen.last_bound[:, None]
    upper = np.where(last, last_bound, bounds.upper[looks])
    crossed = (np.abs(z) if bounds.two_sided else z) >= upper
    harm = crossed & (z < 0) & bounds.two_sided
    if for_futility is None:
        for_futility = np.abs(z) if bounds.has_wedge else z
    return Verdicts(crossed | last | (for_futility < bounds.lower[looks]), crossed & ~harm, harm)


def first_stops(seen: LookStatistics, bounds: Bounds) -> tuple[Ints, Verdicts]:
    """The look, from 0, at which each trial stops, and what that look says."""
    every = verdicts(seen, bounds)
    look = every.stop.argmax(axis=1)
    return look, Verdicts(*(at_look(flags.T, look) for flags in every))
