"""How many quadrature nodes a simulation needs, given how much the priors leave open."""

import math
from collections.abc import Sequence

import numpy as np

from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.numerics.cubature import Cubature, gauss_hermite, scattered, t_points
from phase23.designs.thall.numerics.importance import COMPONENTS
from phase23.designs.thall.numerics.inputs import Effort
from phase23.designs.thall.numerics.regression import NormalPrior
from phase23.designs.thall.population import Effect, Population
from phase23.designs.thall.spec import Trial
from phase23.stats.arrays import Floats

# Up to these, a few nodes keep the root mean square error of log R near 0.04.
_TIGHT_EVENT = 0.6  # the doubt in the log event time, in units of σ
_TIGHT_SIGMA = 0.2  # the prior sd of log σ
_TIGHT_TOXICITY = 1.0  # the doubt in the log odds
_DENSE_WORK = 2**21  # the most pairs of nodes × patients for a real trial


def tuned_effort(event: NormalPrior, toxicity: NormalPrior) -> Effort:
    """The same nodes serve every simulated trial, so R is a function of the data alone."""
    points = _points(event, toxicity, 512, np.random.default_rng(0))
    return Effort(*points, fewest=8, tolerance=0.04, spacing=1.8)


def dense_effort(
    event: NormalPrior, toxicity: NormalPrior, patients: int, rng: np.random.Generator
) -> Effort:
    most = 2 ** int(np.clip(math.log2(_DENSE_WORK / patients), 9, 12))
    return Effort(*_points(event, toxicity, most, rng), fewest=64, tolerance=0.004, spacing=1.0)


def _points(
    event: NormalPrior, toxicity: NormalPrior, most: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    first, second = (t_points(COMPONENTS, most, len(one.mean), rng) for one in (event, toxicity))
    return first, second


def event_rule(trial: Trial) -> Cubature:
    """Nodes for log σ alone while the priors pin the effects down, and else for all."""
    priors = trial.priors
    shift_sd = priors.toxicity_shift.sd if priors.toxicity_shift else 0
    doubt = math.hypot(_doubt(trial.population, priors.event), shift_sd / 2)
    if doubt <= _TIGHT_EVENT * geometry_of(trial).sigma:
        return gauss_hermite(3 if priors.log_sigma.sd <= _TIGHT_SIGMA else 7, 1)
    return _many_nodes(len(priors.event) + bool(shift_sd) + 1)


def toxicity_rule(trial: Trial) -> Cubature:
    """Nodes for every effect: with few toxicities, a normal approximation will not do."""
    axes = len(trial.priors.toxicity)
    if axes <= 4 and _doubt(trial.population, trial.priors.toxicity) <= _TIGHT_TOXICITY:
        return gauss_hermite(2, axes)
    return gauss_hermite(5, axes) if axes <= 2 else _many_nodes(axes)


def _many_nodes(axes: int) -> Cubature:
    return scattered(max(16, 5 * axes), axes)


def _doubt(population: Population, effects: Sequence[Effect]) -> float:
    """The prior sd of a typical patient's linear term, about the population's mean."""
    return math.hypot(*(effect.sd * population.spread(effect) for effect in effects))
