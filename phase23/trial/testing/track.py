"""The one set of bounds: for the looks as planned, and as a trial really held them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.boundaries import (
    BoundaryRules,
    ConditionalPowerRule,
    Explicit,
    FutilityRule,
    PoweredBounds,
    Shape,
    Spending,
)
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import Bounds
from phase23.trial.endpoints import Endpoint
from phase23.trial.testing.boundary import Boundary, Conversion, FutilityBoundary
from phase23.trial.testing.growth import Growth
from phase23.trial.testing.laws import Alternative, SingleZ

ROUNDED = 1.005  # by which the size of written bounds may exceed their level
ON_THE_BOUND = 1e-9  # an estimate there does not pass it, whatever rounding makes of the two


class Verdicts(NamedTuple):
    """What a look's bounds say of each hypothesis."""

    efficacy: Bools
    futility: Bools
    harm: Bools  # it has crossed a two-sided bound in favour of the control

    @classmethod
    def of(
        cls,
        statistic: Floats,
        against_futility: Floats | None,
        upper: Floats | float,
        lower: Floats | float,
        two_sided: bool,
    ) -> "Verdicts":
        efficacy, harm = statistic >= upper, np.zeros(statistic.shape, bool)
        if two_sided:
            harm = (statistic <= -upper) & (statistic > -np.inf)
        if against_futility is None:
            return cls(efficacy, np.zeros_like(efficacy), harm)
        return cls(efficacy, (against_futility < lower) & ~efficacy & ~harm, harm)


@dataclass(frozen=True)
class Stopping:
    """The boundaries of a spec, with the one-sided errors that they spend."""

    efficacy: Boundary
    futility: FutilityBoundary | None
    alpha: float | None
    beta: float | None
    two_sided: bool = False
    conversion: Conversion | None = None  # for futility bounds that are not values of Z

    @property
    def binding(self) -> bool:
        return self.futility is not None and self.futility.binding

    @property
    def on_estimate(self) -> bool:
        """Whether the futility bounds apply to the estimate. Their values of Z are approximate."""
        return self.futility is not None and self.futility.effects is not None

    @property
    def signed_futility(self) -> bool:
        futility = self.futility
        return bool(self.two_sided and futility and (futility.one_sided or futility.is_converted))

    @property
    def differs_by_look(self) -> bool:
        """Whether a bound belongs to a look's number, and not only to its information."""
        return any(side and (side.values or side.skip) for side in (self.efficacy, self.futility))

    def for_looks(self, numbers: Sequence[float]) -> "Stopping":
        """As `Boundary.for_looks`."""
        futility = self.futility.for_looks(numbers[:-1]) if self.futility else None
        return replace(self, efficacy=self.efficacy.for_looks(numbers), futility=futility)

    def rules(self, fractions: Floats, settled: Sequence[float] = ()) -> BoundaryRules:
        efficacy = self.efficacy.rule(fractions, self.alpha)
        futility: FutilityRule = Explicit(())
        if self.futility:
            futility = self.futility.futility_rule(fractions, self.beta, self.conversion)
        return BoundaryRules(
            efficacy, futility, self.binding, self.two_sided, tuple(settled), self.signed_futility
        )


