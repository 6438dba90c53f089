"""The hypotheses of an allocation trial, and the truths that most favour a false claim."""

import numpy as np

from phase23.designs.allocation.spec import Trial, Truth
from phase23.protocol.design import ErrorControl, Region
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Bools, Floats
from phase23.trial.binary import nearby_rates

ERROR_CONTROL = ErrorControl(
    "simulation", None, "The cutoffs are on posterior probabilities, which bound no error rate."
)


def true_rates(trial: Trial, truth: Truth) -> Floats:
    """By arm, the control first."""
    rates = np.broadcast_to(truth.response, trial.arm_count)
    return np.array([truth.response_control, *rates], float)


def no_better(trial: Trial, truth: Truth) -> Bools:
    """By experimental arm: whether its null hypothesis is true."""
    return true_rates(trial, truth)[1:] <= truth.response_control


def truly_best(trial: Trial, truth: Truth) -> Bools:
    """By experimental arm: whether it counts toward the power."""
    rates = true_rates(trial, truth)[1:]
    return (rates == rates.max()) & ~no_better(trial, truth)


def partial_nulls(trial: Trial, truth: Truth) -> dict[str, Truth]:
    """The other arms act on a null arm only through the patients that they leave it.

    Arms that fail leave it more, which helps it against a sceptical prior or under a drift. Arms
    that excel leave it fewer, which helps it under a hopeful prior. And where the early arms close,
    either way, a late arm opens sooner and has longer to succeed by chance.
    """
    if trial.arm_count == 1:
        return {}
    joins = trial.joins or [0] * trial.arm_count
    first, *others = sorted(range(trial.arm_count), key=joins.__getitem__)
    early = [arm for arm, opens in enumerate(joins) if opens < max(joins)]
    found = {
        "every arm equals the control": truth.model_copy(
            update={"response": truth.response_control}
        )
    }
    for who, rate, arms in (
        ("nobody", 0.0, others[-1:]),
        ("nobody", 0.0, others),
        ("nobody", 0.0, early),
        ("everyone", 1.0, early or [first]),
    ):
        if arms:
            titles = and_list(trial.titles[arm] for arm in sorted(arms))
            rates = [rate if arm in arms else truth.response_control for arm in range(len(joins))]
            found[f"{who} responds on {titles}"] = truth.model_copy(update={"response": rates})
    return found


def nearby_nulls(trial: Trial, truth: Truth) -> list[Region]:
    """The arms that equal the control move with it, if no arm is better."""
    control, *arms = true_rates(trial, truth).tolist()
    if max(arms) != control:
        return []
    low, high = nearby_rates(control)
    low = max([low, *(rate for rate in arms if rate < control)])
    paths = [f"response.{arm}" for arm, rate in enumerate(arms) if rate == control]
    following = dict.fromkeys(
        ["response"] if len(paths) == len(arms) else paths, "response_control"
    )
    return [{"response_control": (low, high), **following}]
