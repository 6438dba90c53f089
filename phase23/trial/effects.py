"""The effect of a treatment on the scale that users know, and priors for it."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem
from phase23.stats.sequential import Belief

HazardRatio = Annotated[float, Field(ge=1e-6, le=1e6)]
Allocation = Annotated[float, Field(ge=0.01, le=100)]


class Scale(NamedTuple):
    name: str  # of the effect, as a key
    slope: float  # the drift for a unit of the effect, or of its logarithm; its sign is benefit's

    @property
    def is_ratio(self) -> bool:
        return self.name == "hazard_ratio"

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")

    def drift(self, effect: float) -> float:
        return self.slope * (math.log(effect) if self.is_ratio else effect)

    def effect(self, z: float, information: float) -> float:
        """The estimate that goes with this Z."""
        value = z / math.sqrt(information) / self.slope
        return math.exp(min(value, 700)) if self.is_ratio else value


class EffectPrior(Model):
    """Normal, on the log hazard ratio or on the difference."""

    hazard_ratio: HazardRatio | None = None
    """Its median, for a survival endpoint."""
    difference: float | None = None
    """Its mean, experimental less control, for the other endpoints."""
    sd: Annotated[float, Field(ge=1e-9)] | None = None
    events: Annotated[float, Field(ge=0.001)] | None = None
    """In place of `sd`: as sure as a trial with this many events would make one."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.hazard_ratio is None) == (self.difference is None):
            raise ValueError("give one of `hazard_ratio` and `difference`")
        if (self.sd is None) == (self.events is None):
            raise ValueError("give one of `sd` and `events`")
        if self.difference is not None and self.events is not None:
            raise ValueError("`events` goes with `hazard_ratio`; give a difference its `sd`")
        if self.hazard_ratio is not None and (self.sd or 0) > 100:
            raise ValueError("the `sd` of a log hazard ratio can be at most 100")
        return self

    def belief(self, scale: Scale) -> Belief:
        mean = scale.drift(self.hazard_ratio or self.difference or 0)
        return Belief(mean, self.events or min(abs((self.sd or 0) * scale.slope), 1e100) ** -2)


def prior_problems(priors: Mapping[str, EffectPrior], survival: bool) -> Iterator[Problem]:
    for name, prior in priors.items():
        if survival == (prior.hazard_ratio is None):
            wanted = "hazard_ratio" if survival else "difference"
            yield Problem(("trial", "priors", name), f"this endpoint's priors need `{wanted}`")
