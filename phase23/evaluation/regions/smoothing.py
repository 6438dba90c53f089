"""A surface through noisy values that is smooth within each regime: Gaussian process regression.

A site is a position in the unit cube, with the number of its regime as one more coordinate.
"""

import itertools
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats

# The kernel is chosen among these by marginal likelihood. Amplitudes are in standard errors.
LENGTHS = (0.15, 0.3, 0.6, 1.2)
AMPLITUDES = (1, 3, 10, 30)
# The correlation across a wall. The second serves a metric that hardly jumps there.
COUPLINGS = (0, 0.99)
# Common random numbers make neighbouring errors alike, so only a share of them is independent.
NOISE_SHARES = (0.25, 1)
LEVEL_VARIANCE = 1e3  # of the overall level, which is thus left free


class Kernel(NamedTuple):
    """A level, a linear trend and a squared exponential."""

    length: float
    amplitude: float
    coupling: float

    def __call__(self, first: Floats, second: Floats) -> Floats:
        one, other = first[:, :-1] - 0.5, second[:, :-1] - 0.5
        products = one @ other.T
        distances = (
            np.square(one).sum(axis=1)[:, None] + np.square(other).sum(axis=1) - 2 * products
        )
        local = np.exp(-distances / (2 * self.length**2))
        within = LEVEL_VARIANCE + self.amplitude**2 * (local + 4 * products)
        return np.where(first[:, -1:] == second[:, -1], within, self.coupling * within)

    def variances(self, sites: Floats) -> Floats:
        squares = np.square(sites[:, :-1] - 0.5).sum(axis=1)
        return LEVEL_VARIANCE + self.amplitude**2 * (1 + 4 * squares)


class SmoothSurface:
    """`heights` are in standard errors, one for each row of `sites`."""

    def __init__(self, sites: Floats, heights: Floats) -> None:
        self.sites, self.level = sites, heights.mean()
        centred = heights - self.level

        def deviance(choice: tuple[Kernel, float]) -> float:
            covariance = self._covariance(*choice)
            misfit = centred @ np.linalg.solve(covariance, centred)
            return float(misfit + np.linalg.slogdet(covariance)[1])

        couplings = COUPLINGS if np.ptp(sites[:, -1]) else COUPLINGS[:1]
        kernels = itertools.starmap(Kernel, itertools.product(LENGTHS, AMPLITUDES, couplings))
        self.kernel, noise = min(itertools.product(kernels, NOISE_SHARES), key=deviance)
        self._weights = np.linalg.solve(self._covariance(self.kernel, noise), centred)
        # Errors that vary smoothly look like signal, so differences are judged with all the noise.
        self._precision = np.linalg.inv(self._covariance(self.kernel, 1))

    def heights(self, sites: Floats) -> Floats:
        return self.level + self.kernel(sites, self.sites) @ self._weights

    def difference_errors(self, sites: Floats, other: Floats) -> Floats:
        """The standard error of the height at each site, less that at one other."""
        kernel, one = self.kernel, other[None]
        prior = kernel.variances(sites) + kernel.variances(one) - 2 * kernel(sites, one)[:, 0]
        links = kernel(sites, self.sites) - kernel(one, self.sites)
        return np.sqrt(np.maximum(prior - (links @ self._precision * links).sum(axis=1), 0))

    def _covariance(self, kernel: Kernel, noise: float) -> Floats:
        return kernel(self.sites, self.sites) + noise * np.eye(len(self.sites))
