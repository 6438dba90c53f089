"""What simulated trials come to under the bounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from phase23.designs.stallard.conduct import Evidence, judge
from phase23.designs.stallard.estimation import (
    Course,
    adjusted_estimate,
    always_covered,
    naive_estimate,
)
from phase23.designs.stallard.plan import Plan, best_arms
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.closed_test import Choice

ESTIMATION = ("bias", "mse", "overestimate", "coverage", "lower_coverage")
ESTIMATION_METRICS = (*ESTIMATION, *(f"naive_{name}" for name in ESTIMATION), "repeated_coverage")

_SIZE_STEP = 0.05  # between the logarithms of the effective sizes that get bounds of their own


def rounded_size(plan: Plan, size: Floats) -> Floats:
    """An estimated effective size, on the lattice at which simulation solves the bounds."""
    least, most = plan.setup.possible_sizes
    steps = np.round(np.log(size / least) / _SIZE_STEP)
    return np.clip(least * np.exp(steps * _SIZE_STEP), least, most)


def outcomes(plan: Plan, records: Records, effects: Floats, estimate: bool) -> dict[str, Array]:
    """Where ρ is estimated, each trial faces the bounds for its own effective size."""
    if not plan.setup.estimates_size:
        return _outcomes(plan, Evidence.from_records(records), effects, estimate)
    sizes = rounded_size(plan, records["size"])
    merged: dict[str, Array] = {}
    for size in np.unique(sizes).tolist():
        rows = sizes == size
        evidence = Evidence.from_records({name: values[rows] for name, values in records.items()})
        for name, values in _outcomes(plan.resized(size), evidence, effects, estimate).items():
            merged.setdefault(name, np.empty(len(sizes), values.dtype))[rows] = values
    return merged


def _outcomes(plan: Plan, evidence: Evidence, effects: Floats, estimate: bool) -> dict[str, Array]:
    choice, looks = evidence.choice, plan.setup.looks
    verdicts = judge(evidence.statistic, plan.bounds, plan.rules.binding)
    last = verdicts.stopping_look()

    def at_end(values: Array) -> Array:
        return np.take_along_axis(values, last.reshape((1,) * (values.ndim - 1) + (-1,)), 0)[0]

    result = arm_outcomes(choice, at_end(verdicts.rejected), effects)
    result["early_stop"] = last < looks - 1
    result |= {name: at_end(values) for name, values in evidence.costs.items()}
    if not plan.setup.trial.takes_the_best:
        result["arms_selected"] = choice.filled
    for look in range(looks):
        ends = last == look
        result[f"efficacy_{look + 1}"] = ends & result["reject"]
        result[f"futility_{look + 1}"] = ends & ~result["reject"]
    if estimate:
        leader = at_end(evidence.leaders())
        theta = effects[np.take_along_axis(choice.arm, leader[None], 0)[0]]
        result |= _estimation(plan, Course.of(evidence, leader), last, theta)
    return result


def arm_outcomes(choice: Choice, rejected: Bools, effects: Floats) -> dict[str, Array]:
    """From what became of the arm in each slot."""
    arm, filled = choice.arm, choice.is_filled
    result: dict[str, Any] = {
        "reject": rejected.any(axis=0),
        "power": (rejected & best_arms(effects)[arm]).any(axis=0),
        "familywise_error": (rejected & (effects <= 0)[arm]).any(axis=0),
    }
    for index in range(len(effects)):
        holds = arm == index
        result[f"select_{index + 1}"] = (holds & filled).any(axis=0)
        result[f"reject_{index + 1}"] = (holds & rejected).any(axis=0)
    return result


def _by_look(last: Ints) -> Iterator[tuple[int, Ints | slice]]:
    looks = np.flatnonzero(np.bincount(last)).tolist()
    for look in looks:
        yield look, np.flatnonzero(last == look) if len(looks) > 1 else slice(None)


def _estimation(plan: Plan, course: Course, last: Ints, theta: Floats) -> dict[str, Array]:
    limits = np.empty((2, 3, len(theta)))
    covered = np.empty(len(theta), bool)
    for look, rows in _by_look(last):
        part = course.of_trials(rows)
        limits[0][:, rows] = adjusted_estimate(plan, part, look, tabulated=True)
        limits[1][:, rows] = naive_estimate(plan, part.cumulative.at(look))
        covered[rows] = always_covered(plan, part, look, theta[rows])
    result: dict[str, Array] = {"repeated_coverage": covered}
    for prefix, (low, error, high) in zip(("", "naive_"), limits - theta, strict=True):
        values = (error, error**2, error > 0, (low <= 0) & (high >= 0), low <= 0)
        result |= {prefix + name: value for name, value in zip(ESTIMATION, values, strict=True)}
    return result
