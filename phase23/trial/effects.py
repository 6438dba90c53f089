"""The effect of a treatment on the scale that users know, and priors for it."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from phase23.protocol.fields import Model
from phase23.protocol.goal import limits_of
from phase23.protocol.spec import AnySpec, Problem, within
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Belief
from phase23.trial.endpoints import Endpoint

HazardRatio = Annotated[float, Field(ge=1e-6, le=1e6)]
Allocation = Annotated[float, Field(ge=0.01, le=100)]

# The keys under which a spec gives an effect.
ESTIMATES = ("hazard_ratio", "difference", "odds_ratio", "risk_ratio", "rate_ratio")


# An effect this near to the margin lies on it: 0.5 - 0.6 is not quite -0.1 to a computer.
ON_THE_MARGIN = 1e-12

TruthT = TypeVar("TruthT")


class Scale(NamedTuple):
    """How Z depends on the effect: its mean is the drift times the root of the information."""

    name: str  # of the effect, as a key
    slope: float  # the drift for a unit of the effect, or of its logarithm; its sign is benefit's
    margin: float | None = None  # the effect on the edge of the null hypothesis

    @property
    def is_ratio(self) -> bool:
        return self.name.endswith("_ratio")

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")

    @property
    def no_effect(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    def drift(self, effect: float) -> float:
        if self.is_ratio:
            return self.slope * math.log(effect / (self.margin or 1))
        return self.slope * (effect - (self.margin or 0))

    def drifts(self, effects: Floats) -> Floats:
        if self.is_ratio:
            return self.slope * np.log(effects / (self.margin or 1))
        return self.slope * (effects - (self.margin or 0))

    def effect(self, z: float, information: float) -> float:
        """The estimate that goes with this Z."""
        value = z / math.sqrt(information) / self.slope
        if self.is_ratio:
            return (self.margin or 1) * math.exp(min(value, 600))
        return (self.margin or 0) + value


def planning_scenario(spec: AnySpec, benefits: Callable[[Any], bool]) -> str:
    """The scenario that the trial is planned for, whatever their order.

    Without `sized_for` it has a benefit, then a lower limit, then the fewest changes from `truth`.
    """
    if spec.trial.sized_for in spec.scenarios:
        return str(spec.trial.sized_for)
    required = {limit.scenario for limit in limits_of(spec) if not limit.upper}

    def rank(name: str) -> tuple[bool, bool, int, str]:
        truth = spec.scenarios[name]
        changes = sum(getattr(truth, key) != value for key, value in spec.truth or ())
        return not benefits(truth), name not in required, changes, name

    return min(spec.scenarios, key=rank)


def sized_for_problems(scenarios: Mapping[str, object], sized_for: str | None) -> Iterator[Problem]:
    if sized_for is not None and sized_for not in scenarios:
        yield Problem(("trial", "sized_for"), f"expected one of {', '.join(scenarios)}")


def margin_problems(endpoint: Endpoint) -> Iterator[Problem]:
    """Of a design that has only this one."""
    return within(("trial",), endpoint.problems(has_clock=True))


def margin_notes(scale: Scale, has_direction: bool = True) -> Iterator[Problem]:
    if scale.margin is not None and scale.drift(scale.no_effect) < 0:
        opposite = 1 / scale.margin if scale.is_ratio else -scale.margin
        or_else = ", or check `benefit`" if has_direction else ""
        yield Problem(
            ("trial", "margin"),
            "this margin lies on the side of benefit, so the trial must show more than "
            f"superiority. For non-inferiority, write {opposite:.4g}{or_else}",
        )


class EffectPrior(Model):
    """Normal, on the difference or on the logarithm of a ratio."""

    hazard_ratio: HazardRatio | None = None
    """Its median, for a survival endpoint."""
    difference: float | None = None
    """Its mean, experimental less control, where the estimate is a difference."""
    odds_ratio: HazardRatio | None = None
    risk_ratio: HazardRatio | None = None
    rate_ratio: HazardRatio | None = None
    sd: Annotated[float, Field(ge=1e-9)] | None = None
    events: Annotated[float, Field(ge=0.001)] | None = None
    """In place of `sd`: as sure as a trial with this many events would make one."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if sum(getattr(self, name) is not None for name in ESTIMATES) != 1:
            raise ValueError("give one effect, such as `hazard_ratio` or `difference`")
        if (self.sd is None) == (self.events is None):
            raise ValueError("give one of `sd` and `events`")
        if self.hazard_ratio is None and self.events is not None:
            raise ValueError("`events` goes with `hazard_ratio`; give any other effect its `sd`")
        if self.difference is None and (self.sd or 0) > 100:
            raise ValueError("the `sd` of a ratio's logarithm can be at most 100")
        return self

    def belief(self, scale: Scale) -> Belief:
        mean = scale.drift(getattr(self, scale.name))
        return Belief(mean, self.events or min(abs((self.sd or 0) * scale.slope), 1e100) ** -2)


def prior_problems(priors: Mapping[str, EffectPrior], scale: str) -> Iterator[Problem]:
    for name, prior in priors.items():
        if getattr(prior, scale) is None:
            yield Problem(("trial", "priors", name), f"this endpoint's priors need `{scale}`")
