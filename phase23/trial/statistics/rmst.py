"""The difference in restricted mean survival, with Greenwood's variance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from phase23.protocol.fields import PositiveDuration
from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY, Comparison, Parameter, Planned
from phase23.trial.statistics.logrank import at_cut
from phase23.trial.statistics.small_samples import too_few_events

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.testing.growth import Outlook

_AT_THE_HORIZON = 5  # patients expected in the smaller group; with these, it seldom falls back


class _Sums(NamedTuple):
    control: Floats
    arm: Floats
    variance: Floats  # of their difference
    patients: Floats
    horizon: Floats


@dataclass(frozen=True)
class RestrictedMeans(Comparison):
    """The horizon falls back to the shorter of the two groups' longest follow-up.

    Its increments are independent only between looks that reach the horizon (Murray and Tsiatis,
    1999), which `planned` marks.
    """

    name = "rmst"
    serves = ("survival",)
    parameter = Parameter(PositiveDuration, "the horizon of the restricted mean", "24")
    has_independent_increments = False
    has_planned_growth = True
    falls_back_when = "no patient of the arm, or none of the control, is followed to the horizon"

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.kaplan_meier import restricted_means

        horizon = float(endpoint.statistic_parameter)
        return cls(endpoint, restricted_means(at_cut(endpoint, snapshot, arms), horizon))

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return (
            f"the difference in restricted mean survival up to {endpoint.statistic_parameter:g}, "
            "over Greenwood's standard error"
        )

    @classmethod
    def planned(cls, endpoint: "Endpoint", outlook: "Outlook") -> Planned:
        horizon = endpoint.statistic_parameter
        variance = events = at_horizon = np.zeros(len(outlook.dates))
        for table in outlook.life_tables(endpoint, horizon):
            within, survival = table.times < horizon, np.maximum(table.survival, 1e-100)
            areas = survival * table.widths * within
            later = areas[::-1].cumsum()[::-1] - areas / 2
            per_patient = np.where(table.followed > 1, 1 / np.maximum(table.followed, 1), 0)
            variance = variance + table.share * per_patient @ (
                (later / survival) ** 2 * table.falls
            )
            events = events + table.events @ within
            at_horizon = (
                at_horizon + table.share * table.landmark_survival * table.landmark_followed
            )
        information = np.where(variance > 0, outlook.arm_share / np.maximum(variance, TINY), 0)
        is_reached = min(outlook.allocation, 1) * at_horizon >= _AT_THE_HORIZON
        return Planned(information, information, events, is_reached)

    @classmethod
    def least_in_stratum(cls, endpoint: "Endpoint", fewest: float) -> float:
        """Greenwood's variance is too small in few patients, however many such strata there are."""
        return 80

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        return too_few_events(endpoint, fewest, allocation, least=80, for_imbalance=1600)

    @cached_property
    def _sums(self) -> _Sums:
        return _Sums(*self.sums)

    @cached_property
    def contrast(self) -> Contrast:
        """Without an event before the horizon there is no information."""
        control, arm, variance, *_ = self._sums
        se = np.sqrt(np.where(variance > 0, variance, 1 / TINY))
        return Contrast(self.endpoint.sign * (arm - control), se).against(self.endpoint.null_effect)

    @property
    def score_variance(self) -> Floats:
        return self._sums.patients**2 * self._sums.variance

    @property
    def test_information(self) -> Floats:
        return np.where(self.fell_back, 0, self.information)

    @property
    def fell_back(self) -> Bools:
        sums = self._sums
        return (sums.patients > 0) & (sums.horizon < self.endpoint.statistic_parameter)

    @property
    def details(self) -> Mapping[str, Floats]:
        sums = self._sums
        return {
            "horizon": sums.horizon,
            "restricted_mean": sums.arm,
            "control_restricted_mean": sums.control,
        }

    def since(self, earlier: Comparison) -> Comparison:
        raise NotImplementedError("Its stages are cohorts of patients.")
