"""The outline that every spec has. A design fills in its trial, parameters and truth."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from phase23.protocol.fields import MAX_TRIALS, Model, Positive, TimeUnit

Key = tuple[str | int, ...]  # a place in a spec, such as ("parameters", "n", 0)
LEAST_FAVORABLE = "least_favorable"
DEFAULT_TOLERANCE = 0.05

# By dotted path within a truth: a range, a fixed number, or the path of a value to follow, which
# may have an offset: `response_control - 0.1`.
Region = Mapping[str, tuple[float, float] | float | str]

TrialT = TypeVar("TrialT", bound=Model)
ParametersT = TypeVar("ParametersT", bound=Model)
TruthT = TypeVar("TruthT", bound=Model)


class Problem(NamedTuple):
    """What is wrong with one key, or worth a note. The reader adds the line and the value."""

    key: Key
    message: str


def in_rounds(*rounds: Iterable[Problem]) -> Iterator[Problem]:
    """Those of the first round that has any, since each computes with what the last checked."""
    return iter(next(filter(None, map(list, rounds)), []))


def within(key: Key, problems: Iterable[Problem]) -> Iterator[Problem]:
    return (Problem((*key, *at), message) for at, message in problems)


def unknown_endpoint(key: Key, name: str | None, known: Collection[str]) -> Iterator[Problem]:
    if name is not None and name not in known:
        yield Problem(
            key, f"there is no endpoint '{name}'; `trial.endpoints` has {', '.join(known)}"
        )


class Constraint(Model):
    metric: str
    scenarios: Annotated[list[str], Field(min_length=1)]
    """Scenarios or groups. The limit holds in each."""
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a constraint needs `min` or `max`")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` lies above `max`")
        return self


class Objective(Model):
    metric: str
    weights: Annotated[dict[str, Positive], Field(min_length=1)]
    """By scenario, group or `least_favorable`. They are scaled to sum to 1."""


class Calibration(Model):
    search: Annotated[dict[str, tuple[float, float] | Literal["any"]], Field(min_length=1)]
    """A range, or `any`, for each parameter. `n.0` is the first item of the list `n`."""
    minimize: Objective | None = None
    maximize: Objective | None = None
    within: Annotated[float, Field(ge=0.001, le=0.5)] = 0.02
    """How far from the best objective the design may end, as a share of it. Unless
    `simulation.trials` is given, it sets the number of trials."""

    @model_validator(mode="after")
    def _has_one_objective(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give one of `minimize` and `maximize`")
        return self


class Simulation(Model):
    trials: Annotated[int, Field(ge=2, le=MAX_TRIALS)] = 10_000
    """Simulated trials in each scenario."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    confidence: Annotated[float, Field(gt=0.5, lt=1)] | None = 0.95
    """At which a constraint must be shown to hold; null judges by point estimates."""
    tolerance: Annotated[float, Field(ge=0, le=1)] = DEFAULT_TOLERANCE
    """The share by which a true error rate may pass a limit that an approximation keeps."""

    @property
    def states_trials(self) -> bool:
        """Otherwise a verdict takes as many as it needs."""
        return "trials" in self.model_fields_set


class Spec(Model, Generic[TrialT, ParametersT, TruthT]):
    """A spec as designs see it: each scenario holds its whole truth, and grids are expanded.

    A design subclasses it, and redeclares `comparators` if it has any.
    """

    # The keys of a truth whose parts a scenario changes one by one. Others it replaces whole.
    merged_keys: ClassVar[Sequence[str]] = ()

    format: Literal[1]
    design: str
    name: str = ""
    time_unit: TimeUnit | None = None
    trial: TrialT
    """What is fixed about the trial."""
    parameters: ParametersT
    """What calibration may change."""
    truth: SkipJsonSchema[TruthT | None] = Field(None, exclude=True)
    """What the scenarios share, if that is a whole truth by itself."""
    scenarios: Annotated[dict[str, TruthT], Field(min_length=1)]
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    """Named sets of scenarios."""
    regions: dict[str, Region] = {}
    """By scenario. Its truth under `scenarios` is the region's nominal point."""
    comparators: dict[str, Any] = {}
    """Benchmark designs, run under the same scenarios."""
    constraints: list[Constraint] = []
    calibration: Calibration | None = None
    simulation: Simulation = Simulation()

    @field_validator("truth", mode="wrap")
    @classmethod
    def _whole_or_none(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """Any fault in it is reported for the scenarios that inherit it."""
        try:
            return validate(value)
        except ValidationError:
            return None

    def members(self, name: str) -> list[str]:
        """The scenarios that the name of a scenario or a group stands for."""
        return self.groups.get(name, [name])

    def parameter_values(self) -> dict[str, Any]:
        return self.parameters.model_dump(by_alias=True, exclude_none=True, warnings=False)

    def searched(self) -> dict[str, tuple[float, float] | Literal["any"]]:
        """`calibration.search` by plain lower-case names: `alpha` also for `Trial.Alpha`."""
        written = self.calibration.search if self.calibration else {}
        folded = {re.sub(r"[-_ ]+", "_", key.casefold()): one for key, one in written.items()}
        return {re.sub(r"^(trial|parameters)\.", "", key): one for key, one in folded.items()}


AnySpec = Spec[Any, Any, Any]
