"""How a spec gives the law of a time to an event, and how such times are drawn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from phase23.protocol.fields import Increasing, Model, Positive, PositiveDuration
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import per_time
from phase23.stats.arrays import Floats, Ints
from phase23.stats.curves import SurvivalCurve, landmark_median
from phase23.trial.dropout import Hazard
from phase23.trial.endpoints.law import Course, Law

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Courses

Time = Annotated[PositiveDuration, Field(ge=1e-9, le=1e9)]
EventFree = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
Changes = Annotated[list[PositiveDuration], Increasing, Field(max_length=100)]
Mixture = Sequence[tuple[float, SurvivalCurve]]  # curves with their shares of the patients


class Survival(Model):
    median: Time | None = None
    """Of the patients who are not cured."""
    survival: EventFree | None = None
    """In place of the median: the share of all patients who have had no event by `at`."""
    at: Time | None = None
    shape: Annotated[float, Field(ge=0.1, le=10)] = 1
    """Of a Weibull law; 1 is exponential."""
    hazard: Hazard | list[Hazard] | None = None
    """In place of the median: one hazard, or one for each period."""
    changes: Changes = []
    """The times since entry at which one period gives way to the next."""
    cure: Annotated[float, Field(ge=0, lt=1)] = 0
    """The share of patients who never have the event."""
    ends_with: str | None = None
    """A survival endpoint whose event is an event of this one too, as death is of PFS."""

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        if [self.median, self.hazard, self.survival].count(None) != 2:
            raise ValueError("give one of `median` and `hazard`, or `survival` with `at`")
        if (self.survival is None) != (self.at is None):
            raise ValueError("`survival` and `at` go together, as in {survival: 0.72, at: 36}")
        if self.survival is not None and self.survival <= self.cure:
            raise ValueError("`survival` includes the cured, so it must be above `cure`")
        if self.hazard is not None and self.shape != 1:
            raise ValueError("`shape` goes with `median` or `survival`")
        if isinstance(self.hazard, list) and len(self.hazard) != len(self.changes) + 1:
            raise ValueError("`changes` needs one time less than `hazard` has values")
        return self

    @property
    def uncured_median(self) -> float | None:
        """None where it is given by its hazards."""
        if self.survival and self.at:
            return landmark_median(self.survival, self.at, self.shape, self.cure)
        return self.median

    def curve(self) -> SurvivalCurve:
        if (median := self.uncured_median) is None:
            return SurvivalCurve.with_hazards(self.hazard or 0, self.changes, self.cure)
        return SurvivalCurve.with_median(median, self.shape, self.cure)

    def assumptions(self, name: str, where: str, time_unit: str | None) -> Iterator[Assumption]:
        """`where` is such as " on control"."""
        unit, whose = time_unit or "", f"{name}{where}"
        if self.median:
            uncured = ", among those not cured" if self.cure else ""
            yield Assumption(f"median of {whose}{uncured}", self.median, unit)
        elif self.survival:
            yield Assumption(f"landmark time of {whose}", self.at, unit)
            yield Assumption(f"share with no {name} event by the landmark{where}", self.survival)
        else:
            yield Assumption(f"hazard of {whose}", self.hazard, per_time(time_unit))
        if self.changes:
            yield Assumption(f"start of each period of {whose}", [0, *self.changes], unit)
        yield Assumption(f"Weibull shape of {whose}", self.shape, silent_at=1)
        yield Assumption(f"cure fraction for {whose}", self.cure, silent_at=0)


class SurvivalByResponse(Model):
    given: str
    """The binary endpoint on which survival depends."""
    responders: Survival
    others: Survival
    ends_with: str | None = None


class RatioByPeriod(Model):
    hazard_ratio: Annotated[list[Positive], Field(min_length=1)]
    changes: Changes
    """The times since entry at which one ratio gives way to the next."""

    @model_validator(mode="after")
    def _one_ratio_a_period(self) -> Self:
        if len(self.hazard_ratio) != len(self.changes) + 1:
            raise ValueError("`changes` needs one time less than `hazard_ratio` has values")
        return self


class RatioWithCure(RatioByPeriod):
    """Of an arm with a cured share of its own. The ratios are among the others."""

    cure: float


def event_times(curves: Sequence[SurvivalCurve], cell: Ints, noise: Floats) -> Floats:
    """On each patient's curve, from exponential noise; infinite if the event never comes."""
    from phase23.trial.samplers.kernels.draws import exponential_times, survival_times

    if all(curve.is_exponential for curve in curves):
        with np.errstate(divide="ignore"):
            means = 1 / np.array([curve.rates[0] for curve in curves])
        return exponential_times(noise, cell, means)
    periods = max(len(curve.starts) for curve in curves)
    table = np.full((len(curves), 3, periods), np.inf)
    for rows, curve in zip(table, curves, strict=True):
        rows[:, : len(curve.starts)] = curve.accumulated, curve.knots, curve.rates
    shapes, cures = np.array([(one.shape, one.cure) for one in curves], float).T.copy()
    return survival_times(noise, cell, table, shapes, cures)


@dataclass(frozen=True)
class SurvivalLaw(Law):
    takes_exponential_noise = True

    curves: Sequence[SurvivalCurve]  # with `given`: those without a response, then those with one
    given: str | None = None  # the binary endpoint on which survival depends
    ends_with: str | None = None  # the survival endpoint whose event is an event of this one too

    def values(self, cell: Ints, noise: Floats) -> Floats:
        return event_times(self.curves, cell, noise)

    def course(self, courses: "Courses", name: str) -> Course:
        from phase23.trial.samplers.kernels.draws import censor

        time = self._uncensored(courses, name)
        if isinstance(courses.lost_at, float):
            return Course(time, time < np.inf)
        return Course(time, censor(time, courses.lost_at))

    def _uncensored(self, courses: "Courses", name: str) -> Floats:
        cell = courses.cell
        if self.given:
            cell = cell + courses.cells * (courses[self.given].value == 1)
        times = self.values(cell, courses.noise.by_endpoint[name])
        if self.ends_with is None:
            return times
        later = courses.population.laws[self.ends_with]
        assert isinstance(later, SurvivalLaw), "`truth_problems` sees to it"
        return np.minimum(times, later._uncensored(courses, self.ends_with))


def survival_of(control: Mixture, arm: Mixture) -> Floats:
    """Of each, at times that are dense wherever either has events."""
    times = np.unique(np.concatenate([curve.landmarks() for _, curve in (*control, *arm)]))
    return np.array(
        [sum(share * one.survival(times) for share, one in each) for each in (control, arm)]
    )


def log_hazard_ratio(alive: Floats) -> tuple[float, bool]:
    """And whether it is constant. If not, the log odds that the arm's event comes first."""
    telling = ((alive > 1e-4) & (alive < 1 - 1e-4)).all(axis=0)
    ratios = np.log(alive[1, telling]) / np.log(alive[0, telling])
    if len(ratios) and np.ptp(ratios) < 1e-9 * ratios[0]:
        return math.log(ratios[len(ratios) // 2]), True
    first = (-np.diff(alive) * (alive[::-1, 1:] + alive[::-1, :-1])).sum(axis=1) + 1e-300
    return math.log(first[1] / first[0]), False


def exponential_medians(laws: Sequence[object]) -> list[float]:
    """Their medians, if all are exponential survival with a median or a landmark; or else none."""
    plain = [law for law in laws if isinstance(law, Survival) and law.shape == 1 and not law.cure]
    medians = [median for law in plain if (median := law.uncured_median)]
    return medians if len(medians) == len(laws) else []
