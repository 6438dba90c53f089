"""What a statistic must know: how to compare each arm with the control on one endpoint.

A comparison holds sums that add up over patients and over time, so `since` gives a stage's own.
One whose sums do not has a base class in `stages`. Results go by arm and trial.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from phase23.protocol.spec import Problem
from phase23.stats.arrays import Bools, Floats, Ints, by_trial
from phase23.stats.differences import Contrast
from phase23.stats.roots import falling_roots

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.sums.snapshot import SumSnapshot
    from phase23.trial.scenario import Scenario
    from phase23.trial.snapshot import Snapshot
    from phase23.trial.testing.growth import Outlook

NO_INFORMATION = 1e40  # a standard error this large stands for an infinite one
TINY = 1e-200
NEARLY_ALL = 0.95  # of the information: where strata leave so much, counts can stand for it

# By the name that `endpoints.NAME.statistic` gives. Those of one name serve different types.
STATISTICS: dict[str, list[type["Comparison"]]] = {}


class Parameter(NamedTuple):
    """Of a statistic that a spec writes as `{NAME: VALUE}`. The endpoint holds the value."""

    annotation: Any  # its type in a spec, whose values can be hashed
    meaning: str
    example: str


class Planned(NamedTuple):
    """Of the score of an arm and the control that are as planned, by date."""

    variance: Floats
    slope: Floats  # its mean, for a unit of effect
    events: Floats  # of the control, that it reads
    is_steady: Bools  # it has independent increments between such dates


class Invertible(Protocol):
    """The test of one arm against any effect, by trial."""

    @property
    def effect(self) -> Floats: ...

    @property
    def se(self) -> Floats: ...

    def z_against(self, null: Floats | float) -> Floats: ...

    def null_at(self, z: Floats | float) -> Floats:
        """The effect against which the statistic is `z`."""

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        """Of a function of the effect that falls as Z does."""


class WaldTest(Contrast):
    """The estimate over its standard error, or the normal score of that t."""

    def root(self, function: Callable[[Floats], Floats], start: Floats) -> Floats:
        return falling_roots(function, start, self.se)


@dataclass(frozen=True)
class Comparison(ABC):
    name: ClassVar[str]  # a subclass that sets it can be named in a spec
    serves: ClassVar[Sequence[str]]  # the types of endpoint
    parameter: ClassVar[Parameter | None] = None
    can_adjust: ClassVar[bool] = False  # for the endpoint's covariates
    # Without them it is tested at one look, unless `planned` finds more, and stages are cohorts.
    has_independent_increments: ClassVar[bool] = True
    # Its estimate over several strata is the mean of theirs, where that is a difference.
    is_linear: ClassVar[bool] = True
    relative_efficiency: ClassVar[float] = 1  # beside the usual statistic of a mean or a rate
    has_planned_growth: ClassVar[bool] = False  # counts do not stand for its information
    tests_its_estimate: ClassVar[bool] = True  # so that the interval can invert the test
    falls_back_when: ClassVar[str] = ""  # if data can make it estimate something else
    # If it rests on a fit that can fail: when it does, such as "an arm has no events".
    fails_when: ClassVar[str] = ""

    endpoint: "Endpoint"
    sums: Floats  # the last two axes are the arm or the group, and the trial
    # Of a real trial's strata: the share of the information that they leave. A patient or an event
    # counts only as far as its stratum has both arms.
    efficiency: float = field(default=1, kw_only=True)

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            STATISTICS.setdefault(cls.name, []).append(cls)

    @classmethod
    def problems(cls, endpoint: "Endpoint") -> Iterator[Problem]:
        """With an endpoint of a type that it serves. Keys are within the endpoint's own."""
        yield from ()

    @classmethod
    def least_in_stratum(cls, endpoint: "Endpoint", fewest: float) -> float:
        """Of those `fewest` outcomes or events, how many it needs in each to keep its level."""
        return 0

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        """Why it may miss its level, where a stage has so few on an arm and the control."""
        yield from ()

    @classmethod
    def truth_gaps(cls, endpoint: "Endpoint", scenario: "Scenario", fewest: float) -> Iterator[str]:
        """The same, for reasons that lie in a truth."""
        yield from ()

    @classmethod
    def caveats(cls, endpoint: "Endpoint") -> Iterator[str]:
        """For whoever reads a positive result of its test."""
        yield from ()

    @classmethod
    def planned(cls, endpoint: "Endpoint", outlook: "Outlook") -> Planned:
        raise NotImplementedError("Only with `has_planned_growth`.")

    @classmethod
    @abstractmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        """From the patients at a cut. Only the results of `arms` will be read."""

    @classmethod
    def moments(cls, endpoint: "Endpoint") -> int:
        """How many `of_sums` needs of a group's number, sum and squares; 0 if it needs patients."""
        return 0

    @classmethod
    def of_sums(cls, endpoint: "Endpoint", snapshot: "SumSnapshot") -> Self:
        raise NotImplementedError("It needs the patients.")

    @classmethod
    @abstractmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        """Such as "the log-rank statistic"."""

    @property
    @abstractmethod
    def contrast(self) -> Contrast:
        """The effect θ with its standard error, and the test against the endpoint's margin."""

    @property
    def failed(self) -> Bools:
        """There are data, but the fit gave no result. `contrast` then applies `unless_failed`."""
        return np.zeros(self.z.shape, bool)

    @property
    def fell_back(self) -> Bools:
        return np.zeros(self.z.shape, bool)

    @property
    def details(self) -> Mapping[str, Floats]:
        """What an analysis gives beside the estimate and Z."""
        return {}

    def unless_failed(self, contrast: Contrast) -> Contrast:
        """A failed fit is no evidence: it has no information, and its Z is 0."""
        nothing = Contrast(np.zeros(1), np.full(1, TINY**-0.5), np.ones(1), np.zeros(1))

        def chosen(own: Floats, none: Floats) -> Floats:
            return np.where(self.failed, none, own)

        return contrast.apply(chosen, nothing)

    @property
    def effect(self) -> Floats:
        return self.contrast.effect

    @property
    def estimate(self) -> Floats:
        """On the endpoint's scale, such as the difference or the hazard ratio."""
        return self.endpoint.estimate_of(self.effect)

    @property
    def information(self) -> Floats:
        return self.contrast.se**-2

    @property
    def score_variance(self) -> Floats:
        """Of the sum over the strata of which Z is the standardized value."""
        return self.information

    @property
    def test_information(self) -> Floats:
        """As `planned` has it; 0 where Z has no independent increments."""
        return self.information

    @property
    def z_of_estimate(self) -> Floats:
        return self.z if self.tests_its_estimate else self.z_against(self.endpoint.null_effect)

    @property
    def has_data(self) -> Bools:
        return self.contrast.se < NO_INFORMATION

    @property
    def means(self) -> Floats:
        """By group and trial; NaN where the endpoint has none, or the group no outcome."""
        return np.full((len(self.z) + 1, self.sums.shape[-1]), np.nan)

    @property
    def arm_means(self) -> Floats:
        return self.means[1:]

    @cached_property
    def z(self) -> Floats:
        """Positive for a benefit, and 0 where the data hold no information."""
        return self.contrast.z()

    def z_against(self, effect: Floats | float) -> Floats:
        return self.contrast.z_against(effect)

    def limit(self, z: Floats | float) -> Floats:
        """The effect against which the statistic is `z`: at 1.96, a lower confidence limit."""
        return self.contrast.null_at(z)

    @property
    def invertible(self) -> Invertible:
        """Of a single arm, by trial."""
        return WaldTest(*self.contrast.at(0))

    def as_tested(self, snapshot: "Snapshot", allocation: float) -> Invertible:
        """Of a real trial's only arm: a test that is this very one at the null hypothesis."""
        return self.invertible

    def as_simulated(self, counts: Floats, allocation: float) -> Invertible:
        """What stands for `as_tested` in simulated trials with so many outcomes or events."""
        return self.invertible

    @property
    def weight(self) -> Floats:
        """Its information, but for the spread of the outcomes."""
        return self.information

    def unit_information(self, counts: Floats, allocation: float) -> Floats:
        """That of one more outcome or event of an arm and the control, which now have `counts`."""
        return self.information / counts

    def group_sizes(self, snapshot: "Snapshot") -> Floats | Ints:
        """By group and trial: the sizes from which the arms' correlations follow."""
        return snapshot.enrolled

    def since(self, earlier: "Comparison") -> "Comparison":
        """Of the data that have come since then, and independent of it."""
        return replace(self, sums=self.sums - earlier.sums)

    def of_arm(self, arm: Ints) -> "Comparison":
        """Of one arm in each trial, counted from 0."""
        if self.sums.shape[-2] == len(rows := self._rows(arm).reshape(-1, len(arm))):
            return self
        return replace(self, sums=by_trial(self.sums, rows))

    def or_subgroup(self, subgroup: Self, trials: Bools) -> "Comparison":
        """That of the full population, with the subgroup's in its place in these trials."""
        return replace(self, sums=np.where(trials, subgroup.sums, self.sums))

    def of_other_trials(self, sums: Floats) -> Self:
        """The same for other simulated trials, of which only the sums are kept."""
        return replace(self, sums=sums)

    def _rows(self, arm: Ints) -> Ints:
        return arm
