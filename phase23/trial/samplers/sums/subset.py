"""A random subset of each group's patients, such as the lost ones. Only its members are drawn."""

import math
from dataclasses import dataclass, field

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.population import Keys


@dataclass
class Subset:
    """More are drawn as they are needed, which leaves the first as they were."""

    keys: Keys
    chances: Floats  # by group
    # By trial, group and member: the patient's number within the group, from 1.
    _places: Floats = field(default_factory=lambda: np.zeros((1, 1, 1)))

    def among(self, sizes: Ints) -> Ints:
        """By group and trial: of the group's first so many patients."""
        from phase23.trial.samplers.kernels.points import counts_up_to, subset_places

        while (sizes >= self._places[..., -1].T).any():
            expected = float((sizes.max(axis=1) * self.chances).max())
            count = max(expected + 5 * math.sqrt(expected) + 5, 2 * self._places.shape[-1])
            self._places = subset_places(self.keys, self.chances, math.ceil(count))
        return counts_up_to(self._places, sizes)

    def holds(self, trial: int, group: int, size: int) -> Bools:
        """Which of a group's first so many patients, as far as they have been counted."""
        return np.isin(np.arange(1, size + 1), self._places[trial, group])
