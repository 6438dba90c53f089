"""The true values that can move while a scenario stays a null."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.inoue.spec import Truth
from phase23.protocol.design import Region
from phase23.trial.binary import nearby_rates

_DEATH_RATE_FACTOR = 1.5  # by which a planning value of the death rate may be off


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
