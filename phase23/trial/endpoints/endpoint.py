"""What a kind of endpoint must know: its keys, its columns, its truth, and how to draw it.

Throughout the layer an *effect* θ is positive for a benefit: the difference in means or rates, or
the log of a ratio, times the endpoint's `sign`. An *estimate* is on the scale that users know.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from phase23.protocol.data import Column
from phase23.protocol.exhibits import Table
from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem, Region
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import and_list, time_span
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.survival import PlannedEnrolment
from phase23.trial.parts import Part
from phase23.trial.statistics import STATISTICS, Comparison

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.population import Courses, Keys
    from phase23.trial.scenario import Scenario
    from phase23.trial.snapshot import Snapshot

Value = Annotated[float, Field(ge=-1e12, le=1e12)]

_USUAL_EFFECT = 0.4  # standard deviations

HERMITE_TERMS = 100

# By the name that `endpoints.NAME.type` gives.
KINDS: dict[str, type["Endpoint"]] = {}


@dataclass(frozen=True)
class Course:
    """What becomes of the patients on one endpoint, by trial and patient.

    An endpoint with more than one number a patient adds arrays in a subclass. They may have
    further axes, such as the visit. Its statistic reads from them what is known at a cut.
    """

    value: Floats  # the outcome; of an event, the time from entry to it or to censoring
    observed: Bools  # the outcome is obtained; the time ends in an event
    origin: float = 0  # near the values, so that their squares keep their digits

    def of_patients(self, rows: Any) -> Self:
        """`rows` index the trial and the patient."""
        own = {one.name: getattr(self, one.name) for one in fields(self)}
        return replace(self, **{name: one[rows] for name, one in own.items() if np.ndim(one)})


class Law(ABC):
    """An endpoint's true distribution, which turns a patient's noise into an outcome.

    It has one item for each *cell*: a group in a part of the population, in the order of
    `Scenario.cells`. The noise does not depend on the arm, so a patient can be randomized again,
    and candidates of a search share their random numbers.
    """

    takes_exponential_noise: ClassVar[bool] = False  # in place of standard normal noise

    @abstractmethod
    def values(self, cell: Ints, noise: Floats) -> Floats: ...

    @abstractmethod
    def course(self, courses: "Courses", name: str) -> Course:
        """With the losses."""

    @property
    def summed(self) -> "SummedLaw | None":
        """Itself, if the sums of its outcomes can be drawn without them."""
        return None


class SummedLaw(Law):
    """Sums are the number of outcomes, their sum about `origin`, and perhaps their squares."""

    # A sum is then `total` of the sum of the patients' noise, however that is correlated.
    is_normal: ClassVar[bool] = False

    @property
    def summed(self) -> Self:
        return self

    @property
    @abstractmethod
    def origin(self) -> float: ...

    @abstractmethod
    def sums(self, sizes: Floats, moments: int, keys: "Keys") -> Floats:
        """By moment, group and trial. Each group draws from its own part of a trial's key."""

    @abstractmethod
    def sample_with(self, sums: Floats, rng: Generator) -> Floats:
        """The outcomes of one group, drawn given their sums."""

    def stage_sums(self, sizes: Ints, moments: int, trials: int, rng: Generator) -> list[Array]:
        """`sums` without the compiler, at sizes by stage and group that all trials share.

        Each moment broadcasts to stage, group and trial.
        """
        raise NotImplementedError("Only the laws of the presets have it.")

    def total(self, sizes: Floats, noise: Floats) -> Floats:
        raise NotImplementedError("Only a normal law has it.")


class Lag(NamedTuple):
    """When a patient's outcome or event is seen. The chances may sum to less than 1."""

    times: Floats  # from entry
    chances: Floats


