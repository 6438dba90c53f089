"""Priors from elicited probabilities (section 5)."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import least_squares
from scipy.special import expit, logit, ndtr, softmax

from phase23.designs.thall.population import Population, Term
from phase23.designs.thall.spec import ElicitedEvents, ElicitedToxicity, Trial
from phase23.errors import InputError
from phase23.protocol.design import Elicited
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
_LOG_SIGMA_LIMITS = (-4.0, 2.9)
_COEFFICIENT_SD = 10  # the prior of the toxicity fit
_SHAPE, _RATE = 2.001, 1.001  # its residual variance is inverse gamma: mean 1, variance 1000
_TIE = 2  # a difference in BIC that is no evidence
_SHOWN = 5


def elicit(trial: Trial) -> Elicited:
    """The spec's own priors, with the parts that have an elicited table fitted anew."""
    if trial.elicited is None:
        raise InputError(
            "The spec has no tables under trial.elicited. `phase23 init thall_elicit` writes an "
            "example."
        )
    parts = []
    if trial.elicited.event_free is not None:
        parts.append(_event_priors(trial, trial.elicited.event_free))
    if trial.elicited.toxicity is not None:
        parts.append(_toxicity_priors(trial, trial.elicited.toxicity))
    priors = {"arm_sd": trial.priors.arm_sd, **trial.priors.model_dump(exclude_unset=True)}
    for part in parts:
        priors.update(part.priors)
    tables = [table for part in parts for table in part.tables]
    return Elicited(priors, tables, [note for part in parts for note in part.notes])


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


class _EventFit(NamedTuple):
    intercept: float
    effects: Floats
    log_sigma: float


def _prior_event_free(
    fit: _EventFit, terms: Floats, times: Floats, table: ElicitedEvents
) -> Floats:
    """Equation 9 by row and time: E Φ((γ + β·z - log t) / σ) under the prior.

    Averaging over β adds sd² |z|² to σ², and Gauss-Hermite nodes average over log σ.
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


def _event_priors(trial: Trial, table: ElicitedEvents) -> Elicited:
    values, chances = np.hsplit(np.array(table.rows), [len(table.covariates)])
    terms = _coded(trial.population, table.covariates, values)
    fit = _fit_events(terms, chances, table)
    fitted = _prior_event_free(fit, terms, np.array(table.times), table)
    priors: dict[str, Any] = {
        "log_sigma": {"mean": _rounded(fit.log_sigma), "sd": table.log_sigma_sd},
        "event": [
            {"covariate": name, "mean": _rounded(mean), "sd": table.effect_sd}
            for name, mean in zip(table.covariates, fit.effects, strict=True)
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
    return Elicited(priors, [summary], list(_event_notes(trial, table, fit, terms)))


def _event_notes(
    trial: Trial, table: ElicitedEvents, fit: _EventFit, terms: Floats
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
        patient = _coded(trial.population, table.covariates, values)
        chance = _prior_event_free(fit, patient, np.array([goal.horizon]), table).item()
        yield (
            f"The fit gives the reference patient Pr(event-free) {chance:.3f} at the horizon; "
            f"trial.goal.standard has {goal.standard[0]:g}."
        )


class _Candidate(NamedTuple):
    bic: float
    terms: list[Term]
    physician_effects: bool


def _design_matrix(
    population: Population, terms: Sequence[Term], values: Sequence[float]
) -> Floats:
    return np.column_stack([np.ones(len(values)), *(population.coded(t, values) for t in terms)])


def _bics(matrix: Floats, log_odds: Floats) -> Iterator[float]:
    """By maximum likelihood: without physician effects, then with them if there are several.

    All physicians share the design matrix, so least squares is the mixed model's fit too, and
    the residuals split into a part between physicians and a part within.
    """
    physicians, count = len(log_odds), log_odds.size
    scaled = matrix / np.abs(matrix).max(axis=0)
    residuals = log_odds - scaled @ np.linalg.lstsq(scaled, log_odds.mean(axis=0))[0]
    pooled = max((residuals**2).mean(), 1e-12)  # an exact fit must not take the log of 0
    rest = count * math.log(2 * math.pi * math.e) + (matrix.shape[1] + 1) * math.log(count)
    yield count * math.log(pooled) + rest
    if physicians > 1:
        between = max(len(matrix) * (residuals.mean(axis=1) ** 2).mean(), pooled)
        within = max((count * pooled - physicians * between) / (count - physicians), 1e-12)
        fit = physicians * math.log(between) + (count - physicians) * math.log(within)
        yield fit + rest + math.log(count)


def _ranked(population: Population, table: ElicitedToxicity) -> list[_Candidate]:
    """Fractional polynomials of one and two terms, short of those that fit any table exactly."""
    candidates = []
    for size in range(1, min(3, len(table.values) - 1)):
        for powers in combinations(POWERS, size):
            terms = [Term(covariate=table.covariate, power=power) for power in powers[::-1]]
            bics = _bics(_design_matrix(population, terms, table.values), logit(table.rows))
            candidates += [_Candidate(bic, terms, bool(mixed)) for mixed, bic in enumerate(bics)]
    return sorted(candidates, key=lambda candidate: candidate.bic)


def _posterior(matrix: Floats, log_odds: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of the coefficients, integrated over the residual variance."""
    left, singular, right = np.linalg.svd(np.tile(matrix, (len(log_odds), 1)), full_matrices=False)
    projected = log_odds.ravel() @ left
    unexplained = ((log_odds.ravel() - left @ projected) ** 2).sum()
    variance = np.exp(np.linspace(-10, 8, 4000))[:, None]
    marginal = variance + (_COEFFICIENT_SD * singular) ** 2
    log_weights = -0.5 * (np.log(marginal) + projected**2 / marginal).sum(axis=1, keepdims=True)
    log_weights -= (_SHAPE + (log_odds.size - len(singular)) / 2) * np.log(variance)
    weights = softmax(log_weights - (_RATE + unexplained / 2) / variance)
    means = _COEFFICIENT_SD**2 * singular * projected / marginal
    mean = (weights * means).sum(axis=0)
    covariance = (weights * (means - mean)).T @ (means - mean)
    covariance += np.diag((weights * _COEFFICIENT_SD**2 * variance / marginal).sum(axis=0))
    return mean @ right, right.T @ covariance @ right


