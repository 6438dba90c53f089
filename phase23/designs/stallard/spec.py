"""The spec of a select-and-test trial."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from phase23.protocol.fields import (
    MAX_ARMS,
    MAX_LOOKS,
    ArmNames,
    Arms,
    Count,
    Duration,
    Increasing,
    Model,
    NonNegative,
    OpenProbability,
)
from phase23.protocol.regions import following
from phase23.protocol.spec import Region, Spec
from phase23.stats.arrays import Floats
from phase23.trial.dropout import Missing, by_group
from phase23.trial.survival import ControlSurvival, Recruitment, SurvivalTruth
from phase23.trial.testing.boundary import Boundary, Difference, ErrorRate, FutilityBoundary

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Spread = Annotated[float, Field(ge=1e-12, le=1e12)]
Ratio = Annotated[float, Field(ge=1e-3, le=1e3)]
_EachLook = Field(min_length=2, max_length=MAX_LOOKS)

# The keys of a truth that list one item for each arm, and those that may differ by group.
BY_ARM = ("theta", "response", "hazard_ratio", "short_term_theta")
BY_GROUP = ("cure", "dropout_hazard", "missing")


class Selection(Model):
    """An arm goes on if it meets every condition that is given."""

    best: Arms | None = None
    """At most this many arms: those with the largest Z."""
    within: NonNegative | None = None
    """Arms whose estimate of theta lies within this of the best."""
    threshold: Difference | None = None
    """Arms whose estimate of theta is at least as good as this. With none, the trial stops."""

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if self.best is None and self.within is None and self.threshold is None:
            raise ValueError("give `best`, `within` or `threshold`")
        return self


class Trial(Model):
    arms: Arms | ArmNames
    """The experimental arms, beside the control: their number, or their names in order."""
    endpoint: Literal["normal", "binary", "survival"] = "normal"
    benefit: Literal["higher", "lower"] | None = None
    """Which is better: by default a higher mean or rate, and a lower hazard."""
    margin: Difference | None = None
    """The edge of the null hypothesis: a hazard ratio, or experimental less control."""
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
    """The type II error, from which `timing` gets its sizes and a futility family its bounds."""
    sized_for: str | None = None
    """The scenario for `beta`."""
    accrual: Recruitment | None = None
    """Over all arms. Without it, a normal or binary trial has no clock."""
    delay: Duration = 0
    """From a patient's entry until a normal or binary outcome is known."""
    short_term_delay: Duration = 0
    """The same for the short-term outcome."""
    pause: bool = False
    """Whether enrolment rests, once a look has its patients, until their outcomes are in."""

    @property
    def names(self) -> list[str]:
        if isinstance(self.arms, list):
            return self.arms
        return [f"Arm {number}" for number in range(1, self.arms + 1)]

    @property
    def slots(self) -> int:
        """The most arms that can go on."""
        return min(self.selection.best or MAX_ARMS, len(self.names))

    @property
    def takes_the_best(self) -> bool:
        """Whether the one best arm always goes on, alone."""
        return self.slots == 1 and self.selection.threshold is None


class Parameters(Model):
    n: Annotated[list[Count], _EachLook, Increasing] | None = None
    """Long-term outcomes per arm, cumulative by look; for survival, events per arm."""
    timing: (
        Annotated[list[Annotated[float, Field(ge=1e-3, le=1)]], _EachLook, Increasing] | None
    ) = None
    """In place of `n`: each look's share of the last, whose size then follows from `beta`."""
    short_term: Count | None = None
    """Short-term outcomes per arm at the selection, from n.0 to n.1."""


class Truth(ControlSurvival):
    theta: list[Difference] | None = None
    """By arm: its mean or rate less the control's, or minus the log hazard ratio."""
    response: list[OpenProbability] | None = None
    """The arms' response rates, in place of `theta`."""
    hazard_ratio: list[Ratio | list[Ratio]] | None = None
    """In place of `theta`, by arm: its hazard ratio, or a list with one for each period."""
    sigma: Spread | None = None
    """The true standard deviation, if it is not the trial's."""
    rho: Correlation | None = None
    """The true correlation, if it is not the trial's."""
    short_term_theta: list[Difference] | None = None
    """By arm, the effects on the short-term endpoint. They change the saved trials, no result."""
    response_control: OpenProbability | None = None
    missing: Missing = 0
    """The chance that a normal or binary outcome is never obtained, on all arms or by arm."""

    @model_validator(mode="after")
    def _has_effects(self) -> Self:
        if [self.theta, self.response, self.hazard_ratio].count(None) != 2:
            raise ValueError(
                "give the arms' effects as just one of `theta`, `response` and "
                "`hazard_ratio`; null removes one that `truth` gives"
            )
        for ratios in self.hazard_ratio or ():
            if isinstance(ratios, list) and len(ratios) != len(self.changes) + 1:
                raise ValueError("`changes` needs one time less than an arm has hazard ratios")
        return self

    @property
    def arms(self) -> int:
        return len(self.theta or self.response or self.hazard_ratio or ())

    @property
    def differences(self) -> Floats:
        """Of a normal or binary endpoint, by arm."""
        if self.response is not None:
            return np.array(self.response) - (self.response_control or 0)
        return np.array(self.theta, float)

    @property
    def rates(self) -> Floats:
        """Of a binary endpoint, by arm."""
        return self.differences + (self.response_control or 0)

    @property
    def ratios(self) -> list[Any]:
        """Of a survival endpoint, by arm."""
        return self.hazard_ratio or np.exp(-self.differences).tolist()

    def nearby_rates(self) -> list[Region]:
        """The odds of the lowest rate may fall to a third, and those of the highest may treble."""
        control, differences = self.response_control or 0, self.differences
        least, most = min(self.rates.min(), control), max(self.rates.max(), control)
        span = control - least + least / (3 - 2 * least), control - most + 3 * most / (1 + 2 * most)
        if not self.response:
            return [{"response_control": span}]
        response = following("response_control", differences[0])
        return [] if np.ptp(differences) else [{"response_control": span, "response": response}]

    def of_arm(self, arm: int) -> Self:
        """The truth of this arm and the control alone."""
        own: dict[str, Any] = {key: [one[arm]] for key in BY_ARM if (one := getattr(self, key))}
        for key in BY_GROUP:
            if isinstance(values := getattr(self, key), Model):
                value = by_group(getattr(self, key), self.arms)[arm + 1]
                own[key] = values.model_copy(update={"experimental": float(value)})
        return self.model_copy(update=own)

    def survival_by_arm(self) -> list[SurvivalTruth]:
        alone = (SurvivalTruth.model_construct(**vars(self.of_arm(a))) for a in range(self.arms))
        pairs = zip(alone, self.ratios, strict=True)
        return [pair.model_copy(update={"hazard_ratio": ratio}) for pair, ratio in pairs]


class Comparator(Model):
    kind: Literal["separate", "random", "best"]
    """Separate phase II and III trials; one arm picked at random; the truly best arm alone."""
    n: Count | None = None
    """The size per arm of the trial that confirms. By default, that with the design's power."""


class StallardSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["stallard"]
    comparators: dict[str, Comparator] = {}
