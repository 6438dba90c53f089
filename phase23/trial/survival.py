"""How a spec gives the survival of two arms, and the accrual of a trial with a set size."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from phase23.protocol.design import Region
from phase23.protocol.fields import Count, Duration, Increasing, Model, PositiveDuration
from phase23.protocol.spec import Problem
from phase23.stats.accrual import Accrual, enrolled_by
from phase23.stats.arrays import Floats
from phase23.stats.curves import SurvivalCurve, landmark_median
from phase23.stats.survival import PiecewiseHazards, PlannedEnrolment
from phase23.trial.accrual import AccrualRates, Rates
from phase23.trial.dropout import Dropout, Hazard, Share, SharesByArm, by_group, by_group_problems
from phase23.trial.effects import ON_THE_MARGIN, HazardRatio
from phase23.trial.endpoints.survival_laws import EventFree, RatioWithCure, Survival, Time
from phase23.trial.truth import Truth

# The length of an accrual whose duration is 0: it adds nothing to any time that a spec can give.
INSTANT = 1e-30


class ControlSurvival(Model):
    """The part of a truth that does not depend on the number of arms."""

    median_control: Annotated[PositiveDuration, Field(ge=1e-9)] | None = None
    """The median time to the event on control, among those who are not cured."""
    hazard_control: Hazard | list[Hazard] | None = None
    """In place of the median: the hazard on control, or one for each period."""
    survival_control: EventFree | None = None
    """In place of the median: the share of all controls who have had no event by `at`."""
    at: Time | None = None
    shape: Annotated[float, Field(ge=0.1, le=10)] = 1
    """The Weibull shape that goes with the median. At 1 survival is exponential."""
    cure: Share | SharesByArm = 0
    """The share who never have the event, on all arms or by arm."""
    changes: Annotated[list[PositiveDuration], Increasing, Field(max_length=100)] = []
    """The times since a patient's entry at which one period gives way to the next."""
    dropout_hazard: Dropout = 0
    """The hazard of being lost to follow-up, on all arms or by arm."""

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if self.median_control is not None and self.hazard_control is not None:
            raise ValueError("give `median_control` or `hazard_control`, not both")
        if self.survival_control and (self.median_control or self.hazard_control is not None):
            raise ValueError("give `survival_control` in place of the median or the hazard")
        if (self.survival_control is None) != (self.at is None):
            raise ValueError("`survival_control` and `at` go together")
        if self.survival_control and self.survival_control <= self._control_cure:
            raise ValueError("`survival_control` includes the cured, so it must be above `cure`")
        if self.shape != 1 and self.hazard_control is not None:
            raise ValueError("a Weibull `shape` goes with `median_control`, not `hazard_control`")
        if self.shape != 1 and (self.median_control or 0) > 1e15:
            raise ValueError("with a `shape`, `median_control` can be at most 1e15")
        self._check_periods("hazard_control")
        return self

    def _check_periods(self, name: str) -> None:
        values = getattr(self, name)
        if isinstance(values, list) and len(values) != len(self.changes) + 1:
            raise ValueError(f"`changes` needs one time less than `{name}` has values")

    @property
    def _control_cure(self) -> float:
        return self.cure.control if isinstance(self.cure, SharesByArm) else self.cure

    @property
    def uncured_median(self) -> float | None:
        """The control's; None where it is given by its hazards."""
        if self.survival_control and self.at:
            return landmark_median(self.survival_control, self.at, self.shape, self._control_cure)
        return self.median_control

    @property
    def has_law(self) -> bool:
        return self.uncured_median is not None or self.hazard_control is not None

    def curves_at(self, ratios: Sequence[ArrayLike]) -> list[SurvivalCurve]:
        """The control's, and each arm's at its hazard ratio, or at one for each period."""
        if median := self.uncured_median:
            control = SurvivalCurve.with_median(median, self.shape)
        else:
            control = SurvivalCurve.with_hazards(self.hazard_control or 0, self.changes)
        groups = control, *(control.scaled(ratio, self.changes) for ratio in ratios)
        cures = by_group(self.cure, len(ratios)).tolist()
        return [curve._replace(cure=cure) for curve, cure in zip(groups, cures, strict=True)]

    def as_truth(self, name: str, ratios: Sequence[ArrayLike]) -> Truth:
        """For a plan with this endpoint, and an arm for each ratio or list of them by period."""
        cure, *cures = by_group(self.cure, len(ratios)).tolist()
        law = Survival.model_construct(
            median=self.uncured_median,
            shape=self.shape,
            hazard=self.hazard_control,
            changes=self.changes,
            cure=cure,
        )
        by_period = (np.full(len(self.changes) + 1, ratio, float).tolist() for ratio in ratios)
        arms = [
            RatioWithCure.model_construct(hazard_ratio=own, changes=self.changes, cure=cured)
            for own, cured in zip(by_period, cures, strict=True)
        ]
        return Truth.model_construct(
            control={name: law}, experimental={name: arms}, dropout_hazard=self.dropout_hazard
        )

    def nearby(self) -> list[Region]:
        """Control survival from half to twice as long, with the same hazard ratios."""
        scales = {name: getattr(self, name) for name in ("median_control", "hazard_control", "at")}
        return [
            {name: (value / 2, 2 * value)}
            for name, value in scales.items()
            if value and not isinstance(value, list)
        ]


