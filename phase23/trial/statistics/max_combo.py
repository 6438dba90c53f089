"""The MaxCombo test: the largest of several Fleming-Harrington statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from phase23.protocol.spec import Problem
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Floats
from phase23.stats.largest_normal import MOST_NORMALS, tail_of_largest
from phase23.trial.statistics.comparison import TINY, Parameter
from phase23.trial.statistics.fleming_harrington import FlemingHarrington, Powers
from phase23.trial.statistics.weighted import Weights

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

# Beyond these the p-value has no digits left, and Z keeps its distance from the largest.
_LOWEST, _HIGHEST = -5, 30


@dataclass(frozen=True)
class MaxCombo(FlemingHarrington):
    """Z is the normal quantile of the p-value of the largest, by their estimated correlation."""

    name = "max_combo"
    parameter = Parameter(
        Annotated[tuple[Powers, ...], Field(min_length=2, max_length=MOST_NORMALS)],
        "ρ and γ of each Fleming-Harrington test",
        "[[0, 0], [0, 1]]",
    )
    has_independent_increments = has_planned_growth = False

    @classmethod
    def problems(cls, endpoint: "Endpoint") -> Iterator[Problem]:
        if len(set(endpoint.statistic_parameter)) < len(endpoint.statistic_parameter):
            yield Problem(("statistic", cls.name), "give each test once")

    @classmethod
    def weights(cls, endpoint: "Endpoint") -> Weights:
        return Weights(endpoint.statistic_parameter)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        tests = and_list([f"({rho:g}, {gamma:g})" for rho, gamma in endpoint.statistic_parameter])
        return f"the normal quantile of the MaxCombo p-value (Fleming-Harrington tests {tests})"

    @classmethod
    def _as_one(
        cls, endpoint: "Endpoint", scores: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """Z is scaled as a score with the tests' mean variance."""
        variances, benefit = np.diagonal(covariance, axis1=-2, axis2=-1), -endpoint.sign
        variance, z = variances.mean(axis=-1), np.zeros(scores.shape[:-1])
        informed = variance > 0
        sd = np.sqrt(np.maximum(variances[informed], TINY))
        largest = (benefit * scores[informed] / sd).max(axis=-1)
        within = np.clip(largest, _LOWEST, _HIGHEST)
        tail = tail_of_largest(within, covariance[informed] / (sd[:, None] * sd[..., None]))
        z[informed] = largest - within - ndtri(np.minimum(tail, 1 - 1e-15))
        return benefit * z * np.sqrt(variance), variance
