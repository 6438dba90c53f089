"""From a spec to the arrays of the model."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gamma, gammainc

from phase23.designs.inoue.model import (
    LEVELS,
    NO_PARENT,
    Attrition,
    Cutoffs,
    Tree,
    TrialPlan,
    TrueModel,
)
from phase23.designs.inoue.spec import (
    FixedPi,
    Moving,
    MovingSuperiority,
    Parameters,
    Trial,
    Truth,
    as_ratio,
    times_of,
)
from phase23.stats.arrays import Floats, Ints
from phase23.trial.dropout import by_group

Cutoff = float | Moving | MovingSuperiority
_SLACK = 1e-9  # so that 0.98 of 50 draws is 49, however the product is rounded


def tree_of(trial: Trial) -> Tree:
    outcomes, priors = len(trial.outcomes), trial.priors
    states = outcomes + 1
    if isinstance(priors.pi, FixedPi):
        weights = np.ones(outcomes)
        fixed = np.concatenate([chances_of(priors.pi.fixed_S), chances_of(priors.pi.fixed_E)])
    else:
        weights, fixed = np.full(outcomes, priors.pi, float), np.zeros(0)
    cells = [priors.lambda_] * 2 + [priors.gamma] * (outcomes - 1) + [priors.eta] * states
    effects = [priors.beta] * len(trial.covariates)
    nodes = [(prior.shape, prior.rate) for prior in cells]
    nodes += [(weight, 1.0) for weight in np.tile(weights, 2)]
    nodes += [(prior.shape, prior.rate) for prior in effects]
    parent = np.full(len(nodes), NO_PARENT)
    parent[2:states] = 1
    parent[states : 2 * states] = np.arange(states)
    shape, rate = np.array(nodes, float).T.copy()
    children = np.bincount(parent[2 : 2 * states], shape[2 : 2 * states], len(nodes))
    return Tree(
        states, float(trial.outcome_time), shape, rate, parent, children.astype(float), fixed
    )


def plan_of(trial: Trial) -> TrialPlan:
    prevalence = np.array(list(trial.covariates.values()), float)
    experimental, standard = as_ratio(trial.allocation).as_integer_ratio()
    return TrialPlan(
        max_patients=trial.max_patients,
        max_duration=float(trial.max_duration),
        phase2_rate=float(trial.accrual.phase2),
        phase3_rate=float(trial.accrual.phase3),
        organize=float(trial.accrual.organize),
        poisson=trial.accrual.arrivals == "poisson",
        ratio=(standard, experimental),
        block_size=trial.block_size or standard + experimental,
        strata=np.where(_patterns(trial), prevalence, 1 - prevalence).prod(axis=1),
        looks=np.array(trial.looks.times, float),
        phase2_looks=len(times_of(trial.looks.phase2)),
        follow_up=float(trial.follow_up),
        draws=trial.predictive_draws,
    )


def true_model_of(trial: Trial, truth: Truth) -> TrueModel:
    before, after = np.full(2, truth.lambda_, float)
    standard = np.array([before, after, *after * np.full(len(trial.outcomes) - 1, truth.gamma)])
    dropout, missing = (by_group(one, 1).tolist() for one in (truth.dropout_hazard, truth.missing))
    return TrueModel(
        rates=np.concatenate([standard, standard * np.asarray(truth.eta)]),
        pi=np.array([chances_of(truth.pi_S), chances_of(truth.pi_E)]),
        risks=np.where(_patterns(trial), np.asarray(truth.beta, float), 1.0).prod(axis=1),
        weibull_shape=float(truth.weibull_shape),
        losses=Attrition(tuple(dropout), tuple(missing)),
    )


def true_mean_survival(trial: Trial, truth: Truth) -> Floats:
    """By arm, with covariates at 0."""
    rates, pi, _, shape, _ = true_model_of(trial, truth)
    early, late = np.hsplit(rates.reshape(2, -1), [1])
    hazard = (early[:, 0] * trial.outcome_time) ** shape
    until_outcome = gammainc(1 / shape, hazard) / early[:, 0]
    return gamma(1 + 1 / shape) * (until_outcome + np.exp(-hazard) * (pi / late).sum(axis=1))


def _patterns(trial: Trial) -> Ints:
    """By stratum and covariate."""
    count = len(trial.covariates)
    return np.arange(2**count)[:, None] >> np.arange(count) & 1


def chances_of(chances: float | list[float]) -> Floats:
    return np.array(chances if isinstance(chances, list) else [1 - chances, chances], float)


def by_look(cutoff: Cutoff, looks: int) -> Floats:
    """A moving cutoff takes equal steps. With one look it has its first value."""
    first, last = ends_of(cutoff)
    return first + (last - first) / max(looks - 1, 1) * np.arange(looks)


def ends_of(cutoff: Cutoff) -> tuple[float, float]:
    return (cutoff, cutoff) if isinstance(cutoff, int | float) else (cutoff.first, cutoff.last)


def with_values(parameters: Parameters, values: Mapping[str, float]) -> Parameters:
    """The parameters with new values for names such as `expand` or `efficacy.first`."""
    changed = {}
    for name, cutoff in parameters:
        if (cutoff := values.get(name, cutoff)) is not None:
            first, last = ends_of(cutoff)
            first, last = values.get(f"{name}.first", first), values.get(f"{name}.last", last)
            changed[name] = Moving(first=first, last=last)
    return parameters.model_copy(update=changed)


def half_a_draw(trial: Trial) -> float:
    """The nearest that a predictive cutoff comes to 0 or 1.

    That changes nothing in simulation. With the many draws of an analysis, it keeps "all of 50"
    from turning into the far stricter "all of 10,000".
    """
    return 0.5 / trial.predictive_draws


def cutoffs_of(trial: Trial, parameters: Parameters, plan: TrialPlan) -> Cutoffs:
    """The comparisons are inclusive: 0.98 asks for 49 of 50 data sets, and 0.02 for at most 1."""
    looks = len(plan.looks)

    def at_least(cutoff: Cutoff, looks: int) -> Ints:
        shares = by_look(cutoff, looks).clip(max=1 - half_a_draw(trial))
        return np.ceil(shares * plan.draws - _SLACK).astype(np.int64)

    def at_most(shares: Floats, parts: int) -> Ints:
        return np.floor(shares * parts + _SLACK).astype(np.int64)

    hope = np.zeros(looks, np.int64)
    if parameters.futility is not None:
        futility = by_look(parameters.futility, looks).clip(min=half_a_draw(trial))
        hope = at_most(futility, plan.draws) + 1
    return Cutoffs(
        superiority=at_most(by_look(parameters.superiority, looks), LEVELS),
        efficacy=at_least(parameters.efficacy, looks),
        hope=hope,
        expand=at_least(parameters.expand, plan.phase2_looks),
        efficacy_on_both=trial.rules.efficacy == "both",
        futility_on_both=trial.rules.futility == "both",
        always_expand=trial.rules.unexpanded == "expand",
    )
