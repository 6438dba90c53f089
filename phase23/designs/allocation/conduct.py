"""The conduct of an allocation trial, patient by patient. `arms` is an array of `plan.ARM`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.compiler.kernels import kernel
from phase23.designs.allocation.plan import PERIOD, PlatformPlan, Status
from phase23.stats.arrays import Array, Bools, Floats
from phase23.stats.draws import Stream, gamma, open_stream, subkey, uniform
from phase23.trial.binary import TIE
from phase23.trial.binary_outcomes import DrawnPatients

# What `admit` returns when no arm is waiting, and when the trial has ended.
NEVER = 2**62
OVER = -1


class TrueRates(NamedTuple):
    rates: Floats  # by arm, at time 0
    trend: float
    losses: Floats  # by arm: the chance that an outcome is never obtained


@kernel(inline=True, borrow=True)
def _update(arm: Any, on_control: bool, success: bool) -> None:
    """Add one outcome to an arm's comparison with the control, keeping its probability exact.

    For X ~ Beta(a, b) and Y ~ Beta(c, d), let h = B(a + c, b + d) / (B(a, b) B(c, d)). Adding 1 to
    a, b, c or d changes Pr(X > Y) by h/a, −h/b, −h/c or h/d, and h by a ratio of the shapes.
    """
    a, b, c, d = arm.a, arm.b, arm.control_a, arm.control_b
    if on_control:
        shape, size = (c if success else d), c + d
        arm.control_a, arm.control_b = c + success, d + (not success)
    else:
        shape, size = (a if success else b), a + b
        arm.a, arm.b = a + success, b + (not success)
    step = math.exp(arm.log_overlap) / shape
    arm.superiority += -step if on_control == success else step
    pooled = a + c if success else b + d
    arm.log_overlap += math.log(pooled * size / ((a + b + c + d) * shape))


@kernel(inline=True, borrow=True)
def _score(own: Any, control: Any) -> tuple[float, float]:
    """One period's term of the Mantel-Haenszel statistic, and its hypergeometric variance."""
    if own.known == 0 or control.known == 0:
        return 0.0, 0.0
    size = own.known + control.known
    rate = (own.successes + control.successes) / size
    variance = own.known * control.known * rate * (1 - rate) / (size - 1)
    return own.successes - own.known * rate, variance


@kernel(inline=True, borrow=True)
def _add_period(arms: Array, period: Array, given: int, sign: int) -> None:
    """Put a period into the comparisons that arm `given` has a part in, or take it out."""
    for index in range(1, len(arms)):
        arm = arms[index]
        if arm.status == Status.OPEN and (given == 0 or given == index):
            score, variance = _score(period[index], period[0])
            arm.score += sign * score
            arm.variance += sign * variance
            if sign > 0 and arm.variance > TIE:
                arm.superiority = math.erfc(-arm.score / math.sqrt(2 * arm.variance)) / 2


@kernel(inline=True)
def new_period(arms: Array) -> Array:
    return np.zeros(len(arms), PERIOD)


@kernel(inline=True, borrow=True)
def observe(
    plan: PlatformPlan, arms: Array, period: Array, patient: int, given: int, success: bool
) -> None:
    """Take in the outcome of a patient, counted from 0, who was given this arm in this period."""
    arms[given].known += 1
    arms[given].successes += success
    if plan.stratified:
        _add_period(arms, period, given, -1)
        period[given].known += 1
        period[given].successes += success
        _add_period(arms, period, given, 1)
        return
    if given:
        if arms[given].status == Status.OPEN:
            _update(arms[given], False, success)
        return
    for arm in arms[1:]:
        comparable = not plan.concurrent or (arm.status == Status.OPEN and patient >= arm.joins)
        if comparable and arm.status <= Status.OPEN:
            _update(arm, True, success)


@kernel
def _sample_superiority(arms: Array, draws: int, stream: Stream) -> None:
    """The reference method: count the posterior draws in which each open arm beats its controls."""
    for arm in arms[1:]:
        if arm.status == Status.OPEN:
            wins = 0
            for _ in range(draws):
                odds = gamma(stream, arm.a) / gamma(stream, arm.b)
                wins += odds > gamma(stream, arm.control_a) / gamma(stream, arm.control_b)
            arm.superiority = wins / draws


@kernel(inline=True, borrow=True)
def interim_look(plan: PlatformPlan, arms: Array) -> None:
    """An interim look: graduate, drop or reweight each open arm that is past its burn-in."""
    for arm in arms[1:]:
        if arm.status != Status.OPEN or arm.known < plan.burn_in:
            continue
        if arm.superiority >= plan.efficacy:
            arm.status = Status.GRADUATED
        elif arm.superiority < plan.futility:
            arm.status = Status.DROPPED
        else:
            # Relative to the control, whose probability of beating itself is 1/2.
            arm.weight = (2 * max(arm.superiority, TIE)) ** plan.exponent


