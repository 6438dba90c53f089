"""Each group's running sums, drawn only at the sizes at which a look reads them.

Sums go by moment, group and trial: the number of outcomes, their sum about the law's origin, and
where a statistic needs it their sum of squares.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.random import Generator

from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.endpoint import SummedLaw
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


@dataclass(frozen=True)
class Joint(Walk):
    """Of normal endpoints, which may be correlated, and known for different patients."""

    loadings: Floats  # on independent standard normals
    sizes: Floats  # by point, group and trial
    noise: Sequence[Floats]  # the sums of each of those normals, likewise

    def through(self, sizes: Ints, keys: Keys) -> tuple[Self, dict[str, Floats]]:
        from phase23.trial.samplers.kernels.points import normal_walk_at, subkeys

        size = sizes.astype(float)
        own = [
            normal_walk_at(subkeys(keys, index), self.sizes, known, size)
            for index, known in enumerate(self.noise)
        ]
        mixed = zip(self.laws.items(), np.tensordot(self.loadings, own, 1), strict=True)
        sums = {name: np.array([size, law.total(size, noise)]) for (name, law), noise in mixed}
        noise = [np.vstack([known, [new]]) for known, new in zip(self.noise, own, strict=True)]
        return replace(self, sizes=np.vstack([self.sizes, [size]]), noise=noise), sums

    def values_of(self, trial: int, group: int, rng: Generator) -> dict[str, Floats]:
        """Normal deviations from their mean are independent of it."""
        sizes, points = np.unique(np.append(0, self.sizes[:, group, trial]), return_index=True)
        sums = np.array([np.append(0, known[:, group, trial])[points] for known in self.noise])
        noise = rng.standard_normal((len(sums), int(sizes[-1])))
        for (first, end), total in zip(pairwise(sizes.astype(int)), np.diff(sums).T, strict=True):
            part = noise[:, first:end]
            part += (total / (end - first) - part.mean(axis=1))[:, None]
        mixed = zip(self.laws.items(), self.loadings @ noise, strict=True)
        return {name: law.values(np.full(len(own), group), own) for (name, law), own in mixed}


def walks_of(scenario: Scenario, trials: int) -> list[Walk] | None:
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
        none = np.empty((0, scenario.arms + 1, trials))
        walks.append(Joint(joint, loadings, none, [none] * len(joint)))
    return walks
