"""A scenario's true curve, and its patients."""

import numpy as np
from scipy.special import log_expit

from phase23.designs.dose_ranging.plan import OUTCOME, RangingPlan
from phase23.designs.dose_ranging.spec import Trial, Truth
from phase23.stats.arrays import Floats, Ints
from phase23.trial.dropout import by_group
from phase23.trial.dropout_laws import Dropouts
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.samplers.population import Population

# A true effect that falls short of its threshold by no more than this share has reached it.
_ROUNDING = 1e-9


def differences(trial: Trial, truth: Truth) -> Floats:
    """Each dose's true mean less that of placebo, starting with placebo's own 0."""
    if isinstance(truth.effect, list):
        return np.array([0.0, *truth.effect])
    doses = np.array(trial.doses[1:])
    shape = np.zeros(len(doses))
    if truth.curve == "linear":
        shape = doses / doses[-1]
    elif truth.curve in ("emax", "sigmoid") and truth.ed50:
        hill = truth.hill if truth.curve == "sigmoid" and truth.hill else 1
        log_shape = log_expit(hill * np.log(doses / truth.ed50))
        shape = np.exp(log_shape - log_shape[-1])
    elif truth.curve == "umbrella" and truth.peak:
        shape = doses / truth.peak * np.exp(1 - doses / truth.peak)
    return np.append(0.0, truth.effect * shape + 0.0)


def true_sigma(trial: Trial, truth: Truth) -> float:
    sigma = truth.sigma or trial.sigma
    assert sigma is not None
    return sigma


def true_effects(plan: RangingPlan, truth: Truth) -> Floats:
    """By dose, in standard deviations, and positive for a benefit."""
    return plan.sign * differences(plan.trial, truth) / true_sigma(plan.trial, truth)


def true_target(plan: RangingPlan, truth: Truth) -> int | None:
    """The level of the target dose; None if no dose is better than placebo."""
    effects = true_effects(plan, truth)
    if effects.max() <= 0:
        return None
    return int(np.argmax(effects >= plan.trial.target * effects.max() * (1 - _ROUNDING)))


def correlations(trial: Trial, truth: Truth) -> Floats:
    """Of each reading with the outcome."""
    if isinstance(truth.correlation, list) or not trial.readings:
        return np.array(truth.correlation if trial.readings else [], float)
    gaps = trial.delay - np.array(trial.readings)
    return (truth.correlation or 0.0) ** (gaps / gaps[0])


def population(plan: RangingPlan, truth: Truth, standardized: bool = False) -> Population:
    """The patients of dose ranging. Standardized, they have a σ of 1, and higher is better."""
    trial, rho = plan.trial, np.append(correlations(plan.trial, truth), 1)
    shown = rho.copy()
    if truth.early_effect is not None and trial.readings:
        shown[:-1] = truth.early_effect
    origin, unit = (0, 1) if standardized else (truth.placebo, plan.sign * true_sigma(trial, truth))
    effects = true_effects(plan, truth)
    laws = {
        endpoint.name: NormalLaw(origin + unit * share * effects, unit)
        for endpoint, share in zip(plan.endpoints, shown, strict=True)
    }
    # A Markov chain: two readings are correlated as the ratio of their correlations with the end.
    low, high = np.minimum.outer(rho, rho), np.maximum.outer(rho, rho)
    correlation = np.divide(low, high, out=np.eye(len(rho)), where=high > 0)
    dropout, missing = (
        by_group(loss, plan.groups - 1) for loss in (truth.dropout_hazard, truth.missing)
    )
    shares, accrual = np.ones(plan.groups), trial.accrual.process()
    dropouts = Dropouts.at_hazards(dropout)
    return Population(plan.endpoints, laws, shares, accrual, correlation, dropouts, missing)


def confirmatory_population(ranging: Population, dose: int, law: NormalLaw) -> Population:
    """Placebo and one dose, randomized equally, with the losses that they have in dose ranging."""
    assert ranging.dropouts is not None
    assert ranging.missing is not None
    dropouts = Dropouts([ranging.dropouts.curves[group] for group in (0, dose)])
    missing = ranging.missing[[0, dose]]
    return Population(
        ranging.endpoints[-1:], {OUTCOME: law}, np.ones(2), dropouts=dropouts, missing=missing
    )


def loss_patterns(ranging: Population) -> tuple[Ints, Ints]:
    """One dose for each distinct pair of dropout and missing rates, and each dose's pair."""
    assert ranging.dropouts is not None
    losses = np.array([ranging.dropouts.hazards, ranging.missing])
    _, first, pattern = np.unique(losses, axis=1, return_index=True, return_inverse=True)
    return first, pattern.ravel()
