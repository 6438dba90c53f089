"""The posterior for a real trial: adaptive integration for every arm, with its error."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.thall.numerics.adaptive import adaptive
from phase23.designs.thall.numerics.inputs import Data, Regressions
from phase23.designs.thall.numerics.nodes import dense_effort
from phase23.stats.arrays import Floats

_LATTICE_ERROR = 0.001  # in a log probability, at the dense spacing


class Accurate(NamedTuple):
    """By experimental arm."""

    logs: Floats  # as from `log_probabilities`
    errors: Floats  # of those
    ratio_errors: Floats  # of log R


def dense_probabilities(data: Data, model: Regressions, rng: Generator) -> Accurate:
    effort = dense_effort(model.event, model.toxicity, len(data.arm), rng)
    found = np.array([adaptive(data, model, arm, effort) for arm in range(1, data.arms)])
    errors = np.hypot(found[:, 2:], _LATTICE_ERROR)
    return Accurate(found[:, :2], errors[:, :2], errors[:, 2])
