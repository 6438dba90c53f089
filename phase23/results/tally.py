"""Summaries of outcomes that merge chunk by chunk, so that memory does not grow with trials."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phase23.errors import RunError
from phase23.protocol.design import SPREAD, Given, Outcomes
from phase23.stats.arrays import Array, Floats

HISTOGRAM_DIGITS = 4  # significant digits kept of an outcome that is not a whole number


class Moments(NamedTuple):
    trials: float
    total: float
    squares: float  # about the mean
    is_rate: bool


class Histogram(NamedTuple):
    values: Floats  # increasing
    weights: Floats

    @classmethod
    def of(cls, values: Array, weights: Array) -> Self:
        distinct, index = np.unique(values, return_inverse=True)
        return cls(distinct.astype(float), np.bincount(index, weights).astype(float))


@dataclass(frozen=True)
class Tally:
    names: tuple[str, ...]
    table: Floats  # a row of Moments for each name
    histograms: dict[str, Histogram]

    @classmethod
    def of(cls, outcomes: Outcomes) -> Self:
        present = {name: observed(outcome) for name, outcome in outcomes.items()}
        table = np.array([_moments(name, values) for name, values in present.items()], float)
        spread = {name: _histogram(present[name]) for name in SPREAD if name in present}
        return cls(tuple(present), table, spread)

    @cached_property
    def moments(self) -> dict[str, Moments]:
        return {
            name: Moments(*row) for name, row in zip(self.names, self.table.tolist(), strict=True)
        }

    def __add__(self, other: "Tally") -> "Tally":
        """Sums of squares merge by the update of Chan, Golub and LeVeque."""
        (n, total, squares, is_rate), (m, more, more_squares, _) = self.table.T, other.table.T
        gap = total / np.maximum(n, 1) - more / np.maximum(m, 1)
        squares = squares + more_squares + gap**2 * n * m / np.maximum(n + m, 1)
        histograms = {
            name: Histogram.of(*map(np.concatenate, zip(mine, other.histograms[name], strict=True)))
            for name, mine in self.histograms.items()
        }
        return Tally(
            self.names, np.column_stack([n + m, total + more, squares, is_rate]), histograms
        )

    def to_arrays(self) -> dict[str, Array]:
        histograms = {name: np.array(one) for name, one in self.histograms.items()}
        return {"names": np.array(self.names), "table": self.table, **histograms}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        histograms = {name: Histogram(*arrays[name]) for name in SPREAD if name in arrays}
        return cls(tuple(arrays["names"].tolist()), arrays["table"], histograms)


def observed(outcome: Array | Given) -> Array:
    return outcome.values[outcome.where] if isinstance(outcome, Given) else outcome


def _moments(name: str, values: Array) -> Moments:
    if values.dtype == bool:
        return Moments(len(values), int(np.count_nonzero(values)), 0, True)
    total = float(values.sum(dtype=float))
    if not np.isfinite(total):
        raise RunError(f"A simulated trial gave no finite value for `{name}`.")
    deviations = values - total / max(len(values), 1)
    return Moments(len(values), total, float(np.square(deviations, dtype=float).sum()), False)


def _histogram(values: Array) -> Histogram:
    if values.dtype.kind == "f" and (values != np.rint(values)).any():
        magnitude = np.floor(np.log10(np.maximum(np.abs(values), 1e-9)))
        scale = 10.0 ** np.maximum(HISTOGRAM_DIGITS - 1 - magnitude, 0)
        values = np.rint(values * scale) / scale
    distinct, counts = np.unique(values, return_counts=True)
    return Histogram(distinct.astype(float), counts.astype(float))
