"""The null hypothesis, Δ ≤ 0: where it holds, and where it is most easily rejected."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.inoue.model import ROUNDING
from phase23.designs.inoue.setup import chances_of, true_mean_survival
from phase23.designs.inoue.spec import InoueSpec, Trial, Truth
from phase23.protocol.design import ErrorControl, Region
from phase23.trial.binary import nearby_rates

_DEATH_RATE_FACTOR = 1.5  # by which a planning value of the death rate may be off

ERROR_CONTROL = ErrorControl(
    "simulation", None, "Cutoffs on predictive probabilities imply no level of significance."
)


def is_null(trial: Trial, truth: Truth) -> bool:
    standard, experimental = true_mean_survival(trial, truth)
    return bool(experimental <= standard * (1 + ROUNDING))


def least_favourable(spec: InoueSpec, truth: Truth) -> dict[str, Truth]:
    """The early outcome is a false surrogate: it improves as far as hoped, and survival does not.

    The model sees the better outcomes long before it can see that they are worth less.
    """
    standard = chances_of(truth.pi_S)
    hoped = [
        one.pi_E
        for one in spec.scenarios.values()
        if not (is_null(spec.trial, one) or np.allclose(chances_of(one.pi_S), chances_of(one.pi_E)))
    ]
    if not hoped:
        return {}
    pi_e = max(hoped, key=lambda pi: (np.abs(chances_of(pi) - standard).sum(), *chances_of(pi)))
    experimental = chances_of(pi_e)
    if np.allclose(experimental, standard):
        return {}

    # One hazard ratio, after the outcomes that have become more frequent, makes the means equal.
    lives = 1 / np.append(1, np.full(len(standard) - 1, truth.gamma))
    gained = experimental > standard
    ratio = experimental[gained] @ lives[gained]
    ratio /= standard @ lives - experimental[~gained] @ lives[~gained]
    eta = 1.0 if abs(ratio - 1) < 1e-12 else [1.0, *np.where(gained, ratio, 1).tolist()]
    name = "a better early outcome with no longer survival"
    return {name: truth.model_copy(update={"pi_E": pi_e, "eta": eta})}


def nearby(truth: Truth) -> Iterator[Region]:
    """Only where the arms have one distribution of survival: a tie in the means does not move."""
    same_outcomes, outcomes_matter = truth.pi_S == truth.pi_E, np.any(np.not_equal(truth.gamma, 1))
    if np.any(np.not_equal(truth.eta, 1)) or (outcomes_matter and not same_outcomes):
        return
    rates = truth.lambda_
    if not isinstance(rates, list):
        yield {"lambda": _around(rates)}
    elif rates[0] == rates[1]:
        yield {"lambda.0": _around(rates[0]), "lambda.1": "lambda.0"}
    else:
        yield from ({f"lambda.{state}": _around(rate)} for state, rate in enumerate(rates))
    if not isinstance(truth.pi_S, list):
        yield {"pi_S": nearby_rates(truth.pi_S), **({"pi_E": "pi_S"} if same_outcomes else {})}


def _around(rate: float) -> tuple[float, float]:
    return float(f"{rate / _DEATH_RATE_FACTOR:.3g}"), float(f"{rate * _DEATH_RATE_FACTOR:.3g}")
