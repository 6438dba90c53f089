"""Two rates, each standardized to all the patients by a logistic regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.trial.statistics.rates import Rates
from phase23.trial.statistics.regression import Fit, Regression, covariates_of
from phase23.trial.statistics.small_samples import unpooled_gaps
from phase23.trial.statistics.stages import OfOwnPatients

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.scenario import Scenario

_ENOUGH = 100  # patients in each of two equal groups
_FOR_A_COEFFICIENT = 10  # patients with the rarer of the two outcomes
_NEAR_ZERO = 1e-8  # a fitted rate that is 0 in the limit


@dataclass(frozen=True)
class Standardized(OfOwnPatients, Regression):
    """The variance is the sandwich's, times n / (n - p), and so holds if the model is wrong.

    After the `Fit`, `sums` have the two rates.
    """

    serves = ("binary",)
    fails_when = "the model foretells every outcome, or a ratio has a rate of 0"

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        test = "The test of standardized rates"
        return unpooled_gaps(test, endpoint, fewest, allocation, _ENOUGH)

    @classmethod
    def truth_gaps(cls, endpoint: "Endpoint", scenario: "Scenario", fewest: float) -> Iterator[str]:
        """Under the null hypothesis, an arm has the control's rate."""
        least = _FOR_A_COEFFICIENT * (len(scenario.strata) + 1 + len(endpoint.adjust))
        for parts in scenario.populations:
            patients = fewest * np.array([scenario.shares[part] for part in parts])
            responses = patients @ [endpoint.value_of(scenario, 0, part) for part in parts]
            if min(responses, patients.sum() - responses) < least - 0.5:
                yield (
                    f"A test of {endpoint.name} expects under {least} patients with the rarer of "
                    "its outcomes, and the robust variance of standardized rates is then too small."
                )

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.logistic import standardized_rates

        patients, name = snapshot.patients, endpoint.name
        control, arm, of_control, of_arm, covariance, df, size = standardized_rates(
            patients.group,
            snapshot.strata,
            covariates_of(endpoint, snapshot),
            patients.courses[name].value,
            snapshot.known(name),
            np.ascontiguousarray(arms),
        )
        fit = Fit(arm - control, of_control + of_arm - 2 * covariance, df, size)
        if endpoint.is_ratio:
            p0, p1 = (np.where(rate > _NEAR_ZERO, rate, np.nan) for rate in (control, arm))
            variance = of_control / p0**2 + of_arm / p1**2 - 2 * covariance / (p0 * p1)
            fit = Fit(np.log(p1 / p0), variance, df, size)
        return cls(endpoint, np.array([*fit, control, arm]), snapshot=snapshot)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return (
            "the t statistic of the rates as a logistic regression standardizes them, with a "
            "robust variance, on the normal scale"
        )

    @property
    def means(self) -> Floats:
        """As they are observed."""
        return Rates.of(self.endpoint, self.snapshot, self.snapshot.arms).means

    @property
    def _rates(self) -> Floats:
        return self.sums[len(Fit._fields) :].clip(_NEAR_ZERO, 1 - _NEAR_ZERO)

    @property
    def risk_ratio(self) -> Floats:
        control, arm = self._rates
        return np.where(self.has_data, arm / control, 1)

    @property
    def odds_ratio(self) -> Floats:
        control, arm = self._rates / (1 - self._rates)
        return np.where(self.has_data, arm / control, 1)
