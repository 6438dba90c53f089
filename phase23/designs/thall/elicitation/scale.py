"""Covariates on a scale without a unit, and numbers fit to print."""

from typing import NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Floats


class CovariateCoding(NamedTuple):
    """What takes each column to the range -1 to 1, as a 0/1 covariate is coded.

    On that scale a fit is the same in any unit and origin.
    """

    centre: Floats
    half_range: Floats

    @classmethod
    def of(cls, columns: Floats) -> Self:
        return cls((columns.max(axis=0) + columns.min(axis=0)) / 2, np.ptp(columns, axis=0) / 2)

    def apply(self, columns: Floats) -> Floats:
        return (columns - self.centre) / self.half_range


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