def _toxicity_priors(trial: Trial, table: ElicitedToxicity) -> Elicited:
    ranked = _ranked(trial.population, table)
    terms = ranked[0].terms
    matrix = _design_matrix(trial.population, terms, table.values)
    mean, covariance = _posterior(matrix, logit(table.rows))
    sd = np.sqrt(np.diag(covariance))
    effects = [
        {**term.model_dump(), "mean": _rounded(mean[place]), "sd": _rounded(sd[place])}
        for place, term in enumerate(terms, 1)
    ]
    models = Table(
        f"Pr(toxicity): the best of {len(ranked)} models",
        ("terms", "physician effects", "BIC"),
        [
            (_formula(one.terms), "yes" if one.physician_effects else "no", one.bic)
            for one in ranked[:_SHOWN]
        ],
        decimals=(None, None, 1),
    )
    fit = Table(
        "Pr(toxicity): the fit",
        (table.covariate, "lowest elicited", "highest elicited", "fitted"),
        [
            (f"{value:g}", min(chances), max(chances), expit(row @ mean))
            for value, row, *chances in zip(table.values, matrix, *table.rows, strict=True)
        ],
        decimals=(None, 3, 3, 3),
    )
    notes = list(_toxicity_notes(trial, table, ranked, mean, covariance / np.outer(sd, sd)))
    return Elicited({"toxicity": effects}, [models, fit], notes)


def _formula(terms: Sequence[Term]) -> str:
    return " + ".join(term.label() for term in terms)


def _toxicity_notes(
    trial: Trial,
    table: ElicitedToxicity,
    ranked: Sequence[_Candidate],
    mean: Floats,
    correlation: Floats,
) -> Iterator[str]:
    best, goal = ranked[0], trial.goal
    tied = {_formula(one.terms) for one in ranked if one.bic < best.bic + _TIE}
    if rivals := sorted(tied - {_formula(best.terms)}):
        listed = "; ".join(rivals)
        yield f"The powers are not identified: within {_TIE} of the best BIC are {listed}."
    if len(table.rows) == 1:
        yield "With one physician, differences between physicians are not identified."
    yield (
        "The toxicity sds come from the scatter of the elicited values, taken as independent. "
        "They do not show an error that all the physicians share."
    )
    if len(best.terms) == 2:
        yield (
            f"The two toxicity effects have correlation {correlation[1, 2]:.2f} in the fit. As in "
            "the paper, the priors are independent and leave it out."
        )
    if goal.reference.get(table.covariate, 0) > 0:
        patient = _design_matrix(trial.population, best.terms, [goal.reference[table.covariate]])
        yield (
            f"The fit gives the reference patient Pr(toxicity) {expit(patient @ mean).item():.3f}; "
            f"trial.goal.standard has {goal.standard[1]:g}."
        )
