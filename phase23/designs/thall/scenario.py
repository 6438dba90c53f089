"""What a scenario says of each arm."""

import numpy as np

from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.spec import Trial, Truth
from phase23.stats.arrays import Floats


def true_pairs(trial: Trial, truth: Truth) -> Floats:
    """θ by arm, the standard first."""
    pairs = np.tile(truth.standard or trial.goal.standard, (trial.arms + 1, 1))
    if isinstance(truth.theta, list):
        pairs[1:] = truth.theta
    elif truth.theta is not None:
        pairs[-1] = truth.theta
    if truth.target is not None:
        pairs[-1] = geometry_of(trial).targets[truth.target - 1]
    return pairs


def differing_arms(trial: Trial, truth: Truth) -> list[int]:
    """The arms whose pair is not the standard's. To select and reject one counts as power."""
    standard, *others = true_pairs(trial, truth).tolist()
    return [arm for arm, pair in enumerate(others, 1) if pair != standard]
