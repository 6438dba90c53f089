"""The spec of a predictive design."""

from typing import Annotated, Literal

from pydantic import Field

from phase23.protocol.fields import Duration, Model, OpenProbability, Probability
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.binary import BetaPrior, Looks, Prior
from phase23.trial.dropout import Dropout, Missing

# Every decision sums over all the ways in which the trial could end.
MAX_SIZE = 2000

Size = Annotated[int, Field(ge=1, le=MAX_SIZE)]


class Priors(Model):
    experimental: Prior = BetaPrior()
    control: Prior = BetaPrior()


class Extraim(Model):
    max_patients: Size
    """The size past which the trial is never extended."""
    extensions: Annotated[int, Field(ge=1, le=10)] = 1
    """How many times it may be extended."""
    step: Size | None = None
    """An extension is a multiple of this; by default one patient, or one round of both arms."""


class Trial(Model):
    standard: OpenProbability | None = None
    """The known response rate that a single arm must beat. Leave it out for a control arm."""
    allocation: Annotated[int, Field(ge=1, le=10)] = 1
    """Experimental patients for each control patient."""
    priors: Priors = Priors()
    monitor: Literal["predictive", "posterior"] = "predictive"
    """The probability that an interim look compares with `efficacy` and `futility`."""
    looks: Looks = []
    """Patients enrolled at each interim look, as a list or as `every` and `from`."""
    accrual: AccrualRates | None = None
    delay: Duration = 0
    """From a patient's entry until the outcome is known."""
    extraim: Extraim | None = None
    """Allows accrual to be extended past `n`."""


class Parameters(Model):
    n: Size
    """The planned number of patients, over both arms."""
    superiority: OpenProbability | None = None
    """The final analysis succeeds if the posterior probability of superiority is at least this."""
    alpha: OpenProbability | None = None
    """In place of `superiority`: the level of a one-sided significance test."""
    efficacy: Annotated[float, Field(gt=0, le=1)] | None = None
    """Stop for efficacy if the monitored probability is at least this."""
    futility: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Stop for futility if the monitored probability is below this."""
    predictive_power: OpenProbability | None = None
    """What an extension must reach."""


class Truth(Model):
    response: Probability
    """The experimental arm's response rate."""
    response_control: Probability | None = None
    dropout_hazard: Dropout = 0
    """The rate at which patients leave, in a unit of time. One who leaves in `delay` is lost."""
    missing: Missing = 0
    """The chance that an outcome that falls due is never obtained."""


class NoBorrowing(Model):
    """The same trial and cutoffs, with the earlier studies left out of the priors."""

    kind: Literal["no_borrowing"]


class PredictiveSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["predictive"]
    trial: Trial = Trial()
    comparators: dict[str, NoBorrowing] = {}
