"""The mixed model for repeated measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from phase23.stats.arrays import Bools, Floats
from phase23.stats.mixed_model import fit_mixed_model, visit_parts
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.regression import Fit, Regression, covariates_of, linear_fits
from phase23.trial.statistics.stages import EfficientFit

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.endpoints.repeated import Repeated
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.snapshot import Snapshot

# Patients at the last visit, for each visit before it. Where half of all patients lack the last, a
# one-sided error of 0.025 is then raised by about 0.001.
_FOR_EACH_VISIT = 50


@dataclass(frozen=True)
class MixedModel(EfficientFit, Regression):
    """Each visit has its own coefficients. The arm and the control have one covariance, by REML.

    After the `Fit`, `sums` have what each visit adds to the variance of one patient's contrast.
    """

    serves = ("repeated",)
    fails_when = (
        "the last visit has too few patients for the covariance, other visits determine a visit, "
        "or the iterations do not settle"
    )

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        """Without a clock every patient has all visits or none, and the test is exact."""
        least = _FOR_EACH_VISIT * (len(cast("Repeated", endpoint).visits) - 1)
        if endpoint.delay and fewest < least:
            yield (
                "The mixed model's t takes the covariance of the visits as known. With under "
                f"{least} patients at the last visit, and others who lack it, it rejects too often."
            )

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        endpoint = cast("Repeated", endpoint)
        course = endpoint.course_of(snapshot)
        if course.has_gaps:
            by_arm = [_with_gaps(endpoint, snapshot, arm + 1) for arm in range(len(arms))]
            return cls(endpoint, np.array(by_arm).T[..., None])
        seen = endpoint.visits_seen(snapshot)
        fit, parts = linear_fits(endpoint, snapshot, course.by_visit, seen, endpoint.weights)
        return cls(endpoint, np.array([*fit, *parts]))

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return "the t statistic of the mixed model for repeated measures, on the normal scale"

    @property
    def visit_parts(self) -> Floats:
        """By visit, arm and trial; NaN where there is no fit."""
        return self.sums[len(Fit._fields) :]

    def group_sizes(self, snapshot: "Snapshot") -> Floats:
        """The patients with every visit who would be as precise."""
        seen, _ = cast("Repeated", self.endpoint).by_visit(cast("PatientSnapshot", snapshot))
        parts = np.nansum(self.visit_parts, axis=1, keepdims=True)
        variance = (parts / np.maximum(seen, TINY)).sum(axis=0)
        return np.where(variance > 0, parts.sum(axis=0) / np.maximum(variance, TINY), seen[-1])


def _with_gaps(endpoint: "Repeated", snapshot: "PatientSnapshot", arm: int) -> Floats:
    """One arm's sums. Only a real trial has gaps, and it is a batch of one."""
    group, course, weights = (
        snapshot.patients.group[0],
        endpoint.course_of(snapshot),
        endpoint.weights,
    )
    is_due = np.arange(len(weights)) < endpoint.visits_seen(snapshot)[0, :, None]
    values = np.where(is_due, course.by_visit[0] - course.origin, np.nan)
    rows = np.isin(group, (0, arm)) & ~np.isnan(values).all(axis=1)
    stratum = snapshot.strata.of_patient[0]
    intercepts = stratum == np.unique(stratum[rows])[:, None]
    design = np.vstack([intercepts, covariates_of(endpoint, snapshot)[:, 0], group == arm]).T
    fitted = fit_mixed_model(design[rows], values[rows])
    parts = visit_parts(fitted.covariance, weights)
    # A visit that does not compare the two groups matters only if the contrast needs it.
    is_compared = (fitted.weights > 0) | (weights == 0)
    fit = Fit(
        weights @ fitted.differences,
        weights @ fitted.variance @ weights,
        np.array(fitted.df),
        fitted.weights[-1] * is_compared.all(),
    )
    return np.array([*fit, *parts])
