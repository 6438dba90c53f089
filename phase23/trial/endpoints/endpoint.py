"""What a kind of endpoint must know: its keys, its columns, its words and its `TruthModel`.

Throughout the layer an *effect* θ is positive for a benefit: the difference in means or rates, or
the log of a ratio, times the endpoint's `sign`. An *estimate* is on the scale that users know.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from phase23.protocol.data import Column
from phase23.protocol.exhibits import Table
from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem
from phase23.protocol.wording import and_list, time_span
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints.law import Course
from phase23.trial.endpoints.truth_model import TruthModel
from phase23.trial.statistics import STATISTICS, Comparison

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.scenario import Scenario
    from phase23.trial.snapshot import Snapshot

Value = Annotated[float, Field(ge=-1e12, le=1e12)]

# By the name that `endpoints.NAME.type` gives.
KINDS: dict[str, type["Endpoint"]] = {}


class Pooled(NamedTuple):
    """A `Spread` by trial, from data without their arms. NaN where those are too few."""

    tested: Floats
    true: Floats
    estimates: Mapping[str, Floats]  # on which it rests, by what they are, such as "rate"


class Measure(NamedTuple):
    """What a condition can ask of an arm on this kind of endpoint, beside its Z."""

    attribute: str  # of the comparison
    threshold: Any  # its type in a spec
    is_own: bool = False  # it is the arm's own, and no comparison with the control


@dataclass(frozen=True)
class Endpoint(TruthModel):
    kind: ClassVar[str]  # a subclass that sets it can be named in a spec
    Keys: ClassVar[type[Model]] = Model  # its own, beside `type`, `benefit`, `margin`, `statistic`
    control_forms: ClassVar[Sequence[Any]]  # the types that `control.NAME` may have
    effect_forms: ClassVar[Sequence[Any]] = (Value,)  # and an arm's item of `experimental.NAME`
    control_words: ClassVar[str]  # what the first should be, for an error
    default_statistic: ClassVar[type[Comparison]]
    adjusted_statistic: ClassVar[type[Comparison] | None] = None  # in its place, under `adjust`
    can_be_baseline: ClassVar[bool] = False  # it then has an `expansion`
    measures: ClassVar[Mapping[str, Measure]]
    scale: ClassVar[str] = "difference"  # of the estimate, as a key
    noun: ClassVar[str]  # what is higher or lower, such as "mean"
    # The words for `benefit`, by the `sign` that they give. The first is the default.
    benefits: ClassVar[Mapping[str, int]] = {"higher": 1, "lower": -1}
    # A look counts its events, which go on coming for as long as patients are followed. Otherwise
    # it counts outcomes, each of which is known after `delay`.
    counts_events: ClassVar[bool] = False
    # Patients under way, and dropouts, count in its test with what is known of them, though they
    # are not among its outcomes.
    is_seen_under_way: ClassVar[bool] = False
    # A patient can have any number of events, and a look may count those in place of the outcomes.
    has_recurrent_events: ClassVar[bool] = False
    has_normal_theory: ClassVar[bool] = False  # its usual statistic is as `spread` describes it
    pooled_words: ClassVar[str] = ""  # what a blinded review estimates, if it can have one
    value_step: ClassVar[float] = 0  # between the values that an outcome can have

    name: str  # of its column: `value` or `time` in a design that has only one
    sign: int = 1  # 1 if a higher mean, rate or hazard is better, and -1 if a lower one
    delay: float = 0
    margin: float | None = None  # the estimate on the edge of the null hypothesis
    sigma: float | None = None  # the standard deviation of an outcome, if it is taken as known
    own_statistic: type[Comparison] | None = None
    statistic_parameter: Any = None
    is_baseline: bool = False  # it is known at entry, and the same on all arms
    adjust: tuple[str, ...] = ()  # the baselines that are its covariates

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    # The spec

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        """A subclass takes over if the statistic is its own default."""
        statistic, parameter = keys.named_statistic
        own = max(
            STATISTICS.get(statistic, ()), key=lambda one: cls.kind in one.serves, default=None
        )
        heirs = (one for one in cls.__subclasses__() if vars(one).get("default_statistic") is own)
        kind = next(heirs, cls) if own else cls
        return kind(
            name,
            kind.benefits.get(keys.benefit, next(iter(kind.benefits.values()))),
            margin=keys.margin,
            own_statistic=own,
            statistic_parameter=parameter,
            is_baseline=keys.baseline,
            adjust=tuple(keys.adjust),
        )

    @classmethod
    def sole(
        cls, benefit: str | None = None, delay: float = 0, margin: float | None = None
    ) -> Self:
        """Of a design that has only one, whose `benefit` is a `higher` or a `lower` `noun`."""
        return cls("value", -1 if benefit == "lower" else 1, delay, margin)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        """Keys are within the endpoint's own."""
        yield from ()

    def statistic_problems(self) -> Iterator[Problem]:
        statistic, key = self.statistic, ("statistic",)
        if self.kind not in statistic.serves:
            serves = " or ".join(kind for one in STATISTICS[statistic.name] for kind in one.serves)
            yield Problem(key, f"it is for an endpoint of type {serves}; leave it out")
        elif (parameter := statistic.parameter) and self.statistic_parameter is None:
            example = f"{{{statistic.name}: {parameter.example}}}"
            yield Problem(key, f"give {parameter.meaning}, as in {example}")
        else:
            yield from statistic.problems(self)

    # The scale

    @property
    def statistic(self) -> type[Comparison]:
        return self.own_statistic or self.usual_statistic

    @property
    def usual_statistic(self) -> type[Comparison]:
        if self.adjust and self.adjusted_statistic:
            return self.adjusted_statistic
        return self.default_statistic

    @property
    def unit(self) -> str:
        return "events" if self.counts_events else "outcomes"

    @property
    def null_effect(self) -> float:
        return 0.0 if self.margin is None else self.effect_of(self.margin)

    @property
    def is_ratio(self) -> bool:
        return self.scale.endswith("_ratio")

    def effect_of(self, estimate: float) -> float:
        """NaN if no estimate can be that."""
        if self.is_ratio:
            return self.sign * math.log(estimate) if estimate > 0 else math.nan
        return self.sign * estimate

    def estimate_of(self, effect: Any) -> Any:
        """The inverse of `effect_of`, for numbers or arrays."""
        if self.is_ratio:
            return np.exp(np.minimum(self.sign * effect, 700))
        return self.sign * effect + 0.0

    @property
    def effects_have_a_mean(self) -> bool:
        """Whether strata are weighted by their patients, and not by their information."""
        return self.scale == "difference" and not self.counts_events and self.statistic.is_linear

    @property
    def varies_more_on_its_margin(self) -> bool:
        """Whether an arm on the edge of the null hypothesis can vary more than the control."""
        return False

    # Data

    @abstractmethod
    def columns(self) -> list[Column]:
        """What a data file holds of it."""

    @abstractmethod
    def read(self, columns: Mapping[str, Floats]) -> Course:
        """From those columns, by trial and patient."""

    @abstractmethod
    def written(self, course: Course, entry: Floats, at: float) -> dict[str, Array]:
        """The inverse, for the patients of one trial as they stood at a cut."""

    @abstractmethod
    def wait(self, course: Course) -> Floats | float:
        """From entry until the outcome is due, or follow-up ends."""

    def last_seen(self, course: Course) -> Floats:
        """From entry until the last that a patient's data show."""
        return np.where(course.observed, self.wait(course), 0)

    def counts(self, snapshot: "PatientSnapshot") -> Ints:
        """The outcomes or events, by group and trial."""
        return snapshot.count(snapshot.known(self.name))

    def worth(self, snapshot: "Snapshot") -> Floats | Ints:
        """By arm and trial: the outcomes or events of the arm and the control.

        If it `is_seen_under_way`, those patients add the outcomes that would tell as much.
        """
        counts = snapshot.outcomes(self.name)
        return counts[0] + counts[1:]

    def finishing_share(self, snapshot: "Snapshot") -> Floats:
        """By group and trial: of the outcomes that are not yet due, the share that will come."""
        seen = np.maximum(snapshot.outcomes(self.name), 1)
        return seen / (seen + snapshot.lost(self.name))

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        """Were every arm to have this `effect`, on the scale of the estimate."""
        raise NotImplementedError("It has no `pooled_words`.")

    def events(self, snapshot: "PatientSnapshot") -> Ints:
        """If it `has_recurrent_events`: those so far, by group and trial."""
        raise NotImplementedError("Only recurrent events have it.")

    def date_of_events(self, course: Course, entry: Floats, counted: Bools, count: Ints) -> Floats:
        """The same way: when the `counted` patients have had so many; infinite if they never do."""
        raise NotImplementedError("Only recurrent events have it.")

    def lacks_dates(self, snapshot: "Snapshot", sets_the_cut: bool = False) -> str | None:
        """The column without which a real trial's file cannot show its data as they stood then.

        Where its own events set the cut, all of them need dates.
        """
        return None

    def comparison_at(self, snapshot: "Snapshot") -> Comparison | None:
        """In place of its statistic's, at a look where it draws on other endpoints too."""
        return None

    def planned_medians(self, scenarios: Sequence["Scenario"]) -> list[float]:
        """Of a time on the control, by which a file's unit is checked; none if any is unknown."""
        return []

    def tables(self, snapshot: "Snapshot", labels: Sequence[str]) -> Iterator[Table]:
        """Of a real trial's data, by group."""
        yield from ()

    def thin_strata(self, fewest: float, strata: int) -> str | None:
        """Why its test may miss its level, where an arm and the control have so few in them."""
        least = self.statistic.least_in_stratum(self, fewest)
        if fewest >= least * strata:
            return None
        return (
            f"With under {least:.0f} {self.unit} of an arm and the control for each stratum, the "
            f"test of {self.name} tends to reject too often."
        )

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        """Where a real trial's data speak against what the spec assumes."""
        yield from ()

    def refutation(self, comparison: Comparison, z: float, bound: float) -> str | None:
        """Why a statistic reaches its bound only on an assumption that the data refute."""
        return None

    # Words

    @property
    def scale_words(self) -> str:
        return self.scale.replace("_", " ")

    def named(self, preposition: str) -> str:
        """Such as " for response"; nothing where a design has only this one, and no name for it."""
        return "" if self.name in ("time", "value") else f" {preposition} {self.name}"

    def kind_words(self, time_unit: str | None) -> str:
        kind = "time to event" if self.counts_events else self.kind
        if self.delay:
            return f"{kind}, known {time_span(self.delay, time_unit)} after entry"
        return kind

    def in_words(self, time_unit: str | None) -> str:
        parts = [self.kind_words(time_unit)]
        if self.is_baseline:
            return f"{parts[0]}, known at entry"
        parts.append(f"a {'higher' if self.sign > 0 else 'lower'} {self.noun} is a benefit")
        if self.sigma:
            parts.append(f"the standard deviation is taken to be {self.sigma:g}")
        if self.null_effect:
            aim = "non-inferiority" if self.null_effect < 0 else "superiority"
            parts.append(f"the {aim} margin is a {self.scale_words} of {self.margin:g}")
        return "; ".join(parts)

    @property
    def statistic_words(self) -> str:
        return self.statistic.in_words(self) + self.adjustment_words

    @property
    def adjustment_words(self) -> str:
        return f", adjusted for {and_list(self.adjust)}" if self.adjust else ""

    @property
    def claim(self) -> str:
        """What a positive result shows an arm to be."""
        if self.null_effect < 0:
            return "non-inferior to the control"
        return (
            "better than the control by the margin"
            if self.null_effect
            else "better than the control"
        )
