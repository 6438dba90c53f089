"""The chance that a patient never has an outcome."""

import numpy as np

from phase23.stats.arrays import Floats
from phase23.trial.scenario import Scenario

_MOST_LOST = 0.5  # beyond this share, patients are as quickly drawn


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
