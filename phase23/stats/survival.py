"""What to expect of a two-arm survival trial: events over time, and sizes."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, exprel, ndtri

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Bools, Floats
from phase23.stats.curves import SurvivalCurve
from phase23.stats.roots import increasing_root

# A period of accrual shorter than this share of the time since is taken as a single moment.
_MOMENT = 1e-5
_GROWTH = 1.5  # events grow roughly as this power of time
# Shares of a look's time, at which the mean of the log-rank statistic is summed.
_FOLLOW_UP_GRID = np.append(0, np.geomspace(1e-6, 1, 500))


class PiecewiseHazards(NamedTuple):
    starts: Floats  # when each period begins, from a patient's entry
    rates: Floats  # by arm, the control first, and period
    dropout: Floats | float  # by arm, or on both

    @classmethod
    def of(cls, curves: Sequence[SurvivalCurve], dropout: Floats) -> "PiecewiseHazards":
        """Two curves as many short periods, at whose ends their survival is exact."""
        starts = np.union1d(*(curve.landmarks() for curve in curves))
        starts = starts[np.diff(starts, prepend=-1) > 1e-9 * starts]
        ends = np.append(starts, 2 * starts[-1] + 1e-300)
        falls = np.array([-np.diff(curve.log_survival(ends)) for curve in curves])
        return cls(starts, np.maximum(falls, 0) / np.diff(ends), dropout)


class PlannedEnrolment(NamedTuple):
    """Of two arms, in expected patients."""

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

    A period of accrual from a to b at the rate r adds r ∫ F(u) du events by time t, over u from
    t - b to t - a, where F is a patient's probability of an event within u.
    """

    def __init__(self, enrolment: PlannedEnrolment, hazards: PiecewiseHazards) -> None:
        self.enrolment, self.hazards = enrolment, hazards
        accrual, end = enrolment.accrual, enrolment.duration
        used = accrual.starts < end
        self._changes, self._rates = np.append(accrual.starts[used], end), accrual.rates[used]
        self._steps = np.diff(self._rates, prepend=0, append=0)
        self._shortest = float(np.diff(self._changes).min(initial=math.inf))
        self._widths = np.diff(hazards.starts, append=np.inf)
        self._exit = hazards.rates + np.reshape(hazards.dropout, (-1, 1))
        passed = np.cumsum(self._exit[:, :-1] * self._widths[:-1], axis=1)
        shares = np.array([[1 - enrolment.share], [enrolment.share]])
        self._reaching = shares * np.exp(-np.hstack([np.zeros((2, 1)), passed]))
        self._weights = self._reaching * hazards.rates / np.maximum(self._exit, 1e-300)

    def by_arm_and_period(self, time: float) -> Floats:
        since = np.maximum((time - self._changes)[:, None, None] - self.hazards.starts, 0)
        within = np.minimum(since, self._widths)
        decay = -self._exit * within
        fallen = np.expm1(decay)
        integral = within * (1 - exprel(decay)) - (since - within) * fallen
        if self._shortest > _MOMENT * time:
            return self._weights * (self._steps @ integral.swapaxes(0, 1))
        # Over a moment, the difference of two integrals would lose its digits.
        lengths = np.diff(self._changes)[:, None, None]
        is_moment = lengths < _MOMENT * (time - self._changes[1:, None, None])
        trapezoid = -lengths * (fallen[:-1] + fallen[1:]) / 2
        by_period = np.where(is_moment, trapezoid, -np.diff(integral, axis=0))
        return self._weights * (self._rates @ by_period.swapaxes(0, 1))

    def total(self, time: float) -> float:
        return float(self.by_arm_and_period(time).sum())

    def time_of(self, events: float, limit: float = math.inf) -> float:
        """When this many events are expected; `limit` if not by then."""
        return float(self.times_of(np.array([events]), limit)[0])

    def times_of(self, events: Floats, limit: float = math.inf) -> Floats:
        """`time_of`, for increasing counts."""
        horizon = min(limit, self._horizon)
        times, most = np.full(len(events), limit), self.total(horizon)
        start = min(max(self.enrolment.duration, 1e-9), horizon)
        for look in np.flatnonzero(events * (1 + 1e-6) < most)[::-1].tolist():
            times[look] = self._solve_time(events[look], start, horizon)
            start = times[look] * (events[look - 1] / events[look]) ** (1 / _GROWTH)
        return times

    def _solve_time(self, events: float, start: float, horizon: float) -> float:
        def time_at(log_time: float) -> float:
            return math.exp(min(log_time, math.log(horizon)))

        def excess(log_time: float) -> float:
            return math.log(max(self.total(time_at(log_time)) / events, 1e-300))

        return time_at(increasing_root(excess, math.log(start), _GROWTH, 1e-7))

    @cached_property
    def _horizon(self) -> float:
        """A time by which all the events that will ever come are in."""
        slowest = self._exit[:, -1].min(where=self._exit[:, -1] > 1e-100, initial=math.inf)
        return float(self.enrolment.duration + self.hazards.starts[-1] + 50 / slowest)

    @property
    def eventual(self) -> float:
        return self.total(self._horizon)

    def logrank_mean(self, time: float, margin: float = 1) -> float:
        """The expected score over the root of its expected variance, as the risk sets change.

        Schoenfeld's formula is its limit for small effects.
        """
        score, variance = self.logrank_moments(time, margin)
        return score / math.sqrt(variance) if variance > 0 else 0.0

    def logrank_moments(self, time: float, margin: float = 1) -> tuple[float, float]:
        """Those two, which add up over strata."""
        starts = self.hazards.starts
        edges = np.union1d(min(time, self._horizon) * _FOLLOW_UP_GRID, starts[starts < time])
        middle = (edges[:-1] + edges[1:]) / 2
        period = starts.searchsorted(middle) - 1
        staying = np.exp(-self._exit[:, period] * (middle - starts[period]))
        at_risk = self.enrolment.by(time - middle) * self._reaching[:, period] * staying
        events = at_risk * self.hazards.rates[:, period] * np.diff(edges)
        share = margin * at_risk[1] / np.maximum(at_risk[0] + margin * at_risk[1], 1e-300)
        variance = float(events.sum(axis=0) @ (share * (1 - share)))
        score = float(events.sum(axis=0) @ share - events[1].sum())
        return score, variance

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


