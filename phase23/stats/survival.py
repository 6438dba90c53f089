"""What to expect of a two-arm survival trial: events over time, and sizes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, exprel, ndtri

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Bools, Floats
from phase23.stats.roots import increasing_root


class Hazards(NamedTuple):
    starts: Floats  # when each period begins, from a patient's entry
    rates: Floats  # by arm, the control first, and period
    dropout: float


class Enrolment(NamedTuple):
    accrual: Accrual
    patients: float
    share: float  # of the experimental arm

    @property
    def duration(self) -> float:
        return float(time_to_enrol(self.accrual, self.patients))

    def by(self, time: Floats | float) -> Floats:
        return np.minimum(enrolled_by(self.accrual, time), self.patients)


class EventCurve:
    """The expected events by calendar time.

    A change Δr in the accrual rate at time s adds Δr ∫₀^(t - s) F(u) du events by time t, where
    F is a patient's probability of an event within u. The end of accrual is one such change.
    """

    def __init__(self, enrolment: Enrolment, hazards: Hazards) -> None:
        self.enrolment, self.hazards = enrolment, hazards
        accrual, end = enrolment.accrual, enrolment.duration
        used = accrual.starts < end
        self._changes = np.append(accrual.starts[used], end)
        self._steps = np.diff(accrual.rates[used], prepend=0, append=0)
        self._widths = np.diff(hazards.starts, append=np.inf)
        self._exit = hazards.rates + hazards.dropout
        passed = np.cumsum(self._exit[:, :-1] * self._widths[:-1], axis=1)
        reaching = np.exp(-np.hstack([np.zeros((2, 1)), passed]))
        shares = np.array([[1 - enrolment.share], [enrolment.share]])
        self._weights = shares * reaching * hazards.rates / np.maximum(self._exit, 1e-300)

    def by_arm_and_period(self, time: float) -> Floats:
        since = np.maximum((time - self._changes)[:, None, None] - self.hazards.starts, 0)
        within = np.minimum(since, self._widths)
        decay = -self._exit * within
        integral = within * (1 - exprel(decay)) - (since - within) * np.expm1(decay)
        return self._weights * (self._steps @ integral.swapaxes(0, 1))

    def total(self, time: float) -> float:
        return float(self.by_arm_and_period(time).sum())

    def time_of(self, events: float, limit: float = math.inf) -> float:
        """When this many events are expected; `limit` if not by then."""
        duration = self.enrolment.duration
        horizon = min(limit, 1e9 * duration)  # beyond it, rounding would swamp the sum
        if self.total(horizon) <= events * (1 + 1e-6):
            return limit

        def time_at(log_time: float) -> float:
            return math.exp(min(log_time, math.log(horizon)))

        def excess(log_time: float) -> float:
            return math.log(max(self.total(time_at(log_time)) / events, 1e-300))

        return time_at(increasing_root(excess, math.log(min(duration, horizon)), 1.5, 1e-8))

    def shortfall(self, events: float, limit: float) -> float:
        """The binomial probability of fewer than this many events by `limit`."""
        patients = self.enrolment.patients
        if events >= patients + 1:
            return 1.0
        chance = min(max(self.total(limit) / patients, 0), 1)
        return float(betainc(patients - events + 1, events, 1 - chance))


def fixed_drift(alpha: float, beta: float) -> float:
    """The mean of Z at which a single test of size alpha has power 1 - beta."""
    return -float(ndtri(alpha) + ndtri(beta))


def schoenfeld_events(hazard_ratio: float, share: float, alpha: float, beta: float) -> float:
    """(z_α + z_β)² / (q (1 - q) ln² HR), with the share q on the experimental arm."""
    return (fixed_drift(alpha, beta) / math.log(hazard_ratio)) ** 2 / (share * (1 - share))


def lachin_foulkes_patients(
    enrolment: Enrolment,
    hazards: Hazards,
    hazard_ratio: float,
    follow_up: float,
    errors: tuple[float, float],
) -> float:
    """(z_α σ₀ + z_β σ₁)² / ln² HR for `errors` (α, β). Only the shape of enrolment matters.

    σ² = 1/e₀ + 1/e₁, from the events on each arm for one patient enrolled: under `hazards` for
    σ₁, and under their average over the arms for σ₀ (Lachin and Foulkes, 1986).
    """
    shares = np.array([1 - enrolment.share, enrolment.share])
    pooled = hazards._replace(rates=np.tile(shares @ hazards.rates, (2, 1)))
    end = enrolment.duration + follow_up
    total = 0.0
    for error, model in zip(errors, (pooled, hazards), strict=True):
        events = EventCurve(enrolment, model).by_arm_and_period(end).sum(axis=1)
        total -= ndtri(error) * math.sqrt(np.sum(enrolment.patients / np.maximum(events, 1e-100)))
    return float(total / math.log(hazard_ratio)) ** 2


def period_totals(time: Floats, event: Bools, starts: Floats) -> tuple[Floats, Floats]:
    """Events and time at risk in each period. An event on a border falls in the earlier one."""
    period = np.maximum(starts.searchsorted(time[event]) - 1, 0)
    exposure = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf)).sum(axis=0)
    return np.bincount(period, minlength=len(starts)).astype(float), exposure
