"""A sequence of looks with its bounds: as planned, as observed, and applied to trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.boundaries import Explicit, Rules, Shape, Spending, solve_bounds
from phase23.stats.sequential import Bounds
from phase23.trial.sequential.boundary import Boundary, FutilityBoundary


@dataclass(frozen=True)
class Stopping:
    """The boundaries of a spec, with the one-sided errors that they spend."""

    efficacy: Boundary
    futility: FutilityBoundary | None
    alpha: float | None
    beta: float | None
    two_sided: bool = False

    @property
    def binding(self) -> bool:
        return self.futility is not None and self.futility.binding

    @property
    def differs_by_look(self) -> bool:
        """Whether a bound belongs to a look's number, and not only to its information."""
        return any(side and (side.z or side.skip) for side in (self.efficacy, self.futility))

    def rules(self, fractions: Floats, settled: Sequence[float] = ()) -> Rules:
        efficacy = self.efficacy.rule(fractions, self.alpha)
        futility = self.futility.rule(fractions, self.beta) if self.futility else Explicit(())
        return Rules(efficacy, futility, self.binding, self.two_sided, tuple(settled))


@dataclass(frozen=True)
class Track:
    """Planned looks and their bounds."""

    stopping: Stopping
    information: Floats  # events or patients, unrounded
    bounds: Bounds
    drift: float  # in a unit of information, under which beta is spent

    @cached_property
    def counts(self) -> Ints:
        return whole_counts(self.information)

    @property
    def full(self) -> float:
        """The information at the fraction 1: as planned, unless rounding pushed the last look."""
        planned, whole = float(self.information[-1]), float(self.counts[-1])
        return planned if whole < planned + 1 else whole

    def observed(self, counts: Array, settled: Sequence[float] = ()) -> Bounds:
        """The bounds for looks held at these counts, of which the last is final.

        Errors are spent by the share of the full information, and the last look spends what is
        left. So no bound depends on a later look, and the size holds whatever the counts. A shape
        keeps its planned constant until the last look. Explicit bounds stay as they are.
        """
        interims = len(counts) - 1
        fractions = np.ones(len(self.information))
        fractions[:interims] = counts[:-1] / self.full
        rules = self.stopping.rules(fractions, settled)
        rules = _shortened(self._without_shapes(rules, fractions, interims), interims)
        bounds = solve_bounds(counts, rules, alternative=self.drift, check=False)
        # Far off the plan, binding futility can leave fewer trials than alpha. They do not all win.
        upper = np.where(bounds.upper > -np.inf, bounds.upper, self.bounds.upper[-1])
        return bounds._replace(upper=upper, lower=np.append(bounds.lower[:-1], upper[-1]))

    def _without_shapes(self, rules: Rules, fractions: Floats, interims: int) -> Rules:
        last = float(self.bounds.upper[-1])
        if isinstance(rules.futility, Shape):
            drift = self.drift * np.sqrt(self.information[-1])
            lower = rules.futility.lower(fractions, drift, last, rules.two_sided)
            rules = replace(rules, futility=Explicit(tuple(lower)))
        if isinstance(rules.efficacy, Shape):
            upper = rules.efficacy.upper(fractions, last)[len(rules.settled) : interims]
            remainder = Spending((*[None] * interims, rules.efficacy.total))
            rules = replace(rules, efficacy=remainder, settled=(*rules.settled, *upper))
        return rules


def _shortened(rules: Rules, interims: int) -> Rules:
    """For a trial that goes from this many interim looks straight to its last."""
    efficacy, futility = rules.efficacy, rules.futility
    if isinstance(efficacy, Explicit):
        efficacy = Explicit((*efficacy.z[:interims], efficacy.z[-1]))
    elif isinstance(efficacy, Spending):
        efficacy = Spending((*efficacy.cumulative[:interims], efficacy.cumulative[-1]))
    if isinstance(futility, Explicit):
        futility = Explicit(futility.z[:interims])
    return replace(rules, efficacy=efficacy, futility=futility, settled=rules.settled[:interims])


def whole_counts(information: Array) -> Ints:
    """Rounded up, and at least one apart."""
    steps = np.arange(len(information))
    counts = np.maximum(np.ceil(information - 1e-9), 1).astype(np.int64)
    return np.maximum.accumulate(counts - steps) + steps


def part(bounds: Bounds, looks: slice) -> Bounds:
    return bounds._replace(upper=bounds.upper[looks], lower=bounds.lower[looks])


class Verdicts(NamedTuple):
    """By trial and look, or at the look where each trial stops."""

    stop: Bools
    efficacy: Bools
    harm: Bools


def verdicts(z: Floats, bounds: Bounds, last: Bools | bool = False) -> Verdicts:
    """What each look says by itself. One marked `last` ends the trial, with the last bound."""
    upper = np.where(last, bounds.upper[-1], bounds.upper)
    lower = np.where(last, bounds.upper[-1], bounds.lower)
    size = np.abs(z) if bounds.two_sided else z
    crossed = size >= upper
    harm = crossed & (z < 0) & bounds.two_sided
    return Verdicts(crossed | (size < lower), crossed & ~harm, harm)


def first_stops(z: Floats, bounds: Bounds, last: Bools) -> tuple[Ints, Verdicts]:
    """The look, from 0, at which each trial stops, and what that look says."""
    every = verdicts(z, bounds, last)
    look = every.stop.argmax(axis=1)
    return look, Verdicts(*(at_look(flags, look) for flags in every))


def at_look(values: Array, look: Ints) -> Array:
    return values[np.arange(len(look)), look]
