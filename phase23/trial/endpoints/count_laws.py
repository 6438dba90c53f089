"""Recurrent events: their truth, and what becomes of simulated and of real patients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import gammainccinv, gammaincinv, ndtr

from phase23.protocol.fields import Model
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints.law import Course, Law

if TYPE_CHECKING:
    from phase23.trial.samplers.kernels.episodes import Episodes
    from phase23.trial.samplers.population import Courses, Keys

_REACH, _STEPS = 7.0, 128  # the table of frailties spans normals up to this, in steps to a unit
_IF_MISSING = "That is for a count. A binary endpoint takes its rate alone, without braces"


class EventRate(Model):
    rate: Annotated[float, Field(ge=1e-12)]
    """The mean number of events in a unit of time."""
    dispersion: Annotated[float, Field(ge=0, le=50, json_schema_extra={"if_missing": _IF_MISSING})]
    """A count with the mean μ has the variance μ + dispersion μ²."""


class Seen(NamedTuple):
    """By trial and patient; 0 for those who are not counted."""

    events: Floats
    exposure: Floats


@dataclass(frozen=True, kw_only=True)
class EventCourse(Course, ABC):
    """`value` is the count over the whole `exposure`, and `observed` marks those who finish."""

    exposure: Floats

    @abstractmethod
    def seen_by(self, entry: Floats, included: Bools, cut: Floats) -> Seen: ...

    @abstractmethod
    def date_of(self, entry: Floats, counted: Bools, events: Ints) -> Floats:
        """When the `counted` patients have had so many; infinite if they never do."""

    @abstractmethod
    def times(self) -> Floats:
        """Of each patient's events, from entry, along a last axis that is filled up with NaN."""

    def is_undated(self, entry: Floats, cut: Floats | None = None) -> bool:
        """Whether events have no dates; or with a cut, may lie on either side of it."""
        return False


@dataclass(frozen=True, kw_only=True)
class DrawnEvents(EventCourse):
    keys: "Keys"  # each patient's own

    @property
    def _episodes(self) -> "Episodes":
        from phase23.trial.samplers.kernels.episodes import Episodes

        return Episodes(self.value, self.exposure, self.keys)

    def seen_by(self, entry: Floats, included: Bools, cut: Floats) -> Seen:
        from phase23.trial.samplers.kernels.episodes import seen_by

        return Seen(*seen_by(self._episodes, entry, included, cut))

    def date_of(self, entry: Floats, counted: Bools, events: Ints) -> Floats:
        from phase23.trial.samplers.kernels.episodes import episode_dates

        return episode_dates(self._episodes, entry, counted & (entry < np.inf), events)

    def times(self) -> Floats:
        from phase23.trial.samplers.kernels.episodes import episode_times

        return np.sort(episode_times(self._episodes, int(self.value.max(initial=0))))


@dataclass(frozen=True, kw_only=True)
class RecordedEvents(EventCourse):
    """A real trial's. An event without a date is taken to come at the end of its exposure."""

    dated: Floats  # as `times`

    @cached_property
    def _undated(self) -> Floats:
        return self.value - np.count_nonzero(~np.isnan(self.dated), axis=-1)

    def is_undated(self, entry: Floats, cut: Floats | None = None) -> bool:
        spans = True if cut is None else (entry < cut) & (cut < entry + self.exposure)
        return bool(np.any(spans & (self._undated > 0)))

    def seen_by(self, entry: Floats, included: Bools, cut: Floats) -> Seen:
        is_over = entry + self.exposure <= cut
        count = np.count_nonzero(entry[..., None] + self.dated <= cut, axis=-1)
        return Seen(
            np.where(included, np.where(is_over, self.value, count), 0),
            np.where(included, np.where(is_over, self.exposure, cut - entry), 0),
        )

    def date_of(self, entry: Floats, counted: Bools, events: Ints) -> Floats:
        dated = (entry[..., None] + self.dated)[counted]
        others = (entry + self.exposure)[counted].repeat(self._undated[counted].astype(int))
        dates = np.sort(np.hstack([dated[~np.isnan(dated)], others, np.inf]))
        return dates.take(events - 1, mode="clip")

    def times(self) -> Floats:
        return self.dated


@lru_cache(maxsize=64)
def _frailties(dispersion: float) -> Floats:
    """The quantiles of a gamma law with the mean 1, at the steps of a standard normal."""
    z = np.linspace(-_REACH, _REACH, round(2 * _REACH * _STEPS) + 1)
    if dispersion < 1e-8:
        return np.ones(len(z))
    shape = 1 / dispersion
    return dispersion * np.where(z < 0, gammaincinv(shape, ndtr(z)), gammainccinv(shape, ndtr(-z)))


@dataclass(frozen=True)
class PoissonGamma(Law):
    """A patient's noise gives the frailty, by which the rate is multiplied."""

    rates: Floats
    dispersions: Floats
    exposure: float

    @cached_property
    def _table(self) -> Floats:
        return self.rates[:, None] * np.array(list(map(_frailties, self.dispersions.tolist())))

    def values(self, cell: Ints, noise: Floats) -> Floats:
        raise NotImplementedError("A count takes more noise than the frailty's.")

    def course(self, courses: "Courses", name: str) -> DrawnEvents:
        from phase23.trial.samplers.kernels.episodes import draw_episodes

        noise = courses.noise
        exposure = np.minimum(courses.lost_at, float(self.exposure)) * courses.is_recorded(name)
        count, keys = draw_episodes(
            noise.further_keys(name),
            courses.cell,
            noise.by_endpoint[name],
            exposure,
            self._table,
            _REACH,
        )
        return DrawnEvents(count, exposure == self.exposure, exposure=exposure, keys=keys)