def planned_medians(truths: Iterable[ControlSurvival]) -> dict[str, list[float]]:
    """For a Layout: the control's median in each scenario, if all have exponential survival."""
    medians = []
    for truth in truths:
        hazard = truth.hazard_control if isinstance(truth.hazard_control, float) else None
        median = truth.uncured_median or (hazard and math.log(2) / hazard)
        if not median or truth.shape != 1 or truth.cure:
            return {}
        medians.append(median)
    return {"time": medians}


class SurvivalTruth(ControlSurvival):
    hazard_ratio: HazardRatio | list[HazardRatio] = 1
    """Experimental against control among those who are not cured, or one for each period."""

    @model_validator(mode="after")
    def _has_one_ratio_a_period(self) -> Self:
        self._check_periods("hazard_ratio")
        return self

    @property
    def ratios(self) -> Floats:
        return np.full(len(self.changes) + 1, self.hazard_ratio, float)

    @property
    def constant_ratio(self) -> float | None:
        """None where hazards are not proportional."""
        ratios = set(self.ratios.tolist())
        if self.cure and (cures := by_group(self.cure, 1)).any():
            return 1.0 if ratios == {1} and cures[0] == cures[1] else None
        return ratios.pop() if len(ratios) == 1 else None

    def benefits(self, sign: int = -1, margin: float | None = None) -> bool:
        """Whether the experimental arm beats the margin in any period, or cures more patients."""
        # On the margin, the arm's survival is the control's to that power, and so is its cure.
        control, arm = by_group(self.cure, 1).tolist()
        more_cured = -sign * (arm - control ** (margin or 1))
        # With fewer cured, a ratio within the margin does not show that the arm is within it.
        edge = margin or 1
        if more_cured < 0:
            edge = max(edge, 1) if sign > 0 else min(edge, 1)
        return bool(more_cured > 0 or np.any(sign * np.log(self.ratios / edge) > ON_THE_MARGIN))

    def on_the_edge(self, margin: float | None) -> Self:
        """Of the null hypothesis. On a margin, hazards are proportional only if nobody is cured."""
        cure = 0.0 if margin else float(by_group(self.cure, 1)[0])
        return self.model_copy(update={"hazard_ratio": margin or 1.0, "cure": cure})

    def curves(self) -> list[SurvivalCurve]:
        return self.curves_at([self.ratios])

    def hazards(self) -> PiecewiseHazards:
        if self.shape != 1 or self.cure:
            return PiecewiseHazards.of(self.curves(), by_group(self.dropout_hazard, 1))
        median = self.uncured_median
        control = math.log(2) / median if median else self.hazard_control
        rates = np.array([np.ones_like(self.ratios), self.ratios]) * np.array(control)
        return PiecewiseHazards(
            np.array([0.0, *self.changes]), rates, by_group(self.dropout_hazard, 1)
        )


def truth_problems(scenarios: Mapping[str, ControlSurvival], arms: int = 1) -> Iterator[Problem]:
    for name, truth in scenarios.items():
        if not truth.has_law:
            message = (
                "needs `median_control` or `hazard_control`, or `survival_control` with `at`, "
                "here or under `truth`"
            )
            yield Problem(("scenarios", name), message)
        for key in ("cure", "dropout_hazard"):
            yield from by_group_problems(getattr(truth, key), arms, ("scenarios", name, key))


class Recruitment(AccrualRates):
    """Any two of `rate`, `duration` and `max_patients` settle the third."""

    rate: Rates | None = None  # type: ignore[assignment]
    """Patients in a unit of time, over both arms; or one rate for each period, 0 being a pause."""
    duration: Duration | None = None
    """How long it takes to enrol everyone. At 0 they all enter at once."""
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
        if self.duration == 0 and self.rate is not None:
            raise ValueError("with a `duration` of 0 all enter at once, so leave out `rate`")
        if self.duration and not enrolled_by(self.process(), self.duration) > 0:
            raise ValueError("nobody enters within `duration`: the rate is 0 throughout")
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

    def enrolment(self, patients: float, allocation: float) -> PlannedEnrolment:
        accrual = self.process()
        if self.duration is not None:
            factor = patients / enrolled_by(accrual, max(self.duration, INSTANT))
            accrual = accrual._replace(rates=accrual.rates * factor)
        return PlannedEnrolment(accrual, float(patients), allocation / (1 + allocation))
