"""The CRM's posterior on an even grid, for many trials at once.

The density is smooth and vanishes at both ends, so the trapezoidal rule converges faster than any
power of the spacing. So does its sinc interpolant, whose integral gives the probability below any
point, on the grid or off it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import sici

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import distinct_rows
from phase23.designs.escalation.numerics.model import WorkingModel
from phase23.stats.arrays import Floats

SPACING = 0.45  # in standard deviations of the narrowest posterior that the data could give
WIDEST_SPACING = 0.15  # which resolves exp(-exp(b)), however flat the prior
PRIOR_CURVATURE = 4  # data far from the prior raise its curvature by up to about this factor
NEGLIGIBLE = 25  # the fall of the log density from its peak, beyond which there is no node
DRIFT = 15  # more than any data can move b
TINY = 1e-300  # stands for a probability that has rounded to 0
BLOCK = 20_000  # values of the density that are held at once, so that they stay in the cache


class PosteriorSummary(NamedTuple):
    """What the rule needs of a posterior. The first axis is the trial."""

    mean: Floats  # of b
    below: Floats  # the probability that b is below a given point
    toxicity: Floats  # the mean at each dose


@dataclass(frozen=True)
class QuadratureGrid:
    nodes: Floats
    toxicity: Floats  # by dose and node
    log_terms: Floats  # by node: a toxicity at each dose, none at each dose, and the prior

    def masses(self, evidence: ToxicityEvidence) -> Floats:
        """The posterior by trial and node."""
        non_toxic = evidence.complete - evidence.toxic
        counts = np.column_stack([evidence.toxic, non_toxic, np.ones(len(non_toxic))])
        density = counts @ self.log_terms
        if evidence.pending_weight.any():
            density += np.log(np.maximum(self._pending_likelihood(evidence), TINY))
        density -= density.max(axis=1, keepdims=True)
        np.exp(np.maximum(density, -4 * NEGLIGIBLE, out=density), out=density)
        density /= density.sum(axis=1, keepdims=True)
        return density

    def _pending_likelihood(self, evidence: ToxicityEvidence) -> Floats:
        """The likelihood of the pending patients: the product of their 1 - weight × toxicity."""
        product = np.ones((len(evidence.current), len(self.nodes)))
        for dose, weight in zip(evidence.pending_dose.T, evidence.pending_weight.T, strict=True):
            if len(rows := np.flatnonzero(weight)):
                product[rows] *= 1 - self.toxicity[dose[rows]] * weight[rows, None]
        return product

    def share_below(self, point: float) -> Floats:
        """Weights that turn the masses into the probability below a point."""
        point = min(max(point, self.nodes[0]), self.nodes[-1])
        steps = (point - self.nodes) / (self.nodes[1] - self.nodes[0])
        return 0.5 + sici(math.pi * steps)[0] / math.pi

    def quantile(self, masses: Floats, share: float) -> float:
        """Of b, in one trial."""
        ends = self.nodes[0], self.nodes[-1]
        return brentq(lambda point: masses @ self.share_below(point) - share, *ends)


def grid_for(model: WorkingModel, evidence: ToxicityEvidence) -> QuadratureGrid:
    patients = int(evidence.treated.sum(axis=1).max(initial=1))
    return _grid(model, patients)


@lru_cache(maxsize=256)
def _grid(model: WorkingModel, patients: int) -> QuadratureGrid:
    """Fine and wide enough for any data of so many patients."""
    curvature = PRIOR_CURVATURE / model.variance + patients * _most_information(model)
    spacing = min(SPACING / math.sqrt(curvature), WIDEST_SPACING)
    reach = math.ceil((math.sqrt(2 * NEGLIGIBLE * model.variance) + DRIFT) / spacing)
    nodes: Floats = spacing * np.arange(-reach, reach + 1, dtype=float)
    linked, prior = model.linked(nodes).T, -(nodes**2) / (2 * model.variance)
    terms = np.vstack(model.link.log_chances(linked))
    # The posterior lies furthest out when every patient has the same dose and the same outcome.
    extremes = np.vstack([prior + patients * terms, prior])
    matters = (extremes > extremes.max(axis=1, keepdims=True) - NEGLIGIBLE).any(axis=0)
    kept = slice(matters.argmax(), len(nodes) - matters[::-1].argmax())
    toxicity = model.link.toxicity(linked[:, kept])
    return QuadratureGrid(nodes[kept], toxicity, np.vstack([terms, prior])[:, kept].copy())


def _most_information(model: WorkingModel) -> float:
    """Fisher's information on b from one patient, at the toxicity where it is greatest."""
    toxicity = model.link.ceiling * np.linspace(0.005, 0.995, 199)
    variance = toxicity * (1 - toxicity)
    slope = toxicity if model.link.intercept is None else variance
    return float(((slope * model.link.of(toxicity)) ** 2 / variance).max())


def summarize(model: WorkingModel, evidence: ToxicityEvidence, point: float) -> PosteriorSummary:
    """Trials with the same counts and nothing pending share one integration."""
    grid, kind = grid_for(model, evidence), np.arange(len(evidence.current))
    if not evidence.pending_weight.any():
        first, kind = distinct_rows(evidence.complete, evidence.toxic)
        evidence = evidence.rows(first)
    integrands = np.column_stack([grid.nodes, grid.share_below(point), grid.toxicity.T])
    step = max(BLOCK // len(grid.nodes), 1)
    blocks = [
        grid.masses(evidence.rows(slice(start, start + step))) @ integrands
        for start in range(0, len(evidence.current), step)
    ]
    means = np.concatenate(blocks)[kind]
    return PosteriorSummary(means[:, 0], means[:, 1].clip(0, 1), means[:, 2:])
