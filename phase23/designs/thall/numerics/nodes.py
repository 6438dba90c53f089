"""How many quadrature nodes a simulation needs, given how much the priors leave open."""

import math
from collections.abc import Sequence

from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.numerics.cubature import Rule, gauss_hermite, scattered
from phase23.designs.thall.population import Effect, Population
from phase23.designs.thall.spec import Trial

# Up to these, a few nodes keep the root mean square error of log R near 0.04.
_TIGHT_EVENT = 0.6  # the doubt in the log event time, in units of σ
_TIGHT_SIGMA = 0.2  # the prior sd of log σ
_TIGHT_TOXICITY = 1.0  # the doubt in the log odds


def event_rule(trial: Trial) -> Rule:
    """Nodes for log σ alone while the priors pin the effects down, and else for all."""
    priors = trial.priors
    shift_sd = priors.toxicity_shift.sd if priors.toxicity_shift else 0
    doubt = math.hypot(_doubt(trial.population, priors.event), shift_sd / 2)
    if doubt <= _TIGHT_EVENT * geometry_of(trial).sigma:
        return gauss_hermite(3 if priors.log_sigma.sd <= _TIGHT_SIGMA else 7, 1)
    return _many_nodes(len(priors.event) + bool(shift_sd) + 1)


def toxicity_rule(trial: Trial) -> Rule:
    """Nodes for every effect: with few toxicities, a normal approximation will not do."""
    axes = len(trial.priors.toxicity)
    if axes <= 4 and _doubt(trial.population, trial.priors.toxicity) <= _TIGHT_TOXICITY:
        return gauss_hermite(2, axes)
    return gauss_hermite(5, axes) if axes <= 2 else _many_nodes(axes)


def _many_nodes(axes: int) -> Rule:
    return scattered(max(16, 5 * axes), axes)


def _doubt(population: Population, effects: Sequence[Effect]) -> float:
    """The prior sd of a typical patient's linear term, about the population's mean."""
    return math.hypot(*(effect.sd * population.spread(effect) for effect in effects))
