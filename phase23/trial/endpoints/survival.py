"""The time to an event, which may be censored."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from phase23.protocol.data import Column
from phase23.protocol.fields import Positive
from phase23.protocol.spec import Problem, Region, unknown_endpoint
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import time_span
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.curves import SurvivalCurve, competing_curve
from phase23.stats.survival import EventCurve, PiecewiseHazards, PlannedEnrolment
from phase23.trial.endpoints.binary import Binary
from phase23.trial.endpoints.endpoint import Endpoint, Measure, Value
from phase23.trial.endpoints.law import Course
from phase23.trial.endpoints.survival_laws import (
    Mixture,
    RatioByPeriod,
    RatioWithCure,
    Survival,
    SurvivalByResponse,
    SurvivalLaw,
    exponential_medians,
    log_hazard_ratio,
    survival_of,
)
from phase23.trial.endpoints.truth_model import Lag, Spread
from phase23.trial.parts import Part
from phase23.trial.statistics import Comparison, Hazards

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.scenario import Scenario

_USUAL_EFFECT = 0.4  # a log hazard ratio
_LIKELY_MEDIAN = 4  # a hazard ratio above this is more likely a median, given by mistake
_FEW_EVENTS = 8  # on an arm, below which Z is too far from normal
_MOST_EDGES = 10_000  # of the periods in which a lag is tabulated, however many the strata
_LEAST_LEAD = 1e-6  # in survival, beyond rounding
_MOST_MISS = 0.002  # by which tying two survival laws may move the first one's survival


@dataclass(frozen=True)
class TimeToEvent(Endpoint):
    kind = "survival"
    control_forms = (Survival, SurvivalByResponse)
    effect_forms = (Value, list[Positive], RatioByPeriod)
    control_words = "a survival law, such as {median: 12}"
    default_statistic: ClassVar[type[Comparison]] = Hazards
    measures = {"hazard_ratio": Measure("estimate", Positive)}
    scale = "hazard_ratio"
    noun = "hazard"
    benefits = {"longer": -1, "shorter": 1}
    counts_events = has_normal_theory = True

    sign: int = -1

    @classmethod
    def sole(
        cls, benefit: str | None = None, delay: float = 0, margin: float | None = None
    ) -> Self:
        return cls("time", 1 if benefit == "higher" else -1, margin=margin)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if not has_clock:
            yield Problem((), "survival needs a clock: give `trial.accrual`, such as {rate: 20}")
        yield from self.margin_problems()

    def margin_problems(self) -> Iterator[Problem]:
        if self.margin is not None and not 1e-6 <= self.margin <= 1e6:
            yield Problem(("margin",), "expected a hazard ratio, such as 1.3")

    @property
    def varies_more_on_its_margin(self) -> bool:
        return (self.margin or 1) < 1

    # Data

    @property
    def event_column(self) -> str:
        return "event" if self.name == "time" else f"{self.name}_event"

    def columns(self) -> list[Column]:
        label = "" if self.name == "time" else self.name
        time = Column(self.name, "time", event=self.event_column, endpoint=label)
        return [time, Column(self.event_column, "binary", endpoint=label)]

    def read(self, columns: Mapping[str, Floats]) -> Course:
        return Course(columns[self.name], columns[self.event_column] == 1)

    def written(self, course: Course, entry: Floats, at: float) -> dict[str, Array]:
        has_ended = entry + course.value <= at
        return {
            self.name: np.where(has_ended, course.value, at - entry),
            self.event_column: (has_ended & course.observed).astype(float),
        }

    def wait(self, course: Course) -> Floats:
        return course.value

    def last_seen(self, course: Course) -> Floats:
        return course.value

    def counts(self, snapshot: "PatientSnapshot") -> Ints:
        from phase23.trial.samplers.kernels.counts import event_counts

        patients, among = snapshot.patients, snapshot.among
        course = patients.courses[self.name]
        time, event = course.value, course.observed
        counted, groups = event if among is None else event & among, patients.arms + 1
        return event_counts(patients.entry, time, patients.group, counted, snapshot.cut, groups)

    def planned_medians(self, scenarios: Sequence["Scenario"]) -> list[float]:
        return exponential_medians([one.truth.control[self.name] for one in scenarios])

    # The truth

    def given(self, scenario: "Scenario") -> str | None:
        laws = scenario.controls[self.name]
        return next((law.given for law in laws if isinstance(law, SurvivalByResponse)), None)

    def ends_with(self, scenario: "Scenario") -> "TimeToEvent | None":
        later = scenario.endpoints.get(self._ending_name(scenario) or "")
        return later if isinstance(later, TimeToEvent) else None

    def _ending_name(self, scenario: "Scenario") -> str | None:
        laws = scenario.controls[self.name]
        laws = laws + [
            getattr(law, part, None) for law in laws for part in ("responders", "others")
        ]
        return next(filter(None, (getattr(law, "ends_with", None) for law in laws)), None)

    def tied_to(self, scenario: "Scenario") -> Sequence[str]:
        given = self.given(scenario)
        return [given] if given else []

    def curve(self, scenario: "Scenario", group: int, part: Part, responds: bool) -> SurvivalCurve:
        law: Survival = scenario.truth.control_of(self.name, part)
        if isinstance(law, SurvivalByResponse):
            law = law.responders if responds else law.others
        ratio = scenario.truth.effect_of(self.name, group, part)
        if isinstance(ratio, RatioByPeriod):
            curve = law.curve().scaled(ratio.hazard_ratio, ratio.changes)
            return curve._replace(cure=ratio.cure) if isinstance(ratio, RatioWithCure) else curve
        if isinstance(ratio, list):
            return law.curve().scaled(ratio, law.changes)
        return law.curve() if ratio is None else law.curve().scaled(ratio)

    def _curves(self, scenario: "Scenario") -> list[SurvivalCurve]:
        """For every cell without a response, and then for every cell with one."""
        cells = itertools.product((False, True), scenario.cells)
        return [self.curve(scenario, *cell, responds) for responds, cell in cells]

    def _competing(
        self, scenario: "Scenario", later: "TimeToEvent"
    ) -> list[tuple[SurvivalCurve, float]]:
        pairs = zip(self._curves(scenario), later._curves(scenario), strict=True)
        return list(itertools.starmap(competing_curve, pairs))

    def law(self, scenario: "Scenario") -> SurvivalLaw:
        if (later := self.ends_with(scenario)) is None:
            return SurvivalLaw(self._curves(scenario), self.given(scenario))
        curves = [curve for curve, _ in self._competing(scenario, later)]
        return SurvivalLaw(curves, self.given(scenario) or later.given(scenario), later.name)

    def mixture(self, scenario: "Scenario", group: int, shares: Mapping[Part, float]) -> Mixture:
        mixture, given = [], self.given(scenario)
        for part, share in shares.items():
            rate = scenario.endpoints[given].value_of(scenario, group, part) if given else 0
            for responds, chance in ((False, 1 - rate), (True, rate)):
                if chance > 0:
                    mixture.append((share * chance, self.curve(scenario, group, part, responds)))
        return mixture

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        mixtures = (self.mixture(scenario, group, {part: 1}) for group in (0, arm))
        alive = survival_of(*mixtures)
        log_ratio, is_constant = log_hazard_ratio(alive)
        effect = self.sign * log_ratio
        if is_constant or self.statistic.tests_its_estimate or effect > self.null_effect:
            return effect, is_constant
        # The null hypothesis of a weighted test is that survival is at no time better.
        lead = float(np.max(self.sign * (alive[0] ** (self.margin or 1) - alive[1])))
        return self.null_effect + lead if lead > _LEAST_LEAD else effect, False

    def lag(self, scenario: "Scenario", group: int) -> Lag:
        mixture = self.mixture(scenario, group, scenario.shares)
        edges = np.unique(np.concatenate([curve.landmarks() for _, curve in mixture]))
        edges = np.union1d(edges[:: math.ceil(len(edges) / _MOST_EDGES)], edges[-1])
        alive = sum(share * curve.survival(edges) for share, curve in mixture)
        times = (edges[1:] + edges[:-1]) / 2
        return Lag(times, -np.diff(alive) * scenario.dropouts.staying(group, times))

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        """Schoenfeld's."""
        sd = (1 + allocation) / math.sqrt(allocation)
        return Spread(sd, sd)

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        if not scenario.effects(self.name).is_single.all():
            return "the hazards are not proportional"
        if counts.min() < _FEW_EVENTS:
            return f"an arm expects only {counts.min():.2g} events, too few for Z to be normal"
        return None

    def finer_means(
        self, scenario: "Scenario", enrolment: PlannedEnrolment, times: Sequence[float]
    ) -> Floats | None:
        """From the expected risk sets."""
        dropout = scenario.dropouts.hazards
        if self.given(scenario) or dropout is None:
            return None
        score, variance = np.zeros((2, len(times)))
        for part, share in scenario.shares.items():
            curves = [self.curve(scenario, group, part, False) for group in (0, 1)]
            events = EventCurve(enrolment, PiecewiseHazards.of(curves, dropout[:2]))
            moments = np.array([events.logrank_moments(at, self.margin or 1) for at in times])
            score, variance = score + share * moments[:, 0], variance + share * moments[:, 1]
        return -self.sign * score / np.sqrt(np.where(variance > 0, variance, np.inf))

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        law, key = scenario.truth.control_of(self.name, part), ("experimental", self.name)
        if not isinstance(law, Survival | SurvivalByResponse):
            yield Problem(("control", self.name), f"a survival endpoint needs {self.control_words}")
            return
        parts = [law] if isinstance(law, Survival) else [law.responders, law.others]
        for effect in scenario.given_effects(self.name, part):
            if isinstance(effect, list):
                if any(len(effect) != len(one.changes) + 1 for one in parts):
                    yield Problem(
                        key,
                        "a list of ratios needs one for each period of the control's `changes`. Or "
                        "write {hazard_ratio: [1, 0.6], changes: [3]}",
                    )
            elif not isinstance(effect, RatioByPeriod) and not (
                isinstance(effect, float | int) and 1e-6 <= effect <= 1e6
            ):
                yield Problem(key, "each arm needs a hazard ratio above 0")
        yield from self._references(scenario, getattr(law, "given", None))

    def _references(self, scenario: "Scenario", given: str | None) -> Iterator[Problem]:
        known = scenario.endpoints
        for key, other, kind in (
            ("given", given, Binary),
            ("ends_with", self._ending_name(scenario), TimeToEvent),
        ):
            at = ("control", self.name, key)
            yield from unknown_endpoint(at, other, known)
            if (
                other
                and other in known
                and (not isinstance(known[other], kind) or other == self.name)
            ):
                yield Problem(at, f"expected another endpoint, of type {kind.kind}")
        if given and given != self.given(scenario):
            message = "all patients need the same `given`"
            yield Problem(("control", self.name), message)

    def tie_problems(self, scenario: "Scenario") -> Iterator[Problem]:
        if (later := self.ends_with(scenario)) is None:
            return
        key, names = ("control", self.name, "ends_with"), list(scenario.endpoints)
        own, other = f"`{self.name}`", f"`{later.name}`"
        if later.ends_with(scenario):
            yield Problem(key, f"{other} ends with another endpoint itself; name that one")
        elif len({self.given(scenario), later.given(scenario)} - {None}) > 1:
            yield Problem(key, f"{own} and {other} need the same `given`, or one of them none")
        elif scenario.correlation[names.index(self.name), names.index(later.name)]:
            yield Problem(key, f"this ties {own} to {other}, so remove their `correlation`")
        elif (miss := max(miss for _, miss in self._competing(scenario, later))) > _MOST_MISS:
            yield Problem(
                key,
                f"on some arm and at some time, {other} has a higher hazard than {own}, whose "
                f"events include it; survival would be off by {miss:.2g}. Check the medians, "
                "shapes and hazard ratios, or use `correlation` in its place",
            )

    def truth_notes(self, scenario: "Scenario") -> Iterator[Problem]:
        ratios = (one for part in scenario.parts for one in scenario.given_effects(self.name, part))
        if any(isinstance(one, float | int) and one > _LIKELY_MEDIAN for one in ratios):
            message = "an arm's survival is given as a hazard ratio; is this a median?"
            yield Problem(("experimental", self.name), message)

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        law = scenario.truth.control[self.name]
        if isinstance(law, Survival) and not law.ends_with:
            for key, time in (("median", law.median), ("at", law.at)):
                if time:
                    yield {f"control.{self.name}.{key}": (0.8 * time, 1.25 * time)}

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        for part, where in scenario.control_parts(self.name).items():
            law = scenario.truth.control_of(self.name, part)
            yield from self._law_in_words(law, f"on control{where}", time_unit)
        given = self.given(scenario)
        within = f", conditional on {given}" if given else ""
        for group, arm in enumerate(arms, 1):
            whose = f" on {arm}" if len(arms) > 1 else ""
            for part, where in scenario.arm_parts(self.name).items():
                value = self.value_of(scenario, group, part)
                if isinstance(value, RatioByPeriod):
                    later = zip(value.hazard_ratio[1:], value.changes, strict=True)
                    changes = (f"then {one:g} from {time_span(at, time_unit)}" for one, at in later)
                    value = ", ".join([f"{value.hazard_ratio[0]:g}", *changes])
                yield Assumption(f"hazard ratio for {self.name}{whose}{where}{within}", value)

    def _law_in_words(
        self, law: Survival | SurvivalByResponse, where: str, time_unit: str | None
    ) -> Iterator[Assumption]:
        if isinstance(law, SurvivalByResponse):
            yield from self._law_in_words(law.responders, f"{where} with {law.given}", time_unit)
            yield from self._law_in_words(law.others, f"{where} without {law.given}", time_unit)
        else:
            yield from law.assumptions(self.name, f" {where}", time_unit)
        if law.ends_with:
            yield Assumption(f"endpoint whose event also ends {self.name}", law.ends_with)

    # Other effects

    def value_of(self, scenario: "Scenario", group: int, part: Part) -> Any:
        return scenario.truth.effect_of(self.name, group, part) or 1.0

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return self.margin or 1.0

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.beyond(self.margin or 1.0, self.sign)

    @staticmethod
    def beyond(null: float, sign: int = -1, sd: float = 1) -> float:
        """A hazard ratio that is moderately better."""
        return null * math.exp(sign * _USUAL_EFFECT)

    @classmethod
    def moved(cls, null: float, value: Any, multiple: float) -> Any:
        if isinstance(value, RatioByPeriod):
            ratios = cls.moved(null, value.hazard_ratio, multiple)
            return value.model_copy(update={"hazard_ratio": ratios})
        return super().moved(null, value, multiple)

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        return float(null * (value / null) ** multiple)
