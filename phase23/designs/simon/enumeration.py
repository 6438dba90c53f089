"""Simon's (1989) two-stage design: its exact probabilities."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from phase23.stats.arrays import Array, Floats

ROUNDING = 1e-12


class TwoStage(NamedTuple):
    """Stop with at most r1 responses among n1; else reject with more than r among n."""

    n1: int
    r1: int
    n: int
    r: int

    def goes_on(self, first: Any) -> Any:
        """From the responses in stage 1, of one trial or of many."""
        return first > self.r1

    def is_positive(self, first: Any, total: Any) -> Any:
        return self.goes_on(first) & (total > self.r)


def binomial(successes: Array, size: Array | int, rate: float) -> Floats:
    """The probability function."""
    failures = np.maximum(size - successes, 0)
    ways = gammaln(size + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    log_terms = ways + xlogy(successes, rate) + xlog1py(failures, -rate)
    return np.exp(np.where(successes <= size, log_terms, -np.inf))


def at_least(size: int, rate: float) -> Floats:
    """P(X ≥ k) for k from 0 to size + 1."""
    return upper_tails(binomial(np.arange(size + 2), size, rate))


def upper_tails(terms: Floats) -> Floats:
    return np.minimum(terms[..., ::-1].cumsum(axis=-1)[..., ::-1], 1)


def tail_probability(needed: Array | int, size: int, rate: float) -> Floats:
    """P(X ≥ needed), for any whole numbers."""
    return at_least(size, rate)[np.clip(needed, 0, size + 1)]


def stop_probability(design: TwoStage, rate: float) -> float:
    return min(float(binomial(np.arange(design.r1 + 1), design.n1, rate).sum()), 1.0)


def continue_probability(design: TwoStage, rate: float) -> float:
    """Summed on its own: one less the chance to stop would round a rare stage 2 away."""
    return float(tail_probability(design.r1 + 1, design.n1, rate))


def reject_probability(design: TwoStage, rate: float) -> float:
    """Σ P(X₁ = x) P(X₂ > r - x) over x > r1."""
    n1, r1, n, r = design
    first = np.arange(r1 + 1, n1 + 1)
    second = tail_probability(r + 1 - first, n - n1, rate)
    return min(float(binomial(first, n1, rate) @ second), 1.0)