class Spread(NamedTuple):
    """Of an arm's estimate of θ, times the root of the count of that arm and the control."""

    tested: float  # as the statistic takes it
    true: float
    # Of a patient of this part in a stratified test, where `effects_have_a_mean` does not tell.
    weight: float | None = None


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
class Endpoint(ABC):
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

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        """Where a real trial's data speak against what the spec assumes."""
        yield from ()

    def refutation(self, comparison: Comparison, z: float, bound: float) -> str | None:
        """Why a statistic reaches its bound only on an assumption that the data refute."""
        return None

    # The truth

    @abstractmethod
    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        """Of its values in this part of the population. Keys are within the scenario."""

    def tie_problems(self, scenario: "Scenario") -> Iterator[Problem]:
        """Those that can be looked for once every endpoint's values are sound."""
        yield from ()

    def truth_notes(self, scenario: "Scenario") -> Iterator[Problem]:
        """Likely slips."""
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

    def truth_warnings(self, scenario: "Scenario") -> Iterator[str]:
        yield from ()

    def tied_to(self, scenario: "Scenario") -> Sequence[str]:
        """The endpoints on which an effect is an effect on this one too."""
        return ()

    @abstractmethod
    def law(self, scenario: "Scenario") -> Law: ...

    @abstractmethod
    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        """θ of an arm, from 1; and whether that one number describes the effect."""

    def mean_effect(
        self, scenario: "Scenario", arm: int, shares: Mapping[Part, float]
    ) -> tuple[float, bool]:
        """The same over these parts."""
        by_part = (self.true_effect(scenario, arm, part) for part in shares)
        effects, are_single = zip(*by_part, strict=True)
        has_mean = self.effects_have_a_mean or bool(np.ptp(effects) < 1e-9)
        return float(np.dot(effects, list(shares.values()))), all(are_single) and has_mean

    @abstractmethod
    def lag(self, scenario: "Scenario", group: int) -> Lag:
        """Over all patients: where it differs by part, mix it by `scenario.shares`."""

    def event_lag(self, scenario: "Scenario", group: int) -> Lag:
        """If it `has_recurrent_events`: how many of them a patient expects at each time."""
        raise NotImplementedError("Only recurrent events have it.")

    def worth_lag(self, scenario: "Scenario") -> Lag:
        """The same way: what a patient on the control adds to `worth` at each time."""
        raise NotImplementedError("Only recurrent events have it.")

    def planned_worth(self, scenario: "Scenario", seen: Callable[[Lag], float]) -> float:
        """The control's part of `worth`, from how many a look has `seen` of what has any lag."""
        return seen(self.lag(scenario, 0))

    @abstractmethod
    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        """As if all patients were of this part. `Scenario.spread` mixes the parts."""

    @abstractmethod
    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]: ...

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        """Around a null scenario, the true values that nobody knows in advance."""
        yield from ()

    def expansion(self, scenario: "Scenario", part: Part) -> Floats:
        """Of the control's standardized value, in the orthonormal Hermite polynomials of its noise.

        It has `HERMITE_TERMS` of them, from the first.
        """
        raise NotImplementedError("Only a mean or a rate has it.")

    # Normal theory

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        """Why Z is not like that, where the groups have these outcomes or events."""
        return None

    def finer_means(
        self, scenario: "Scenario", enrolment: PlannedEnrolment, times: Sequence[float]
    ) -> Floats | None:
        """Of the first arm's Z at these times, if there is a better formula than by `spread`."""
        return None

    # Other effects than a scenario's. A value is an arm's item of `experimental.NAME`.

    @abstractmethod
    def value_of(self, scenario: "Scenario", group: int, part: Part) -> Any: ...

    @abstractmethod
    def null_value(self, scenario: "Scenario", part: Part) -> float:
        """On the edge of the null hypothesis."""

    @abstractmethod
    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        """A moderate one, for a spec that has none."""

    def scaled(self, scenario: "Scenario", arm: int, part: Part, multiple: float) -> Any:
        """An arm's value, at a multiple of its distance from the null."""
        value = self.value_of(scenario, arm, part)
        return self.moved(self.null_value(scenario, part), value, multiple)

    @staticmethod
    def beyond(null: float, sign: int = 1, sd: float = 1) -> float:
        """A value that is moderately better."""
        return null + sign * _USUAL_EFFECT * sd

    @classmethod
    def moved(cls, null: float, value: Any, multiple: float) -> Any:
        """A value, or a list of them, at a multiple of its distance from the null."""
        if isinstance(value, list):
            return [cls.moved(null, one, multiple) for one in value]
        if multiple in (0, 1):
            return value if multiple else null
        return cls._between(null, value, multiple)

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        """On a scale that keeps every value valid."""
        return null + multiple * (value - null)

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
