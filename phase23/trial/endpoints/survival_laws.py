"""How a spec gives the law of a time to an event, and how such times are drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from phase23.protocol.fields import Increasing, Model, Positive, PositiveDuration
from phase23.stats.arrays import Floats, Ints
from phase23.stats.curves import SurvivalCurve
from phase23.trial.dropout import Hazard
from phase23.trial.endpoints.endpoint import Course, Law

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Courses

Changes = Annotated[list[PositiveDuration], Increasing, Field(max_length=100)]
Mixture = Sequence[tuple[float, SurvivalCurve]]  # curves with their shares of the patients


class Survival(Model):
    median: Annotated[PositiveDuration, Field(ge=1e-9, le=1e9)] | None = None
    """Of the patients who are not cured."""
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
        if (self.median is None) == (self.hazard is None):
            raise ValueError("give one of `median` and `hazard`")
        if self.hazard is not None and self.shape != 1:
            raise ValueError("`shape` goes with `median`")
        if isinstance(self.hazard, list) and len(self.hazard) != len(self.changes) + 1:
            raise ValueError("`changes` needs one time less than `hazard` has values")
        return self

    def curve(self) -> SurvivalCurve:
        if self.median is None:
            return SurvivalCurve.with_hazards(self.hazard or 0, self.changes, self.cure)
        return SurvivalCurve.with_median(self.median, self.shape, self.cure)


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


@dataclass(frozen=True)
class SurvivalLaw(Law):
    takes_exponential_noise = True

    curves: Sequence[SurvivalCurve]  # with `given`: those without a response, then those with one
    given: str | None = None  # the binary endpoint on which survival depends
    ends_with: str | None = None  # the survival endpoint whose event is an event of this one too

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """Times to the event; infinite if it never comes."""
        from phase23.trial.samplers.kernels.draws import exponential_times, survival_times

        if all(curve.is_exponential for curve in self.curves):
            with np.errstate(divide="ignore"):
                means = 1 / np.array([curve.rates[0] for curve in self.curves])
            return exponential_times(noise, cell, means)
        periods = max(len(curve.starts) for curve in self.curves)
        table = np.full((len(self.curves), 3, periods), np.inf)
        for rows, curve in zip(table, self.curves, strict=True):
            rows[:, : len(curve.starts)] = curve.accumulated, curve.knots, curve.rates
        shapes, cures = np.array([(one.shape, one.cure) for one in self.curves], float).T.copy()
        return survival_times(noise, cell, table, shapes, cures)

    def course(self, courses: "Courses", name: str) -> Course:
        from phase23.trial.samplers.kernels.draws import censor

        time = self._uncensored(courses, name)
        if courses.mean_stays is None:
            return Course(time, time < np.inf)
        return Course(time, censor(time, courses.noise.dropout, courses.group, courses.mean_stays))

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


def log_hazard_ratio(control: Mixture, arm: Mixture) -> tuple[float, bool]:
    """And whether it is constant. If not, the log odds that the arm's event comes first."""
    times = np.unique(np.concatenate([curve.landmarks() for _, curve in (*control, *arm)]))
    alive = np.array(
        [sum(share * one.survival(times) for share, one in each) for each in (control, arm)]
    )
    telling = ((alive > 1e-4) & (alive < 1 - 1e-4)).all(axis=0)
    ratios = np.log(alive[1, telling]) / np.log(alive[0, telling])
    if len(ratios) and np.ptp(ratios) < 1e-9 * ratios[0]:
        return math.log(ratios[len(ratios) // 2]), True
    first = (-np.diff(alive) * (alive[::-1, 1:] + alive[::-1, :-1])).sum(axis=1) + 1e-300
    return math.log(first[1] / first[0]), False


def exponential_medians(laws: Sequence[object]) -> list[float]:
    """Their medians, if all are exponential survival with a stated median; or else none."""
    plain = [law for law in laws if isinstance(law, Survival) and law.shape == 1 and not law.cure]
    medians = [law.median for law in plain if law.median]
    return medians if len(medians) == len(laws) else []
