"""Bounds and crossings of several arms with one control (Magirr, Jaki and Whitehead, 2012).

Each arm's Z is √r times the control's noise plus √(1 - r) times its own. Given the control's path
the arms are independent, so one arm's density is carried along each path, and the chance that none
has crossed is its mass to the power of the arms. Paths that leave nearly the same density are
merged, so the work grows only in proportion to the looks. Chances are good to about 1e-5.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.stats.arrays import Floats
from phase23.stats.boundaries import Shape, Spending
from phase23.stats.maximum import dunnett
from phase23.stats.roots import increasing_root

_REACH = 7.0  # standard deviations, of the control's step and of an arm's Z
_NODES_PER_SD = 1.7
_MOST_NODES = 300
# Paths are merged if their densities agree this closely in mean and in mass.
_SAME_MEAN, _SAME_MASS = 0.1, 0.03


class _Paths(NamedTuple):
    """The control's paths up to a look."""

    arms: int
    correlation: float
    information: float = 0
    weights: Floats = np.ones(1)
    z: Floats = np.zeros(1)
    masses: Floats = np.ones((1, 1))  # of one arm that has not crossed, by path and value of z
    dropped: Floats = np.zeros(1)  # by path: the chance that it has left at a futility bound

    def _step(self, information: float) -> tuple[Floats, float, Floats]:
        """The next Z's mean by z and step of the control, its own SD, and the steps' weights."""
        apart = math.sqrt(1 - self.correlation)
        spacing = apart / math.sqrt(2 + math.log(self.arms))
        nodes = spacing * np.arange(-math.ceil(_REACH / spacing), math.ceil(_REACH / spacing) + 1)
        kept = math.sqrt(self.information / information)
        fresh = math.sqrt(1 - kept**2)
        means = kept * self.z[:, None] + fresh * math.sqrt(self.correlation) * nodes
        return means, fresh * apart, spacing * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)

    def crossing(self, information: float, bound: float) -> float:
        """The chance that the next look is the first at which an arm crosses."""
        means, sd, weights = self._step(information)
        below = np.maximum((self.masses.sum(axis=1) + self.dropped)[:, None], 1e-300)
        share = np.minimum(self.masses @ ndtr((means - bound) / sd) / below, 1 - 1e-16)
        chances = -(below**self.arms) * np.expm1(self.arms * np.log1p(-share))
        return float(self.weights @ chances @ weights)

    def advance(self, information: float, bound: float, lower: float, following: float) -> "_Paths":
        """Past a look, on a grid that is fine enough for the one `following`."""
        return _merged([self.branched(information, bound, lower, following)])[0]

    def branched(
        self, information: float, bound: float, lower: float, following: float
    ) -> "_Paths":
        """As `advance`, with each path continued by every step of the control."""
        means, sd, steps = self._step(information)
        later = math.sqrt((1 - self.correlation) * (following / information - 1))
        start = max(lower, -_REACH)
        width = max(min(bound, _REACH + 1) - start, 1e-3)
        count = min(math.ceil(_NODES_PER_SD * width * math.hypot(1 / sd, 1 / later)), _MOST_NODES)
        nodes, spans = np.polynomial.legendre.leggauss(count + 4)
        z = width * (nodes + 1) / 2 + start
        density = np.exp(-(((z - means[..., None]) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
        masses = (self.masses @ density.reshape(len(self.z), -1)).reshape(-1, len(z))
        dropped = (self.dropped[:, None] + self.masses @ ndtr((lower - means) / sd)).ravel()
        weights = np.outer(self.weights, steps).ravel()
        paths = self._replace(information=information, weights=weights, z=z, dropped=dropped)
        return paths._replace(masses=masses * spans * width / 2)

    def fates(self, information: float, bound: float, lower: float) -> Floats:
        """By path and the control's next step, those of `Fates` but for the weights."""
        means, sd, steps = self._step(information)
        before = np.repeat([self.masses.sum(axis=1), self.dropped], len(steps), axis=1)
        now = (self.masses @ ndtr(beyond / sd) for beyond in (means - bound, lower - means))
        return np.vstack([before, *map(np.ravel, now)])

    def next_weights(self, information: float) -> Floats:
        return np.outer(self.weights, self._step(information)[2]).ravel()


def _merged(arms: Sequence[_Paths]) -> list[_Paths]:
    """The same paths, as arms with different bounds have them."""
    masses = np.array([arm.masses.sum(axis=1) for arm in arms])
    sums = np.sum([arm.masses @ arm.z for arm in arms], axis=0)
    mean = sums / np.maximum(masses.sum(axis=0), 1e-300)
    kind = np.floor(mean / _SAME_MEAN) * 1000 + np.floor(masses.mean(axis=0) / _SAME_MASS)
    kind = kind * 1000 + np.floor(np.mean([arm.dropped for arm in arms], axis=0) / _SAME_MASS)
    order = np.argsort(kind, kind="stable")
    starts = np.flatnonzero(np.diff(kind[order], prepend=-np.inf))
    weights = np.add.reduceat(arms[0].weights[order], starts)
    matters = weights > 1e-14

    def merged(arm: _Paths) -> _Paths:
        both = np.column_stack([arm.masses, arm.dropped]) * arm.weights[:, None]
        means = np.add.reduceat(both[order], starts)[matters] / weights[matters, None]
        return arm._replace(weights=weights[matters], masses=means[:, :-1], dropped=means[:, -1])

    return list(map(merged, arms))


class Fates(NamedTuple):
    """The chances at one look, by arm and path of the control. On a path, arms are independent."""

    is_open: Floats
    has_fallen: Floats  # below an earlier look's lower bound
    crosses: Floats
    falls: Floats
    weights: Floats  # by path


def fates(information: Floats, upper: Floats, lower: Floats, correlation: float) -> Iterator[Fates]:
    """By look. Bounds go by arm and look, and apply to each arm's Z less its mean."""
    distinct, alike = np.unique(np.stack([upper, lower], axis=-1), axis=0, return_inverse=True)
    kinds = [_Paths(len(upper), correlation)] * len(distinct)
    for look, now in enumerate(information.tolist()):
        pairs = list(zip(kinds, distinct[:, look].tolist(), strict=True))
        chances = np.array([kind.fates(now, *bounds) for kind, bounds in pairs])[alike.ravel()]
        is_open, has_fallen, crosses, falls = chances.swapaxes(0, 1)
        yield Fates(is_open, has_fallen, crosses, falls, kinds[0].next_weights(now))
        for following in information[look + 1 : look + 2].tolist():
            kinds = _merged(
                [kind.branched(now, high, low, following) for kind, (high, low) in pairs]
            )


def first_crossings(
    information: Sequence[float],
    upper: Sequence[float],
    arms: int,
    correlation: float,
    lower: Sequence[float] = (),
) -> Floats:
    """By look, the chance that it is the first at which an arm with no effect reaches the bound.

    An arm that falls below `lower` leaves the trial.
    """
    paths, chances, lower = _Paths(arms, correlation), [], _for_all(lower, information)
    for look, bound in enumerate(upper):
        chances.append(paths.crossing(information[look], bound))
        if look + 1 < len(upper):
            paths = paths.advance(information[look], bound, lower[look], information[look + 1])
    return np.array(chances)


def _for_all(lower: Sequence[float], looks: Sequence[float]) -> Sequence[float]:
    return lower or [-math.inf] * len(looks)


@lru_cache(maxsize=512)
def score_correlation(share: float, arms: int, correlation: float) -> float:
    """Of Dunnett's scores at two looks, of which the first has this share of the information.

    It is below the √share of one arm's Z, since the lead can pass to another arm. This is the
    correlation of two normals that pass their medians together as often as the scores do. For
    other quantiles it is the same to about 0.005, or higher.
    """
    if arms == 1 or not 0.001 < share < 0.998:
        return math.sqrt(share)
    median = float(dunnett(arms, correlation).invert(np.array(0.0), arms)[0])
    either = first_crossings((share, 1), (median, median), arms, correlation).sum()
    return math.cos(2 * math.pi * (either - 0.5))


@lru_cache(maxsize=512)
def multiarm_bounds(
    information: tuple[float, ...],
    rule: Shape | Spending,
    arms: int,
    correlation: float,
    lower: tuple[float, ...] = (),
    settled: tuple[float, ...] = (),
) -> tuple[float, ...]:
    """For the largest of the arms' Z. The first looks' bounds may be `settled` already."""
    if isinstance(rule, Shape):
        fractions = np.array(information) / information[-1]

        def bounds_at(constant: float) -> tuple[float, ...]:
            return (*settled, *rule.upper(fractions, constant)[len(settled) :].tolist())

        def slack(constant: float) -> float:
            size = first_crossings(information, bounds_at(constant), arms, correlation, lower).sum()
            return float(ndtri(rule.total) - ndtri(min(size, 1)))

        return bounds_at(increasing_root(slack, -float(ndtri(rule.total / arms)), tolerance=1e-5))
    paths, bounds, spent = _Paths(arms, correlation), list(settled), 0.0
    for look, target in enumerate(rule.cumulative):
        if look < len(settled):
            share = paths.crossing(information[look], bounds[look])
        else:
            share = 0.0 if target is None else max(target - spent, 0)
            bounds.append(_spending_bound(paths, information[look], share))
        spent += share
        if look + 1 < len(information):
            dropped_below = _for_all(lower, information)[look]
            paths = paths.advance(
                information[look], bounds[look], dropped_below, information[look + 1]
            )
    return tuple(bounds)


def _spending_bound(paths: _Paths, information: float, share: float) -> float:
    bonferroni = -float(ndtri(share / paths.arms))
    if share < 1e-12:  # beyond the grid, where two arms hardly ever cross together
        return bonferroni

    def slack(bound: float) -> float:
        return float(ndtri(share) - ndtri(min(paths.crossing(information, bound), 1)))

    return increasing_root(slack, bonferroni, tolerance=1e-7)
