"""Bounds and crossings of several arms with one control (Magirr, Jaki and Whitehead, 2012).

Each arm's Z is √r times the control's noise plus √(1 - r) times its own. Given the control's path
the arms are independent, so one arm's density is carried along each path, and the chance that none
has crossed is its mass to the power of the arms. Paths that leave nearly the same density are
merged, so the work grows only in proportion to the looks. Chances are good to about 1e-5.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from phase23.stats.arrays import Floats, Ints
from phase23.stats.boundaries import Shape, Spending
from phase23.stats.maximum import dunnett
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import legendre_rule

_REACH = 7.0  # standard deviations, of the control's step and of an arm's Z
_NODES_PER_SD = 1.7
_MOST_NODES = 600
# Paths are merged if their densities agree this closely in mean and in mass.
_SAME_MEAN, _SAME_MASS = 0.1, 0.03
_RARE, _ROUGHER = 1e-6, 5.0  # paths of less weight need agree only so many times less closely
_NEGLIGIBLE = 1e-17  # the weight of a path that is left out
_BLOCK = 128  # paths that are merged at once: few enough for the processor's cache


class Fates(NamedTuple):
    """The chances at one look, by arm and path of the control. On a path, arms are independent."""

    is_open: Floats
    has_fallen: Floats  # below an earlier look's lower bound
    crosses: Floats
    falls: Floats
    weights: Floats  # by path


class _Paths(NamedTuple):
    """The control's paths up to a look. Arms with the same bounds are of one kind."""

    information: float
    weights: Floats
    z: Floats  # by kind and node
    masses: Floats  # of an arm that has not left, by kind, path and node
    fallen: Floats  # by kind and path: the chance that it has left at a futility bound

    @classmethod
    def at_start(cls, kinds: int = 1) -> Self:
        zeros = np.zeros((kinds, 1))
        return cls(0, np.ones(1), zeros, np.ones((kinds, 1, 1)), zeros)


class _Look:
    """The paths before it, each continued by every step of the control. Bounds go by kind."""

    def __init__(self, paths: _Paths, information: float, arms: int, correlation: float) -> None:
        self.paths, self.information = paths, information
        self.arms, self.correlation = arms, correlation
        spacing, self.steps, chances = _control_steps(arms, correlation)
        kept = math.sqrt(paths.information / information)
        fresh = math.sqrt(1 - kept**2)
        self.sd = fresh * math.sqrt(1 - correlation)  # of an arm's own noise
        self.stride = fresh * math.sqrt(correlation) * spacing  # of Z, with each of the steps
        self.centers = kept * paths.z
        self.means = self.centers[..., None] + self.stride * self.steps
        self.weights = (paths.weights[:, None] * chances).ravel()
        self.is_open = paths.masses.sum(axis=2).repeat(len(chances), axis=1)
        self.has_fallen = paths.fallen.repeat(len(chances), axis=1)

    def _expected(self, values: Floats) -> Floats:
        """From values by kind, node and step, to their sums by kind and continued path."""
        return (self.paths.masses @ values).reshape(len(values), -1)

    def _distances(self, bounds: ArrayLike) -> Floats:
        return (np.reshape(bounds, (-1, 1, 1)) - self.means) / self.sd

    def fates(self, upper: ArrayLike, lower: ArrayLike) -> Fates:
        crosses = self._expected(ndtr(-self._distances(upper)))
        falls = self._expected(ndtr(self._distances(lower)))
        return Fates(self.is_open, self.has_fallen, crosses, falls, self.weights)

    def crossing(self, bound: float) -> float:
        """Of arms of one kind: the chance that this look is the first at which one crosses."""
        below = np.maximum(self.is_open + self.has_fallen, 1e-300)
        share = np.minimum(self._expected(ndtr(-self._distances(bound))) / below, 1 - 1e-16)
        chances = -(below**self.arms) * np.expm1(self.arms * np.log1p(-share))
        return float(chances[0] @ self.weights)

    def next(self, upper: ArrayLike, lower: ArrayLike, information: float) -> "_Look":
        """For the arms that go on between these bounds.

        An arm's own noise is added in two halves. The first leaves a smooth density on an even
        grid, along which a step of the control is a shift. Paths are merged there, so the second
        half, which leads to the new nodes, is worked out for few of them.
        """
        z, spans = self._nodes(upper, lower, information)
        half, most = self.sd / math.sqrt(2), self.steps[-1]
        margin = math.ceil(_REACH * half / self.stride) + most
        cells = math.ceil((z[:, -1] - z[:, 0]).max() / self.stride)
        grid = z[:, :1] + self.stride * np.arange(-margin, cells + margin + 1)
        halfway = self.paths.masses @ _normal_densities(self.centers, grid, half)
        inner = grid[:, most:-most]
        by_step = sliding_window_view(halfway, inner.shape[1], axis=2)[:, :, ::-1]

        rows, groups, fallen = self._groups(upper, lower)
        weights = np.bincount(groups, self.weights[rows]).astype(float)
        shares = self.weights[rows] / weights[groups]
        masses = _merged(by_step, rows, groups, shares) @ _normal_densities(inner, z, half)
        masses *= self.stride * spans[:, None]
        fallen = np.array([np.bincount(groups, shares * kind[rows]) for kind in fallen])
        paths = _Paths(self.information, weights, z, masses, fallen)
        return _Look(paths, information, self.arms, self.correlation)

    def _nodes(self, upper: ArrayLike, lower: ArrayLike, following: float) -> tuple[Floats, Floats]:
        """With their weights. They are close enough for the look `following`."""
        later = math.sqrt((1 - self.correlation) * (following / self.information - 1))
        start = np.clip(np.reshape(lower, (-1, 1)), -_REACH, _REACH + 1)
        width = np.maximum(np.minimum(np.reshape(upper, (-1, 1)), _REACH + 1) - start, 1e-9)
        count = _NODES_PER_SD * width.max() * math.hypot(1 / self.sd, 1 / later)
        nodes, spans = legendre_rule(min(math.ceil(count), _MOST_NODES))
        return start + width * nodes, width * spans

    def _groups(self, upper: ArrayLike, lower: ArrayLike) -> tuple[Ints, Ints, Floats]:
        """The continued paths that matter, sorted into groups that are alike; and their groups.

        It also gives, by kind and continued path, the chance of having fallen after this look.
        """
        high, low = self._distances(upper), self._distances(lower)
        falls = ndtr(low)
        stays = ndtr(high) - falls
        edges = (np.exp(-low * low / 2) - np.exp(-high * high / 2)) / math.sqrt(2 * math.pi)
        total = self._expected(self.means * stays + self.sd * edges).sum(axis=0)
        mass, fallen = self._expected(stays).sum(axis=0), self.has_fallen + self._expected(falls)
        mean, unit = total / np.maximum(mass, 1e-9), _SAME_MASS * len(fallen)
        codes = width = np.where(self.weights < _RARE, _ROUGHER, 1)
        for feature in (mean / _SAME_MEAN, mass / unit, fallen.sum(axis=0) / unit):
            codes = 1000 * codes + np.floor(feature / width)
        rows = np.flatnonzero(self.weights > _NEGLIGIBLE)
        rows = rows[codes[rows].argsort(kind="stable")]
        return rows, np.append(0, np.cumsum(codes[rows[1:]] != codes[rows[:-1]])), fallen


