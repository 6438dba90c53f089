"""The spec of the Thall design."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phase23.designs.thall.population import MAX_COVARIATES, ByName, Effect, Name, Population
from phase23.protocol.fields import (
    Arms,
    Count,
    Duration,
    Increasing,
    Model,
    OpenProbability,
    Positive,
    PositiveDuration,
    Probability,
)
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.dropout import Dropout, Missing

MAX_TARGETS = 100

Pair = tuple[OpenProbability, OpenProbability]  # Pr(event-free at the horizon), Pr(toxicity)
Pairs = Annotated[list[Pair], Field(min_length=1, max_length=MAX_TARGETS)]
Effects = Annotated[list[Effect], Field(max_length=MAX_COVARIATES)]
LogTime = Annotated[float, Field(ge=-10, le=10)]


class Normal(Model):
    mean: LogTime
    sd: Annotated[float, Field(ge=1e-9, le=100)]


class Priors(Model):
    arm_sd: Annotated[float, Field(ge=0.01, le=100)] = 10
    """Of each arm's two intercepts, which have mean 0."""
    log_sigma: Normal = Normal(mean=0, sd=1)
    """σ is the standard deviation of the log event time."""
    event: Effects = []
    """Effects on the log event time. A 0/1 covariate enters as -1/+1."""
    toxicity: Effects = []
    """Effects on the log odds of toxicity."""
    toxicity_shift: Normal | None = None
    """The effect of a toxicity on the log event time. Without it, there is none."""

    def effects(self) -> list[Effect]:
        """Those on the event time, then those on toxicity."""
        return [*self.event, *self.toxicity]


class TargetGoal(Model):
    reference: Annotated[dict[str, float], ByName] = {}
    """The covariates of the patient to whom the pairs refer."""
    horizon: PositiveDuration
    sigma: Annotated[float, Field(ge=0.01, le=20)] | None = None
    """The σ that maps pairs to effects, and the true σ. By default, the prior median."""
    standard: Pair
    """Pr(event-free at the horizon) and Pr(toxicity) on the standard treatment."""
    targets: Pairs
    """Equally desirable improvements on the standard."""
    targets_with_toxicity: Pairs | None = None
    """The same targets for a patient with a toxicity; `targets` are then for one without."""
    toxicity_weight: Probability | None = None
    """The weight of toxicity in averages of the two. By default, the standard's Pr(toxicity)."""


class Waiting(Model):
    stage1: bool = True
    stage2: bool = False


class ElicitedEvents(Model):
    times: Annotated[list[PositiveDuration], Field(min_length=2, max_length=100), Increasing]
    """Two or more, or σ is not identified."""
    covariates: Annotated[list[Name], Field(max_length=MAX_COVARIATES)] = []
    rows: Annotated[list[list[float]], Field(min_length=1, max_length=1000)]
    """A subgroup's covariates, then its Pr(event-free) at each time."""
    effect_sd: Annotated[Positive, Field(le=10)] = 0.15
    """The prior sd of each effect, over half the range that its covariate has in the table."""
    log_sigma_sd: Annotated[Positive, Field(le=2)] = 0.14
    """The prior sd of log σ, which the table hardly determines."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        for number, row in enumerate(self.rows, 1):
            if len(row) != len(self.covariates) + len(self.times):
                raise ValueError(f"row {number} needs a value for each covariate and each time")
            chances = row[len(self.covariates) :]
            if not all(0 <= chance <= 1 for chance in chances):
                raise ValueError(f"row {number} needs probabilities from 0 to 1")
            if chances != sorted(chances, reverse=True):
                raise ValueError(f"in row {number}, Pr(event-free) must not rise with time")
        return self


class ElicitedToxicity(Model):
    covariate: Name
    values: Annotated[list[float], Field(min_length=3, max_length=100), Increasing]
    """Of the covariate."""
    rows: Annotated[list[list[OpenProbability]], Field(min_length=1, max_length=100)]
    """One for each physician: Pr(toxicity) at each value."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        for number, row in enumerate(self.rows, 1):
            if len(row) != len(self.values):
                raise ValueError(f"row {number} needs {len(self.values)} probabilities")
        return self


class ElicitedTables(Model):
    event_free: ElicitedEvents | None = None
    toxicity: ElicitedToxicity | None = None

    @model_validator(mode="after")
    def _has_a_table(self) -> Self:
        if self.event_free is None and self.toxicity is None:
            raise ValueError("give `event_free`, `toxicity` or both")
        return self


class Trial(Model):
    arms: Arms
    """Experimental arms, beside the standard."""
    accrual: AccrualRates
    allocation: Annotated[float, Field(ge=0.1, le=10)] = 1
    """Patients on each experimental arm for each control patient, in both stages."""
    minimization: Probability | None = 0.8
    """The chance of the best-balancing arm (Pocock-Simon); null is simple randomization."""
    toxicity_window: Duration
    """How long toxicity is watched for. Each decision waits this long after its event count."""
    accrue_while_waiting: Waiting = Waiting()
    pending_toxicity: Literal["excluded", "known"] = "excluded"
    """The toxicity of patients who entered during the wait."""
    stage2_events: Literal["compared_arms", "all_arms"] = "compared_arms"
    """M2 counts the two compared arms from the first decision, or all arms from event M1."""
    max_patients: Count = 100_000
    """Accrual ends here."""
    max_duration: PositiveDuration | None = None
    """A stage that still lacks its events at this time ends there."""
    reference_draws: Annotated[int, Field(ge=100, le=10_000_000)] = 10_000
    """The length of each MCMC chain with `--method reference`."""
    population: Population = Population()
    priors: Priors = Priors()
    goal: TargetGoal
    elicited: ElicitedTables | None = None
    """The tables to which `phase23 elicit` fits priors. Nothing else reads them."""


class Parameters(Model):
    M1: Count
    """Events, over all arms, that end stage 1."""
    M2: Count
    """Further events that end stage 2."""
    r1: Positive
    """The best arm goes on if its ratio R exceeds this."""
    r2: Positive
    """The selected arm is declared better if its final R exceeds this."""
    min_pr_target: Annotated[float, Field(ge=0, lt=1)] | None = None
    """A floor: to be declared better, the arm also needs a final Pr(target) of at least this."""


class Truth(Model):
    theta: Pair | Pairs | None = None
    """The last arm's pair; or a list by experimental arm, which may begin with the standard."""
    target: Annotated[int, Field(ge=1)] | None = None
    """Puts the last arm on this target, whatever `theta` says of it."""
    standard: Pair | None = None
    """The standard's true pair. By default, the goal's."""
    standard_event_free: OpenProbability | None = None
    """The first of that pair alone. Like `standard`, it moves the arms that have no pair."""
    standard_toxicity: OpenProbability | None = None
    """The second of that pair alone."""
    accrual_factor: Annotated[float, Field(ge=0.01, le=100)] = 1
    """The true accrual rates, as a multiple of the planned ones."""
    dropout_hazard: Dropout = 0
    """Dropout censors the event time. Within the toxicity window, it loses the toxicity too."""
    missing: Missing = 0
    """The chance that a patient's toxicity is never obtained."""
    noise_sd: Annotated[float, Field(ge=0, le=3)] = 0
    """Each event time is multiplied by a gamma variable with mean 1 and this sd."""
    toxicity_shift: LogTime | None = None
    """The true effect of a toxicity on the log event time. By default, the prior mean."""


class ThallSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["thall"]
