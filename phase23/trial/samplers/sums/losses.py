"""Which of each group's patients never have their outcome. Only those few are drawn."""

import math
from dataclasses import dataclass, field

import numpy as np

from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.population import Keys
from phase23.trial.scenario import Scenario

_MOST_LOST = 0.5  # beyond this share, patients are as quickly drawn


@dataclass
class Losses:
    """On one endpoint. More are drawn as they are needed, which leaves the first as they were."""

    keys: Keys
    chances: Floats  # by group
    # By trial, group and loss: the patient's number within the group, from 1.
    _places: Floats = field(default_factory=lambda: np.zeros((1, 1, 1)))

    def among(self, sizes: Ints) -> Ints:
        """By group and trial: of the group's first so many patients."""
        from phase23.trial.samplers.kernels.points import counts_up_to, loss_places

        while (sizes >= self._places[..., -1].T).any():
            expected = float((sizes.max(axis=1) * self.chances / (1 - self.chances)).max())
            count = max(expected + 5 * math.sqrt(expected) + 5, 1.5 * self._places.shape[-1])
            self._places = loss_places(self.keys, self.chances, math.ceil(count))
        return counts_up_to(self._places, sizes)

    def of_group(self, trial: int, group: int) -> Floats:
        """The lost patients' numbers, at least as far as they have been counted."""
        return self._places[trial, group]


def loss_chances(scenario: Scenario) -> dict[str, Floats]:
    """By group, for the endpoints that have losses."""
    groups = range(scenario.arms + 1)
    chances = {
        name: np.array([1 - endpoint.lag(scenario, group).chances.sum() for group in groups])
        for name, endpoint in scenario.endpoints.items()
    }
    return {name: own for name, own in chances.items() if own.any()}


def are_few_and_apart(scenario: Scenario) -> bool:
    """A patient who drops out loses every outcome not yet due, which ties two endpoints' losses."""
    delayed = sum(endpoint.delay > 0 for endpoint in scenario.endpoints.values())
    if delayed > 1 and scenario.dropouts.occur:
        return False
    return all(own.max() <= _MOST_LOST for own in loss_chances(scenario).values())
