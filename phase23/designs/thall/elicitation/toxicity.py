"""The toxicity model's terms and priors: a fractional polynomial, chosen by BIC."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from phase23.designs.thall.elicitation.scale import CovariateCoding, rounded
from phase23.designs.thall.population import Population, Term
from phase23.designs.thall.spec import ElicitedToxicity, Trial
from phase23.protocol.design import Elicited
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats

POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
_POLYNOMIALS = ((1,), (1, 2))  # for a covariate that is not always positive
# The prior of the residual variance of the log odds is inverse gamma: mean 1, variance 1000.
_SHAPE, _RATE = 2.001, 1.001
_TIE = 2  # a difference in BIC that is no evidence
_SHOWN = 5
_BAD_TOXICITY = 0.1  # a fit that misses the physicians' mean by more, at any value, is bad
_ROUNDING = 0.002  # by which rounded effects may bend the curve of log odds


class _Candidate(NamedTuple):
    bic: float
    terms: list[Term]
    physician_effects: bool


def _columns(population: Population, terms: Sequence[Term], values: Sequence[float]) -> Floats:
    return np.column_stack([population.coded(term, values) for term in terms])


def _design_matrix(columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), CovariateCoding.of(columns).apply(columns)])


def _bics(matrix: Floats, log_odds: Floats) -> Iterator[float]:
    """By maximum likelihood: without physician effects, then with them if there are several.

    All physicians share the design matrix, so least squares is the mixed model's fit too, and
    the residuals split into a part between physicians and a part within.
    """
    physicians, count = len(log_odds), log_odds.size
    residuals = log_odds - matrix @ np.linalg.lstsq(matrix, log_odds.mean(axis=0))[0]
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
    families: Sequence[Sequence[float]] = _POLYNOMIALS
    if _takes_powers(population, table):
        families = [*combinations(POWERS, 1), *combinations(POWERS, 2)]
    candidates = []
    for powers in (powers for powers in families if len(powers) + 1 < len(table.values)):
        terms = [Term(covariate=table.covariate, power=power) for power in powers[::-1]]
        bics = _bics(_design_matrix(_columns(population, terms, table.values)), logit(table.rows))
        candidates += [_Candidate(bic, terms, bool(mixed)) for mixed, bic in enumerate(bics)]
    # Of equal fits, such as to a flat table, the one nearest a straight line comes first.
    return sorted(candidates, key=lambda one: (round(one.bic, 6), abs(one.terms[-1].power - 1)))


def _takes_powers(population: Population, table: ElicitedToxicity) -> bool:
    return population.is_positive(table.covariate) and table.values[0] > 0


class _Curve(NamedTuple):
    """The log odds of toxicity, with the posterior of the terms' effects."""

    intercept: float
    effects: Floats
    covariance: Floats

    def chances(self, columns: Floats) -> Floats:
        return np.asarray(expit(self.intercept + columns @ self.effects))


def _fit_curve(columns: Floats, log_odds: Floats) -> _Curve:
    """A flat prior on the effects, which has no unit, gives a t posterior about least squares."""
    scale, matrix = (
        CovariateCoding.of(columns),
        np.tile(_design_matrix(columns), (len(log_odds), 1)),
    )
    inverse = np.linalg.pinv(matrix)
    mean = inverse @ log_odds.ravel()
    squares = ((log_odds.ravel() - matrix @ mean) ** 2).sum()
    variance = (_RATE + squares / 2) / (_SHAPE + (log_odds.size - len(mean)) / 2 - 1)
    slopes = inverse[1:] / scale.half_range[:, None]
    effects = mean[1:] / scale.half_range
    return _Curve(mean[0] - scale.centre @ effects, effects, variance * slopes @ slopes.T)


def _rounded_effects(effects: Floats, columns: Floats) -> list[float]:
    """With enough digits to keep the curve, since two terms may nearly cancel."""
    for digits in range(4, 16):
        means = [rounded(effect, digits) for effect in effects]
        if np.ptp(columns @ (means - effects)) < _ROUNDING:
            break
    return means


def toxicity_priors(trial: Trial, table: ElicitedToxicity) -> Elicited:
    ranked = _ranked(trial.population, table)
    terms = ranked[0].terms
    columns = _columns(trial.population, terms, table.values)
    curve = _fit_curve(columns, logit(table.rows))
    means, sds = _rounded_effects(curve.effects, columns), np.sqrt(np.diag(curve.covariance))
    effects = [
        {**term.model_dump(), "mean": mean, "sd": rounded(sd)}
        for term, mean, sd in zip(terms, means, sds, strict=True)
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
    fitted = curve.chances(columns)
    fit = Table(
        "Pr(toxicity): the fit",
        (table.covariate, "lowest elicited", "highest elicited", "fitted"),
        [
            (f"{value:g}", min(chances), max(chances), ours)
            for value, ours, *chances in zip(table.values, fitted, *table.rows, strict=True)
        ],
        decimals=(None, 3, 3, 3),
    )
    notes = list(_toxicity_notes(trial, table, ranked, curve))
    warnings = list(_toxicity_misfit(table, fitted))
    return Elicited({"toxicity": effects}, [models, fit], notes, warnings)


def _toxicity_misfit(table: ElicitedToxicity, fitted: Floats) -> Iterator[str]:
    elicited = expit(logit(table.rows).mean(axis=0))
    worst = int(np.abs(fitted - elicited).argmax())
    if abs(fitted[worst] - elicited[worst]) > _BAD_TOXICITY:
        yield (
            f"Even the best curve fits trial.elicited.toxicity badly: at {table.covariate} = "
            f"{table.values[worst]:g} it gives {fitted[worst]:.2f}, and the physicians "
            f"{elicited[worst]:.2f}. Check the table. A curve can turn only once, and cannot jump."
        )


def _formula(terms: Sequence[Term]) -> str:
    return " + ".join(term.label() for term in terms)


def _toxicity_notes(
    trial: Trial,
    table: ElicitedToxicity,
    ranked: Sequence[_Candidate],
    curve: _Curve,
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
    if not _takes_powers(trial.population, table):
        yield f"{table.covariate} is not always positive, so only lines and parabolas are tried."
    elif [term.power for term in best.terms] not in ([1], [2, 1]):
        yield (
            f"The powers measure {table.covariate} from 0. Another unit gives the same curve; "
            "another origin gives the best of other curves."
        )
    if len(best.terms) == 2:
        correlation = curve.covariance[0, 1] / math.sqrt(np.diag(curve.covariance).prod())
        yield (
            f"The two toxicity effects have correlation {correlation:.2f} in the fit. As in "
            "the paper, the priors are independent and leave it out."
        )
    value = goal.reference.get(table.covariate)
    if value is not None and (value > 0 or not any(t.needs_positive() for t in best.terms)):
        patient = _columns(trial.population, best.terms, [value])
        chance = curve.chances(patient).item()
        yield (
            f"The fit gives the reference patient Pr(toxicity) {chance:.3f}; "
            f"trial.goal.standard has {goal.standard[1]:g}."
        )
