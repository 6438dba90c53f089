"""The hypothesis of a predictive design, and what the control of its error rests on."""

import numpy as np

from phase23.designs.predictive.enumeration import Enumeration
from phase23.designs.predictive.spec import Trial, Truth
from phase23.protocol.design import ErrorControl
from phase23.protocol.wording import JUST_TRUE


def is_better(trial: Trial, truth: Truth) -> bool:
    return truth.response > _null_rate(trial, truth)


def edge(trial: Trial, truth: Truth) -> dict[str, Truth]:
    """A scenario within the null hypothesis has a smaller error than its edge."""
    rate = _null_rate(trial, truth)
    return {JUST_TRUE: truth.model_copy(update={"response": rate})} if truth.response < rate else {}


def _null_rate(trial: Trial, truth: Truth) -> float:
    return trial.standard or truth.response_control or 0


def error_control(enumeration: Enumeration, has_losses: bool) -> ErrorControl:
    monitor = enumeration.monitor
    trial, alpha = monitor.trial, monitor.parameters.alpha
    pending_varies = bool(trial.delay and trial.accrual and trial.accrual.arrivals == "poisson")
    if trial.standard and not (trial.extraim or has_losses or pending_varies):
        level = enumeration.chance_of_efficacy(np.full((2, 1), trial.standard)).item()
        reason = (
            "The chance of a positive result is a binomial sum that rises with the response rate, "
            f"so under the null hypothesis it is highest at the standard of {trial.standard:g}."
        )
        return ErrorControl("theorem", level, reason)
    stops_for_efficacy = bool(monitor.looks and monitor.parameters.efficacy)
    if alpha is None:
        reason = "The final cutoff is on a posterior probability, which bounds no error rate."
    elif stops_for_efficacy or trial.extraim:
        adaptation = "an extension" if trial.extraim else "a stop for efficacy"
        reason = f"The final test makes no allowance for {adaptation}."
    elif trial.standard:
        return ErrorControl("theorem", alpha, "The only test is an exact binomial test.")
    else:
        return ErrorControl("normal theory", alpha, "The only test is a z test of the two rates.")
    return ErrorControl("simulation", None, reason)
