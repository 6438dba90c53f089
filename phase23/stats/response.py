"""Bayesian inference on response rates: priors, forecasts, and the chance that one rate is higher.

A prior is a mixture of beta distributions or a set of point masses. Each function takes several
possible numbers of successes at once, so the same code serves an enumeration and a single trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, gammaln, log_expit, sici, softmax, xlog1py, xlogy

from phase23.stats.arrays import Floats, Ints


class Sample(NamedTuple):
    """One arm's known outcomes, with each number of successes that is of interest."""

    patients: int
    successes: Ints

    @property
    def failures(self) -> Ints:
        return self.patients - self.successes


def every_sample(patients: int) -> Sample:
    return Sample(patients, np.arange(patients + 1))


def one_sample(patients: int, successes: int) -> Sample:
    return Sample(patients, np.array([successes]))


@dataclass(frozen=True)
class BetaMixture:
    a: tuple[float, ...]
    b: tuple[float, ...]
    log_weights: tuple[float, ...] = (0.0,)

    def updated(self, sample: Sample) -> tuple[Floats, Floats]:
        """The posterior shapes, by number of successes and component."""
        return np.add.outer(sample.successes, self.a), np.add.outer(sample.failures, self.b)

    def log_joint(self, sample: Sample) -> Floats:
        """log Pr(a sequence with these successes, and the component)."""
        return betaln(*self.updated(sample)) - betaln(self.a, self.b) + self.log_weights

    def above(self, sample: Sample, rates: Sequence[float]) -> Floats:
        """Pr(rate > each of `rates` | data), by number of successes."""
        a, b = self.updated(sample)
        weights = softmax(self.log_joint(sample), axis=1)
        return np.column_stack([(weights * betainc(b, a, 1 - rate)).sum(axis=1) for rate in rates])


@dataclass(frozen=True)
class PointMasses:
    rates: tuple[float, ...]  # strictly between 0 and 1
    log_weights: tuple[float, ...] = (0.0,)

    def log_joint(self, sample: Sample) -> Floats:
        """log Pr(a sequence with these successes, and the rate)."""
        rates = np.array(self.rates)
        likelihood = np.outer(sample.successes, np.log(rates))
        return likelihood + np.outer(sample.failures, np.log1p(-rates)) + self.log_weights

    def above(self, sample: Sample, rates: Sequence[float]) -> Floats:
        """Pr(rate > each of `rates` | data), by number of successes."""
        return softmax(self.log_joint(sample), axis=1) @ np.greater.outer(self.rates, rates)


RatePrior = BetaMixture | PointMasses


def exchangeable(
    shapes: Sequence[float], successes: Sequence[int], patients: Sequence[int]
) -> BetaMixture:
    """The prior for a new study's rate in the hierarchical beta-binomial model.

    The studies' rates are draws from one Beta(a, b), where a and b each take the values in
    `shapes` with equal probability. The earlier studies reweight the pairs (a, b).
    """
    a, b = (grid.ravel().astype(float) for grid in np.meshgrid(shapes, shapes))
    fit = np.zeros(a.size)
    for count, size in zip(successes, patients, strict=True):
        fit += betaln(a + count, b + size - count) - betaln(a, b)
    return BetaMixture(tuple(a), tuple(b), tuple(fit - np.logaddexp.reduce(fit)))


def draw_rates(prior: RatePrior, count: int, rng: np.random.Generator) -> Floats:
    component = rng.choice(len(prior.log_weights), count, p=softmax(prior.log_weights))
    if isinstance(prior, PointMasses):
        return np.take(prior.rates, component)
    return rng.beta(np.take(prior.a, component), np.take(prior.b, component))


@lru_cache(maxsize=1024)
def _log_marginals(prior: RatePrior, patients: int) -> Floats:
    """log E[r^s (1 − r)^(patients − s)] for each s."""
    return np.logaddexp.reduce(prior.log_joint(every_sample(patients)), axis=1)


def posterior_mean(prior: RatePrior, sample: Sample) -> Floats:
    """It is also the probability that the next patient responds."""
    after = _log_marginals(prior, sample.patients + 1)[sample.successes + 1]
    return np.exp(after - _log_marginals(prior, sample.patients)[sample.successes])


def mean_and_sd(prior: RatePrior, patients: int = 0, successes: int = 0) -> tuple[float, float]:
    """Of the rate given the data. E[r²] is the probability that the next two patients respond."""
    mean = posterior_mean(prior, one_sample(patients, successes)).item()
    square = mean * posterior_mean(prior, one_sample(patients + 1, successes + 1)).item()
    return mean, max(square - mean**2, 0.0) ** 0.5


