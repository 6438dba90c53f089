"""The spec of the Inoue design."""

import math
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from phase23.protocol.fields import (
    MAX_LOOKS,
    Arrivals,
    Duration,
    Increasing,
    Model,
    OpenProbability,
    Positive,
    PositiveDuration,
    Probability,
)
from phase23.protocol.spec import Spec
from phase23.trial.dropout import Dropout, Missing

MAX_OUTCOMES = 20
MAX_COVARIATES = 8  # the work grows with the strata, of which there are 2 to this power
MAX_PHASE2_LOOKS = 24  # each is a branch of a calibration's records
MAX_DRAWS = 10_000
MAX_RATIO = 10  # of either term of the allocation ratio
MAX_SIZE = 100_000  # patients; sums in single precision are good to this many


def _sums_to_one(probabilities: list[float]) -> list[float]:
    if abs(sum(probabilities) - 1) > 1e-6:
        raise ValueError(f"the probabilities must sum to 1, not {sum(probabilities):.6g}")
    return probabilities


def as_ratio(allocation: float) -> Fraction:
    """Experimental over standard patients, in lowest terms."""
    return Fraction(allocation).limit_denominator(MAX_RATIO)


def _fills_blocks(allocation: float) -> float:
    ratio = as_ratio(allocation)
    if ratio.numerator > MAX_RATIO or not math.isclose(ratio, allocation, abs_tol=0.001):
        raise ValueError(
            f"permuted blocks need a ratio of whole numbers up to {MAX_RATIO}, such as 2:1 or 3:2"
        )
    return allocation


def _within_factor_range(value: float) -> float:
    if not 1e-6 <= value <= 1e6:
        raise ValueError("expected a duration between 1e-6 and 1e6 time units")
    return value


def _distinct(names: list[str]) -> list[str]:
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError("the names must differ")
    return names


Size = Annotated[int, Field(ge=1, le=MAX_SIZE)]
Times = Annotated[list[PositiveDuration], Field(min_length=1, max_length=MAX_LOOKS), Increasing]
Factor = Annotated[float, Field(ge=1e-6, le=1e6)]
Factors = Factor | list[Factor]
Chances = Probability | Annotated[list[Probability], AfterValidator(_sums_to_one)]


class Rates(Model):
    phase2: Positive
    """Patients in a unit of time, over both arms."""
    phase3: Positive
    """The rate once phase III is organized."""
    organize: Duration = 0
    """From the decision to expand until the phase III rate begins."""
    arrivals: Arrivals = "poisson"


class Series(Model):
    start: PositiveDuration = Field(alias="from")
    to: PositiveDuration
    every: PositiveDuration

    @model_validator(mode="after")
    def _ends_on_a_look(self) -> Self:
        steps = (self.to - self.start) / self.every
        if steps < 0:
            raise ValueError("the looks are out of order: `to` lies before `from`")
        if steps >= MAX_LOOKS:
            raise ValueError(f"this makes more than {MAX_LOOKS} looks")
        if abs(steps - round(steps)) > 1e-6:
            last = self.start + math.floor(steps) * self.every
            raise ValueError(f"the steps end at {last:g} and miss `to`; adjust it or give a list")
        return self


def times_of(looks: list[float] | Series) -> list[float]:
    if isinstance(looks, list):
        return looks
    steps = round((looks.to - looks.start) / looks.every)
    return [looks.start + step * looks.every for step in range(steps)] + [looks.to]


class Looks(Model):
    phase2: Times | Series
    """The calendar times at which the trial may stop or expand."""
    phase3: Times | Series
    """The later times at which it may stop. It ends at the last."""

    @property
    def times(self) -> list[float]:
        return times_of(self.phase2) + times_of(self.phase3)


class Rules(Model):
    efficacy: Literal["both", "either"] = "both"
    """Which of the two predictive probabilities must reach the cutoff."""
    futility: Literal["both", "either"] = "both"
    """Which of the two must fall to the cutoff."""
    unexpanded: Literal["stop", "expand"] = "stop"
    """What a trial does that has not expanded by the last phase II look."""


class Gamma(Model):
    shape: Factor
    rate: Factor


class DeathRateGamma(Model):
    """A gamma prior for a death rate. It is worth `shape` deaths in a follow-up of `rate`."""

    shape: Factor
    rate: Annotated[PositiveDuration, AfterValidator(_within_factor_range)]
    """A duration. With its unit, as in `1 month`, it means the same in any `time_unit`."""


class Moments(Model):
    """A gamma distribution, by its moments."""

    mean: Factor
    variance: Factor

    @property
    def shape(self) -> float:
        return self.mean * self.rate

    @property
    def rate(self) -> float:
        return self.mean / self.variance

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if not all(1e-6 <= value <= 1e6 for value in (self.shape, self.rate)):
            raise ValueError("the gamma shape and rate that follow must lie between 1e-6 and 1e6")
        return self


class FixedPi(Model):
    """Outcome probabilities that the model takes as known."""

    fixed_S: Chances
    fixed_E: Chances


