"""The spec of a dose-ranging design."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from phase23.protocol.fields import (
    Duration,
    Increasing,
    Model,
    NonNegative,
    Positive,
    PositiveDuration,
    Probability,
)
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.binary import Looks
from phase23.trial.dropout import Dropout, Missing

MAX_DOSES = 16  # with placebo
MAX_READINGS = 20
MAX_SIZE = 20_000

Size = Annotated[int, Field(ge=2, le=MAX_SIZE)]
Floor = Annotated[float, Field(ge=0, le=0.8)]
Sigma = Annotated[float, Field(ge=1e-12, le=1e12)]
Correlation = Annotated[float, Field(ge=0, le=0.99)]
Share = Annotated[float, Field(ge=-10, le=10)]


def _is_a_grid(doses: list[float]) -> list[float]:
    if not 3 <= len(doses) <= MAX_DOSES:
        raise ValueError(f"expected 3 to {MAX_DOSES} doses, placebo included, not {len(doses)}")
    if doses != sorted(set(doses)):
        raise ValueError("the doses are out of order: list each once, from 0 (placebo) upward")
    if doses[0] != 0:
        raise ValueError("the first dose must be 0, which is placebo")
    return doses


class Smoothing(Model):
    """The prior of the normal dynamic linear model, in standard deviations of the outcome."""

    level: Annotated[float, Field(ge=0.01, le=100)] = 0.5
    """The standard deviation of the level's random walk, over the whole range of doses."""
    slope: Annotated[float, Field(ge=0, le=100)] = 3
    """That of the first slope, and of the slope's random walk. 0 gives the first-order model."""
    spacing: Literal["rank", "dose"] = "rank"
    """Whether the doses count as evenly spaced, or as far apart as their amounts."""
    adapt: bool = True
    """Whether the data may raise `level`, and allow a jump from placebo to the lowest dose."""


class Sampling(Model):
    """The settings of `--method reference`."""

    draws: Annotated[int, Field(ge=100, le=1_000_000)] = 2000
    """Kept at each look, over all chains."""
    burn_in: Annotated[int, Field(ge=0, le=100_000)] = 100
    """Of each chain."""


class Trial(Model):
    doses: Annotated[list[NonNegative], AfterValidator(_is_a_grid)]
    """In any unit, increasing, and starting with 0 for placebo."""
    benefit: Literal["higher", "lower"] = "higher"
    """Which outcomes are better."""
    sigma: Sigma | None = None
    """The outcome's standard deviation, if it is taken as known. Otherwise it is estimated."""
    accrual: AccrualRates
    delay: Duration = 0
    """From a patient's entry until the outcome is known."""
    readings: Annotated[list[PositiveDuration], Increasing, Field(max_length=MAX_READINGS)] = []
    """The times after entry of the readings that stand in for the outcome until it is known."""
    looks: Looks
    """Patients enrolled at each interim look, as a list or as `every` and `from`."""
    target: Annotated[float, Field(gt=0, le=1)] = 0.95
    """The target is the lowest dose with this share of the largest effect: 0.95 is the ED95."""
    within: Annotated[int, Field(ge=0, lt=MAX_DOSES)] = 1
    """A dose is near the target if it is at most this many dose levels from it."""
    allocation: Literal["effect", "dose", "equal"] = "effect"
    """Reduce the variance of the effect at the target dose, or of which dose it is; or neither."""
    placebo_floor: Floor = 0.1
    """The least share of patients that placebo gets during dose ranging."""
    smoothing: Smoothing = Smoothing()
    alpha: Annotated[float, Field(ge=1e-9, lt=0.5)] = 0.025
    """The one-sided level of the confirmatory test."""
    reference: Sampling = Sampling()


class Parameters(Model):
    max_patients: Size
    """In dose ranging. Its last look comes as the last of them enters."""
    confirmatory_patients: Size
    """Per arm, in the confirmatory stage."""
    min_patients: Annotated[int, Field(ge=0, le=MAX_SIZE)] = 0
    """Looks with fewer patients change the allocation, but do not end dose ranging."""
    futility: Probability = 0
    """The trial stops if the predictive power of the confirmatory stage is below this."""
    go: Probability | None = None
    """An interim look starts the confirmatory stage if its predictive power is at least this..."""
    certainty: Probability = 0
    """...and the chosen dose is near the target with at least this probability."""
    final_go: Probability | None = None
    """The predictive power that the last look needs to go on; `futility` if left out."""


class Truth(Model):
    curve: Literal["flat", "linear", "emax", "sigmoid", "umbrella"] | None = None
    """The shape of the dose-response curve. Leave it out to give `effect` by dose."""
    effect: float | list[float] = 0
    """The difference from placebo at the top dose or the `peak`; or one for each active dose."""
    ed50: Positive | None = None
    """Of an Emax or sigmoid curve: the dose with half of the effect of an infinite dose."""
    hill: Annotated[float, Field(gt=0, le=100)] | None = None
    """The exponent of a sigmoid curve."""
    peak: Positive | None = None
    """The dose at which an umbrella curve turns."""
    placebo: float = 0
    """The mean outcome on placebo."""
    sigma: Sigma | None = None
    """The outcome's standard deviation; `trial.sigma` if left out."""
    correlation: Correlation | list[Correlation] | None = None
    """With the outcome: of each reading; or of the first, and rising with time as in an AR(1)."""
    early_effect: Share | list[Share] | None = None
    """The share of a dose's effect that each reading shows; its correlation if left out."""
    dropout_hazard: Dropout = 0
    """A patient who drops out gives no later reading, and no outcome."""
    missing: Missing = 0
    """The chance that a reading or an outcome that falls due is never obtained."""


class Equal(Model):
    """Equal allocation at a fixed size, analysed when all outcomes are in, then confirmation."""

    kind: Literal["equal"]
    patients: Size | None = None
    """In dose ranging; `max_patients` if left out."""
    placebo_floor: Floor = 0
    """A larger share for placebo than the equal one."""
    final_go: Probability | None = None
    """The predictive power that it needs to go on; that of the design's last look if left out."""
    pause: Duration = 0
    """From the analysis until the confirmatory trial starts."""


class DoseRangingSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["dose_ranging"]
    comparators: dict[str, Equal] = {}
