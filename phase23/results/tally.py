"""Summaries of outcomes that merge chunk by chunk, so that memory does not grow with trials."""

import math
from collections.abc import Collection, Mapping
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

    @property
    def mean(self) -> float:
        return self.total / self.trials

    @property
    def se(self) -> float:
        if self.is_rate:
            return math.sqrt(self.mean * (1 - self.mean) / self.trials)
        return math.sqrt(self.squares / (self.trials - 1) / self.trials)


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
    def of(cls, outcomes: Outcomes, spread: Collection[str] = SPREAD) -> Self:
        """`spread` names those that get a histogram."""
        present = {name: observed(outcome) for name, outcome in outcomes.items()}
        table = np.array([_moments(name, values) for name, values in present.items()], float)
        histograms = {name: _histogram(present[name]) for name in spread if name in present}
        return cls(tuple(present), table.reshape(-1, len(Moments._fields)), histograms)

    @classmethod
    def of_rivals(cls, tallies: Mapping[int, "Tally"]) -> Self:
        """Several as one, which is quicker to store and to merge."""
        return cls(
            tuple(f"{index} {name}" for index, one in tallies.items() for name in one.names),
            np.vstack([cls.of({}).table, *(one.table for one in tallies.values())]),
            {
                f"{index} {name}": histogram
                for index, one in tallies.items()
                for name, histogram in one.histograms.items()
            },
        )

    def by_rival(self) -> dict[int, "Tally"]:
        rows: dict[str, dict[str, int]] = {}
        for row, joined in enumerate(self.names):
            index, _, name = joined.partition(" ")
            rows.setdefault(index, {})[name] = row
        return {
            int(index): Tally(
                tuple(own),
                self.table[list(own.values())],
                {name: one for name in own if (one := self.histograms.get(f"{index} {name}"))},
            )
            for index, own in rows.items()
        }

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
        names = tuple(arrays["names"].tolist())
        histograms = {name: Histogram(*arrays[name]) for name in names if name in arrays}
        return cls(names, arrays["table"], histograms)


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
