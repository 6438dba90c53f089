"""The spec of Anderson and Li's design."""

from typing import Annotated, Literal

from pydantic import Field

from phase23.protocol.fields import MAX_LOOKS, Count, Increasing, Model, PositiveDuration
from phase23.protocol.spec import Spec
from phase23.trial.effects import Allocation, EffectPrior, HazardRatio
from phase23.trial.survival import Recruitment, SurvivalTruth
from phase23.trial.testing.boundary import Boundary, ErrorRate, FutilityBoundary, ZValue

Events = Annotated[list[Count], Field(min_length=1, max_length=MAX_LOOKS // 2), Increasing]


class Phase(Model):
    alpha: ErrorRate | None = None
    """The one-sided type I error of this phase, were it followed whatever the selection says."""
    efficacy: Boundary = Boundary(family="ld_obf")
    """A list covers the looks after the adaptation; phase III's starts with the common looks."""
    futility: FutilityBoundary | None = None
    """For the looks after the adaptation but the last."""
    beta: ErrorRate | None = None
    """What a futility family spends, in the scenario `sized_for`."""


class Trial(Model):
    accrual: Recruitment
    """That of phase III. Enrolment stops early if phase II is chosen."""
    allocation: Allocation = 1
    """Experimental patients for each control patient."""
    max_duration: PositiveDuration | None = None
    """When the trial ends if its events do not come. By default, long after the plan."""
    sized_for: str | None = None
    """The alternative for conditional power, beta spending and expected times. By default, a
    scenario with a benefit."""
    margin: HazardRatio | None = None
    """The hazard ratio on the edge of the null hypothesis, as for non-inferiority."""
    futility_binding: bool = True
    """Whether limits on `reject` count on the common futility bounds, as in the paper."""
    phase2: Phase
    phase3: Phase
    priors: dict[str, EffectPrior] = {}
    """For predictive power and the decision probabilities."""


class Parameters(Model):
    common_events: Events
    """The looks up to and including the adaptation."""
    futility: Annotated[list[ZValue | None], Field(max_length=MAX_LOOKS)] = []
    """Z below which the trial stops, at each common look; null for none."""
    select: ZValue
    """Z at the adaptation from which phase III is chosen."""
    phase2_events: Events
    """Phase II's looks after the adaptation."""
    phase3_events: Events
    """Phase III's looks after the adaptation."""


class AndersonSpec(Spec[Trial, Parameters, SurvivalTruth]):
    design: Literal["anderson"]