def single_test_factor(alpha: float, beta: float, spread: float) -> float:
    """On the drift of a Z whose standard deviation is `spread`, for one of 1 to need its size.

    A single test needs (z_α σ₀ + z_β σ₁)² / θ² (Farrington and Manning, 1990).
    """
    needed = -float(ndtri(alpha) + spread * ndtri(beta))
    return fixed_drift(alpha, beta) / max(needed, 1e-6)  # a power below a half may need nobody


def lachin_foulkes_patients(
    enrolment: PlannedEnrolment,
    hazards: PiecewiseHazards,
    hazard_ratio: float,
    follow_up: float,
    errors: tuple[float, float],
    margin: float = 1,
) -> float:
    """(z_α σ₀ + z_β σ₁)² / ln² HR for `errors` (α, β). Only the shape of enrolment matters.

    σ² = 1/e₀ + 1/e₁, from the events on each arm for one patient enrolled: under `hazards` for
    σ₁, and under their average over the arms for σ₀ (Lachin and Foulkes, 1986). With a
    margin, HR is relative to it, and the null's hazards have that average and the margin's ratio.
    """
    shares = np.array([1 - enrolment.share, enrolment.share])
    null = np.array([1, margin])
    pooled = hazards._replace(rates=np.outer(null / (shares @ null), shares @ hazards.rates))
    end = enrolment.duration + follow_up
    total = 0.0
    for error, model in zip(errors, (pooled, hazards), strict=True):
        events = EventCurve(enrolment, model).by_arm_and_period(end).sum(axis=1)
        total -= ndtri(error) * math.sqrt(np.sum(enrolment.patients / np.maximum(events, 1e-100)))
    return float(total / math.log(hazard_ratio / margin)) ** 2


def period_totals(time: Floats, event: Bools, starts: Floats) -> tuple[Floats, Floats]:
    """Events and time at risk in each period. An event on a border falls in the earlier one."""
    period = np.maximum(starts.searchsorted(time[event]) - 1, 0)
    exposure = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf)).sum(axis=0)
    return np.bincount(period, minlength=len(starts)).astype(float), exposure
