"""The event model's priors, by least squares on elicited probabilities (equation 9)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import least_squares
from scipy.special import ndtr

from phase23.designs.thall.elicitation.scale import CovariateCoding, rounded
from phase23.designs.thall.population import Population, Term
from phase23.designs.thall.spec import ElicitedEvents, Trial
from phase23.errors import InputError
from phase23.protocol.design import Elicited
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats

_LOG_SIGMA_LIMITS = (-4.0, 2.9)
# A fit is bad if it misses the elicited probabilities by this much overall, or by that at one.
_BAD_OVERALL, _BAD_AT_ONE = 0.1, 0.2


class _EventFit(NamedTuple):
    intercept: float
    effects: Floats
    log_sigma: float


def _prior_event_free(
    fit: _EventFit, terms: Floats, times: Floats, table: ElicitedEvents
) -> Floats:
    """Equation 9 by row and time: E Φ((γ + β·z - log t) / σ) under the prior.

    The terms run from -1 to 1 in the table. Averaging over β adds sd² |z|² to σ²,
    and Gauss-Hermite nodes average over log σ.
    """
    nodes, weights = hermegauss(21)
    variance = np.exp(2 * (fit.log_sigma + table.log_sigma_sd * nodes))
    spread = np.sqrt(table.effect_sd**2 * (terms**2).sum(axis=1)[:, None, None] + variance)
    margin = (fit.intercept + terms @ fit.effects)[:, None] - np.log(times)
    return ndtr(margin[..., None] / spread) @ weights / weights.sum()


def _fit_events(terms: Floats, chances: Floats, table: ElicitedEvents) -> _EventFit:
    def unpack(values: Floats) -> _EventFit:
        return _EventFit(values[0], values[1:-1], values[-1])

    def residuals(values: Floats) -> Floats:
        return (_prior_event_free(unpack(values), terms, times, table) - chances).ravel()

    times = np.array(table.times)
    start = np.zeros(terms.shape[1] + 2)
    start[0] = np.log(times).mean()
    low, high = np.full((2, len(start)), [[-np.inf], [np.inf]])
    low[-1], high[-1] = _LOG_SIGMA_LIMITS
    found = least_squares(residuals, start, bounds=(low, high), x_scale="jac", xtol=1e-12)
    if not low[-1] + 0.01 < found.x[-1] < high[-1] - 0.01 or not np.ptp(chances, axis=1).any():
        raise InputError(
            "trial.elicited.event_free: the table does not identify σ. The probabilities must fall "
            "with time, and gradually enough for effect_sd to leave some spread to σ."
        )
    return unpack(found.x)


def _coded(population: Population, names: Sequence[str], values: Floats) -> Floats:
    terms = np.empty_like(values)
    for place, name in enumerate(names):
        terms[:, place] = population.coded(Term(covariate=name), values[:, place])
    return terms


def event_priors(trial: Trial, table: ElicitedEvents) -> Elicited:
    values, chances = np.hsplit(np.array(table.rows), [len(table.covariates)])
    coded = _coded(trial.population, table.covariates, values)
    scale = CovariateCoding.of(coded)
    terms = scale.apply(coded)
    fit = _fit_events(terms, chances, table)
    fitted = _prior_event_free(fit, terms, np.array(table.times), table)
    priors: dict[str, Any] = {
        "log_sigma": {"mean": rounded(fit.log_sigma), "sd": table.log_sigma_sd},
        "event": [
            {"covariate": name, "mean": rounded(mean / unit), "sd": rounded(table.effect_sd / unit)}
            for name, mean, unit in zip(
                table.covariates, fit.effects, scale.half_range, strict=True
            )
        ],
    }
    errors = fitted - chances
    summary = Table(
        "Pr(event-free): fitted minus elicited",
        ("time", "mean", "root mean square", "largest"),
        [
            (f"{time:g}", error.mean(), math.sqrt((error**2).mean()), max(error, key=abs))
            for time, error in zip(table.times, errors.T, strict=True)
        ],
        decimals=(None, 3, 3, 3),
    )
    notes = list(_event_notes(trial, table, fit, terms, scale))
    return Elicited(priors, [summary], notes, list(_event_misfit(table, chances, fitted)))


def _event_misfit(table: ElicitedEvents, chances: Floats, fitted: Floats) -> Iterator[str]:
    errors = np.abs(fitted - chances)
    overall, worst = math.sqrt((errors**2).mean()), divmod(int(errors.argmax()), len(table.times))
    if overall > _BAD_OVERALL or errors[worst] > _BAD_AT_ONE:
        yield (
            f"The lognormal model fits trial.elicited.event_free badly: it is off by {overall:.2f} "
            f"(root mean square), and gives {fitted[worst]:.2f} for the {chances[worst]:.2f} in "
            f"row {worst[0] + 1} at time {table.times[worst[1]]:g}. Check the table. The model "
            "has no interactions, and cannot follow a plateau."
        )


def _event_notes(
    trial: Trial, table: ElicitedEvents, fit: _EventFit, terms: Floats, scale: CovariateCoding
) -> Iterator[str]:
    sigma = math.exp(fit.log_sigma)
    total = math.sqrt(sigma**2 + table.effect_sd**2 * (terms**2).sum(axis=1).mean())
    yield (
        "The prior sds of the event effects and of log σ are not identified: the table shows only "
        f"the total spread of log time ({total:.3g}), not how much of it is doubt. They are "
        f"assumed (effect_sd {table.effect_sd:g}, log_sigma_sd {table.log_sigma_sd:g}), which "
        f"leaves σ = {sigma:.3g}."
    )
    goal = trial.goal
    if goal.sigma and abs(math.log(goal.sigma) - fit.log_sigma) > table.log_sigma_sd:
        yield f"trial.goal.sigma is {goal.sigma:g}. Change it to match, or leave it out."
    if set(table.covariates) <= set(goal.reference):
        values = np.array([[goal.reference[name] for name in table.covariates]], dtype=float)
        patient = scale.apply(_coded(trial.population, table.covariates, values))
        chance = _prior_event_free(fit, patient, np.array([goal.horizon]), table).item()
        yield (
            f"The fit gives the reference patient Pr(event-free) {chance:.3f} at the horizon; "
            f"trial.goal.standard has {goal.standard[0]:g}."
        )
