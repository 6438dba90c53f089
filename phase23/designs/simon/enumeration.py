"""Simon's (1989) two-stage design: exact sums, and the search for the best one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, xlog1py, xlogy

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.roots import increasing_root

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


def tail_probability(needed: Array | int, size: int, rate: float) -> Floats:
    """P(X ≥ needed), for any whole numbers."""
    return at_least(size, rate)[np.clip(needed, 0, size + 1)]


def stop_probability(design: TwoStage, rate: float) -> float:
    return min(float(binomial(np.arange(design.r1 + 1), design.n1, rate).sum()), 1.0)


def reject_probability(design: TwoStage, rate: float) -> float:
    """Σ P(X₁ = x) P(X₂ > r - x) over x > r1."""
    n1, r1, n, r = design
    first = np.arange(r1 + 1, n1 + 1)
    second = tail_probability(r + 1 - first, n - n1, rate)
    return min(float(binomial(first, n1, rate) @ second), 1.0)


class Estimates(NamedTuple):
    unbiased_rate: float
    low: float
    high: float
    p_value: float


def estimates(design: TwoStage, responses: int, null: float) -> Estimates:
    """For a trial that ended with this many responses, in stage 1 if they are at most r1.

    The estimate is E(X₁ / n1 | the outcome), and the exact 95% interval and the p-value order
    outcomes by their responses (Jung and Kim, 2004).
    """

    def as_many(count: int, rate: float) -> float:
        if count <= design.r1:
            return float(tail_probability(count, design.n1, rate))
        return reject_probability(design._replace(r=count - 1), rate)

    def rate_with(count: int, chance: float) -> float:
        return float(expit(increasing_root(lambda x: as_many(count, expit(x)) - chance, 0)))

    unbiased = responses / design.n1
    if responses > design.r1:
        first = np.arange(design.r1 + 1, min(design.n1, responses) + 1)
        rate = responses / design.n  # any rate gives the same weights; this one does not underflow
        weights = binomial(first, design.n1, rate)
        weights *= binomial(responses - first, design.n - design.n1, rate)
        unbiased = float(first @ weights / weights.sum() / design.n1)
    low = rate_with(responses, 0.025) if responses else 0.0
    high = rate_with(responses + 1, 0.975) if responses < design.n else 1.0
    return Estimates(unbiased, low, high, as_many(responses, null))


class Demand(NamedTuple):
    """A response rate, and the error allowed there."""

    rate: float
    error: float


class Side(NamedTuple):
    """A limit on the expected size, or else on the probability of stopping early."""

    rate: float
    on_size: bool
    value: float
    upper: bool


class Task(NamedTuple):
    nulls: Sequence[Demand]  # the probability of rejecting is at most the error
    alternatives: Sequence[Demand]  # that of not rejecting is
    weights: Sequence[tuple[float, float]]  # (rate, weight) of the expected size to minimize
    low: TwoStage
    high: TwoStage
    minimax: bool = False  # the least n comes first, and then the expected size
    sides: Sequence[Side] = ()


def best_designs(task: Task) -> list[TwoStage]:
    """The exact optimum, then those that it beat on the way. Empty if none meets the demands."""
    return _Search(task).run()


class _Search:
    """For each n1, all (n, r1) that could beat the best so far are judged at once."""

    def __init__(self, task: Task) -> None:
        self.task = task
        counts = np.arange(task.high.n + 2)
        rates = {item[0] for item in (*task.nulls, *task.alternatives, *task.weights, *task.sides)}
        # Both by size and count; the tails are P(X ≥ count).
        self.terms = {rate: binomial(counts, counts[:-1, None], rate) for rate in rates}
        self.tails = {rate: _tails(terms) for rate, terms in self.terms.items()}
        # The highest cutoff that leaves the power, by size. It bounds both r1 and r.
        enough = [self.tails[rate] >= 1 - beta - _ROUNDING for rate, beta in task.alternatives]
        self.ceiling = np.all(enough, axis=0).sum(axis=1) - 2

    def run(self) -> list[TwoStage]:
        low, high = self.task.low, self.task.high
        best, best_mean, found = None, math.inf, []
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
            r = self._cutoffs(n1, n, r1, better & self._within_sides(n1, n, r1))
            rows, columns = np.nonzero(r >= 0)
            if len(rows):
                keys = (rows, mean[rows, columns])
                first = np.lexsort(keys[::-1] if self.task.minimax else keys)[0]
                row, column = rows[first], columns[first]
                best = TwoStage(n1, int(r1[column]), int(n[row]), int(r[row, column]))
                best_mean = mean[row, column]
                found.append(best)
        return found[::-1]

    def _possible_sizes(self) -> Ints:
        """Without those at which even the most powerful test fails (Neyman and Pearson)."""
        n = np.arange(self.task.low.n, self.task.high.n + 1)
        for rate, alpha in self.task.nulls:
            if all(rate < alternative.rate for alternative in self.task.alternatives):
                too_strict = np.minimum(self.ceiling[n] + 2, n + 1)
                n = n[self.tails[rate][n, too_strict] <= alpha + _ROUNDING]
        return n

    def _within_sides(self, n1: int, n: Ints, r1: Ints) -> Bools:
        within = np.ones((len(n), len(r1)), bool)
        for rate, on_size, limit, upper in self.task.sides:
            going_on = self.tails[rate][n1, r1 + 1]
            value = n1 + np.outer(n - n1, going_on) if on_size else 1 - going_on
            within &= (value - limit if upper else limit - value) <= _ROUNDING
        return within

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
