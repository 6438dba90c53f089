"""What simulated trials come to under the bounds."""

import numpy as np

from phase23.designs.stallard.conduct import Statistics, crossed_bounds
from phase23.designs.stallard.numerics.estimation import SelectedArm
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.closed_test import Choice
from phase23.trial import metrics
from phase23.trial.metrics import ESTIMATION_GLOSSARY, at_look, estimation_outcomes

ESTIMATION_METRICS = {
    **{name: text.format("adjusted") for name, text in ESTIMATION_GLOSSARY.items()},
    **{f"naive_{name}": text.format("naive") for name, text in ESTIMATION_GLOSSARY.items()},
    "repeated_coverage": "Every repeated confidence interval so far holds the true θ.",
}

_SIZE_STEP = 0.05  # between the logarithms of the effective sizes that get bounds of their own


def nonbinding_names(setup: Setup) -> dict[str, str]:
    """The error rates, and their names where a non-binding futility rule is ignored."""
    names = ["reject", "familywise_error", *(f"reject_{arm + 1}" for arm in range(setup.arms))]
    return {name: metrics.nonbinding(name) for name in names if setup.has_nonbinding_futility}


def rounded_size(plan: StoppingPlan, size: Floats) -> Floats:
    """A trial's own effective size, on the lattice at which simulation solves the bounds."""
    setup = plan.setup
    if setup.combines or not setup.uses_short_term:
        return np.full(1, plan.sizes[0])
    origin = setup.n[0] if setup.estimates_size else plan.sizes[0]
    steps = np.round(np.log((size[:1] if np.ptp(size) == 0 else size) / origin) / _SIZE_STEP)
    return np.clip(origin * np.exp(steps * _SIZE_STEP), *setup.possible_sizes)


def outcomes(
    plan: StoppingPlan, records: Records, truth: Truth, estimate: bool
) -> dict[str, Array]:
    """Where the effective size varies, each trial faces the bounds for its own."""
    sizes, effects = rounded_size(plan, records["size"]), plan.setup.effects(truth)
    if len(sizes) == 1:
        found = Statistics.from_records(records)
        return _outcomes(plan.resized(sizes.item()), found, effects, estimate)
    merged: dict[str, Array] = {}
    for size in np.unique(sizes).tolist():
        rows = sizes == size
        found = Statistics.from_records({name: values[rows] for name, values in records.items()})
        for name, values in _outcomes(plan.resized(size), found, effects, estimate).items():
            merged.setdefault(name, np.empty(len(sizes), values.dtype))[rows] = values
    return merged


def _outcomes(
    plan: StoppingPlan, found: Statistics, effects: Floats, estimate: bool
) -> dict[str, Array]:
    setup, choice, crossed = plan.setup, found.choice, crossed_bounds(plan, found)
    last = crossed.stopping_look()
    result = arm_outcomes(setup, choice, at_look(crossed.rejected, last), effects)
    result |= metrics.stopping_outcomes(last, result["reject"], setup.looks)
    result |= {name: at_look(values, last) for name, values in found.costs.items()}
    if not setup.trial.takes_the_best:
        result["arms_selected"] = choice.filled
    if names := nonbinding_names(setup):
        free = crossed_bounds(plan, found, ignore_futility=True)
        errors = arm_outcomes(setup, choice, at_look(free.rejected, free.stopping_look()), effects)
        result |= {renamed: errors[name] for name, renamed in names.items()}
    return result | _estimation(plan, found, last, effects) if estimate else result


def arm_outcomes(
    setup: Setup, choice: Choice, rejected: Bools, effects: Floats
) -> dict[str, Array]:
    """From what became of the arm in each slot."""
    selected, confirmed = choice.by_arm(len(effects)), choice.by_arm(len(effects), rejected)
    return metrics.arm_metrics(selected, confirmed, effects, setup.endpoint.null_effect)


def _estimation(
    plan: StoppingPlan, found: Statistics, last: Ints, effects: Floats
) -> dict[str, Array]:
    arms = found.choice.arm
    leader = at_look(found.leaders(), last) if len(arms) > 1 else np.zeros_like(last)
    theta = effects[at_look(arms, leader) if len(arms) > 1 else arms[0]]
    limits, covered = np.empty((2, 3, len(theta))), np.empty(len(theta), bool)
    looks = np.flatnonzero(np.bincount(last)).tolist()
    for look in looks:
        rows = np.flatnonzero(last == look) if len(looks) > 1 else slice(None)
        arm = SelectedArm.of(plan, found, look, leader, rows)
        limits[0][:, rows], limits[1][:, rows] = arm.adjusted(tabulated=True), arm.naive()
        covered[rows] = arm.always_covers(theta[rows])
    adjusted, naive = limits - theta
    result = estimation_outcomes("", *adjusted) | estimation_outcomes("naive_", *naive)
    return {"repeated_coverage": covered} | result
