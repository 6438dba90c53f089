"""The spec of a dose escalation trial."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from phase23.protocol.fields import Model, OpenProbability, Positive, PositiveDuration, Probability
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates

MAX_DOSES = 30
MAX_SIZE = 500

RuleName = Literal["crm", "boin", "three_plus_three"]
Pending = Literal["weight", "wait"]
Patients = Annotated[int, Field(ge=1, le=MAX_SIZE)]
Level = Annotated[int, Field(ge=1, le=MAX_DOSES)]


def _in_order(demand: str, ties: bool = False) -> Callable[[list[float]], list[float]]:
    def check(values: list[float]) -> list[float]:
        for earlier, later in pairwise(values):
            if later < earlier or (later == earlier and not ties):
                raise ValueError(f"{demand}, but {later:g} follows {earlier:g}")
        return values

    return check


Amounts = Annotated[
    list[Positive],
    Field(min_length=2, max_length=MAX_DOSES),
    AfterValidator(_in_order("the doses are out of order: they must increase")),
]
Skeleton = Annotated[
    list[OpenProbability], AfterValidator(_in_order("the skeleton must increase with the dose"))
]
TrueRates = Annotated[
    list[Probability],
    AfterValidator(_in_order("the doses are out of order: toxicity must not decrease", ties=True)),
]


class IndifferenceInterval(Model):
    halfwidth: OpenProbability
    """In a long trial, the CRM settles on a dose whose toxicity is this close to the target."""
    dose: Level | None = None
    """The level that is thought to be at the target; by default the middle one."""


class CrmModel(Model):
    family: Literal["power", "logistic"] = "power"
    skeleton: Skeleton | IndifferenceInterval
    """The prior guess of each dose's toxicity, or the interval from which to build it."""
    prior_variance: Annotated[float, Field(ge=0.001, le=100)] = 1.34
    """Of the model's one parameter, which is normal with mean 0."""
    intercept: Annotated[float, Field(ge=-5, le=10)] = 3
    """Of the logistic model."""


class BoinSettings(Model):
    low: OpenProbability | None = None
    """A toxicity so low that the dose should rise; by default 0.6 times the target."""
    high: OpenProbability | None = None
    """A toxicity so high that the dose should fall; by default 1.4 times the target."""
    eliminate: Annotated[float, Field(gt=0.5, le=1)] = 0.95
    """A dose is closed once its toxicity is above the target with more than this probability."""


class Stop(Model):
    toxicity: OpenProbability | None = None
    """The most that is acceptable at the lowest dose; by default the target."""
    probability: OpenProbability
    """The trial stops if the lowest dose exceeds that with more than this probability."""


class Trial(Model):
    doses: Annotated[int, Field(ge=2, le=MAX_DOSES)] | Amounts
    """The number of dose levels, or their amounts from the lowest to the highest."""
    target: OpenProbability
    """The probability of a dose-limiting toxicity that the chosen dose should have."""
    rule: RuleName = "crm"
    start: Level = 1
    """The level of the first cohort."""
    stop: Stop | None = None
    """CRM and BOIN: the stop for toxicity at the lowest dose."""

    model: CrmModel | None = None
    """CRM: how toxicity depends on the dose."""
    estimate: Literal["plug_in", "posterior_mean"] = "plug_in"
    """CRM: the model at the posterior mean of its parameter, or the mean of each toxicity."""
    skip: bool = False
    """CRM: whether the dose may rise by more than one level at a time."""
    coherent: bool = False
    """CRM: the dose may not rise after a cohort whose share of toxicities reached the target."""
    select: Literal["any", "tried"] = "any"
    """CRM: with `tried`, the final choice is no higher than the highest dose given."""

    boin: BoinSettings = BoinSettings()
    expand: bool = False
    """3+3: a dose is chosen only after six patients have had it."""

    accrual: AccrualRates | None = None
    window: PositiveDuration | None = None
    """The time after a patient's entry within which a toxicity counts."""
    pending: Pending = "weight"
    """Patients still within the window count in proportion, or accrual waits for them."""
    followed: Annotated[int, Field(ge=0, le=MAX_SIZE)] | None = None
    """While outcomes at a dose are pending, this many must be complete for the dose to rise."""

    @property
    def levels(self) -> int:
        return self.doses if isinstance(self.doses, int) else len(self.doses)


class Parameters(Model):
    cohort: Patients = 3
    """Patients who get the same dose before the next is chosen."""
    patients: Patients | None = None
    """CRM and BOIN: the size of the trial."""
    enough: Patients | None = None
    """CRM and BOIN: the trial ends early when it would stay at a dose that this many have had."""


class Truth(Model):
    toxicity: TrueRates
    """The probability of a dose-limiting toxicity at each dose."""
    late: OpenProbability = 0.5
    """The share of toxicities that come in the second half of the window."""


class Comparator(Model):
    """The same trial under another rule. A key that is left out is the design's."""

    kind: RuleName
    cohort: Patients | None = None
    patients: Patients | None = None
    pending: Pending | None = None


class EscalationSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["escalation"]
    parameters: Parameters = Parameters()
    comparators: dict[str, Comparator] = {}
