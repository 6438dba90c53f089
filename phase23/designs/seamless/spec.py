"""The spec of a composed seamless trial."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from phase23.protocol.fields import (
    ArmNames,
    Arms,
    Count,
    Duration,
    Model,
    NonNegative,
    OpenProbability,
    Positive,
    PositiveDuration,
    Probability,
)
from phase23.protocol.plugin import Plugin
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.rules import Measure
from phase23.trial.sequential.boundary import Boundary, ErrorRate, ZValue
from phase23.trial.truth import Truth, Value

MAX_LOOKS = 20

Shares = OpenProbability | list[OpenProbability | None]


class AsWritten(Model):
    """A result shows these without the defaults that the spec left out."""

    @model_serializer(mode="wrap")
    def _given_keys(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}


class Endpoint(Model):
    type: Literal["normal", "binary", "survival"]
    benefit: Literal["higher", "lower", "longer", "shorter"] | None = None
    """By default a higher mean or rate is better, and a longer time."""
    delay: Duration = 0
    """From a patient's entry until a mean's or a rate's outcome is known."""
    margin: Value | None = None
    """The hazard ratio, or the difference from the control, on the edge of the null hypothesis."""
    sigma: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    """The known standard deviation of a normal endpoint. Without it, it is estimated."""


class FollowUp(Model):
    events: Count | None = None
    """Among the patients of stage 1, over all arms."""
    time: PositiveDuration | None = None
    """From the start of the trial."""

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.events is None) == (self.time is None):
            raise ValueError("give one of `events` and `time`")
        return self


class Tested(Model):
    endpoint: str
    efficacy: Boundary = Boundary(family="final")
    stage1_share: Shares | None = None
    """The squared weight of stage 1, or one for each look. By default, its planned share of the
    information."""
    stage1_follow_up: FollowUp | list[FollowUp | None] | None = None
    """Where survival's follow-up of the stage 1 cohort ends; or where it ends at each look."""


class SecondTest(Tested):
    alpha: ErrorRate | None = None
    """Its part of the trial's alpha. Without one, it is tested once the first is confirmed."""
    pass_on: bool = True
    """Whether a confirmed endpoint passes its part of alpha on to the other."""


class Test(Tested):
    method: Literal["cumulative", "combination"] | None = None
    """By default `combination` if a look selects, enriches or resizes, and else `cumulative`."""
    stop: Literal["first", "each"] = "first"
    """Whether the first rejection ends the trial, or the other arms go on."""
    intersection: Literal["dunnett", "simes", "bonferroni"] = "dunnett"
    combine: Literal["inverse_normal", "fisher"] = "inverse_normal"
    dropped: Literal["followed", "ignored"] = "followed"
    """Whether the stage 1 data of dropped arms count in the closed test."""
    second: SecondTest | None = None
    """A second confirmatory endpoint."""


class Trial(Model):
    arms: Arms | ArmNames
    """The experimental arms: their number, or their names in order."""
    allocation: Annotated[float, Field(ge=0.1, le=10)] = 1
    """Patients on each experimental arm for each control patient."""
    accrual: AccrualRates | None = None
    """Without it there is no clock."""
    endpoints: Annotated[dict[str, Endpoint], Field(min_length=1, max_length=20)]
    subgroup: str | None = None
    """The name of a subgroup that is tested beside the full population."""
    alpha: ErrorRate = 0.025
    """The familywise error, one-sided."""
    test: Test
    max_duration: PositiveDuration | None = None
    """When the trial ends if its events have not come."""
    sized_for: str | None = None
    """The scenario on whose control the weights and bounds are planned; by default, `truth`."""

    @property
    def arm_names(self) -> Sequence[str | int]:
        return self.arms if isinstance(self.arms, list) else range(1, self.arms + 1)


class Condition(AsWritten):
    """Each measure that is given must be at least as good as this."""

    of: str | None = None
    z: ZValue | None = None
    difference: Value | None = None
    """Experimental less control."""
    odds_ratio: Positive | None = None
    hazard_ratio: Positive | None = None
    rate: Probability | None = None
    """The arm's own."""
    mean: Value | None = None
    """The arm's own."""
    conditional_power: OpenProbability | None = None
    effect: Value | Literal["observed"] = "observed"
    """The difference or hazard ratio that conditional power assumes."""

    @model_validator(mode="after")
    def _has_a_measure(self) -> Self:
        if not self.thresholds:
            raise ValueError(f"a condition needs one of {', '.join(get_args(Measure))}")
        return self

    @property
    def thresholds(self) -> dict[Measure, float]:
        given = {measure: getattr(self, measure) for measure in get_args(Measure)}
        return {measure: value for measure, value in given.items() if value is not None}


