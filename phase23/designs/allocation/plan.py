"""An allocation design as plain numbers, and the state of an arm, in the form that kernels take."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools
from phase23.stats.response import every_sample, superiority
from phase23.trial.binary import TIE, look_sizes


class Status(IntEnum):
    WAITING = 0
    OPEN = 1
    DROPPED = 2
    GRADUATED = 3


# The control is arm 0, and uses only the counts and the share.
ARM = np.dtype(
    [
        ("status", np.int64),
        ("joins", np.int64),  # patients enrolled before it opens
        ("patients", np.int64),
        ("known", np.int64),  # outcomes
        ("successes", np.int64),  # among the known outcomes
        ("lost_successes", np.int64),  # among those never obtained, which only a simulation knows
        ("a", float),  # its posterior is Beta(a, b)
        ("b", float),
        ("control_a", float),  # that of its controls is Beta(control_a, control_b)
        ("control_b", float),
        ("superiority", float),  # Pr(it beats the control)
        ("log_overlap", float),  # the step of that probability's recurrence
        ("score", float),  # over the periods: its successes less those expected under no effect
        ("variance", float),  # of the score
        ("weight", float),  # as of the last look; 0 during its burn-in
        ("share", float),  # of the next patients
    ],
    align=True,
)

# An arm's outcomes among the patients of one period, during which the shares stay the same.
PERIOD = np.dtype([("known", np.int64), ("successes", np.int64)], align=True)


class PlatformPlan(NamedTuple):
    delay: float
    burn_in: int
    control_floor: float
    concurrent: bool
    stratified: bool
    stop_at_graduation: bool
    exponent: float
    efficacy: float
    futility: float
    draws: int  # behind each probability; 0 for the exact recurrence


def plan_of(spec: AllocationSpec, draws: int = 0) -> PlatformPlan:
    trial, parameters = spec.trial, spec.parameters
    return PlatformPlan(
        delay=float(trial.delay),
        burn_in=max(trial.burn_in, 1),
        control_floor=float(trial.control_floor),
        concurrent=trial.is_concurrent,
        stratified=trial.comparison == "stratified",
        stop_at_graduation=trial.after_graduation == "stop",
        exponent=float(parameters.exponent),
        efficacy=(parameters.efficacy or np.inf) - TIE,
        futility=(parameters.futility or 0) - TIE,
        draws=draws,
    )


def look_flags(spec: AllocationSpec) -> Bools:
    """Whether a look takes place, by the number enrolled."""
    flags = np.zeros(spec.parameters.max_patients + 1, bool)
    flags[list(look_sizes(spec.trial.looks, spec.parameters.max_patients))] = True
    return flags


def starting_arms(spec: AllocationSpec) -> Array:
    control, arm = spec.trial.priors.control, spec.trial.priors.experimental
    arms = np.zeros(spec.trial.arm_count + 1, ARM)
    arms["joins"][1:] = spec.trial.joins or 0
    arms["a"], arms["b"], arms["control_a"], arms["control_b"] = arm.a, arm.b, control.a, control.b
    priors = control.distribution(), arm.distribution()
    arms["superiority"] = superiority(priors, [every_sample(0)] * 2).item()
    if spec.trial.comparison == "stratified":
        arms["superiority"] = 0.5
    arms["log_overlap"] = (
        betaln(arm.a + control.a, arm.b + control.b)
        - betaln(arm.a, arm.b)
        - betaln(control.a, control.b)
    )
    return arms


def rejected(spec: AllocationSpec, arms: Array | Records, final: bool = False) -> Bools:
    """Which arms have beaten the control, once no outcome is pending. The last axis is the arm.

    `final` holds the final analysis at whatever size the trial has.
    """
    completed = arms["patients"].sum(axis=-1, keepdims=True) >= spec.parameters.max_patients
    is_tested = (
        (completed | final)
        & (arms["status"] == Status.OPEN)
        & (arms["known"] >= plan_of(spec).burn_in)
    )
    superior = arms["superiority"] >= spec.parameters.superiority - TIE
    return (arms["status"] == Status.GRADUATED) | (is_tested & superior)
