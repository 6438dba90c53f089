"""The one boundary solver: from rules for efficacy and futility to bounds on Z.

Errors are one-sided throughout. Two-sided bounds are symmetric, and spend as much on each side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from phase23.errors import InputError
from phase23.stats.arrays import Floats
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import (
    CLOSEST_LOOKS,
    REACH,
    Bounds,
    LookDensity,
    SignedFutilityBounds,
    crossings,
    look_cuts,
    normal_look,
)

_FURTHER = 6.5  # in quadrature with a bound's distance: beyond lies 1e-9 of what it spends


class BoundaryError(InputError):
    """Rules that no bounds can meet."""


@dataclass(frozen=True)
class Explicit:
    z: tuple[float | None, ...]  # by look; None, or past the end, is no bound


@dataclass(frozen=True)
class Spending:
    cumulative: tuple[float | None, ...]  # by look; None is no bound


@dataclass(frozen=True)
class Shape:
    """Efficacy at C t^(Δ - ½) (Wang and Tsiatis, 1987).

    Futility lies C' t^(Δ - ½) below the mean under the alternative, and meets the efficacy bound
    at the last look (Pampallona and Tsiatis, 1994).
    """

    delta: float
    total: float
    skipped: tuple[int, ...] = ()  # looks without a bound, from 0

    def upper(self, fractions: Floats, constant: float) -> Floats:
        bounds = constant * fractions ** (self.delta - 0.5)
        bounds[list(self.skipped)] = np.inf
        return bounds

    def lower(self, fractions: Floats, drift: float, last: float, two_sided: bool) -> Floats:
        """At the fraction 1, Z has the mean `drift` and the bound is `last`."""
        bounds = drift * np.sqrt(fractions) - (drift - last) * fractions ** (self.delta - 0.5)
        bounds[list(self.skipped)] = -np.inf
        return np.where(bounds > 0, bounds, -np.inf) if two_sided else bounds


@dataclass(frozen=True)
class ConditionalPowerRule:
    """Futility where the chance of reaching the last look's bound falls below a threshold.

    The looks between are left out (Lan and Wittes, 1988).
    """

    thresholds: tuple[float | None, ...]  # by look; None, or past the end, is no bound
    assumed: float | None = None  # the mean of Z at the last look; by default, the current trend

    def lower(self, fractions: Floats, drift: float, last: float, two_sided: bool) -> Floats:
        """With the arguments of `Shape.lower`. It needs only the fractions and the last bound."""
        bounds = np.full(len(fractions), -np.inf)
        for index, (t, threshold) in enumerate(zip(fractions[:-1], self.thresholds, strict=False)):
            if threshold is None or t >= 1:
                continue
            needed = last + math.sqrt(1 - t) * ndtri(threshold)  # the mean of the last Z
            if self.assumed is None:
                bounds[index] = needed * math.sqrt(t)
            else:
                bounds[index] = (needed - self.assumed * (1 - t)) / math.sqrt(t)
        return bounds

    def at(self, z: float, fraction: float, last: float) -> float:
        """The conditional power that the thresholds are compared with."""
        assumed = z / math.sqrt(fraction) if self.assumed is None else self.assumed
        mean = z * math.sqrt(fraction) + assumed * (1 - fraction)
        return float(ndtr((mean - last) / math.sqrt(1 - fraction)))


BoundRule = Explicit | Spending | Shape
FutilityRule = BoundRule | ConditionalPowerRule


@dataclass(frozen=True)
class BoundaryRules:
    efficacy: BoundRule
    futility: FutilityRule = Explicit(())
    binding: bool = False  # the efficacy bounds count on the futility rule being obeyed
    two_sided: bool = False
    settled: tuple[float, ...] = ()  # efficacy bounds of the first looks, which are not to change
    signed_futility: bool = False  # two-sided bounds whose futility applies to Z itself
    looks: tuple[int, ...] = ()  # for messages: their places among all of a trial's, from 0

    @property
    def has_wedge(self) -> bool:
        return self.two_sided and not self.signed_futility


class PoweredBounds(NamedTuple):
    bounds: Bounds
    drift: float  # the mean of Z at the last look that gives the power


def solve_bounds(
    information: ArrayLike,
    rules: BoundaryRules,
    null: LookDensity | None = None,
    alternative: float | LookDensity = 0,
    check: bool = True,
) -> Bounds:
    """The bounds at known information. The last lower bound is the last upper one.

    `null` is the first look under the null hypothesis, if it is not the usual one. Futility by
    spending or by shape needs the `alternative`: a drift, or a first look. Crossed bounds are an
    error, or without `check` are made to meet.
    """
    levels = np.asarray(information, float)
    check_spacing(levels)
    if not isinstance(alternative, LookDensity):
        alternative = normal_look(levels[0], alternative)
    solver = _Solver(levels, rules, null or normal_look(levels[0]), alternative)
    bounds = solver.bounds()
    if check:
        check_bounds(bounds, rules.looks)
    return bounds._replace(lower=np.minimum(bounds.lower, bounds.upper))


@lru_cache(maxsize=256)
def solve_for_power(timing: tuple[float, ...], rules: BoundaryRules, beta: float) -> PoweredBounds:
    """The bounds, and the drift at which the upper one is crossed with probability 1 - beta.

    `timing` ends at 1. The futility rule counts as obeyed, binding or not.
    """
    levels = np.array(timing)
    alone = solve_bounds(levels, replace(rules, futility=Explicit(())))
    if not rules.binding:
        rules = replace(rules, efficacy=Explicit(tuple(alone.upper)))
    null = normal_look(levels[0])

    def surplus(drift: float) -> float:
        first = normal_look(timing[0], drift)
        stops = crossings(levels, _Solver(levels, rules, null, first).bounds(), first)
        return float(ndtri(beta)) - _probit(stops.futility.sum() + stops.harm.sum())

    start = float(np.min(alone.upper / np.sqrt(levels)) - ndtri(beta))
    drift = increasing_root(surplus, start, tolerance=1e-7)  # the last step leaves far less
    if not drift > 0:
        raise BoundaryError(f"no sample size gives a power of {1 - beta:g} with these bounds")
    bounds = _Solver(levels, rules, null, normal_look(timing[0], drift)).bounds()
    check_bounds(bounds, rules.looks)
    return PoweredBounds(bounds, drift)


def check_spacing(information: ArrayLike) -> None:
    levels = np.asarray(information)
    close = np.flatnonzero(np.diff(levels) < 0.999 * CLOSEST_LOOKS * levels[1:])
    if len(close):
        raise BoundaryError(
            f"the information must increase from look {close[0] + 1} to look {close[0] + 2}, "
            "by one part in a million at least"
        )


def check_bounds(bounds: Bounds, looks: Sequence[int] = ()) -> None:
    numbers = [look + 1 for look in looks or range(len(bounds.upper))]
    for look, upper, lower in zip(numbers, bounds.upper, bounds.lower, strict=True):
        if math.isnan(upper) or upper <= (0 if bounds.two_sided else -math.inf):
            raise BoundaryError(
                f"too few trials reach look {look} for alpha to be spent there; "
                "lower the futility bounds, or make them non-binding"
            )
        if look < numbers[-1] and lower >= upper - 1e-7:
            raise BoundaryError(
                f"the bounds cross at look {look}: futility at Z = {lower:.4g} must lie below "
                f"efficacy at Z = {upper:.4g}, or no trial would go on"
            )
    if np.all(bounds.upper == np.inf):
        raise BoundaryError("no look has an efficacy bound, so no power can be reached")


@dataclass(frozen=True)
class _Solver:
    information: Floats
    rules: BoundaryRules
    null: LookDensity
    alternative: LookDensity

    def bounds(self) -> Bounds:
        efficacy, futility = self.rules.efficacy, self.rules.futility
        if isinstance(efficacy, Explicit):
            upper = self._listed(efficacy, np.inf)
            upper[: len(self.rules.settled)] = self.rules.settled
            return self._sweep(upper, self._futility(upper[-1]))
        if not self.rules.binding and futility != Explicit(()):
            alone = replace(self, rules=replace(self.rules, futility=Explicit(()))).bounds()
            return self._sweep(alone.upper, self._futility(alone.upper[-1]))
        if isinstance(efficacy, Shape):
            return self._scaled(efficacy)
        if not isinstance(futility, Shape | ConditionalPowerRule):
            return self._sweep(efficacy, self._futility(math.nan))
        # Such a futility rule depends on the last efficacy bound, which in turn counts on it.
        last = increasing_root(lambda z: z - self._sweep(efficacy, self._futility(z)).upper[-1], 2)
        if math.isnan(last):
            raise BoundaryError("this futility rule needs some alpha to be left for the last look")
        return self._sweep(efficacy, self._futility(last))

    def _scaled(self, shape: Shape) -> Bounds:
        """The bounds of this shape whose size is its total."""

        def bounds_at(constant: float) -> Bounds:
            upper = shape.upper(self.information / self.information[-1], constant)
            upper[: len(self.rules.settled)] = self.rules.settled
            return self._sweep(upper, self._futility(constant))

        def slack(constant: float) -> float:
            size = crossings(self.information, bounds_at(constant), self.null).efficacy.sum()
            return _probit(shape.total) - _probit(size)

        return bounds_at(increasing_root(slack, self.null.center - _probit(shape.total)))

    def _listed(self, rule: Explicit, missing: float) -> Floats:
        bounds = np.full(len(self.information), missing)
        bounds[: len(rule.z)] = [missing if z is None else z for z in rule.z]
        return bounds

    def _futility(self, last_upper: float) -> Floats | Spending:
        rule = self.rules.futility
        if isinstance(rule, Spending):
            return rule
        if isinstance(rule, Explicit):
            return self._listed(rule, -np.inf)
        most = self.information[-1]
        drift = self.alternative.drift * math.sqrt(most)
        return rule.lower(self.information / most, drift, last_upper, self.rules.has_wedge)

    def _sweep(self, efficacy: Floats | Spending, futility: Floats | Spending) -> Bounds:
        """Go through the looks, and solve each bound that spends an error in its turn."""
        above = _Side(efficacy, self.null, 1, self.rules.settled)
        below = _Side(futility, self.alternative, -1)
        upper, lower = np.empty((2, len(self.information)))
        sides = self.rules.two_sided, self.rules.signed_futility
        for index, information in enumerate(self.information[1:].tolist()):
            upper[index], lower[index] = pair = above.bound(index), below.bound(index)
            cuts = look_cuts(*pair, *sides)
            above.advance(cuts, information)
            below.advance(cuts, information)
        upper[-1] = lower[-1] = above.bound(len(upper) - 1)
        kind = SignedFutilityBounds if self.rules.signed_futility else Bounds
        return kind(upper, lower, self.rules.two_sided)


class _Side:
    """One boundary in the course of a sweep, with the trials whose error it spends."""

    def __init__(
        self, rule: Floats | Spending, look: LookDensity, sign: int, settled: Sequence[float] = ()
    ) -> None:
        self.rule, self.look, self.sign, self.settled = rule, look, sign, settled
        self.spent = 0.0

    def bound(self, index: int) -> float:
        if not isinstance(self.rule, Spending):
            return float(self.rule[index])
        if index < len(self.settled):
            self.spent += self._beyond(self.settled[index])
            return self.settled[index]
        target = self.rule.cumulative[index]
        if target is None or target <= self.spent:
            return self.sign * math.inf
        share, self.spent = target - self.spent, target
        return self.sign * _tail_quantile(
            lambda x: self._beyond(self.sign * x), share, self.sign * self.look.center
        )

    def advance(self, cuts: Sequence[float], information: float) -> None:
        if isinstance(self.rule, Spending):
            # A bound far in the tail is crossed by trials that were far out already.
            later = (target for target in self.rule.cumulative if target and target > self.spent)
            depth = _probit(next(later, 0.5 + self.spent) - self.spent)
            reach = max(math.hypot(_FURTHER, depth), REACH)
            self.look = self.look.advance(cuts, information, reach)

    def _beyond(self, z: float) -> float:
        return self.look.above(z) if self.sign > 0 else self.look.below(z)


def _tail_quantile(tail: Callable[[float], float], share: float, center: float) -> float:
    """The x at which the falling function `tail` equals `share`; -∞ if it never gets so high."""
    mass = tail(-math.inf)
    if mass <= share:
        return -math.inf
    target = _probit(share / mass)
    start = center - _probit(share)
    return increasing_root(lambda x: target - _probit(tail(x) / mass), start, tolerance=1e-8)


def _probit(probability: float) -> float:
    return float(ndtri(min(probability, 1.0)))
