"""What the statistics share that fit a model to each arm and the control, and test by its t."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY, Comparison

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.snapshot import Snapshot


class Fit(NamedTuple):
    """By arm and trial."""

    difference: Floats  # of the arm from the control; or the log of their ratio
    variance: Floats  # NaN where the fit has failed
    df: Floats
    weight: Floats  # the information at a unit variance; 0 where no patients compare the two


@dataclass(frozen=True)
class Regression(Comparison):
    """`sums` begin with a `Fit`."""

    can_adjust = True

    @cached_property
    def _fit(self) -> Fit:
        return Fit(*self.sums[: len(Fit._fields)])

    @cached_property
    def failed(self) -> Bools:
        return (self._fit.weight > 0) & ~(self._fit.variance > 0)

    @cached_property
    def contrast(self) -> Contrast:
        difference, variance, df, weight = self._fit
        is_sound = (weight > 0) & (variance > 0)
        effect = np.where(is_sound, self.endpoint.sign * difference, 0)
        se = np.sqrt(np.where(is_sound, variance, 1 / TINY))
        return Contrast(effect, se, np.maximum(df, 1)).against(self.endpoint.null_effect)

    @property
    def weight(self) -> Floats:
        return np.maximum(self._fit.weight, TINY)

    @property
    def score_variance(self) -> Floats:
        return np.where(self.has_data, self.weight * self.contrast.se, 0) ** 2

    def group_sizes(self, snapshot: "Snapshot") -> Floats | Ints:
        return snapshot.outcomes(self.endpoint.name)


def covariates_of(endpoint: "Endpoint", snapshot: "PatientSnapshot") -> Floats:
    """By covariate, trial and patient. Each is about a value of its own, to keep its digits."""
    patients = snapshot.patients
    covariates = np.empty((len(endpoint.adjust), *patients.group.shape))
    for name, own in zip(endpoint.adjust, covariates, strict=True):
        np.subtract(patients.courses[name].value, patients.courses[name].origin, out=own)
    return covariates


def linear_fits(
    endpoint: "Endpoint",
    snapshot: "PatientSnapshot",
    values: Floats,
    seen: Ints,
    contrast: Floats,
) -> tuple[Fit, Floats]:
    """As `successive_regressions`: the fit, and by visit the parts of one patient's variance."""
    from phase23.trial.samplers.kernels.regressions import successive_regressions

    patients, covariates = snapshot.patients, covariates_of(endpoint, snapshot)
    origin = float(patients.courses[endpoint.name].origin)
    found = successive_regressions(
        patients.group, snapshot.strata, covariates, values, origin, seen, contrast, patients.arms
    )
    return Fit(*found[: len(Fit._fields)]), found[len(Fit._fields) :]


def least_squares(endpoint: "Endpoint", snapshot: "PatientSnapshot") -> tuple[Fit, Floats]:
    """Of an endpoint with one value a patient: the fit, and the residual variance."""
    values = snapshot.patients.courses[endpoint.name].value[..., None]
    seen = snapshot.known(endpoint.name).astype(np.int64)
    fit, (residual,) = linear_fits(endpoint, snapshot, values, seen, np.ones(1))
    return fit, residual
