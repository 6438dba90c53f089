"""How a spec gives the truth about several named endpoints."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from phase23.protocol.fields import Increasing, Model, Positive, PositiveDuration
from phase23.stats.curves import SurvivalCurve
from phase23.trial.dropout import Dropout, Hazard, Missing

Value = Annotated[float, Field(ge=-1e12, le=1e12)]
Changes = Annotated[list[PositiveDuration], Increasing, Field(max_length=100)]


class Mean(Model):
    mean: Value
    sigma: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    """The true standard deviation; by default the endpoint's `sigma`."""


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


def exponential_medians(laws: Sequence[object]) -> list[float]:
    """Their medians, if all are exponential survival with a stated median; or else none."""
    plain = [law for law in laws if isinstance(law, Survival) and law.shape == 1 and not law.cure]
    medians = [law.median for law in plain if law.median]
    return medians if len(medians) == len(laws) else []


class SurvivalByResponse(Model):
    given: str
    """The binary endpoint on which survival depends."""
    responders: Survival
    others: Survival
    ends_with: str | None = None


class ControlBySubgroup(Model):
    subgroup: Value | Mean | Survival | SurvivalByResponse
    others: Value | Mean | Survival | SurvivalByResponse


class RatioByPeriod(Model):
    hazard_ratio: Annotated[list[Positive], Field(min_length=1)]
    changes: Changes
    """The times since entry at which one ratio gives way to the next."""

    @model_validator(mode="after")
    def _one_ratio_a_period(self) -> Self:
        if len(self.hazard_ratio) != len(self.changes) + 1:
            raise ValueError("`changes` needs one time less than `hazard_ratio` has values")
        return self


Effect = Value | list[Positive] | RatioByPeriod


class EffectBySubgroup(Model):
    subgroup: Effect
    others: Effect


Control = Value | Mean | Survival | SurvivalByResponse


class Truth(Model):
    control: dict[str, Control | ControlBySubgroup]
    """By endpoint: a mean, a rate or a survival law."""
    experimental: dict[
        str, list[Effect | EffectBySubgroup] | Value | RatioByPeriod | EffectBySubgroup
    ] = {}
    """By endpoint: a mean, a rate or a hazard ratio for each arm, or one for all. An endpoint that
    is left out is as on the control."""
    correlation: dict[str, dict[str, Annotated[float, Field(gt=-1, lt=1)]]] = {}
    """Such as {A: {B: 0.5}}: of the standard normals behind two endpoints."""
    dropout_hazard: Dropout = 0
    """Dropout censors survival, and loses the outcomes that are not yet known."""
    missing: Missing = 0
    """The chance that a mean's or a rate's outcome is never obtained."""
    prevalence: float | None = None
    """The share of patients who are in the subgroup."""

    def control_of(self, name: str, in_subgroup: bool) -> Control:
        law = self.control[name]
        if isinstance(law, ControlBySubgroup):
            return law.subgroup if in_subgroup else law.others
        return law

    def effect_of(self, name: str, group: int, in_subgroup: bool) -> Effect | None:
        """None where the group is as the control."""
        given = self.experimental.get(name) if group else None
        item = given[group - 1] if isinstance(given, list) else given
        if isinstance(item, EffectBySubgroup):
            return item.subgroup if in_subgroup else item.others
        return item
