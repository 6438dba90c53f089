"""The true distribution of an endpoint, which turns a patient's noise into an outcome.

A law has one item for each *cell*: the control and then the arms, and where there is a subgroup,
the same again for its members. The noise does not depend on the arm, so a patient can be
randomized again, and candidates of a search share their random numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.stats.arrays import Floats, Ints
from phase23.stats.curves import SurvivalCurve


class NormalLaw(NamedTuple):
    means: Floats
    sd: float

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """From standard normal noise."""
        return self.means.take(cell) + self.sd * noise


class BinaryLaw(NamedTuple):
    rates: Floats

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """From standard normal noise, whose upper tail responds."""
        return (noise > (-ndtri(self.rates)).take(cell)).astype(float)


class SurvivalLaw(NamedTuple):
    curves: Sequence[SurvivalCurve]  # with `given`: those without a response, then those with one
    given: str | None = None  # the binary endpoint on which survival depends
    ends_with: str | None = None  # the survival endpoint whose event is an event of this one too

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """Times to the event from standard exponential noise; infinite if it never comes."""
        from phase23.trial.kernels.draws import exponential_times, survival_times

        if all(curve.is_exponential for curve in self.curves):
            with np.errstate(divide="ignore"):
                means = 1 / np.array([curve.rates[0] for curve in self.curves])
            return exponential_times(noise, cell, means)
        periods = max(len(curve.starts) for curve in self.curves)
        table = np.full((len(self.curves), 3, periods), np.inf)
        for rows, curve in zip(table, self.curves, strict=True):
            rows[:, : len(curve.starts)] = curve.accumulated, curve.knots, curve.rates
        shapes, cures = np.array([(one.shape, one.cure) for one in self.curves], float).T.copy()
        return survival_times(noise, cell, table, shapes, cures)


Law = NormalLaw | BinaryLaw | SurvivalLaw
