"""The survival endpoint of a two-arm trial: its truth and accrual, and how such a trial runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from phase23.protocol.data import Column, Layout
from phase23.protocol.design import Records
from phase23.protocol.fields import Count, Increasing, Model, Positive, PositiveDuration
from phase23.protocol.spec import Problem
from phase23.stats.accrual import Accrual, enrolled_by
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.survival import Enrolment, EventCurve, Hazards
from phase23.trial.accrual import AccrualRates
from phase23.trial.effects import HazardRatio, Scale

LAYOUT = Layout(2, (Column("time", "time"), Column("event", "binary")))
# The share of trials that may fall short of their events before normal theory is set aside.
TOLERATED_SHORTFALL = 0.05

Hazard = Annotated[float, Field(ge=0, le=1e9)]


class SurvivalTruth(Model):
    median_control: Annotated[PositiveDuration, Field(ge=1e-9)] | None = None
    """The median time to the event on control, which is then exponential."""
    hazard_control: Hazard | list[Hazard] | None = None
    """In place of the median: the hazard on control, or one for each period."""
    hazard_ratio: HazardRatio | list[HazardRatio] = 1
    """Experimental against control, or one for each period."""
    changes: Annotated[list[PositiveDuration], Increasing, Field(max_length=100)] = []
    """The times since a patient's entry at which one period gives way to the next."""
    dropout_hazard: Hazard = 0
    """The hazard of being lost to follow-up, on both arms."""

    @model_validator(mode="after")
    def _one_value_a_period(self) -> Self:
        if self.median_control is not None and self.hazard_control is not None:
            raise ValueError("give `median_control` or `hazard_control`, not both")
        for name in ("hazard_control", "hazard_ratio"):
            values = getattr(self, name)
            if isinstance(values, list) and len(values) != len(self.changes) + 1:
                raise ValueError(f"`changes` needs one time less than `{name}` has values")
        return self

    @property
    def ratios(self) -> Floats:
        return np.full(len(self.changes) + 1, self.hazard_ratio, float)

    @property
    def constant_ratio(self) -> float | None:
        """None where hazards are not proportional."""
        ratios = set(self.ratios.tolist())
        return ratios.pop() if len(ratios) == 1 else None

    def hazards(self) -> Hazards:
        control = math.log(2) / self.median_control if self.median_control else self.hazard_control
        rates = np.array([np.ones_like(self.ratios), self.ratios]) * np.array(control)
        return Hazards(np.array([0.0, *self.changes]), rates, float(self.dropout_hazard))


def truth_problems(scenarios: Mapping[str, SurvivalTruth]) -> Iterator[Problem]:
    for name, truth in scenarios.items():
        if truth.median_control is None and truth.hazard_control is None:
            message = "needs `median_control` or `hazard_control`, here or under `truth`"
            yield Problem(("scenarios", name), message)


class Recruitment(AccrualRates):
    """Any two of `rate`, `duration` and `max_patients` settle the third."""

    rate: Positive | Annotated[list[Positive], Field(min_length=1)] | None = None  # type: ignore[assignment]
    """Patients in a unit of time, over both arms; or one rate for each period."""
    duration: PositiveDuration | None = None
    """How long it takes to enrol everyone."""
    max_patients: Count | None = None
    relative: bool = False
    """Whether the rates give only a shape, to be scaled so that all are enrolled in `duration`."""

    @model_validator(mode="after")
    def _sets_the_pace(self) -> Self:
        if self.rate is None and self.duration is None:
            raise ValueError("give `rate` or `duration`")
        if self.relative and self.duration is None:
            raise ValueError("relative rates need a `duration`")
        if self.rate and self.duration and self.max_patients and not self.relative:
            raise ValueError("give two of `rate`, `duration` and `max_patients`, not all three")
        return self

    def process(self) -> Accrual:
        if self.rate is None:
            return Accrual(np.zeros(1), np.ones(1), self.arrivals == "poisson")
        return super().process()

    @property
    def patients(self) -> float | None:
        """Their number, if accrual settles it."""
        if self.rate and self.duration and not self.relative:
            return float(enrolled_by(self.process(), self.duration))
        return self.max_patients

    def enrolment(self, patients: float, allocation: float) -> Enrolment:
        accrual = self.process()
        if self.duration:
            factor = patients / enrolled_by(accrual, self.duration)
            accrual = accrual._replace(rates=accrual.rates * factor)
        return Enrolment(accrual, float(patients), allocation / (1 + allocation))


