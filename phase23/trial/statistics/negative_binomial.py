"""Wald's test of a rate ratio, from the negative binomial regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self, cast

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.regression import covariates_of
from phase23.trial.statistics.small_samples import too_few_patients
from phase23.trial.statistics.stages import EfficientFit

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.endpoints.count import Count
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.snapshot import Snapshot

# Patients in a group, from which the error of a test at 0.025 is at most about 0.027.
_ENOUGH, _ENOUGH_IF_UNEQUAL = 100, 500

_STEPS = np.linspace(0, 1, 17)[:, None, None]  # of the exposure
_PRIOR_EXPOSURES = 10  # without a dropout, which steady the first estimate of its hazard


class Fit(NamedTuple):
    """By arm and trial. The first five are 0 where there is no fit."""

    log_ratio: Floats
    information: Floats  # expected
    dispersion: Floats
    weight: Floats  # t₀t₁ / (t₀ + t₁) of the exposures, over the strata
    fitted_events: Floats
    control_events: Floats
    control_exposure: Floats
    events: Floats
    exposure: Floats
    under_way: Floats  # the information of the pair's patients under way, in whole patients
    per_outcome: Floats  # the same that an outcome brings, with its share of the dropouts'


@dataclass(frozen=True)
class NegativeBinomial(EfficientFit):
    """Each arm is fitted with the control alone. `sums` are a `Fit`."""

    name = "wald"
    serves = ("count",)
    can_adjust = True
    fails_when = "the arm or the control has no events, or the fit does not converge"

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        """A subgroup and the others each have their own fit, so that their tests nest."""
        subgroup = snapshot.patients.subgroup
        if subgroup is None or snapshot.populations is None:
            return cls.in_one_fit(endpoint, snapshot, arms)
        sides = (replace(snapshot.where(one), populations=None) for one in (subgroup, ~subgroup))
        fits = Fit(*np.stack([cls.in_one_fit(endpoint, one, arms).sums for one in sides], axis=1))
        whole = Fit(*np.sum(fits, axis=1))
        weights = fits.information / np.maximum(whole.information, TINY)
        whole = whole._replace(
            log_ratio=(weights * fits.log_ratio).sum(axis=0),
            dispersion=(weights * fits.dispersion).sum(axis=0),
            under_way=(fits.under_way / fits.per_outcome).sum(axis=0),
            per_outcome=np.ones(arms.shape),
        )
        return cls(endpoint, np.array(whole))

    @classmethod
    def in_one_fit(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        from phase23.trial.samplers.kernels.negative_binomial import (
            Exposed,
            fit_pairs,
            group_totals,
        )

        endpoint, group = cast("Count", endpoint), snapshot.patients.group
        seen = endpoint.seen(snapshot)
        data = Exposed(*seen, group, covariates_of(endpoint, snapshot))
        fits = fit_pairs(data, snapshot.strata, np.ascontiguousarray(arms), endpoint.exposure)
        totals = np.array([group_totals(one, group, len(arms) + 1) for one in seen])
        of_control = totals[:, :1].repeat(len(arms), axis=1)
        sums = np.vstack([fits, of_control, totals[:, 1:], [0 * arms], [np.ones(arms.shape)]])
        if endpoint.delay:
            sums[-2:] = _worths(endpoint, snapshot, seen.exposure, Fit(*sums))
        return cls(endpoint, sums)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "Wald's statistic from the negative binomial regression"

    @classmethod
    def least_in_stratum(cls, endpoint: "Endpoint", fewest: float) -> float:
        """Each stratum's own rate takes something from the estimated dispersion."""
        return _ENOUGH

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        least = _ENOUGH if allocation == 1 else _ENOUGH_IF_UNEQUAL
        return too_few_patients("Wald's test of a count", fewest, allocation, least)

    @cached_property
    def fit(self) -> Fit:
        return Fit(*self.sums)

    @cached_property
    def failed(self) -> Bools:
        fit = self.fit
        return (fit.control_exposure > 0) & (fit.exposure > 0) & (fit.information == 0)

    @cached_property
    def contrast(self) -> Contrast:
        se = np.maximum(self.fit.information, TINY) ** -0.5
        contrast = Contrast(self.endpoint.sign * self.fit.log_ratio, se)
        return self.unless_failed(contrast.against(self.endpoint.null_effect))

    @property
    def weight(self) -> Floats:
        return np.maximum(self.fit.weight, TINY)

    @property
    def means(self) -> Floats:
        """The events in a unit of time."""
        events = np.vstack([self.fit.control_events[0], self.fit.events])
        exposure = self.exposure
        return np.where(exposure > 0, events / np.maximum(exposure, TINY), np.nan)

    def group_sizes(self, snapshot: "Snapshot") -> Floats:
        return self.exposure / cast("Count", self.endpoint).exposure

    @property
    def exposure(self) -> Floats:
        """By group and trial."""
        return np.vstack([self.fit.control_exposure[0], self.fit.exposure])


def _worths(
    endpoint: "Count", snapshot: "PatientSnapshot", exposure: Floats, fit: Fit
) -> tuple[Floats, Floats]:
    """`under_way` and `per_outcome`, at the pair's rate, dispersion and hazard of dropout."""
    rate = (fit.control_events + fit.events) / (fit.control_exposure + fit.exposure + TINY)
    excess = fit.dispersion * rate * endpoint.exposure
    told, hazard = follow_up(endpoint, snapshot, exposure, excess)
    staying = np.exp(-_STEPS * hazard)
    gains = np.diff(_STEPS * (1 + excess) / (1 + excess * _STEPS), axis=0)
    each = (gains * (staying[1:] + staying[:-1]) / 2).sum(axis=0)
    return told, each / np.maximum(staying[-1], TINY)


def follow_up(
    endpoint: "Count", snapshot: "PatientSnapshot", exposure: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """Of each arm and the control: `under_way`, and the hazard of dropout in a whole exposure."""
    from phase23.trial.samplers.kernels.negative_binomial import follow_up_sums

    patients = snapshot.patients
    finished = patients.courses[endpoint.name].observed
    date = np.minimum(snapshot.cut, snapshot.file_ends + patients.tolerance)
    told, dropouts, at_risk = follow_up_sums(
        exposure, finished, patients.entry, patients.group, date, endpoint.exposure, excess
    )
    return told, dropouts / (at_risk + _PRIOR_EXPOSURES)
