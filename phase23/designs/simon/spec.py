"""The spec of Simon's design."""

from typing import Annotated, Literal

from pydantic import Field

from phase23.designs.simon.enumeration import TwoStage
from phase23.protocol.fields import Model, Probability
from phase23.protocol.spec import Spec

MAX_SIZE = 1000


class Trial(Model):
    """It has no keys: `parameters` describes the whole design."""


class Parameters(Model):
    n1: Annotated[int, Field(ge=1, lt=MAX_SIZE)]
    """Patients in stage 1."""
    r1: Annotated[int, Field(ge=0, lt=MAX_SIZE)]
    """The trial stops if at most this many of them respond."""
    n: Annotated[int, Field(ge=2, le=MAX_SIZE)]
    """Patients in both stages."""
    r: Annotated[int, Field(ge=0, lt=MAX_SIZE)]
    """The result is positive if more than this many of them respond."""

    @property
    def design(self) -> TwoStage:
        return TwoStage(self.n1, self.r1, self.n, self.r)


class Truth(Model):
    response: Probability
    """The probability that a patient responds."""


class SimonSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["simon"]
    trial: Trial = Trial()
