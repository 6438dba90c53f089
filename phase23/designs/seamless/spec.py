"""The spec of a composed seamless trial. Endpoints and rules bring their own keys."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, create_model, model_validator
from pydantic.json_schema import SkipJsonSchema

from phase23.protocol.fields import (
    MAX_LOOKS,
    ArmNames,
    Arms,
    AsWritten,
    Count,
    Duration,
    Model,
    OpenProbability,
    PositiveDuration,
)
from phase23.protocol.plugin import Plugin
from phase23.protocol.spec import Spec
from phase23.trial.accrual import AccrualRates
from phase23.trial.effects import EffectPrior
from phase23.trial.endpoints import KINDS
from phase23.trial.endpoints.endpoint import Value
from phase23.trial.factors import FactorKeys
from phase23.trial.rules.enrich import Size
from phase23.trial.rules.kinds import rule_kinds
from phase23.trial.statistics import STATISTICS
from phase23.trial.testing.boundary import Boundary, ErrorRate, FutilityBoundary
from phase23.trial.timing import TimingKeys
from phase23.trial.truth import Truth

Shares = OpenProbability | list[OpenProbability | None]


class OneStatistic(AsWritten):
    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("name one statistic")
        return self


class CommonEndpointKeys(Model):
    type: str
    benefit: str | None = None
    margin: Value | None = None
    """The hazard ratio, or the difference from the control, on the edge of the null hypothesis."""
    statistic: str | OneStatistic | None = None
    baseline: bool = False
    """Whether it is known at entry, and so is the same on all arms."""
    adjust: list[str] = []
    """The baselines for which its test and its estimate are adjusted."""

    @property
    def named_statistic(self) -> tuple[str | None, Any]:
        """With its parameter, if the spec gives one."""
        if isinstance(self.statistic, OneStatistic):
            return next((name, value) for name, value in self.statistic if value is not None)
        return self.statistic, None


class CommonLookKeys(TimingKeys):
    fraction: Annotated[float, Field(ge=1e-6, le=1)] | None = None
    """In place of a count of its own: this share of the last look's."""
    patients: Count | None = None
    """Enrolment rests at this total until the look's decision takes effect."""

    @model_validator(mode="after")
    def _falls_somewhere(self) -> Self:
        """The last look's count may follow from `beta`."""
        if [self.outcomes, self.events, self.time, self.fraction].count(None) < 3:
            raise ValueError("give only one of `outcomes`, `events`, `time` and `fraction`")
        return self

    @property
    def is_placed(self) -> bool:
        """Whether it has a count or a time of its own."""
        return bool(self.outcomes or self.events or self.time)


if TYPE_CHECKING:
    Endpoint = CommonEndpointKeys
    Look = CommonLookKeys
else:
    _BENEFITS = tuple(dict.fromkeys(word for kind in KINDS.values() for word in kind.benefits))
    Statistic = create_model(
        "Statistic",
        __base__=OneStatistic,
        __module__=__name__,
        **{
            name: (own.annotation | None, Field(None, description=f"Give {own.meaning}."))
            for name, namesakes in STATISTICS.items()
            for statistic in namesakes
            if (own := statistic.parameter)
        },
    )
    _KEYS = dict.fromkeys(kind.Keys for kind in reversed(KINDS.values()))
    _INHERITED = {base for keys in _KEYS for base in keys.__mro__[1:]}
    Endpoint = create_model(
        "Endpoint",
        __base__=(*(keys for keys in _KEYS if keys not in _INHERITED), CommonEndpointKeys),
        __module__=__name__,
        type=(Literal[tuple(KINDS)], ...),
        benefit=(
            Literal[_BENEFITS] | None,
            Field(
                None, description="By default a higher mean or rate is better, and a longer time."
            ),
        ),
        statistic=(
            Literal[tuple(STATISTICS)] | Statistic | None,
            Field(None, description="In place of the usual one for its type."),
        ),
    )
    _RULE_KEYS = dict.fromkeys(kind.Keys for kind in reversed(rule_kinds()))
    Look = create_model("Look", __base__=(*_RULE_KEYS, CommonLookKeys), __module__=__name__)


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
    futility: FutilityBoundary | None = None
    """An arm or a population that falls below it leaves the trial."""
    method: Literal["cumulative", "combination"] | None = None
    """By default `combination` if a look adapts the trial, and else `cumulative`."""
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
    decision_lag: Duration = 0
    """From a look's cut until its decision takes effect. Meanwhile patients enter as before."""
    endpoints: Annotated[dict[str, Endpoint], Field(min_length=1, max_length=20)]
    subgroup: str | None = None
    """The name of a subgroup that is tested beside the full population."""
    strata: FactorKeys = {}
    """The levels of each factor that stratifies the randomization and every test."""
    alpha: ErrorRate = 0.025
    """The familywise error, one-sided."""
    alpha_two_sided: ErrorRate | None = None
    """In place of `alpha`: the bounds then apply to |Z|, and each side spends half."""
    beta: Annotated[float, Field(ge=1e-9, lt=1)] | None = None
    """The type II error. A family of futility bounds spends it, and a last look without a count
    gets the one that gives the power 1 - beta."""
    test: Test
    max_duration: PositiveDuration | None = None
    """When the trial ends if its events have not come."""
    sized_for: str | None = None
    """The scenario in which the power is 1 - beta, and on whose control the weights and bounds
    are planned; for those, by default, `truth`."""
    priors: dict[str, EffectPrior] = {}
    """Of the effect on the tested endpoint, for predictive power at an interim analysis."""

    @model_validator(mode="after")
    def _has_one_alpha(self) -> Self:
        if self.alpha_two_sided is not None and "alpha" in self.model_fields_set:
            raise ValueError("give `alpha` or `alpha_two_sided`, not both")
        return self

    @property
    def one_sided_alpha(self) -> float:
        return self.alpha_two_sided / 2 if self.alpha_two_sided else self.alpha

    @property
    def arm_names(self) -> Sequence[str | int]:
        return self.arms if isinstance(self.arms, list) else range(1, self.arms + 1)


class Parameters(Model):
    patients: Count | None = None
    """At which enrolment ends. By default, when the last look has its patients."""
    looks: Annotated[dict[str, Look], Field(min_length=1, max_length=MAX_LOOKS)]
    """By name, in order."""

    @property
    def last_look(self) -> Look:
        return next(reversed(self.looks.values()))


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

    # A scenario changes these parts of `truth` endpoint by endpoint, or factor by factor.
    merged_keys: ClassVar = ("control", "experimental", "correlation", "strata")

    _planned_on: tuple[str, Truth] = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        """It is settled here, so that scenarios that a run adds or moves leave the plan alone."""
        trial, truth = self.trial, self.truth
        is_whole = truth and truth.control.keys() >= trial.endpoints.keys()
        is_whole = truth and is_whole and truth.strata.keys() >= trial.strata.keys()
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