class Priors(Model):
    lambda_: DeathRateGamma | Moments = Field(DeathRateGamma(shape=1, rate=1), alias="lambda")
    """Of each baseline death rate. By default one death in one month, in any `time_unit`."""
    gamma: Gamma | Moments = Gamma(shape=1, rate=1)
    """Of each outcome's hazard ratio against the first outcome."""
    eta: Gamma | Moments = Gamma(shape=1, rate=1)
    """Of each direct hazard ratio of the experimental arm."""
    beta: Gamma | Moments = Gamma(shape=1, rate=1)
    """Of each covariate's hazard ratio."""
    pi: Factors | FixedPi = 1
    """The Dirichlet weights of the outcomes, in each arm; or their fixed probabilities."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_papers_lambda(cls, given: Any, info: ValidationInfo) -> Any:
        """Without a time unit it stays unset, and the spec is refused."""
        if isinstance(given, dict) and (info.context or {}).get("time_unit"):
            return {"lambda": {"shape": 1, "rate": "1 month"}} | given
        return given


class Sampling(Model):
    """The Gibbs sampler of `--method reference`."""

    draws: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    """Kept for each posterior probability."""
    burn_in: Annotated[int, Field(ge=0, le=1_000_000)] = 100
    thin: Annotated[int, Field(ge=1, le=1000)] = 10


class Trial(Model):
    max_patients: Annotated[int, Field(ge=2, le=MAX_SIZE)]
    max_duration: PositiveDuration
    accrual: Rates
    outcomes: Annotated[
        list[str], Field(min_length=2, max_length=MAX_OUTCOMES), AfterValidator(_distinct)
    ]
    """The names of the early outcomes. The first is the baseline."""
    outcome_time: PositiveDuration
    """From a patient's entry until the early outcome is seen."""
    covariates: Annotated[dict[str, OpenProbability], Field(max_length=MAX_COVARIATES)] = {}
    """The prevalence of each binary covariate. They are independent."""
    allocation: Annotated[
        float, Field(ge=1 / MAX_RATIO, le=MAX_RATIO), AfterValidator(_fills_blocks)
    ] = 1
    """Experimental patients for each patient on the standard."""
    block_size: Annotated[int, Field(ge=2, le=1000)] | None = None
    """Of the permuted blocks within each stratum; by default the smallest that holds the ratio."""
    looks: Looks
    follow_up: Duration
    """What the first predictive probability adds after accrual stops."""
    predictive_draws: Annotated[int, Field(ge=1, le=MAX_DRAWS)] = 50
    """The future data sets behind each predictive probability in simulation."""
    analysis_draws: Annotated[int, Field(ge=1, le=10 * MAX_DRAWS)] = 10_000
    """The same in `analyze`."""
    rules: Rules = Rules()
    priors: Priors = Priors()
    reference: Sampling = Sampling()

    @model_validator(mode="before")
    @classmethod
    def _with_priors(cls, given: Any) -> Any:
        """Their default depends on the time unit, so it is validated too."""
        return {"priors": {}} | given if isinstance(given, dict) else given


class Moving(Model):
    """A cutoff that moves in equal steps from look to look."""

    first: Probability
    last: Probability


class MovingSuperiority(Model):
    first: OpenProbability
    last: OpenProbability


class Parameters(Model):
    superiority: OpenProbability | MovingSuperiority
    """Future data count as a success if Pr(Δ > 0) then lies above this."""
    efficacy: Probability | Moving
    """Stop for efficacy where the predictive probability of success is at least this."""
    futility: Probability | Moving | None
    """Stop for futility where it is at most this; null for never."""
    expand: Probability | Moving
    """Organize phase III where the full trial's predictive probability is at least this."""


class Truth(Model):
    lambda_: Factors = Field(alias="lambda")
    """The standard's death rates: before the outcome is seen, and after the first outcome."""
    pi_S: Chances
    """The standard's outcome probabilities; with two outcomes, that of the second will do."""
    pi_E: Chances
    gamma: Factors = 1
    """The hazard ratio of each later outcome against the first."""
    eta: Factors = 1
    """The experimental arm's hazard ratios: before the outcome is seen, and after each one."""
    beta: Factors = 1
    """The hazard ratio of each covariate."""
    weibull_shape: Annotated[float, Field(ge=0.1, le=20)] = 1
    dropout_hazard: Dropout = 0
    """The rate at which patients are lost to follow-up, in a unit of time."""
    missing: Missing = 0
    """The chance that the early outcome of a patient still followed is never obtained."""


class Logrank(Model):
    """A two-sided group sequential trial with O'Brien-Fleming shapes and an inner wedge."""

    kind: Literal["logrank"]
    rate: Positive
    """Patients in a unit of time."""
    events: Annotated[list[Size], Field(min_length=1, max_length=MAX_LOOKS), Increasing] | None = (
        None
    )
    """The deaths at each look."""
    times: Literal["looks"] | Times | None = None
    """Or the calendar time of each look; `looks` takes the design's own."""
    max_patients: Size | None = None
    """By default the design's with `events`; with `times`, as many as give the design's power."""
    alpha_two_sided: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.05
    beta: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.2

    @model_validator(mode="after")
    def _has_looks(self) -> Self:
        if (self.events is None) == (self.times is None):
            raise ValueError("give one of `events` and `times`")
        return self


class SimonThen(Model):
    """Simon's single-arm phase II, a pause, and a separate phase III."""

    kind: Literal["simon_then"]
    then: str
    """The `logrank` comparator that is phase III."""
    rate: Positive
    n1: Size
    r1: Annotated[int, Field(ge=0)]
    """Stop with at most this many responses among the first n1."""
    n: Size
    r: Annotated[int, Field(ge=0)]
    """Go on to phase III with more than this many among all n."""
    early_deaths: Literal["ignored", "failures"] = "ignored"
    """Whether a death before the outcome time counts as no response. The paper ignores them."""

    @model_validator(mode="after")
    def _can_go_on(self) -> Self:
        if not (self.r1 < self.n1 < self.n and self.r1 <= self.r < self.n):
            raise ValueError("Simon's design needs r1 < n1 < n and r1 <= r < n")
        return self


class InoueSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["inoue"]
    comparators: dict[str, Annotated[Logrank | SimonThen, Field(discriminator="kind")]] = {}
