"""Each group's running sums, drawn only at the sizes at which a look reads them.

Sums go by moment, group and trial: the number of outcomes, their sum about the law's origin, and
where a statistic needs it their sum of squares.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.law import SummedLaw
from phase23.trial.samplers.population import Keys
from phase23.trial.samplers.sums.losses import loss_chances
from phase23.trial.scenario import Scenario


@dataclass(frozen=True)
class Walk(ABC):
    laws: Mapping[str, SummedLaw]  # of the endpoints that it draws

    @abstractmethod
    def through(self, sizes: Ints, keys: Keys) -> tuple[Self, dict[str, Floats]]:
        """By endpoint, the sums of each group's first so many patients."""

    @abstractmethod
    def values_of(self, trial: int, group: int, rng: Generator) -> dict[str, Floats]:
        """By endpoint, a true sample with those sums, as far as they have been drawn."""


@dataclass(frozen=True)
class Onward(Walk):
    """Of one endpoint. It is never asked for fewer patients than it has."""

    moments: int
    steps: Sequence[Floats] = ()  # the sums from each size to the next
    sums: Floats | None = None

    def through(self, sizes: Ints, keys: Keys) -> tuple[Self, dict[str, Floats]]:
        ((name, law),) = self.laws.items()
        more = sizes.astype(float) if self.sums is None else np.maximum(sizes - self.sums[0], 0)
        if self.sums is not None and not more.any():
            return self, {name: self.sums}
        step = law.sums(more, self.moments, keys)
        sums = step if self.sums is None else self.sums + step
        return replace(self, steps=[*self.steps, step], sums=sums), {name: sums}

    def values_of(self, trial: int, group: int, rng: Generator) -> dict[str, Floats]:
        ((name, law),) = self.laws.items()
        steps = (step[:, group, trial] for step in self.steps)
        parts = [law.sample_with(sums, rng) for sums in steps if sums[0]]
        return {name: np.concatenate([[], *parts])}


class Point(NamedTuple):
    """Of a joint walk. Arrays go by group and trial."""

    sizes: Ints
    noise: Sequence[Floats]  # the sums of each independent standard normal
    sums: dict[str, Floats]


@dataclass(frozen=True)
class Joint(Walk):
    """Of normal endpoints, which may be correlated, and known for different patients."""

    loadings: Floats  # on independent standard normals
    points: Sequence[Point] = ()

    def through(self, sizes: Ints, keys: Keys) -> tuple[Self, dict[str, Floats]]:
        from phase23.trial.samplers.kernels.points import normal_walk_at, subkeys

        for point in self.points:
            if np.array_equal(point.sizes, sizes):
                return self, point.sums
        size, shape = sizes.astype(float), (-1, *sizes.shape)
        known = np.array([point.sizes for point in self.points], float).reshape(shape)
        noise, sums = [], {}
        for index, (name, law) in enumerate(self.laws.items()):
            before = np.array([point.noise[index] for point in self.points]).reshape(shape)
            noise.append(normal_walk_at(subkeys(keys, index), known, before, size))
            mixed = reduce(np.add, map(np.multiply, self.loadings[index], noise))
            sums[name] = np.array([size, law.total(size, mixed)])
        return replace(self, points=[*self.points, Point(sizes, noise, sums)]), sums

    def values_of(self, trial: int, group: int, rng: Generator) -> dict[str, Floats]:
        """Normal deviations from their mean are independent of it."""
        by_size = {0: [0.0] * len(self.laws)} | {
            point.sizes[group, trial]: [own[group, trial] for own in point.noise]
            for point in self.points
        }
        sizes = sorted(by_size)
        sums = np.array([by_size[size] for size in sizes]).T
        noise = rng.standard_normal((len(sums), sizes[-1]))
        for (first, end), total in zip(pairwise(sizes), np.diff(sums).T, strict=True):
            part = noise[:, first:end]
            part += (total / (end - first) - part.mean(axis=1))[:, None]
        mixed = zip(self.laws.items(), self.loadings @ noise, strict=True)
        return {name: law.values(np.full(len(own), group), own) for (name, law), own in mixed}


def walks_of(scenario: Scenario) -> list[Walk] | None:
    """None if the sums do not have a law of their own, or do not suffice."""
    moments = {name: one.statistic.moments(one) for name, one in scenario.endpoints.items()}
    if not all(moments.values()):
        return None
    summed = {name: one.law(scenario).summed for name, one in scenario.endpoints.items()}
    laws = {name: law for name, law in summed.items() if law}
    if len(laws) < len(summed):
        return None
    is_joint = np.array([law.is_normal and moments[name] == 2 for name, law in laws.items()])
    is_joint &= is_joint.sum() > 1
    if is_joint.any() and loss_chances(scenario):  # each would have other patients
        return None
    correlation = scenario.correlation
    if np.count_nonzero(correlation[~is_joint]) > np.count_nonzero(~is_joint):
        return None
    joint = {name: laws[name] for name, flag in zip(laws, is_joint, strict=True) if flag}
    walks: list[Walk] = [
        Onward({name: law}, moments[name]) for name, law in laws.items() if name not in joint
    ]
    if joint:
        loadings = np.linalg.cholesky(correlation[np.ix_(is_joint, is_joint)])
        walks.append(Joint(joint, loadings))
    return walks
