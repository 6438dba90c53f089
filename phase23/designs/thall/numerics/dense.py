"""The posterior for a real trial: the same nested quadrature, made dense, with its error.

Every shared parameter gets nodes. They are scrambled Sobol points from a t distribution, which is
first fitted to the posterior, so they also cover one that is far from normal.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from phase23.designs.thall.numerics.contrasts import contrasts
from phase23.designs.thall.numerics.cubature import Cloud, Rule, joined
from phase23.designs.thall.numerics.ratio import (
    NULL,
    TARGET,
    Data,
    Model,
    log_probabilities,
    sample_of,
)
from phase23.designs.thall.numerics.regression import Prior, Sample
from phase23.stats.arrays import Floats

_PARTS = 8  # independent sets of nodes, whose spread gives the error
_NODES = (256, 1024, 4096)  # in each part, tried in turn
_MAX_WORK = 2**24  # nodes × patients, beyond which no further round begins
_GOOD_ENOUGH = 0.003  # in log R
_FITS, _FITTING_NODES = 4, 512
# The parts have a coarser lattice than the whole, so the error also covers the lattice.
_WHOLE = {"spacing": 0.35, "depth": 90.0}
_PART = {"spacing": 0.5, "depth": 60.0}


class Accurate(NamedTuple):
    """By experimental arm."""

    logs: Floats  # as from `log_probabilities`
    errors: Floats  # of those
    ratio_errors: Floats  # of log R


def dense_probabilities(data: Data, model: Model, rng: Generator) -> Accurate:
    event = _fitted_cloud(sample_of(data, model, True), model.event, rng)
    toxicity = _fitted_cloud(sample_of(data, model, False), model.toxicity, rng)
    for nodes in _NODES:
        events = [event.rule(nodes, rng) for _ in range(_PARTS)]
        toxicities = [toxicity.rule(nodes, rng) for _ in range(_PARTS)]
        pairs = zip(events, toxicities, strict=True)
        parts = np.array([_integrate(data, model, *pair, _PART) for pair in pairs])
        whole = _integrate(data, model, joined(events), joined(toxicities), _WHOLE)
        ratio_errors = _error(_log_ratio(whole), _log_ratio(parts))
        if not ratio_errors.max() > _GOOD_ENOUGH or _PARTS * nodes * len(data.arm) > _MAX_WORK:
            break
    return Accurate(whole, _error(whole, parts), ratio_errors)


def _fitted_cloud(sample: Sample, prior: Prior, rng: Generator) -> Cloud:
    cloud = Cloud.standard(len(prior.mean))
    for _ in range(_FITS):
        rule = cloud.rule(_FITTING_NODES, rng)
        posterior = contrasts(sample, prior, rule)
        if posterior.sound:
            cloud = cloud.refitted(rule.nodes, softmax(posterior.log_weights))
    return cloud


def _integrate(
    data: Data, model: Model, event: Rule, toxicity: Rule, lattice: dict[str, float]
) -> Floats:
    event, toxicity = (Rule(rule.nodes, rule.log_weights, **lattice) for rule in (event, toxicity))
    return log_probabilities(data, model._replace(event_rule=event, toxicity_rule=toxicity))


def _log_ratio(logs: Floats) -> Floats:
    return logs[..., TARGET] - logs[..., NULL]


def _error(whole: Floats, parts: Floats) -> Floats:
    return np.hypot(parts.std(axis=0, ddof=1) / np.sqrt(_PARTS), whole - parts.mean(axis=0))