@dataclass(frozen=True)
class Track:
    """Counts are the outcomes or events of one arm and the control. All go by look."""

    stopping: Stopping
    counts: Floats
    law: SingleZ = field(default_factory=SingleZ)
    # Under which beta is spent. By default it is the drift that gives the power 1 - beta.
    alternative: Alternative | None = None
    settled: tuple[float, ...] = ()  # efficacy bounds of the first looks, which are not its own
    planned: "Track | None" = None  # where these are the looks as they were held
    skipped: Sequence[int] = ()  # the looks that were not
    efficiency: tuple[float, ...] = ()  # what a count was worth at the first looks; at the rest, 1
    solution: PoweredBounds | None = None  # where it is known from the same looks at another size
    growth: Growth | None = None  # where information is not in proportion to the counts

    @cached_property
    def tested(self) -> list[int]:
        """The looks that have an efficacy bound of its own."""
        efficacy, looks = self.stopping.efficacy, range(len(self.settled), len(self.counts))
        tested = [look for look in looks if efficacy.has_bound(look) and look not in self.skipped]
        return tested[-1:] if efficacy.family == "final" else tested

    @cached_property
    def _looks(self) -> list[int]:
        """Those with any bound. The others would only slow the integration."""
        futility, interims = self.stopping.futility, range(self.tested[-1])
        looks = {look for look in interims if futility and futility.has_bound(look)}
        looks |= {look for look, bound in enumerate(self.settled) if bound < np.inf}
        if self.law.needs_first_look:
            looks.add(0)
        return sorted((looks - set(self.skipped)) | set(self.tested))

    @property
    def full(self) -> float:
        """The count at which all of alpha is spent."""
        return self.planned.full if self.planned else max(float(self.counts[self.tested[-1]]), 1e-9)

    def worth(self, counts: Floats) -> Floats:
        """Their information as planned, in the unit that gives the full count its own value."""
        if self.growth is None:
            return counts
        return self.full * self.growth.information(counts) / self.growth.information(self.full)

    def information_at(self, looks: Sequence[int]) -> Floats:
        shares = np.append(self.efficiency, np.ones(len(self.counts) - len(self.efficiency)))
        return self.law.information(self.worth(self.counts) * shares, looks)

    @cached_property
    def _fractions(self) -> Floats:
        return np.append(np.clip(self.worth(self.counts)[self._looks[:-1]] / self.full, 1e-9, 1), 1)

    @cached_property
    def rules(self) -> BoundaryRules:
        """For the looks with any bound."""
        settled = [self.settled[look] for look in self._looks if look < len(self.settled)]
        rules = self.stopping.for_looks(self._looks).rules(self._fractions, settled)
        return replace(rules, looks=tuple(self._looks))

    @cached_property
    def _solved(self) -> PoweredBounds:
        """With the drift in a unit of information."""
        information, beta = self.information_at(self._looks), self.stopping.beta
        if self.planned:
            return PoweredBounds(self._as_held(self.planned, information), self.planned.drift)
        if self.solution:
            return self.solution
        if self.alternative is None and beta is not None:
            bounds, mean = self.law.solve_for_power(information / information[-1], self.rules, beta)
            return PoweredBounds(bounds, mean / information[-1] ** 0.5)
        alternative = self.alternative or 0
        drift = alternative if isinstance(alternative, float | int) else alternative.drift
        return PoweredBounds(self.law.solve(information, self.rules, alternative, True), drift)

    @property
    def drift(self) -> float:
        return self._solved.drift

    @cached_property
    def bounds(self) -> Bounds:
        """Infinite where a look has none. The last test's lower bound is its upper one."""
        solved = self._solved.bounds
        upper, lower = np.full(len(self.counts), np.inf), np.full(len(self.counts), -np.inf)
        upper[self._looks], lower[self._looks] = solved.upper, solved.lower
        return solved._replace(upper=upper, lower=lower)

    def futility_levels(self, endpoint: Endpoint) -> Floats:
        """Values of Z, or of θ where the bounds are on the estimate. The last test has none."""
        lower, futility = self.bounds.lower.copy(), self.stopping.futility
        lower[self.tested[-1] :] = -np.inf
        if futility and futility.effects:
            for look in np.flatnonzero(lower > -np.inf).tolist():
                lower[look] = endpoint.effect_of(futility.effects[look] or 0) - ON_THE_BOUND
        return lower

    def spent_by(self, bounds: Bounds) -> Floats:
        """The one-sided type I error by look. It counts on futility only if that binds."""
        counted = np.isfinite(bounds.upper) | np.isfinite(bounds.lower)
        counted[0] |= self.law.needs_first_look
        looks, spent = np.flatnonzero(counted).tolist(), np.zeros(len(counted))
        if looks:
            own = bounds._replace(upper=bounds.upper[looks], lower=bounds.lower[looks])
            own = own if self.stopping.binding else own.without_futility()
            spent[looks] = self.law.spent(self.information_at(looks), own)
        return spent

    @cached_property
    def spent(self) -> Floats:
        return self.spent_by(self.bounds)

    @property
    def size(self) -> float:
        return float(self.spent.sum())

    @cached_property
    def repeated_rise(self) -> Floats:
        """By look: what the efficacy bounds need to keep their size, if futility stops no trial."""
        rise, upper = np.zeros(len(self.counts)), self.bounds.upper
        if not self.stopping.binding:
            return rise
        free = replace(self, stopping=replace(self.stopping, futility=None), solution=None)
        if self.stopping.efficacy.family:
            return np.subtract(free.bounds.upper, upper, out=rise, where=upper < np.inf)

        def slack(more: float) -> float:
            size = free.spent_by(self.bounds._replace(upper=upper + more)).sum()
            return float(ndtri(max(self.size, 1e-15)) - ndtri(max(size, 1e-15)))

        return rise + increasing_root(slack, 0)

    def p_value(self, look: int, statistic: float) -> float:
        """By the stagewise ordering: the chance of an earlier rejection, or of as much now."""
        if self.bounds.signed_futility and self.stopping.binding:  # it is not symmetric
            lower = np.maximum(self.bounds.lower, -self.bounds.upper)
            upper, lower = (np.append(one[:look], statistic) for one in (self.bounds.upper, lower))
            tail = float(self.spent_by(Bounds(upper, lower)).sum())
            return 2 * min(tail, 1 - tail)
        sides = 2 if self.bounds.two_sided else 1
        statistic = abs(statistic) if sides == 2 else statistic
        upper, lower = (np.append(side[:look], statistic) for side in self.bounds[:2])
        spent = self.spent_by(self.bounds._replace(upper=upper, lower=lower))
        return min(sides * float(spent.sum()), 1.0)

    def conditional_power(self, look: int, z: float) -> float:
        """That which a futility bound on this scale is compared with."""
        rule, planned = self.rules.futility, self.planned or self
        assert isinstance(rule, ConditionalPowerRule)
        fraction = self.worth(self.counts)[look] / self.full
        return rule.at(z, fraction, planned.bounds.upper[planned.tested[-1]])

    # Sizes

    def at_size(self, most: float) -> "Track":
        """With the same bounds, at the same shares of this count."""
        factor = most / self.counts[-1]
        solution = self._solved._replace(drift=self.drift / factor**0.5)
        return replace(self, counts=self.counts * factor, solution=solution)

    @cached_property
    def rounded(self) -> Ints:
        return whole_counts(self.counts)

    @cached_property
    def whole(self) -> "Track":
        """At the `rounded` counts, as a trial that keeps to its plan will find it."""
        if np.array_equal(self.rounded, self.counts):
            return self
        is_pushed = self.rounded[-1] >= self.counts[-1] + 1  # by looks that lie too close
        planned = self.at_size(self.rounded[-1]) if is_pushed else self
        return planned.observed(self.rounded.astype(float))

    def ending_at(self, count: float) -> "Track":
        """Where the data end at this count: it is the last look's, and those beyond fall away."""
        interims = range(len(self.settled), len(self.counts) - 1)
        skipped = [look for look in interims if self.counts[look] >= count]
        return self.observed(np.append(self.counts[:-1], count), skipped=skipped)

    # The looks as they were held

    def observed(self, counts: Floats, numbers: Sequence[float] = (), **changes: object) -> "Track":
        """For looks at these counts, with the `numbers` of `Boundary.for_looks` if any were added.

        Errors are spent by the share of the full information, and the last look spends what is
        left. So no bound depends on a later look, and the size holds whatever the counts.
        """
        stopping = self.stopping.for_looks(numbers) if numbers else self.stopping
        planned = self.planned or self
        return replace(self, stopping=stopping, counts=counts, planned=planned, **changes)  # type: ignore[arg-type]

    def _as_held(self, planned: "Track", information: Floats) -> Bounds:
        rules = self._without_shapes(planned)
        alternative = planned.drift if planned.alternative is None else planned.alternative
        bounds = self.law.solve(information, rules, alternative, False)
        if self.stopping.efficacy.z:
            bounds = self._within(max(planned.size, self.stopping.alpha or 0), information, bounds)
        # Far off the plan, binding futility can leave fewer trials than alpha. They do not all win.
        last = planned.bounds.upper[planned.tested[-1]]
        upper = np.where(bounds.upper > -np.inf, bounds.upper, last)
        return bounds._replace(upper=upper, lower=np.append(bounds.lower[:-1], upper[-1]))

    def _without_shapes(self, planned: "Track") -> BoundaryRules:
        """A shape keeps its planned constant until the last look."""
        rules, fractions = self.rules, self._fractions
        last, interims = float(planned.bounds.upper[planned.tested[-1]]), len(fractions) - 1
        if isinstance(rules.futility, Shape | ConditionalPowerRule):
            mean = planned.drift * np.sqrt(planned.full)
            lower = rules.futility.lower(fractions, mean, last, rules.has_wedge)
            rules = replace(rules, futility=Explicit(tuple(lower[:-1].tolist())))
        if isinstance(rules.efficacy, Shape):
            upper = rules.efficacy.upper(fractions, last)[len(rules.settled) : interims].tolist()
            remainder = Spending((*[None] * interims, rules.efficacy.total))
            rules = replace(rules, efficacy=remainder, settled=(*rules.settled, *upper))
        return rules

    def _within(self, level: float, information: Floats, bounds: Bounds) -> Bounds:
        """Written bounds, with the last raised if at this information they would pass the level."""
        obeyed = bounds if self.stopping.binding else bounds.without_futility()
        if self.law.spent(information, obeyed).sum() <= ROUNDED * level:
            return bounds
        *interims, _ = bounds.upper.tolist()
        rules = replace(
            self.rules,
            efficacy=Spending((*[None] * len(interims), level)),
            futility=Explicit(tuple(bounds.lower[:-1].tolist())),
            settled=tuple(interims),
        )
        return self.law.solve(information, rules, 0, False)


def stated_level(size: float) -> float:
    """Without the error of integration, so that bounds solved for 0.025 have exactly that level."""
    return float(f"{size:.5g}")


def arm_sizes(counts: Ints, allocation: float) -> Ints:
    """By look and arm, as near to the planned ratio as whole patients come."""
    treated = np.floor(counts * (allocation / (1 + allocation)) + 0.5).astype(np.int64)
    return np.column_stack([counts - treated, treated])


def whole_counts(information: Array) -> Ints:
    """Rounded up, and at least one apart. A share typed to six digits, as 0.666667, is exact."""
    steps = np.arange(len(information))
    slack = np.minimum(5e-6 * information, 0.01)
    counts = np.maximum(np.ceil(information - slack), 1).astype(np.int64)
    return np.maximum.accumulate(counts - steps) + steps