@lru_cache(maxsize=1024)
def _log_choose(patients: int) -> Floats:
    log_factorial = gammaln(np.arange(patients + 1) + 1)
    return log_factorial[-1] - log_factorial - log_factorial[::-1]


def binomial(patients: int, rates: ArrayLike) -> Floats:
    """Pr(s successes), by rate and s."""
    sample, rate = every_sample(patients), np.expand_dims(rates, -1)
    return np.exp(
        _log_choose(patients) + xlogy(sample.successes, rate) + xlog1py(sample.failures, -rate)
    )


def forecast(belief: RatePrior | float, sample: Sample, total: int) -> Floats:
    """Pr(S successes among `total` patients | the sample), by its successes and by S.

    With a prior this is the predictive distribution, and with a number the binomial at that rate.
    """
    further, reached = total - sample.patients, _reachable(sample, total)
    if not isinstance(belief, RatePrior):
        return _scatter(binomial(further, belief), reached, total)
    log_chance = _log_choose(further) + _log_marginals(belief, total)[reached]
    return _scatter(softmax(log_chance, axis=1), reached, total)


def hindcast(sample: Sample, total: int) -> Floats:
    """Pr(the sample | S successes among `total` patients), by its successes and by S.

    It is hypergeometric, whatever the rate.
    """
    reached = _reachable(sample, total)
    log_ways = _log_choose(sample.patients)[sample.successes, None] + _log_choose(
        total - sample.patients
    )
    return _scatter(np.exp(log_ways - _log_choose(total)[reached]), reached, total)


def _reachable(sample: Sample, total: int) -> Ints:
    return np.add.outer(sample.successes, np.arange(total - sample.patients + 1))


def _scatter(chances: Floats, reached: Ints, total: int) -> Floats:
    table = np.zeros((len(reached), total + 1))
    table[np.arange(len(reached))[:, None], reached] = chances
    return table


def superiority(priors: Sequence[RatePrior], samples: Sequence[Sample]) -> Floats:
    """Pr(second rate > first rate | data), by the first sample's successes and the second's."""
    first, second = priors
    if isinstance(first, PointMasses):
        weights = softmax(first.log_joint(samples[0]), axis=1)
        chance = weights @ second.above(samples[1], first.rates).T
    elif isinstance(second, PointMasses):
        chance = 1 - superiority(priors[::-1], samples[::-1]).T
    else:
        chance = _beta_superiority((first, second), samples)
    return np.clip(chance, 0, 1)


def _beta_superiority(priors: Sequence[BetaMixture], samples: Sequence[Sample]) -> Floats:
    """Sinc quadrature, good to about 1e-11.

    On the scale t, where logit r = 2 sinh t, each posterior is smooth, has tails that fall doubly
    exponentially, and is no narrower than 1/√(a + b + patients). With masses p and q on an even
    grid of t, the integral is Σ p_j q_k [1/2 + Si(π (k − j)) / π].
    """
    from scipy.linalg import matmul_toeplitz

    arms = list(zip(priors, samples, strict=True))
    size = max(max(prior.a) + max(prior.b) + sample.patients for prior, sample in arms)
    least_shape = min(min(*prior.a, *prior.b, 1) for prior in priors)
    reach = np.arcsinh(20 / least_shape + np.log(size + 1))
    nodes = np.arange(-reach, reach, 0.5 / np.sqrt(size + 20))
    first, second = (_masses(prior, sample, nodes) for prior, sample in arms)
    sine_integral = sici(np.pi * np.arange(len(nodes)))[0] / np.pi
    return 0.5 + first @ matmul_toeplitz((-sine_integral, sine_integral), second.T)


def _masses(prior: BetaMixture, sample: Sample, nodes: Floats) -> Floats:
    """The posterior mass at each node of t, by number of successes."""
    logit = 2 * np.sinh(nodes)
    log_rate, log_rest = log_expit(logit), log_expit(-logit)
    components = np.outer(log_rate, prior.a) + np.outer(log_rest, prior.b)
    log_prior = np.logaddexp.reduce(components - betaln(prior.a, prior.b) + prior.log_weights, 1)
    likelihood = np.outer(sample.successes, log_rate) + np.outer(sample.failures, log_rest)
    return softmax(likelihood + log_prior + np.log(np.cosh(nodes)), axis=1)
