"""A normal endpoint whose first look also reads a short-term outcome (Stallard, 2010)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.differences import (
    Contrast,
    Paired,
    Regression,
    Totals,
    double_regression,
    effective_size,
    fit_regression,
)
from phase23.trial.endpoints import Endpoint, Normal
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.by_stage import StageSnapshot
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.sums.snapshot import SumSnapshot
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison, Means
from phase23.trial.timing import Timing

SHORT_TERM = "short_term"  # the name of that endpoint, and of its column


@dataclass(frozen=True)
class Regressed(Comparison):
    """`sums` are the effect, its standard error and degrees of freedom, and the effective sizes
    of the arm and of the control. They do not add up over time."""

    @classmethod
    def of(cls, endpoint: Endpoint, snapshot: Snapshot, arms: Bools) -> Self:
        assert isinstance(endpoint, WithShortTerm)
        data = endpoint.paired(snapshot)
        (effect, se, df, _), sizes = double_regression(data, endpoint.regression(data))
        rows = endpoint.sign * effect, se, 0 if df is None else df, sizes[1:], sizes[:1]
        return cls(endpoint, np.array(np.broadcast_arrays(*rows)))

    @classmethod
    def in_words(cls, endpoint: Endpoint) -> str:
        return "the estimate by double regression over its standard error"

    @cached_property
    def contrast(self) -> Contrast:
        effect, se, df, *_ = self.sums
        contrast = Contrast(effect, se, None if self.endpoint.sigma else df)
        return contrast.against(self.endpoint.null_effect)

    def group_sizes(self, snapshot: Snapshot) -> Floats:
        *_, arms, control = self.sums
        return np.vstack([control[:1], arms])


@dataclass(frozen=True, kw_only=True)
class WithShortTerm(Normal):
    look: Timing  # the first: it counts the long-term outcomes, and `also` the short-term ones
    rho: float

    @property
    def short(self) -> Timing:
        assert self.look.also
        return self.look.also

    def effective_size(self) -> float:
        return effective_size(int(self.look.count), int(self.short.count), self.rho**2)

    def comparison_at(self, snapshot: Snapshot) -> Comparison | None:
        return None if snapshot.look else Regressed.of(self, snapshot, snapshot.arms)

    def regression(self, data: Paired) -> Regression:
        if not (self.sigma and self.short.endpoint.sigma):
            return fit_regression(data)
        slope = self.rho * self.sigma / self.short.endpoint.sigma
        return Regression(slope, self.sigma**2, self.rho**2)

    def read_at_selection(self, now: PatientSnapshot) -> tuple[Bools, Bools]:
        """Whose long-term outcome, and whose short-term one: those of each group's first."""
        long = now.known(self.name) & _among_first(now, self.look)
        short = now.known(SHORT_TERM)
        return long, short if self.look.pause else short & _among_first(now, self.short)

    def paired(self, now: Snapshot) -> Paired:
        if not isinstance(now, PatientSnapshot):
            return self._paired_sums(now)
        (long, short), patients = self.read_at_selection(now), now.patients

        def totals(of: PatientSnapshot, endpoint: Endpoint, among: Bools) -> Totals:
            return Totals(*Means.of(endpoint, of.where(among), of.arms).sums)

        products, both, early = None, long & short, self.short.endpoint
        if not self.sigma:
            y, x = patients.courses[self.name], patients.courses[SHORT_TERM]
            product = {self.name: Course((y.value - y.origin) * (x.value - x.origin), y.observed)}
            multiplied = replace(now, patients=replace(patients, courses=product))
            products = totals(multiplied, self, both).total
        alone = totals(now, self, long), totals(now, early, short)
        return Paired(*alone, totals(now, self, both), totals(now, early, both), products)

    def _paired_sums(self, now: Snapshot) -> Paired:
        """No outcome is lost, so all who have the long-term one have both."""
        assert isinstance(now, SumSnapshot | StageSnapshot)
        assert now.first
        parts = now.first[self.name], now.first[SHORT_TERM], now.sums(SHORT_TERM)
        long, both, short = (Totals(*sums[:, None]) for sums in parts)
        if isinstance(now, StageSnapshot):  # one trial's sizes serve for all
            long, both, short = (
                one._replace(size=one.size[..., :1]) for one in (long, both, short)
            )
        return Paired(long, short, long, both)

    def stage_one(self, selection: Snapshot, later: Snapshot) -> Snapshot:
        """At a later look: the patients whose outcomes the selection has read."""
        if self.look.pause:
            return later.cohort(selection)
        assert isinstance(selection, PatientSnapshot)
        assert isinstance(later, PatientSnapshot)
        return later.where(np.logical_or(*self.read_at_selection(selection)))

    def sentence(self) -> str:
        return (
            f"It also waits for {self.short.count} short-term outcomes per arm. By double "
            f"regression, at the {'assumed' if self.sigma else 'planned'} correlation of "
            f"{self.rho:g}, they are together as precise as {self.effective_size():.1f} long-term "
            "outcomes."
        )


def _among_first(now: PatientSnapshot, timing: Timing) -> Bools:
    """By trial and patient: up to the one who completes the count of the patient's group."""
    patients = now.patients
    counts: Ints = timing.by_group(np.ones_like(now.arms))
    alone = np.eye(len(counts), dtype=bool)[..., None].repeat(patients.trials, axis=2)
    ends = [
        patients.patients_needed(timing.endpoint.name, count, group, now.included)
        for count, group in zip(counts, alone, strict=True)
    ]
    last = np.take_along_axis(np.transpose(ends), patients.group, axis=1)
    return np.arange(last.shape[1]) < last
