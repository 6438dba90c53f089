"""What the posterior is computed from: the model, and the data that an analysis sees."""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.geometry import TargetLine
from phase23.designs.thall.numerics.cubature import Cubature
from phase23.designs.thall.numerics.regression import ModelData, NormalPrior
from phase23.stats.arrays import Bools, Floats, Ints

UNKNOWN = -1  # a toxicity that is pending or missing
TARGET, NULL = 0, 1  # the columns of log probabilities


class Effort(NamedTuple):
    """How far adaptive integration goes."""

    event_points: Floats  # from `t_points`, whose length limits the nodes
    toxicity_points: Floats
    fewest: int  # pairs of nodes in each set at the start; a power of two
    tolerance: float  # for the standard error that each regression brings to log R
    spacing: float  # of a lattice, in the least standard deviation that its patients allow


class Regressions(NamedTuple):
    event: NormalPrior
    toxicity: NormalPrior
    event_rule: Cubature
    toxicity_rule: Cubature
    effort: Effort  # where those rules leave a decision in doubt
    shifted: bool  # toxicity is the last term of the event model
    boundary: TargetLine


class Data(NamedTuple):
    """What an analysis sees, one item a patient."""

    arms: int  # with the standard
    arm: Ints  # negative for a patient who is left out
    time: Floats
    event: Bools
    toxicity: Ints
    terms: Floats  # by patient: the event model's, then the toxicity model's


@kernel
def sample_of(data: Data, model: Regressions, timed: bool) -> ModelData:
    """The data of the event model if `timed`, and else of the toxicity model."""
    event_terms = data.terms.shape[1] - len(model.toxicity.mean)
    skipped, count = (0, event_terms) if timed else (event_terms, len(model.toxicity.mean))
    shifted = timed and model.shifted
    groups = np.empty(len(data.arm), np.int64)
    starts = np.zeros(2 * data.arms + 1, np.int64)
    for patient in range(len(groups)):
        outcome = int(data.event[patient]) if timed else data.toxicity[patient]
        groups[patient] = 2 * data.arm[patient] + outcome
        unknown = data.toxicity[patient] == UNKNOWN and (shifted or not timed)
        if data.arm[patient] < 0 or unknown or (timed and data.time[patient] <= 0):
            groups[patient] = -1
        else:
            starts[groups[patient]] += 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    terms = np.empty((count + shifted, starts[-1]))
    log_time = np.empty(starts[-1] if timed else 0)
    for patient in range(len(groups)):
        if groups[patient] < 0:
            continue
        starts[groups[patient]] -= 1
        place = starts[groups[patient]]
        for term in range(count):
            terms[term, place] = data.terms[patient, skipped + term]
        if shifted:
            terms[count, place] = data.toxicity[patient]
        if timed:
            log_time[place] = math.log(data.time[patient])
    return ModelData(starts, terms, log_time, timed)
