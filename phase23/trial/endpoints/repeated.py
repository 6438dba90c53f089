"""A normally distributed score at several visits."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import Field

from phase23.protocol.data import Column
from phase23.protocol.fields import Model, PositiveDuration
from phase23.protocol.spec import Problem
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.mixed_model import visit_parts
from phase23.trial.endpoints.covariates import latent_share
from phase23.trial.endpoints.endpoint import Endpoint, Measure, Pooled, Value
from phase23.trial.endpoints.law import Course
from phase23.trial.endpoints.repeated_laws import VisitCourse, VisitLaw, VisitMeans, Visits
from phase23.trial.endpoints.truth_model import Lag, Spread
from phase23.trial.parts import Part
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.mixed import MixedModel

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.scenario import Scenario
    from phase23.trial.snapshot import Snapshot

_MOST_VISITS = 24
_FEW_OUTCOMES = 40  # below which an estimated covariance is far from the true one


class RepeatedKeys(Model):
    visits: Annotated[list[PositiveDuration], Field(max_length=_MOST_VISITS)] = []
    """The times after entry at which a repeated endpoint is measured."""
    contrast: Literal["last", "slope"] = "last"
    """The difference at the last visit, or the least-squares slope of the differences by visit."""


@dataclass(frozen=True)
class Repeated(Endpoint):
    """Its outcome, for a look's count, is the last visit."""

    kind = "repeated"
    Keys = RepeatedKeys
    control_forms = (Visits,)
    effect_forms = (Value, VisitMeans)
    control_words = "its law by visit, as in {means: [0, 1], sigma: 2, correlation: 0.5}"
    default_statistic = MixedModel
    measures = {"difference": Measure("estimate", Value)}
    noun = "mean"
    pooled_words = "covariance of the visits"
    is_seen_under_way = has_normal_theory = True

    visits: tuple[float, ...] = ()
    contrast: str = "last"

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        delay = max(keys.visits, default=0) if has_clock else 0
        common = super().of(name, keys, has_clock)
        return replace(common, visits=tuple(keys.visits), contrast=keys.contrast, delay=delay)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        digits = {f"{time:g}".replace(".", "") for time in self.visits}
        if len(self.visits) < 2:
            message = "give two or more times after entry, as in [4, 12]; one alone is `normal`"
            yield Problem(("visits",), message)
        elif any(later <= earlier for earlier, later in pairwise(self.visits)):
            yield Problem(("visits",), "list them in order, each later than the one before")
        elif len(digits) < len(self.visits):
            message = "two of them have the same digits, and so one header in a data file"
            yield Problem(("visits",), f"{message}; use another `time_unit`")

    @property
    def due(self) -> Floats:
        """From entry. Without a clock, all visits are known at once."""
        return np.array(self.visits, float) if self.delay else np.zeros(len(self.visits))

    @property
    def weights(self) -> Floats:
        """Of the differences by visit, in the contrast."""
        if self.contrast == "last":
            return np.eye(len(self.visits))[-1]
        centred = np.array(self.visits) - np.mean(self.visits)
        return centred / (centred @ centred)

    # Data

    def columns(self) -> list[Column]:
        return [
            Column(header, "number", pending=True, delay=due, endpoint=self.name, visit=time)
            for time, due in zip(self.visits, self.due.tolist(), strict=True)
            for header in [f"{self.name}_{time:g}"]
        ]

    def read(self, columns: Mapping[str, Floats]) -> VisitCourse:
        values = np.stack([columns[one.name] for one in self.columns()], axis=-1)
        seen = ~np.isnan(values)
        attended = _last_visit(seen)
        return VisitCourse(
            values[..., -1],
            seen[..., -1],
            float(values[seen][0]) if seen.any() else 0.0,
            by_visit=values,
            attended=attended,
            has_gaps=bool(seen.sum() < attended.sum()),
        )

    def written(self, course: Course, entry: Floats, at: float) -> dict[str, Array]:
        assert isinstance(course, VisitCourse)
        is_attended = np.arange(len(self.visits)) < course.attended[:, None]
        values = np.where(is_attended & (entry[:, None] + self.due <= at), course.by_visit, np.nan)
        return {column.name: own for column, own in zip(self.columns(), values.T, strict=True)}

    def wait(self, course: Course) -> float:
        return self.delay

    def last_seen(self, course: Course) -> Floats:
        assert isinstance(course, VisitCourse)
        return np.append(0, self.due)[course.attended]

    def course_of(self, snapshot: "PatientSnapshot") -> VisitCourse:
        course = snapshot.patients.courses[self.name]
        assert isinstance(course, VisitCourse)
        return course

    def visits_seen(self, snapshot: "PatientSnapshot") -> Ints:
        """By trial and patient: the visits that have come, with any gaps among them."""
        from phase23.trial.samplers.kernels.visits import visits_seen

        entry, course = snapshot.patients.entry, self.course_of(snapshot)
        seen = visits_seen(entry, course.attended, snapshot.included, self.due, snapshot.cut)
        if not course.has_gaps:
            return seen
        # A missed visit is a gap only once a later one has come.
        has_come = np.arange(len(self.visits)) < seen[..., None]
        return _last_visit(has_come & ~np.isnan(course.by_visit))

    def worth(self, snapshot: "Snapshot") -> Floats | Ints:
        outcomes, fit = super().worth(snapshot), snapshot.compare(self.name)
        assert isinstance(fit, MixedModel)
        seen, ended = self.by_visit(cast("PatientSnapshot", snapshot))
        found = _worth(fit.visit_parts, seen[:, :1] + seen[:, 1:], ended[:, :1] + ended[:, 1:])
        return np.where(fit.has_data, found.round(6), outcomes)

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        """Patients are taken to go on dropping out as they have."""
        parts = MixedModel.of(self, blinded, blinded.arms).visit_parts[:, 0]
        sd = np.sqrt(_variance_of_outcome(parts, np.maximum(self.by_visit(blinded)[1][:, 0], 1)))
        spread = sd * (1 + allocation) / allocation**0.5
        return Pooled(spread, spread, {"standard deviation": np.sqrt(parts.sum(axis=0))})

    def by_visit(self, snapshot: "PatientSnapshot") -> tuple[Ints, Ints]:
        """By visit, group and trial: all who have it, and those of them whose last visit is due."""
        from phase23.trial.samplers.kernels.visits import visit_counts

        patients, seen = snapshot.patients, self.visits_seen(snapshot)
        # In a file without dates, whoever lacks the last visit is taken to be under way.
        date = np.nan_to_num(snapshot.date, posinf=-math.inf) if self.delay else snapshot.at
        is_over = patients.entry + self.delay <= (date + patients.tolerance)[:, None]
        is_over |= seen == len(self.visits)
        found = visit_counts(patients.group, seen, is_over, patients.arms + 1, len(self.visits))
        return found.sum(axis=0), found[1]

    # The truth

    def _control(self, scenario: "Scenario", part: Part) -> Visits:
        control = scenario.truth.control_of(self.name, part)
        assert isinstance(control, Visits)
        return control

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        control, key = scenario.truth.control_of(self.name, part), ("control", self.name)
        if isinstance(control, Visits):
            yield from control.problems(key, len(self.visits))
        else:
            yield Problem(key, f"a repeated endpoint needs {self.control_words}")
        key = ("experimental", self.name)
        for given in scenario.given_effects(self.name, part):
            if isinstance(given, VisitMeans):
                yield from given.problems(key, len(self.visits))
            elif not isinstance(given, float | int):
                message = "each arm needs its difference at the last visit, or {means: [...]}"
                yield Problem(key, message)

    def value_of(self, scenario: "Scenario", group: int, part: Part) -> float | VisitMeans:
        return scenario.truth.effect_of(self.name, group, part) or 0.0

    def _differences(self, scenario: "Scenario", value: float | VisitMeans, part: Part) -> Floats:
        """From the control, by visit."""
        if isinstance(value, VisitMeans):
            return np.subtract(value.means, self._control(scenario, part).means)
        return value * np.array(self.visits) / self.visits[-1]

    def _means(self, scenario: "Scenario", group: int, part: Part) -> Floats:
        differences = self._differences(scenario, self.value_of(scenario, group, part), part)
        return self._control(scenario, part).means + differences

    def law(self, scenario: "Scenario") -> VisitLaw:
        means = [self._means(scenario, *cell) for cell in scenario.cells]
        covariances = [self._control(scenario, part).covariance for _, part in scenario.cells]
        return VisitLaw(np.array(means), np.array(covariances), self.due)

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        differences = self._differences(scenario, self.value_of(scenario, arm, part), part)
        return self.effect_of(float(self.weights @ differences)), True

    def lag(self, scenario: "Scenario", group: int) -> Lag:
        return Lag(self.due[-1:], self._attending(scenario, group)[-1:])

    def _attending(self, scenario: "Scenario", group: int) -> Floats:
        """The chance of each visit."""
        staying = [scenario.dropouts.staying(group, time) for time in self.due.tolist()]
        return np.array(staying) * (1 - scenario.missing[group])

    def _parts(self, scenario: "Scenario", part: Part) -> Floats:
        """As `visit_parts`, given the covariates, which act through the last visit."""
        whole = self._control(scenario, part).covariance
        explained = latent_share(self, scenario, part) * np.outer(whole[-1], whole[-1])
        return visit_parts(whole - explained / whole[-1, -1], self.weights)

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        """With nobody under way. The early visits of those who drop out count."""
        control, own = self._attending(scenario, 0), allocation * self._attending(scenario, arm)
        sizes = np.maximum([control, own], TINY)
        sd = math.sqrt(self._parts(scenario, part) @ (1 / sizes).sum(axis=0) * sizes[:, -1].sum())
        return Spread(sd, sd)

    def planned_worth(self, scenario: "Scenario", seen: Callable[[Lag], float]) -> float:
        chances = self._attending(scenario, 0)
        by_visit = np.array(
            [seen(Lag(*one)) for one in np.stack([self.due, chances], 1)[..., None]]
        )
        parts = sum(share * self._parts(scenario, part) for part, share in scenario.shares.items())
        return float(_worth(np.asarray(parts), by_visit, chances))

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        if counts[:2].sum() >= _FEW_OUTCOMES:
            return None
        return (
            f"with under {_FEW_OUTCOMES} patients at the last visit, its variance is far from known"
        )

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        label = f"mean of {self.name} by visit on"
        for part, where in scenario.control_parts(self.name).items():
            control = self._control(scenario, part)
            yield Assumption(f"{label} control{where}", control.means)
            yield Assumption(f"standard deviation of {self.name}{where}", control.sigma)
            correlation = control.correlation_words
            yield Assumption(f"correlation of the visits of {self.name}{where}", correlation)

        def means(scenario: "Scenario", group: int, part: Part) -> list[float]:
            return list(self._means(scenario, group, part).tolist())

        for group, arm in enumerate(arms, 1):
            for part, where in scenario.arm_parts(self.name, means).items():
                yield Assumption(f"{label} {arm}{where}", means(scenario, group, part))

    # Other effects than a scenario's

    @property
    def _span(self) -> float:
        """The difference at the last visit that gives a contrast of 1."""
        return self.visits[-1] if self.contrast == "slope" else 1

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return (self.margin or 0) * self._span

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        sd = math.sqrt(self.weights @ self._control(scenario, part).covariance @ self.weights)
        return self.beyond(self.null_value(scenario, part), self.sign, sd * self._span)

    def scaled(self, scenario: "Scenario", arm: int, part: Part, multiple: float) -> Any:
        if not isinstance(value := self.value_of(scenario, arm, part), VisitMeans):
            return super().scaled(scenario, arm, part, multiple)
        edge = self._differences(scenario, self.null_value(scenario, part), part)
        null = self._control(scenario, part).means + edge
        return VisitMeans(means=(null + multiple * (value.means - null)).tolist())

    # Words

    @property
    def scale_words(self) -> str:
        return "difference in slopes" if self.contrast == "slope" else "difference"

    def kind_words(self, time_unit: str | None) -> str:
        times = f"{and_list(f'{time:g}' for time in self.visits)} {time_unit or ''}".rstrip()
        return f"normal, measured at {times} after entry"

    @property
    def statistic_words(self) -> str:
        tested = "the difference at the last visit"
        if self.contrast == "slope":
            tested = "the least-squares slope of the differences by visit"
        return f"{super().statistic_words}, for {tested}"


def _last_visit(is_seen: Bools) -> Ints:
    """Counted from 1. Visits are the last axis."""
    return np.asarray((is_seen * np.arange(1, is_seen.shape[-1] + 1)).max(axis=-1))


def _variance_of_outcome(parts: Floats, attending: Array) -> Floats:
    """That of the contrast times the outcomes, where patients attend the visits in these ratios."""
    return (parts * attending[-1] / np.maximum(attending, TINY)).sum(axis=0)


def _worth(parts: Floats, seen: Array, attending: Array) -> Floats:
    """The outcomes that would be as precise with nobody under way. All go by visit first."""
    now = np.maximum(_variance_of_outcome(parts, seen), TINY)
    return seen[-1] * _variance_of_outcome(parts, attending) / now