Conditions = Condition | Annotated[list[Condition], Field(min_length=1)]


class Otherwise(Model):
    patients: Count
    """Phase II enrols to this many, and those already in count."""
    test: str
    """Its endpoint."""
    events: Count | None = None
    """At which a survival endpoint is tested."""
    alpha: ErrorRate | None = None
    """By default, what the looks so far have left of the trial's."""


class Select(Model):
    by: str | Annotated[dict[str, Value], Field(min_length=1)] | None = None
    """An endpoint, or weights for a sum of the arms' own means and rates."""
    within: NonNegative | None = None
    """Keep the arms whose estimate is this close to the best one."""
    best: Arms | None = None
    """Keep at most this many."""
    prefer: Literal["first"] | None = None
    """Rank the arms as they are listed, and not by Z."""

    @model_validator(mode="after")
    def _has_a_rule(self) -> Self:
        if self.within is None and self.best is None:
            raise ValueError("give `best`, `within`, or a `rule` of your own")
        return self


class OwnSelect(Model):
    """The other keys are the rule's arguments."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | bool | str | list[float | str]]
    rule: str
    """A function in the file that `--plugin` names."""


class Resize(AsWritten):
    power: OpenProbability
    """The conditional power to reach."""
    effect: Value | Literal["observed"] = "observed"
    """The difference or hazard ratio at which to reach it."""
    most: Count
    """The largest count of the last look."""
    promising: Probability = 0
    """Nothing changes if the conditional power is below this at the planned count."""
    reachable: Probability = 0
    """Nothing changes if it is below this at `most`."""
    patients: Count | None = None
    """To whom enrolment goes on once the count is raised."""


class Size(Model):
    outcomes: Count | None = None
    events: Count | None = None
    patients: Count | None = None


class Look(AsWritten):
    outcomes: Count | None = None
    events: Count | None = None
    time: PositiveDuration | None = None
    of: str | None = None
    """The endpoint that is counted; by default the tested one."""
    per: Literal["trial", "control", "arm"] = "trial"
    pause: bool = False
    """Enrolment rests from the last patient that the look needs, until the look."""
    require: Conditions | None = None
    binding: bool = True
    """If false, a size is limited as if `require` were ignored."""
    otherwise: Otherwise | None = None
    """In place of a stop for futility, end as phase II."""
    select: Select | OwnSelect | None = None
    enrich: Conditions | None = None
    resize: Resize | None = None
    enriched: Size | None = None
    """The last look's size, if the subgroup goes on alone."""

    @model_validator(mode="after")
    def _falls_somewhere(self) -> Self:
        if [self.outcomes, self.events, self.time].count(None) != 2:
            raise ValueError("a look needs one of `outcomes`, `events` and `time`")
        return self


def listed(conditions: Conditions | None) -> list[Condition]:
    return [conditions] if isinstance(conditions, Condition) else conditions or []


class Parameters(Model):
    patients: Count | None = None
    """At which enrolment ends. By default, when the last look has its patients."""
    looks: Annotated[dict[str, Look], Field(min_length=1, max_length=MAX_LOOKS)]
    """By name, in order."""


class Comparator(Size):
    """Sizes are those of its last look, counted as the design's. With none, it is sized to the
    design's power."""

    kind: Literal["separate", "all_arms", "fixed"]
    """Phase II and a new phase III; or all arms to the end with one test, under either name."""
    pause: Duration = 0
    """Between the two trials of `separate`."""


class SeamlessSpec(Spec[Trial, Parameters, Truth]):
    design: Literal["seamless"]
    comparators: dict[str, Comparator] = {}
    plugin: SkipJsonSchema[Plugin | None] = Field(None, exclude=True)
    """Never read from a spec: `--plugin` gives it."""

    # A scenario changes these parts of `truth` endpoint by endpoint.
    merged_keys: ClassVar = ("control", "experimental", "correlation")

    _planned_on: tuple[str, Truth] = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        """It is settled here, so that scenarios that a run adds or moves leave the plan alone."""
        trial, truth = self.trial, self.truth
        is_whole = truth and truth.control.keys() >= trial.endpoints.keys()
        if trial.sized_for in self.scenarios:
            self._planned_on = trial.sized_for, self.scenarios[trial.sized_for]
        elif truth and is_whole and (truth.prevalence or not trial.subgroup):
            self._planned_on = "`truth`", truth.model_copy(update={"experimental": {}})
        else:
            self._planned_on = min(self.scenarios.items())

    @property
    def planned_on(self) -> tuple[str, Truth]:
        """The name and the truth whose control gives the expected course of the trial."""
        return self._planned_on
