"""Recursive integration over the looks of a trial (Armitage, McPherson and Rowe, 1969).

The score Z√I has independent normal increments, with mean `drift` × ΔI and variance ΔI. So among
the trials still running, the density of Z at one look is a mixture of normals over the values at
the look before. The mixture is taken over Gauss-Legendre nodes, spaced by the narrowest feature of
the integrand, so that close looks get a finer grid. Probabilities are good to about 1e-9.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from phase23.stats.arrays import Floats

# Looks must differ by this share of their information: the grid grows as its inverse root.
CLOSEST_LOOKS = 1e-6
# Standard deviations from the mean beyond which the density is dropped: a mass of 1e-13.
REACH = 7.5

_NODES_PER_SD = 1.7
_PANEL = 64  # the most nodes of one Gauss-Legendre rule, but for a few spare ones
_BLOCK = 256
_UNDERFLOW = 38.0  # standard deviations at which a normal density rounds to 0

_Span = tuple[float, float]


class Bounds(NamedTuple):
    """Efficacy if Z ≥ upper, futility if Z < lower; a missing bound is infinite.

    Two-sided bounds apply to |Z|, so that `lower` is an inner wedge.
    """

    upper: Floats
    lower: Floats
    two_sided: bool = False

    @property
    def signed_futility(self) -> bool:
        return False

    @property
    def has_wedge(self) -> bool:
        return self.two_sided and not self.signed_futility

    def cuts(self) -> Floats:
        """For each look, the `look_cuts`."""
        pairs = zip(self.upper.tolist(), self.lower.tolist(), strict=True)
        return np.array([look_cuts(*pair, self.two_sided, self.signed_futility) for pair in pairs])

    def at(self, looks: slice | list[int]) -> "Bounds":
        return self._replace(upper=self.upper[looks], lower=self.lower[looks])

    def without_futility(self) -> "Bounds":
        lower = np.append(np.full(len(self.upper) - 1, -np.inf), self.upper[-1])
        return self._replace(lower=lower)


class SignedFutilityBounds(Bounds):
    """Two-sided bounds whose `lower` applies to Z itself."""

    @property
    def signed_futility(self) -> bool:
        return True


class Crossings(NamedTuple):
    """The probability of stopping at each look, by reason."""

    efficacy: Floats
    futility: Floats
    harm: Floats  # Z ≤ -upper, of two-sided bounds

    @property
    def stop(self) -> Floats:
        return self.efficacy + self.futility + self.harm


def look_cuts(
    upper: float, lower: float, two_sided: bool, signed_futility: bool = False
) -> tuple[float, float, float, float]:
    """The four values of Z that part harm, going on, futility, going on and efficacy."""
    if not two_sided:
        return -math.inf, -math.inf, min(lower, upper), upper
    outer = max(upper, 0.0)
    if signed_futility:
        return -outer, -outer, min(max(lower, -outer), outer), outer
    inner = min(max(lower, 0.0), outer)
    return -outer, -inner, inner, outer


@dataclass
class LookDensity(ABC):
    """The distribution of Z at a look, over the trials that reach it. Its mass may be below 1."""

    information: float
    drift: float  # of the score, in a unit of information, from this look on
    center: float  # the mass lies as near to this as a standard normal's does to 0
    scale: float  # of the narrowest feature of the density
    _latest: "tuple[Hashable, LookDensity] | None" = field(default=None, init=False, repr=False)

    @abstractmethod
    def density(self, z: Floats) -> Floats:
        """At increasing values of z."""

    @abstractmethod
    def above(self, z: float) -> float: ...

    @abstractmethod
    def below(self, z: float) -> float: ...

    def advance(
        self, cuts: Sequence[float], information: float, reach: float = REACH
    ) -> "LookDensity":
        """The next look, for the trials that go on between these `look_cuts`.

        The latest is kept, since a solver's bounds are often integrated again.
        """
        key = *cuts, information, reach
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._advanced(cuts, information, reach)
        return self._latest[1]

    def _advanced(self, cuts: Sequence[float], information: float, reach: float) -> "LookDensity":
        gain = information - self.information
        step = math.sqrt(gain / self.information)
        scale = self.scale * step / math.hypot(self.scale, step)
        z, weights = self._grid([(cuts[0], cuts[1]), (cuts[2], cuts[3])], scale, reach)
        shrink = math.sqrt(self.information / information)
        shift = self.drift * gain / math.sqrt(information)
        center, spread = self.center * shrink + shift, step * shrink
        masses = weights * self.density(z)
        return _Mixture(information, self.drift, center, spread, z * shrink + shift, masses)

    def given_reached(self) -> "LookDensity":
        """Among the trials that reach the look, so with a mass of 1."""
        mass = self.above(-math.inf)
        return density_look(
            lambda z: self.density(z) / mass, self.information, self.drift, self.center
        )

    def _grid(self, parts: Iterable[_Span], scale: float, reach: float) -> tuple[Floats, Floats]:
        rules = []
        for start, end in parts:
            low, high = max(start, self.center - reach), min(end, self.center + reach)
            if low < high:
                unit_nodes, unit_weights = legendre_rule(
                    math.ceil(_NODES_PER_SD * (high - low) / scale)
                )
                rules.append((low + (high - low) * unit_nodes, (high - low) * unit_weights))
        if len(rules) == 1:
            return rules[0]
        nodes, weights = np.hstack([np.empty((2, 0)), *rules])
        return nodes, weights


@dataclass
class _Mixture(LookDensity):
    """Normal densities with the standard deviation `scale`."""

    means: Floats
    masses: Floats

    def density(self, z: Floats) -> Floats:
        if len(z) <= _BLOCK and len(self.means) <= _BLOCK:
            return self._density(z, slice(None))
        density, margin = np.empty(len(z)), _UNDERFLOW * self.scale
        # In blocks, each with only the means near it: close looks have thousands of nodes.
        for start in range(0, len(z), _BLOCK):
            block = z[start : start + _BLOCK]
            near = slice(*self.means.searchsorted((block[0] - margin, block[-1] + margin)))
            density[start : start + _BLOCK] = self._density(block, near)
        return density

    def _density(self, z: Floats, near: slice) -> Floats:
        unit = self.scale * math.sqrt(2)
        distance = np.subtract.outer(z / unit, self.means[near] / unit)
        return np.exp(-np.square(distance)) @ self.masses[near] / (unit * math.sqrt(math.pi))

    def above(self, z: float) -> float:
        return float(ndtr((self.means - z) / self.scale) @ self.masses)

    def below(self, z: float) -> float:
        return float(ndtr((z - self.means) / self.scale) @ self.masses)


@dataclass
class _Tabulated(LookDensity):
    function: Callable[[Floats], Floats]

    def density(self, z: Floats) -> Floats:
        return self.function(z) if len(z) else z

    def above(self, z: float) -> float:
        return self._mass(z, math.inf, max(z - self.center, 0))

    def below(self, z: float) -> float:
        return self._mass(-math.inf, z, max(self.center - z, 0))

    def _mass(self, low: float, high: float, distance: float) -> float:
        reach = math.hypot(min(distance, _UNDERFLOW), REACH)
        z, weights = self._grid([(low, high)], self.scale / 2, reach)
        return float(self.density(z) @ weights)


def normal_look(information: float, drift: float = 0) -> LookDensity:
    """The usual first look: Z is normal with mean drift × √information and variance 1."""
    mean = drift * math.sqrt(information)
    return _Mixture(information, drift, mean, 1.0, np.array([mean]), np.ones(1))


def density_look(
    density: Callable[[Floats], Floats],
    information: float,
    drift: float = 0,
    center: float = 0,
    scale: float = 0.5,
) -> LookDensity:
    """A first look whose Z has any smooth density, such as that of the best of several arms."""
    return _Tabulated(information, drift, center, scale, density)


@cache
def _gauss_legendre(order: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def legendre_rule(nodes: int) -> tuple[Floats, Floats]:
    """A rule on (0, 1) with somewhat more than this many nodes."""
    panels = math.ceil(nodes / _PANEL)
    # Orders go in fours, so that few rules need computing.
    points, weights = _gauss_legendre(4 * math.ceil(nodes / panels / 4) + 4)
    if panels == 1:
        return points, weights
    return (np.arange(panels)[:, None] + points).ravel() / panels, np.tile(weights / panels, panels)


def crossings(information: ArrayLike, bounds: Bounds, start: float | LookDensity = 0) -> Crossings:
    """Where trials stop. `start` is the drift, or else the first look."""
    return _integrate(np.asarray(information, float), bounds.cuts(), start)


def crossings_about(means: Floats, information: Floats, bounds: Bounds) -> Crossings:
    """Where trials stop when Z has these means, which need not follow from one drift."""
    return _integrate(information, bounds.cuts() - means[:, None], 0)


def _integrate(information: Floats, cuts: Floats, start: float | LookDensity) -> Crossings:
    levels = information.tolist()
    look = start if isinstance(start, LookDensity) else normal_look(levels[0], start)
    stops = []
    for index, (harm, wedge, lower, upper) in enumerate(cuts.tolist()):
        futility, harmed = look.below(lower) if lower > -math.inf else 0.0, 0.0
        if wedge > -math.inf:
            futility, harmed = futility - look.below(wedge), look.below(harm)
        stops.append((look.above(upper), futility, harmed))
        if index + 1 < len(levels):
            look = look.advance((harm, wedge, lower, upper), levels[index + 1])
    return Crossings(*np.array(stops).T.clip(0, 1))


class Interim(NamedTuple):
    """Where a trial stands."""

    z: float
    information: float

    @property
    def score(self) -> float:
        return self.z * math.sqrt(self.information)


class Belief(NamedTuple):
    """A normal prior for the drift. Its precision is in units of information: 0 is flat."""

    mean: float
    precision: float = math.inf  # the drift is known, as in conditional power


def forecast(now: Interim, information: Floats, bounds: Bounds, belief: Belief) -> Crossings:
    """Where the trial will stop among the looks to come: conditional or predictive power.

    The posterior mean (score + mean × precision) / (I + precision) is itself a Brownian motion
    without drift, on a clock that counts the fall in posterior variance. So the average over the
    posterior takes one recursion, like the probability at a known drift.
    """
    mean, precision = belief
    gain = information - now.information
    rise = bounds.cuts().T * np.sqrt(information) - now.score
    if precision == math.inf:
        return _integrate(gain, (rise / np.sqrt(gain)).T, mean)
    before = now.information + precision
    widening = 1 + gain / before
    expected = gain * (now.score + mean * precision) / before
    return _integrate(gain / widening, ((rise - expected) / np.sqrt(gain * widening)).T, 0)
