"""A smooth surface through noisy values: Gaussian process regression on the unit cube."""

import itertools
from typing import NamedTuple

import numpy as np

from phase23.stats.arrays import Floats

# The kernel is chosen among these by marginal likelihood. Amplitudes are in standard errors.
LENGTHS = (0.15, 0.3, 0.6, 1.2)
AMPLITUDES = (1, 3, 10, 30)
# Common random numbers make neighbouring errors alike, so only a share of them is independent.
NOISE_SHARES = (0.25, 1)
LEVEL_VARIANCE = 1e3  # of the overall level, which is thus left free


class Kernel(NamedTuple):
    length: float
    amplitude: float

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """A level, a linear trend and a squared exponential."""
        products = (first - 0.5) @ (second - 0.5).T
        squares = [np.square(one - 0.5).sum(axis=1) for one in (first, second)]
        distances = squares[0][:, None] + squares[1] - 2 * products
        local = np.exp(-distances / (2 * self.length**2))
        return LEVEL_VARIANCE + self.amplitude**2 * (local + 4 * products)


class SmoothSurface:
    """`heights` are in standard errors, one for each row of `positions`."""

    def __init__(self, positions: Floats, heights: Floats) -> None:
        self.positions, self.level = positions, heights.mean()
        centred = heights - self.level

        def deviance(choice: tuple[Kernel, float]) -> float:
            covariance = self._covariance(*choice)
            misfit = centred @ np.linalg.solve(covariance, centred)
            return float(misfit + np.linalg.slogdet(covariance)[1])

        kernels = itertools.starmap(Kernel, itertools.product(LENGTHS, AMPLITUDES))
        self.kernel, noise = min(itertools.product(kernels, NOISE_SHARES), key=deviance)
        self._weights = np.linalg.solve(self._covariance(self.kernel, noise), centred)
        # Errors that vary smoothly look like signal, so differences are judged with all the noise.
        self._precision = np.linalg.inv(self._covariance(self.kernel, 1))

    def heights(self, positions: Floats) -> Floats:
        return self.level + self.kernel(positions, self.positions) @ self._weights

    def difference_errors(self, positions: Floats, other: Floats) -> Floats:
        """The standard error of the height at each position, less that at one other."""
        kernel, offsets = self.kernel, np.square(positions - other).sum(axis=1)
        prior = kernel.amplitude**2 * (2 - 2 * np.exp(-offsets / (2 * kernel.length**2)))
        prior += 4 * kernel.amplitude**2 * offsets
        links = kernel(positions, self.positions) - kernel(other[None], self.positions)
        return np.sqrt(np.maximum(prior - (links @ self._precision * links).sum(axis=1), 0))

    def _covariance(self, kernel: Kernel, noise: float) -> Floats:
        return kernel(self.positions, self.positions) + noise * np.eye(len(self.positions))
