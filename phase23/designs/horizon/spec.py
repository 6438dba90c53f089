"""The spec of a horizon design."""

from typing import Annotated, Literal

from pydantic import Field

from phase23.protocol.fields import Model, Probability
from phase23.protocol.spec import Spec
from phase23.stats.response import RatePrior
from phase23.trial.binary import BetaPrior, PointsPrior, Prior

MAX_HORIZON = 10_000_000
MAX_ARM = 20_000

# Figure 33-12 of Berry's chapter.
NAMED_PRIORS: dict[str, Prior] = {
    "A": BetaPrior(a=1, b=1),
    "B": BetaPrior(a=2, b=1),
    "C": PointsPrior(kind="points", response=[0.5]),
}

ArmPrior = Literal["A", "B", "C"] | Prior
ArmSize = Annotated[int, Field(ge=0, le=MAX_ARM)]


class Trial(Model):
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON)]
    """All the patients who will get one of the two treatments, in the trial or after it."""
    priors: Annotated[list[ArmPrior], Field(min_length=2, max_length=2)] = ["A", "A"]
    """For the response rates of arms 1 and 2: A is uniform, B is Beta(2, 1), C is a known 0.5."""

    def arm_priors(self) -> list[Prior]:
        return [NAMED_PRIORS[prior] if isinstance(prior, str) else prior for prior in self.priors]

    def distributions(self) -> list[RatePrior]:
        return [prior.distribution() for prior in self.arm_priors()]


class Parameters(Model):
    n1: ArmSize
    """The trial's patients on arm 1."""
    n2: ArmSize
    """The trial's patients on arm 2."""

    @property
    def sizes(self) -> tuple[int, int]:
        return self.n1, self.n2


class Truth(Model):
    response: Annotated[list[Probability], Field(min_length=2, max_length=2)] | None = None
    """The two arms' response rates. Left out, they are drawn from the priors."""


class HorizonSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["horizon"]