class Course(NamedTuple):
    """What is expected at each look."""

    mean: Floats  # of Z
    patients: Floats
    time: Floats


@dataclass(frozen=True)
class SurvivalTrial:
    enrolment: Enrolment
    limit: float = math.inf  # the calendar time at which the trial ends, events or not
    sign: int = -1  # of a log hazard ratio that is a benefit

    @property
    def scale(self) -> Scale:
        share = self.enrolment.share
        return Scale("hazard_ratio", self.sign * math.sqrt(share * (1 - share)))

    @property
    def patients(self) -> int:
        return max(math.ceil(self.enrolment.patients - 1e-9), 1)

    def with_default_limit(self, truth: SurvivalTruth, events: float, follow_up: float) -> Self:
        """A time limit so late that only a trial whose events do not come will meet it."""
        planned = EventCurve(self.enrolment, truth.hazards()).time_of(events)
        limit = 10 * (self.enrolment.duration + follow_up)
        if planned < math.inf:
            limit = max(limit, 3 * planned)
        return replace(self, limit=float(f"{limit:.2g}"))

    def closed_at(self, time: float) -> Self:
        """The same trial, with enrolment stopped at this time."""
        patients = float(self.enrolment.by(time))
        return replace(self, enrolment=self.enrolment._replace(patients=patients))

    def course(self, truth: SurvivalTruth, events: Floats) -> Course:
        """Z has Schoenfeld's mean, with the log hazard ratio averaged over the events."""
        curve = EventCurve(self.enrolment, truth.hazards())
        times = np.array([curve.time_of(count, self.limit) for count in events.tolist()])
        effects = np.full(len(events), math.log(truth.ratios[0]))
        if truth.constant_ratio is None:
            weights = np.array([curve.by_arm_and_period(time).sum(axis=0) for time in times])
            effects = weights @ np.log(truth.ratios) / np.maximum(weights.sum(axis=1), 1e-300)
        return Course(self.scale.slope * effects * np.sqrt(events), self.enrolment.by(times), times)

    def misfit(self, truth: SurvivalTruth, events: Floats, stops: Floats) -> str | None:
        """Why normal theory fails, for trials that stop at these looks with these chances."""
        if truth.constant_ratio is None:
            return "the hazards are not proportional"
        curve = EventCurve(self.enrolment, truth.hazards())
        for count, reaching in zip(events, stops[::-1].cumsum()[::-1], strict=True):
            if reaching * curve.shortfall(count, self.limit) > TOLERATED_SHORTFALL:
                return (
                    f"many trials never reach {count:.0f} events: the "
                    f"{self.enrolment.patients:.0f} patients are expected to have "
                    f"{curve.total(self.limit):.0f} by the time limit"
                )
        return None

    def chunk_size(self, looks: int) -> int:
        return int(np.clip(5e7 / (self.patients * (6 + looks)), 1, 5000))

    def simulate(
        self,
        truth: SurvivalTruth,
        trials: int,
        rng: Generator,
        events: Ints,
        branch: tuple[int, Ints] | None = None,
    ) -> Records:
        """`branch` is the look, from 0, after which enrolment may stop, and the looks then."""
        from phase23.stats.draws import trial_keys
        from phase23.stats.survival_trials import Schedule, simulate_looks

        keys, (after, later) = trial_keys(rng, trials), branch or (0, events[:0])
        schedule = Schedule(events, float(self.limit), later, after)
        looks = simulate_looks(keys, self._whole, truth.hazards(), schedule)
        return looks._asdict() | {"z": -self.sign * looks.z, "key": keys}

    def patient_data(self, truth: SurvivalTruth, record: Records, look: int) -> dict[str, Array]:
        """The patients behind one trial's record, as they stood at a look counted from 0."""
        from phase23.stats.survival_trials import draw_cohort

        whole = draw_cohort(np.uint64(record["key"]), self._whole, truth.hazards())
        entry, time, event, treated = (column[: record["patients"][look]] for column in whole[:4])
        at = record["time"][look]
        ended = entry + time <= at
        return {
            "arm": treated.astype(np.int64),
            "entry": entry,
            "time": np.where(ended, time, at - entry),
            "event": (event & ended).astype(float),
        }

    @property
    def _whole(self) -> Enrolment:
        return self.enrolment._replace(patients=float(self.patients))
