"""Simon's (1989) two-stage design: exact sums, and the search for the best one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from phase23.stats.arrays import Array, Bools, Floats, Ints

_ROUNDING = 1e-12


class TwoStage(NamedTuple):
    """Stop with at most r1 responses among n1; else reject with more than r among n."""

    n1: int
    r1: int
    n: int
    r: int


def binomial(successes: Array, size: Array | int, rate: float) -> Floats:
    """The probability function."""
    failures = np.maximum(size - successes, 0)
    ways = gammaln(size + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    log_terms = ways + xlogy(successes, rate) + xlog1py(failures, -rate)
    return np.exp(np.where(successes <= size, log_terms, -np.inf))


def at_least(size: int, rate: float) -> Floats:
    """P(X ≥ k) for k from 0 to size + 1."""
    return _tails(binomial(np.arange(size + 2), size, rate))


def _tails(terms: Floats) -> Floats:
    return np.minimum(terms[..., ::-1].cumsum(axis=-1)[..., ::-1], 1)


def stop_probability(design: TwoStage, rate: float) -> float:
    return min(float(binomial(np.arange(design.r1 + 1), design.n1, rate).sum()), 1)


def reject_probability(design: TwoStage, rate: float) -> float:
    """Σ P(X₁ = x) P(X₂ > r - x) over x > r1."""
    n1, r1, n, r = design
    first = np.arange(r1 + 1, n1 + 1)
    needed = np.clip(r + 1 - first, 0, n - n1 + 1)
    return min(float(binomial(first, n1, rate) @ at_least(n - n1, rate)[needed]), 1)


def unbiased_rate(design: TwoStage, responses: int) -> float:
    """The UMVUE after both stages, E(X₁ / n1 | X₁ > r1, X₁ + X₂) (Jung and Kim, 2004)."""
    first = np.arange(design.r1 + 1, min(design.n1, responses) + 1)
    rate = responses / design.n  # any rate gives the same ratio; this one cannot underflow
    second = binomial(responses - first, design.n - design.n1, rate)
    weights = binomial(first, design.n1, rate) * second
    return float(first @ weights / weights.sum() / design.n1)


class Demand(NamedTuple):
    """A response rate, and the error allowed there."""

    rate: float
    error: float


class Task(NamedTuple):
    nulls: Sequence[Demand]  # the probability of rejecting is at most the error
    alternatives: Sequence[Demand]  # that of not rejecting is
    weights: Sequence[tuple[float, float]]  # (rate, weight) of the expected size to minimize
    low: TwoStage
    high: TwoStage
    minimax: bool = False  # the least n comes first, and then the expected size


def best_design(task: Task) -> TwoStage | None:
    """The exact optimum; None if no design in the ranges meets the demands."""
    return _Search(task).run()


class _Search:
    """For each n1, all (n, r1) that could beat the best so far are judged at once."""

    def __init__(self, task: Task) -> None:
        self.task = task
        counts = np.arange(task.high.n + 2)
        rates = {rate for rate, _ in (*task.nulls, *task.alternatives, *task.weights)}
        # Both by size and count; the tails are P(X ≥ count).
        self.terms = {rate: binomial(counts, counts[:-1, None], rate) for rate in rates}
        self.tails = {rate: _tails(terms) for rate, terms in self.terms.items()}
        # The highest cutoff that leaves the power, by size. It bounds both r1 and r.
        enough = [self.tails[rate] >= 1 - beta - _ROUNDING for rate, beta in task.alternatives]
        self.ceiling = np.all(enough, axis=0).sum(axis=1) - 2

    def run(self) -> TwoStage | None:
        low, high = self.task.low, self.task.high
        best, best_mean = None, math.inf
        sizes = self._possible_sizes()
        for n1 in range(low.n1, high.n1 + 1):
            if best and self.task.minimax:
                sizes = sizes[sizes <= best.n]
            n, r1 = sizes[sizes > n1], np.arange(low.r1, min(high.r1, self.ceiling[n1]) + 1)
            if not len(n) or (n1 > best_mean and not self.task.minimax):
                break
            going_on = sum(w * self.tails[rate][n1, r1 + 1] for rate, w in self.task.weights)
            mean = n1 + np.outer(n - n1, going_on)
            better = mean < best_mean - _ROUNDING
            if best and self.task.minimax:
                better[n < best.n] = True
            r = self._cutoffs(n1, n, r1, better)
            rows, columns = np.nonzero(r >= 0)
            if len(rows):
                keys = (rows, mean[rows, columns])
                first = np.lexsort(keys[::-1] if self.task.minimax else keys)[0]
                row, column = rows[first], columns[first]
                best = TwoStage(n1, int(r1[column]), int(n[row]), int(r[row, column]))
                best_mean = mean[row, column]
        return best

    def _possible_sizes(self) -> Ints:
        """Without those at which even the most powerful test fails (Neyman and Pearson)."""
        n = np.arange(self.task.low.n, self.task.high.n + 1)
        for rate, alpha in self.task.nulls:
            if all(rate < alternative.rate for alternative in self.task.alternatives):
                too_strict = np.minimum(self.ceiling[n] + 2, n + 1)
                n = n[self.tails[rate][n, too_strict] <= alpha + _ROUNDING]
        return n

    def _cutoffs(self, n1: int, n: Ints, r1: Ints, wanted: Bools) -> Ints:
        """By n and r1, the highest r that meets the demands; -1 where there is none.

        r falls until the power is reached or the size is passed, which takes few steps.
        """
        found = np.full(wanted.shape, -1)
        r = np.minimum(self.ceiling[n], np.minimum(n - 1, self.task.high.r))
        while True:
            wanted = wanted & (r[:, None] >= np.maximum(r1, self.task.low.r))
            rows = np.flatnonzero(wanted.any(axis=1))
            if not len(rows):
                return found
            start = int(wanted.any(axis=0).argmax())
            first = np.arange(r1[start] + 1, n1 + 1)
            needed = (n[rows, None] - n1, np.maximum(r[rows, None] + 1 - first, 0))
            alive = wanted[rows, start:]
            for rate, alpha in self.task.nulls:
                alive &= self._reject(rate, n1, needed)[:, : alive.shape[1]] <= alpha + _ROUNDING
            done = alive.copy()
            for rate, beta in self.task.alternatives:
                done &= self._reject(rate, n1, needed)[:, : alive.shape[1]] >= 1 - beta - _ROUNDING
            found[rows, start:] = np.where(done, r[rows, None], found[rows, start:])
            wanted[rows, start:] = alive & ~done
            r = r - 1

    def _reject(self, rate: float, n1: int, needed: tuple[Ints, Ints]) -> Floats:
        """By n and r1, from the size of stage 2 and the responses that it must bring."""
        second = self.tails[rate][needed]
        return _tails(second * self.terms[rate][n1, n1 + 1 - second.shape[1] : n1 + 1])