def _merged(by_step: Floats, rows: Ints, groups: Ints, shares: Floats) -> Floats:
    """From densities by kind, path and step, to the mean over each group's `rows` of the two."""
    kinds, _, steps, cells = by_step.shape
    merged, (path, step) = np.zeros((kinds, groups[-1] + 1, cells)), np.divmod(rows, steps)
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, start + _BLOCK)
        first, beyond = groups[start], groups[block][-1] + 1
        matrix = (groups[block] == np.arange(first, beyond)[:, None]) * shares[block]
        merged[:, first:beyond] += matrix @ by_step[:, path[block], step[block]]
    return merged


@lru_cache(maxsize=64)
def _control_steps(arms: int, correlation: float) -> tuple[float, Ints, Floats]:
    """The trapezoid rule for a standard normal: its spacing, nodes in that unit, and weights."""
    spacing = (1.3 + (2 + math.log(arms)) * correlation / (1 - correlation)) ** -0.5
    steps = np.arange(-math.ceil(_REACH / spacing), math.ceil(_REACH / spacing) + 1)
    return spacing, steps, spacing * np.exp(-((spacing * steps) ** 2) / 2) / math.sqrt(2 * math.pi)


def _normal_densities(means: Floats, values: Floats, sd: float) -> Floats:
    """By kind, mean and value. Far tails are raised to 1e-87, since underflow is slow."""
    distances = (values[:, None] - means[..., None]) / (sd * math.sqrt(2))
    return np.exp(-np.minimum(distances * distances, 200)) / (sd * math.sqrt(2 * math.pi))


def fates(information: Floats, upper: Floats, lower: Floats, correlation: float) -> Iterator[Fates]:
    """By look. Bounds go by arm and look, and apply to each arm's Z less its mean."""
    by_arm = np.hstack([upper, lower]).tolist()
    firsts = [by_arm.index(bounds) for bounds in by_arm]
    distinct = sorted(set(firsts))
    kinds = [distinct.index(first) for first in firsts]
    look = _Look(_Paths.at_start(len(distinct)), information[0], len(upper), correlation)
    for index, bounds in enumerate(zip(upper[distinct].T, lower[distinct].T, strict=True)):
        *by_kind, weights = look.fates(*bounds)
        is_open, has_fallen, crosses, falls = (chances[kinds] for chances in by_kind)
        yield Fates(is_open, has_fallen, crosses, falls, weights)
        if index + 1 < len(information):
            look = look.next(*bounds, information[index + 1])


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
    look = _Look(_Paths.at_start(), information[0], arms, correlation)
    chances, lower = [], _for_all(lower, information)
    for index, bound in enumerate(upper):
        chances.append(look.crossing(bound))
        if index + 1 < len(upper):
            look = look.next(bound, lower[index], information[index + 1])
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
    look = _Look(_Paths.at_start(), information[0], arms, correlation)
    bounds, spent, lower = list(settled), 0.0, tuple(_for_all(lower, information))
    for index, target in enumerate(rule.cumulative):
        if index < len(settled):
            share = look.crossing(bounds[index])
        else:
            share = 0.0 if target is None else max(target - spent, 0)
            bounds.append(_spending_bound(look, share))
        spent += share
        if index + 1 < len(information):
            look = look.next(bounds[index], lower[index], information[index + 1])
    return tuple(bounds)


def _spending_bound(look: _Look, share: float) -> float:
    bonferroni = -float(ndtri(share / look.arms))
    if share < 1e-12:  # beyond the grid, where two arms hardly ever cross together
        return bonferroni

    def slack(bound: float) -> float:
        return float(ndtri(share) - ndtri(min(look.crossing(bound), 1)))

    return increasing_root(slack, bonferroni, tolerance=1e-7)
