"""The spec of an allocation design."""

from typing import Annotated, Literal

from pydantic import Field

from phase23.protocol.fields import (
    ArmNames,
    Arms,
    Duration,
    Model,
    OpenProbability,
    Probability,
)
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.binary import BetaPrior, Looks, RegularLooks
from phase23.trial.dropout import Dropout, Missing

MAX_SIZE = 100_000

Patients = Annotated[int, Field(ge=0, le=MAX_SIZE)]


class Priors(Model):
    experimental: BetaPrior = BetaPrior()
    control: BetaPrior = BetaPrior()


class Sampling(Model):
    """The settings of `--method reference`."""

    draws: Annotated[int, Field(ge=1, le=100_000)] = 1000
    """Behind each posterior probability."""


class Trial(Model):
    arms: Arms | ArmNames
    """The experimental arms beside the control: their number, or their names."""
    joins: list[Patients] | None = None
    """For each arm, the patients enrolled before it opens. All open at once if left out."""
    accrual: AccrualRates
    delay: Duration = 0
    """From a patient's entry until the outcome is known."""
    looks: Looks = RegularLooks.model_construct(every=1)
    """Patients enrolled at each interim look, as a list or as `every` and `from`."""
    burn_in: Patients = 10
    """Until this many of its outcomes are known, an arm gets an equal share and is not judged."""
    control_floor: Annotated[float, Field(ge=0, lt=1)] = 0
    """The least share of patients that the control gets."""
    controls: Literal["concurrent", "all"] = "concurrent"
    """Whether an arm is compared only with the controls enrolled since it opened."""
    comparison: Literal["pooled", "stratified"] = "pooled"
    """Whether patients are compared only within the periods between looks, against a drift."""
    after_graduation: Literal["continue", "stop"] = "continue"
    """Whether the other arms go on once one has graduated."""
    priors: Priors = Priors()
    reference: Sampling = Sampling()

    @property
    def names(self) -> list[str]:
        """Empty unless the spec names the arms."""
        return self.arms if isinstance(self.arms, list) else []

    @property
    def arm_count(self) -> int:
        return len(self.arms) if isinstance(self.arms, list) else self.arms

    @property
    def is_concurrent(self) -> bool:
        return self.controls == "concurrent" or self.comparison == "stratified"

    @property
    def titles(self) -> list[str]:
        return self.names or [f"Arm {arm + 1}" for arm in range(self.arm_count)]


class Parameters(Model):
    max_patients: Annotated[int, Field(ge=2, le=MAX_SIZE)]
    exponent: Annotated[float, Field(ge=0, le=20)] = 1
    """An arm's weight is its probability of beating the control, to this power."""
    efficacy: OpenProbability | None = None
    """An arm graduates at an interim look if that probability is at least this."""
    futility: Annotated[float, Field(ge=0, lt=1)] | None = None
    """An arm is dropped at an interim look if that probability is below this."""
    superiority: OpenProbability = 0.975
    """An arm still open at the end succeeds if that probability is at least this."""


class Truth(Model):
    response: Probability | list[Probability]
    """One rate for all experimental arms, or one for each."""
    response_control: Probability
    trend: Annotated[float, Field(ge=-100, le=100)] = 0
    """The change in every arm's log odds of response, in a unit of time."""
    dropout_hazard: Dropout = 0
    """The rate at which patients leave, in a unit of time. One who leaves in `delay` is lost."""
    missing: Missing = 0
    """The chance that an outcome that falls due is never obtained."""


class Equal(Model):
    """The same looks and cutoffs, with equal randomization among the open arms and the control."""

    kind: Literal["equal"]
    superiority: OpenProbability | None = None
    """A final cutoff of its own, such as one that gives it the design's type I error."""


class AllocationSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["allocation"]
    comparators: dict[str, Equal] = {}
