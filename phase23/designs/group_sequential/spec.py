"""The spec of a group sequential trial."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from phase23.protocol.fields import (
    MAX_LOOKS,
    MAX_PATIENTS,
    Duration,
    Increasing,
    Model,
    OpenProbability,
    PositiveDuration,
)
from phase23.protocol.spec import Spec
from phase23.stats.arrays import Floats
from phase23.trial.dropout import Missing
from phase23.trial.effects import Allocation, EffectPrior
from phase23.trial.survival import Recruitment, SurvivalTruth
from phase23.trial.testing.boundary import Boundary, Difference, ErrorRate, FutilityBoundary
from phase23.trial.testing.track import Stopping

Size = Annotated[int, Field(ge=2, le=MAX_PATIENTS)]


class Trial(Model):
    endpoint: Literal["survival", "normal", "binary"] = "survival"
    benefit: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower mean, rate or hazard is better. For survival, `lower`."""
    margin: Difference | None = None
    """The effect on the edge of the null hypothesis, as for non-inferiority: a hazard ratio, or a
    difference (experimental less control)."""
    alpha: ErrorRate | None = None
    """The one-sided type I error."""
    alpha_two_sided: ErrorRate | None = None
    """In place of `alpha`: the bounds then apply to |Z|, and futility is an inner wedge."""
    beta: Annotated[float, Field(ge=1e-9, lt=1)] | None = None
    """The type II error, from which sizes and futility bounds follow."""
    sized_for: str | None = None
    """The scenario in which the power is 1 - beta."""
    allocation: Allocation = 1
    """Experimental patients for each control patient."""
    accrual: Recruitment | None = None
    follow_up: Duration | None = None
    """Survival: the planned time from the end of accrual to the last look."""
    delay: Duration = 0
    """Other endpoints: the time from a patient's entry until the outcome is known."""
    max_duration: PositiveDuration | None = None
    """When a survival trial ends if its events do not come. By default, long after the plan."""
    efficacy: Boundary = Boundary(family="ld_obf")
    futility: FutilityBoundary | None = None
    priors: dict[str, EffectPrior] = {}
    """For predictive power at an interim analysis."""

    @model_validator(mode="after")
    def _has_one_alpha(self) -> Self:
        if self.alpha is not None and self.alpha_two_sided is not None:
            raise ValueError("give `alpha` or `alpha_two_sided`, not both")
        return self

    @property
    def sign(self) -> int:
        return 1 if self.benefit == "higher" else -1

    @property
    def share(self) -> float:
        return self.allocation / (1 + self.allocation)

    @property
    def stopping(self) -> Stopping:
        both = self.alpha_two_sided
        alpha = both / 2 if both else self.alpha
        return Stopping(self.efficacy, self.futility, alpha, self.beta, both is not None)


def _ends_at_the_last_look(timing: list[float]) -> list[float]:
    if timing[0] >= 1 and timing[-1] >= 2:
        return timing
    if abs(timing[-1] - 1) > 1e-9:
        raise ValueError(
            "the timing must end at 1, the full information, or else give every look as a count"
        )
    return [*timing[:-1], 1.0]


class Parameters(Model):
    timing: Annotated[
        list[Annotated[float, Field(ge=1e-6, le=MAX_PATIENTS)]],
        Field(min_length=1, max_length=MAX_LOOKS),
        Increasing,
        AfterValidator(_ends_at_the_last_look),
    ] = [1.0]
    """The share of the information at each look; or its events, or its patients with an outcome."""
    max_events: Size | None = None
    """Events at the last look of a survival trial. By default, those that the power requires."""
    max_patients: Size | None = None
    """By default, those that the power requires."""

    @property
    def last_count(self) -> float | None:
        """Where the timing is in counts."""
        return self.timing[-1] if self.timing[-1] > 1 else None

    @property
    def fractions(self) -> Floats:
        return np.array(self.timing) / self.timing[-1]


class Truth(SurvivalTruth):
    mean_difference: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    """Of a normal endpoint: experimental less control."""
    sigma: Annotated[float, Field(ge=1e-12, le=1e12)] = 1
    """The standard deviation of a normal endpoint."""
    response_control: OpenProbability | None = None
    """Of a binary endpoint: the probability of the value 1 on control."""
    response: OpenProbability | None = None
    """That probability on the experimental arm."""
    missing: Missing = 0
    """Of a normal or binary endpoint: the chance that an outcome is never obtained."""


class GroupSequentialSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["group_sequential"]
    parameters: Parameters = Parameters()
