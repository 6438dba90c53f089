"""The doses of the next cohort: one patient at a time, where each reduces the variance most.

In a Gaussian model the variance that a patient leaves does not depend on the outcome, so pending
patients, and those just assigned, are counted before their outcomes are known.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.dose_ranging.numerics.posterior import CurvePosterior
from phase23.designs.dose_ranging.plan import Settings
from phase23.stats.arrays import Bools, Floats


class NextCohort(NamedTuple):
    """By trial and dose."""

    counts: Floats  # the next cohort's patients
    gains: Floats  # the variance, in σ² or in squared levels, that the first of them would remove


def reserved_for_placebo(floor: float, enrolled: int, cohort: int) -> int:
    """Rounded so that placebo has its floor of all patients at the end of every cohort."""
    before, after = (math.ceil(round(floor * size, 9)) for size in (enrolled, enrolled + cohort))
    return after - before


def allocate(
    settings: Settings, posterior: CurvePosterior, coming: Floats, given: Floats, cohort: int
) -> NextCohort:
    """`given` has the patients so far, and `coming` the weight of their pending outcomes."""
    counts, gains = np.zeros((2, *given.shape))
    counts[:, 0] = reserved = reserved_for_placebo(settings.placebo_floor, given[0].sum(), cohort)
    adapts = posterior.fitted & (settings.allocation != "equal")
    # Once the target dose is certain, only its effect is left to learn about.
    by_level = (posterior.chance.max(axis=1) < 1) & (settings.allocation == "dose")
    chance = np.where(by_level[:, None], 0, posterior.chance)
    level_covariance = np.where(by_level[:, None], posterior.level_covariance, 0)
    covariance, scratch = posterior.covariance.copy(), np.empty((2, given.shape[1]))
    free, ahead = cohort - reserved, coming + counts
    _reduce_variance(
        adapts, covariance, chance, level_covariance, ahead, free, scratch, counts, gains
    )
    others = np.flatnonzero(~adapts)
    for _ in range(free * bool(len(others))):
        counts[others, np.argmin(given[others] + counts[others], axis=1)] += 1
    return NextCohort(counts, gains)


@kernel(borrow=True)
def _reduce_variance(
    adapts: Bools,
    covariances: Floats,
    chance: Floats,
    level_covariances: Floats,
    ahead: Floats,
    patients: int,
    scratch: Floats,
    counts: Floats,
    first_gains: Floats,
) -> None:
    """Kalman updates: for the outcomes `ahead` on each dose, and then for each patient assigned."""
    doses, gain, column = counts.shape[1], scratch[0], scratch[1]
    for trial in range(len(adapts)):
        covariance, level_covariance = covariances[trial], level_covariances[trial]
        for step in range((doses + patients) * adapts[trial]):
            if step < doses:
                best, outcomes = step, ahead[trial, step]
            else:
                for dose in range(doses):
                    gain[dose] = level_covariance[dose] * level_covariance[dose]
                for target in range(1, doses):
                    weight = chance[trial, target]
                    for dose in range(doses * (weight > 0)):
                        shared = covariance[target, dose] - covariance[0, dose]
                        gain[dose] += weight * shared * shared
                best, outcomes = 0, 1.0
                for dose in range(doses):
                    gain[dose] /= 1 + covariance[dose, dose]
                    best = dose if gain[dose] > gain[best] else best
                    if step == doses:
                        first_gains[trial, dose] = gain[dose]
                counts[trial, best] += 1
            shrink, level_step = (
                outcomes / (1 + outcomes * covariance[best, best]),
                level_covariance[best],
            )
            for row in range(doses):
                column[row] = covariance[best, row]
            for row in range(doses * (outcomes > 0)):
                factor = shrink * column[row]
                level_covariance[row] -= factor * level_step
                for other in range(doses):
                    covariance[row, other] -= factor * column[other]
