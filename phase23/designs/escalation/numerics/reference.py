"""The CRM's posterior by scipy's adaptive quadrature, one trial at a time."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.grid import DRIFT, TINY, PosteriorSummary
from phase23.designs.escalation.numerics.model import WorkingModel

REACH = 8  # prior standard deviations on each side of the mode


def summarize(
    model: WorkingModel, evidence: ToxicityEvidence, point: float, by_dose: bool
) -> PosteriorSummary:
    """Without `by_dose`, the mean toxicities are left out."""
    trials = range(len(evidence.current))
    means = np.array([_means(model, evidence, trial, point, by_dose) for trial in trials])
    return PosteriorSummary(means[:, 0], means[:, 1], means[:, 2:])


def _means(
    model: WorkingModel, evidence: ToxicityEvidence, trial: int, point: float, by_dose: bool
) -> list[float]:
    from scipy.integrate import quad
    from scipy.optimize import minimize_scalar

    linked, intercept = model.linked(0.0).tolist(), model.link.intercept
    counts = zip(evidence.toxic[trial].tolist(), evidence.complete[trial].tolist(), strict=True)
    complete = [(dose, toxic, total - toxic) for dose, (toxic, total) in enumerate(counts) if total]
    weights = zip(evidence.pending_dose[trial], evidence.pending_weight[trial], strict=True)
    pending = [(int(dose), float(weight)) for dose, weight in weights if weight]

    def toxicity(dose: int, b: float) -> float:
        value = math.exp(b) * linked[dose]
        if intercept is None:
            return math.exp(value)
        odds = math.exp(value + intercept)
        return odds / (1 + odds)

    def log_density(b: float) -> float:
        total = -b * b / (2 * model.variance)
        for dose, toxic, non_toxic in complete:
            chance = toxicity(dose, b)
            total += toxic * math.log(chance + TINY) + non_toxic * math.log(1 - chance + TINY)
        for dose, weight in pending:
            total += math.log(1 - weight * toxicity(dose, b))
        return total

    start = max(range(-DRIFT, DRIFT + 1), key=log_density)
    peak = minimize_scalar(lambda b: -log_density(b), bounds=(start - 1, start + 1))
    low, high = (peak.x + side * REACH * math.sqrt(model.variance) for side in (-1, 1))

    def integral(factor: Callable[[float], float], end: float = high) -> float:
        def integrand(b: float) -> float:
            return factor(b) * math.exp(log_density(b) + peak.fun)

        # Without these breaks, a narrow peak under a wide prior could be missed.
        breaks = [one for one in (peak.x - 1, peak.x + 1) if low < one < end]
        return quad(integrand, low, end, points=breaks or None, limit=200)[0]

    integrals = [
        integral(lambda b: b),
        integral(lambda b: 1, min(point, high)) if point > low else 0,
    ]
    for dose in range(len(linked)) if by_dose else ():
        integrals.append(integral(partial(toxicity, dose)))
    total = integral(lambda b: 1)
    return [one / total for one in integrals]
