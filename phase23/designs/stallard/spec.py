"""The spec of a select-and-test trial."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from phase23.protocol.fields import (
    MAX_LOOKS,
    Arms,
    Count,
    Increasing,
    Model,
    NonNegative,
    OpenProbability,
    PositiveDuration,
)
from phase23.protocol.spec import Spec
from phase23.stats.arrays import Floats
from phase23.trial.sequential.boundary import Boundary, ErrorRate, FutilityBoundary
from phase23.trial.survival import Hazard, Recruitment

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Effect = Annotated[float, Field(ge=-1e12, le=1e12)]
Spread = Annotated[float, Field(ge=1e-12, le=1e12)]


class Selection(Model):
    """An arm goes on if it meets every condition that is given."""

    best: Arms | None = None
    """At most this many arms: those with the largest Z."""
    within: NonNegative | None = None
    """Arms whose estimate of theta lies within this of the largest."""
    threshold: Effect | None = None
    """Arms whose estimate of theta is at least this. If there is none, the trial stops."""

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if self.best is None and self.within is None and self.threshold is None:
            raise ValueError("give `best`, `within` or `threshold`")
        return self


class Trial(Model):
    arms: Arms
    """Experimental arms, beside the control."""
    endpoint: Literal["normal", "binary", "survival"] = "normal"
    sigma: Spread = 1
    """The standard deviation of a normal endpoint."""
    rho: Correlation | None = None
    """The correlation of the short-term and the long-term endpoint."""
    short_term_sigma: Spread | None = None
    """The standard deviation of the short-term endpoint; by default `sigma`."""
    variance: Literal["known", "estimated"] = "known"
    """Whether the analysis takes the standard deviations and `rho` from here or from the data."""
    allocation: Annotated[float, Field(ge=0.1, le=10)] = 1
    """Patients on each experimental arm for each control patient."""
    alpha: ErrorRate = 0.025
    """The familywise error, one-sided."""
    test: Literal["maximum", "combination"] = "maximum"
    """Bounds from the distribution of the best arm's Z, or the closed combination test."""
    selection: Selection = Selection(best=1)
    efficacy: Boundary = Boundary(family="final")
    futility: FutilityBoundary | None = None
    beta: ErrorRate | None = None
    """What a futility family spends, among the trials of `sized_for` that select its best arm."""
    sized_for: str | None = None
    """The scenario under which a futility family spends `beta`."""
    accrual: Recruitment | None = None
    """Of a survival trial, over all arms."""

    @property
    def slots(self) -> int:
        """The most arms that can go on."""
        return min(self.selection.best or self.arms, self.arms)

    @property
    def takes_the_best(self) -> bool:
        """Whether the one best arm always goes on, alone."""
        return self.slots == 1 and self.selection.threshold is None


class Parameters(Model):
    n: Annotated[list[Count], Field(min_length=2, max_length=MAX_LOOKS), Increasing]
    """Long-term observations an arm, cumulative by look; for survival, events an arm."""
    short_term: Count | None = None
    """Short-term observations an arm at the selection, from n.0 to n.1."""


class Truth(Model):
    theta: list[Effect] | None = None
    """By arm: the difference from the control in means or rates, or minus the log hazard ratio."""
    response: list[OpenProbability] | None = None
    """The arms' response rates, in place of `theta`."""
    hazard_ratio: list[Annotated[float, Field(ge=1e-3, le=1e3)]] | None = None
    """The arms' hazard ratios, in place of `theta`."""
    sigma: Spread | None = None
    """The true standard deviation, if it is not the trial's."""
    rho: Correlation | None = None
    """The true correlation, if it is not the trial's."""
    short_term_theta: list[Effect] | None = None
    """By arm, the effects on the short-term endpoint; by default `theta`."""
    response_control: OpenProbability | None = None
    median_control: Annotated[PositiveDuration, Field(ge=1e-9, le=1e9)] | None = None
    """Of exponential survival."""
    dropout_hazard: Hazard = 0

    @model_validator(mode="after")
    def _has_effects(self) -> Self:
        if [self.theta, self.response, self.hazard_ratio].count(None) != 2:
            raise ValueError(
                "give the arms' effects as just one of `theta`, `response` and "
                "`hazard_ratio`; null removes one that `truth` gives"
            )
        return self

    @property
    def effects(self) -> Floats:
        """θ by arm, however it was given."""
        if self.response is not None:
            return np.array(self.response) - (self.response_control or 0)
        if self.hazard_ratio is not None:
            return -np.log(self.hazard_ratio)
        return np.array(self.theta, float)


class Comparator(Model):
    kind: Literal["separate", "random", "best"]
    """Separate phase II and III trials; one arm picked at random; the truly best arm alone."""


class StallardSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["stallard"]
    comparators: dict[str, Comparator] = {}
