"""A spec and a scenario, as the plain arrays that the kernels take."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from phase23.designs.thall.conduct import StagePlan, Subgroups, Terms, TrueModel
from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.numerics.inputs import Regressions
from phase23.designs.thall.numerics.nodes import event_rule, toxicity_rule, tuned_effort
from phase23.designs.thall.numerics.regression import NormalPrior
from phase23.designs.thall.population import Effect, Population
from phase23.designs.thall.scenario import true_pairs
from phase23.designs.thall.spec import Normal, Parameters, Trial, Truth
from phase23.protocol.fields import remember_last
from phase23.trial.dropout import by_group


def plan_of(trial: Trial, parameters: Parameters, truth: Truth) -> StagePlan:
    accrual = trial.accrual.process()
    return StagePlan(
        arms=trial.arms + 1,
        stage1_events=parameters.M1,
        stage2_events=parameters.M2,
        accrual=accrual._replace(rates=accrual.rates * truth.accrual_factor),
        allocation=float(trial.allocation),
        bias=float(trial.minimization or 0),
        window=float(trial.toxicity_window),
        accrue_stage1=trial.accrue_while_waiting.stage1,
        accrue_stage2=trial.accrue_while_waiting.stage2,
        toxicity_known=trial.pending_toxicity == "known",
        count_all_arms=trial.stage2_events == "all_arms",
        max_patients=trial.max_patients,
        max_duration=float(trial.max_duration or math.inf),
    )


def true_model_of(trial: Trial, truth: Truth) -> TrueModel:
    """Section 4.5: the effects are their prior means, and the pairs set the intercepts."""
    population, priors, goal = trial.population, trial.priors, trial.goal
    geometry = geometry_of(trial)
    if truth.toxicity_shift is not None:
        geometry = geometry._replace(shift=truth.toxicity_shift)
    event_free, toxicity = true_pairs(trial, truth).T
    log_time = math.log(goal.horizon) + geometry.location(event_free)
    return TrueModel(
        subgroups=_subgroups(population),
        terms=_terms(population, priors.event, priors.toxicity),
        log_time=log_time - population.linear(priors.event, goal.reference),
        log_odds=logit(toxicity) - population.linear(priors.toxicity, goal.reference),
        sigma=float(geometry.sigma),
        shift=float(geometry.shift),
        noise_sd=float(truth.noise_sd),
        dropout=by_group(truth.dropout_hazard, trial.arms),
        missing=by_group(truth.missing, trial.arms),
    )


def _subgroups(population: Population) -> Subgroups:
    factors, names, rows = population.factors(), population.names(), len(population.rows)
    # Without covariates, the one level that everyone has keeps the arms' sizes in balance.
    levels = np.zeros((rows, max(len(factors), 1)), np.int64)
    for place, factor in enumerate(factors):
        levels[:, place] = population.levels(factor) + (levels.max() + 1 if place else 0)
    origin, scale = np.empty((rows, len(names))), np.empty((rows, len(names)))
    for place, name in enumerate(names):
        origin[:, place], scale[:, place] = population.distribution(name).T
    cumulative = population.shares().cumsum()
    normal = np.array([population.is_normal(name) for name in names], dtype=bool)
    return Subgroups(
        cumulative / cumulative[-1], levels, int(levels.max()) + 1, origin, scale, normal
    )


def _terms(population: Population, event: Sequence[Effect], toxicity: Sequence[Effect]) -> Terms:
    effects = [*event, *toxicity]
    return Terms(
        covariate=np.array([population.names().index(e.covariate) for e in effects], np.int64),
        binary=np.array([population.is_binary(e.covariate) for e in effects], dtype=bool),
        power=np.array([e.power for e in effects], dtype=float),
        effect=np.array([e.mean for e in effects], dtype=float),
        for_event=len(event),
    )


@remember_last
def model_of(trial: Trial) -> Regressions:
    priors = trial.priors
    shift = [priors.toxicity_shift] if priors.toxicity_shift else []
    event = _prior(priors.arm_sd, [*priors.event, *shift, priors.log_sigma])
    toxicity = _prior(priors.arm_sd, priors.toxicity)
    return Regressions(
        event=event,
        toxicity=toxicity,
        event_rule=event_rule(trial),
        toxicity_rule=toxicity_rule(trial),
        effort=tuned_effort(event, toxicity),
        shifted=bool(shift),
        boundary=geometry_of(trial).boundary(),
    )


def _prior(arm_sd: float, shared: Sequence[Effect | Normal]) -> NormalPrior:
    mean = np.array([each.mean for each in shared], dtype=float)
    return NormalPrior(float(arm_sd), mean, np.array([each.sd for each in shared], dtype=float))