@kernel(inline=True, borrow=True)
def admit(plan: PlatformPlan, arms: Array, enrolled: int) -> int:
    """Open the arms that are due, or the next to come if none is open. Return when more are due."""
    is_open, next_join = False, NEVER
    for arm in arms[1:]:
        if arm.status == Status.GRADUATED and plan.stop_at_graduation:
            return OVER
        if arm.status == Status.WAITING:
            next_join = min(next_join, arm.joins)
        is_open |= arm.status == Status.OPEN
    if not is_open and next_join == NEVER:
        return OVER
    due = enrolled if is_open else max(enrolled, next_join)
    next_join = NEVER
    for arm in arms[1:]:
        if arm.status == Status.WAITING and arm.joins <= due:
            arm.status, arm.joins = Status.OPEN, enrolled
        elif arm.status == Status.WAITING:
            next_join = min(next_join, arm.joins)
    return next_join


@kernel(inline=True, borrow=True)
def set_shares(plan: PlatformPlan, arms: Array) -> None:
    """An arm in its burn-in gets an equal share, the rest go by weight, and the floor holds."""
    groups, new, weights = 1, 0, 1.0
    for arm in arms[1:]:
        if arm.status == Status.OPEN:
            groups += 1
            new += arm.weight == 0
            weights += arm.weight
    per_weight = (1 - new / groups) / weights
    others = new / groups + per_weight * (weights - 1)
    arms[0].share = max(per_weight, plan.control_floor)
    scale = (1 - plan.control_floor) / others if per_weight < plan.control_floor else 1.0
    for arm in arms[1:]:
        share = arm.weight * per_weight if arm.weight else 1 / groups
        arm.share = scale * share if arm.status == Status.OPEN else 0.0


@kernel(inline=True, borrow=True)
def _randomize(arms: Array, draw: float) -> int:
    for index in range(1, len(arms)):
        draw -= arms[index].share
        if draw < 0:
            return index
    return 0


@kernel(inline=True, borrow=True)
def _response_rate(truth: TrueRates, given: int, time: float) -> float:
    rate = truth.rates[given]
    if truth.trend == 0 or rate == 0 or rate == 1:
        return rate
    return rate / (rate + (1 - rate) * math.exp(-truth.trend * time))


@kernel(inline=True, borrow=True)
def _starts_period(looks: Bools, arms: Array, patient: int) -> bool:
    """Whether the shares were set anew just before this patient."""
    is_new = bool(looks[patient])
    for arm in arms[1:]:
        is_new |= arm.joins == patient
    return is_new


@kernel(inline=True, borrow=True)
def _fall_due(
    plan: PlatformPlan,
    looks: Bools,
    arms: Array,
    period: Array,
    patients: DrawnPatients,
    patient: int,
) -> None:
    """Outcomes fall due in order of entry, so the counts of one period at a time will do."""
    if plan.stratified and _starts_period(looks, arms, patient):
        for counts in period:
            counts.known, counts.successes = 0, 0
    given, success = patients.arm[patient], patients.responds[patient]
    if patients.lost[patient]:
        arms[given].lost_successes += success
    else:
        observe(plan, arms, period, patient, given, success)


@kernel
def _run_trial(
    plan: PlatformPlan,
    looks: Bools,
    truth: TrueRates,
    key: np.uint64,
    arms: Array,
    patients: DrawnPatients,
) -> None:
    entry, given, responds, lost = patients
    stream, posterior_stream = open_stream(subkey(key, 0)), open_stream(subkey(key, 1))
    loss_stream = open_stream(subkey(key, 2))
    enrolled, known, next_join = 0, 0, 0
    period = new_period(arms)
    while enrolled < len(entry):
        if looks[enrolled]:
            while known < enrolled and entry[known] + plan.delay <= entry[enrolled - 1] + TIE:
                _fall_due(plan, looks, arms, period, patients, known)
                known += 1
            if plan.draws:
                _sample_superiority(arms, plan.draws, posterior_stream)
            interim_look(plan, arms)
        if looks[enrolled] or enrolled == next_join:
            next_join = admit(plan, arms, enrolled)
            if next_join == OVER:
                break
            set_shares(plan, arms)
        arm = _randomize(arms, uniform(stream))
        given[enrolled] = arm
        responds[enrolled] = uniform(stream) < _response_rate(truth, arm, entry[enrolled])
        if truth.losses[arm]:
            lost[enrolled] = uniform(loss_stream) < truth.losses[arm]
        arms[arm].patients += 1
        enrolled += 1
    for patient in range(known, enrolled):
        _fall_due(plan, looks, arms, period, patients, patient)
    if plan.draws:
        _sample_superiority(arms, plan.draws, posterior_stream)


@kernel
def run_trials(
    plan: PlatformPlan,
    looks: Bools,
    truth: TrueRates,
    keys: NDArray[np.uint64],
    arms: Array,
    patients: DrawnPatients,
) -> None:
    """Fill in all of `patients` but `entry`, and leave the arms as they stand at the very end."""
    entry, given, responds, lost = patients
    for trial in range(len(keys)):
        own = DrawnPatients(entry[trial], given[trial], responds[trial], lost[trial])
        _run_trial(plan, looks, truth, keys[trial], arms[trial], own)
