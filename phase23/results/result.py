"""The results of the verbs. `result.json` is a Result, key for key."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from phase23.protocol.design import Method
from phase23.protocol.exhibits import Table
from phase23.protocol.goal import Limit

FORMAT = 1


def plain(value: Any) -> Any:
    """Only what strict JSON can hold: an infinite or undefined number becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Table):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every single value within mappings and lists, with its dotted path."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def _if_present(default: Any = None) -> Any:
    """A key that the JSON has only where it applies."""
    return Field(default=default, exclude_if=lambda value: value == default)


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator(
        "parameters", "derived", "tables", "statistics", "errors", "cutoffs", "priors", "truth",
        mode="before", check_fields=False,
    )  # fmt: skip
    @classmethod
    def _plain(cls, value: Any) -> Any:
        return plain(value)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"


class Estimate(Part):
    """A value with its Monte Carlo standard error and 95% interval. Exact values have se 0."""

    value: float
    se: float
    low: float
    high: float


class Curve(Part):
    """A distribution function, at up to some fifty of its points."""

    values: list[float]
    cumulative: list[float]


class ScenarioResult(Part):
    trials: int  # 0 for exact values
    method: Method
    metrics: dict[str, Estimate]
    distributions: dict[str, Curve] = {}


class MatchedPower(Part):
    """The size at which a comparator has the design's power."""

    size: int
    size_se: float  # by normal theory
    scenario: str
    metric: str
    power: float  # the design's
    se: float  # of the difference between the two powers, in the trials that found the size


class Sizing(Part):
    """A comparator's sizes, and how they were found."""

    basis: Literal["given", "power", "like sizes"]
    trial: str
    reason: str
    matched: MatchedPower | None = None

    def __str__(self) -> str:
        return f"{self.trial} {self.reason}"


class ComparatorResult(Part):
    derived: dict[str, Any]
    scenarios: dict[str, ScenarioResult]
    sizing: Sizing | None = _if_present()


class Check(Part):
    """What simulation shows of a limit that was judged by a theory."""

    value: float | None
    se: float | None
    bound: float | None  # one-sided, at `confidence`; the value itself where that is None
    confidence: float | None  # of this step of the check
    trials: int
    limit: float  # the constraint's, widened by the tolerance
    passed: bool


class Verdict(Part):
    """One limit in one scenario. `value` is None if no trial had the outcome."""

    metric: str
    scenario: str
    min: float | None = _if_present()
    max: float | None = _if_present()
    value: float | None
    bound: float | None  # one-sided, at `confidence`; the value itself where that is None
    confidence: float | None
    met: bool
    check: Check | None = _if_present()
    unchecked: str | None = _if_present()  # why a calculated value may be off
    judged_on: str | None = _if_present()  # the metric that ignores a non-binding futility rule
    at: dict[str, Any] | None = _if_present()  # the worst point found in a region

    @property
    def limit(self) -> Limit:
        upper = self.max is not None
        return Limit(self.metric, self.scenario, (self.max if upper else self.min) or 0, upper)


class Excess(Part):
    """The gravest of a run's familywise errors that lie above the design's level."""

    metric: str
    scenario: str
    at: dict[str, Any] | None = _if_present()  # in the scenario's region, or next to the scenario
    value: float
    se: float
    contradicts: bool  # it is above the level by more than Monte Carlo error


class StatedControl(Part):
    """A design's `ErrorControl`, and what the run has to say against it."""

    basis: Literal["theorem", "normal theory", "simulation"]
    level: float | None
    reason: str
    hypotheses: int
    excess: Excess | None = _if_present()


class PartialNull(Part):
    """A scenario that was added, to hold a limit on the type I error in the strong sense."""

    of: str  # the spec's scenario that has the limit
    truth: dict[str, Any]  # as a spec would have it


class Profile(Part):
    """A metric along one range of a region, with the others at the worst point."""

    values: list[float]
    metric: list[float | None]  # calculated, or fitted to the scan
    scanned: list[tuple[float, float]] = []  # value and metric at each simulated point


class WorstPoint(Part):
    """Where in a region a metric is worst. It is searched for, not proven."""

    metric: str
    sense: Literal["highest", "lowest"]
    limit: float | None
    at: dict[str, Any]
    value: float | None  # from trials that the search did not use, unless it is exact
    points: int  # scanned
    trials: int  # at each of them; 0 for exact values
    confirmed: list[dict[str, Any]]  # the points that were then judged
    profiles: dict[str, Profile]


class RegionResult(Part):
    ranges: dict[str, tuple[float, float]]
    at: dict[str, Any]  # the point at which the scenario's metrics are given
    worst: list[WorstPoint]


class ObjectiveValue(Part):
    metric: str
    sense: Literal["minimize", "maximize"]
    weights: dict[str, float]  # by scenario, with `least_favorable` resolved
    value: float
    se: float


class Attempt(Part):
    """One confirmation on fresh trials."""

    values: dict[str, int | float]
    trials: int
    constraints: list[Verdict]
    met: bool


class Candidate(Part):
    """A row of search.csv."""

    step: str
    values: dict[str, int | float]
    objective: float
    shortfall: float  # summed over the limits; 0 is feasible
    chosen: bool = False


class Price(Part):
    """What a binding limit costs. It is the search's estimate, which no fresh trials confirm."""

    metric: str
    scenarios: list[str]  # those that have this limit; it is relaxed in all of them together
    limit: float
    relaxed: float  # a limit that is a little laxer
    change: float  # in the objective, at the best design for the relaxed limit


class Conflict(Part):
    """A limit that cannot be kept together with the others, by the search's estimate."""

    metric: str
    scenarios: list[str]
    limit: float
    attainable: float | None  # while the others hold; None if they fail even without this one


class MonteCarloCost(Part):
    """In the units of the objective, by the search's estimate."""

    cost: float  # how much better the best design would be, if the metrics were known exactly
    times: int
    saving: float  # of that cost, with so many times the trials
    is_capped: bool  # the run would have chosen more trials, but for its design's cap


class SearchResult(Part):
    values: dict[str, int | float]  # by searched name
    started: dict[str, int | float] = _if_present({})  # the spec's own, where it gave any
    evaluated: int  # candidates
    trials: int  # simulated for the search, apart from the confirmations
    attempts: list[Attempt]
    prices: list[Price] = _if_present([])
    monte_carlo: MonteCarloCost | None = _if_present()
    conflicts: list[Conflict] = _if_present([])
    candidates: list[Candidate] = Field(default=[], exclude=True, repr=False)


class Request(Part):
    """The options that bear on the numbers, beside those that the spec holds."""

    hyp: list[str] = []
    method: Method | None = None
    check: bool = False
    comparators: bool = True
    precision: float | None = None


class PluginRecord(Part):
    """The user's own rules. The source is kept for the record, and never run."""

    name: str
    source: str
    modules: dict[str, str] = _if_present({})  # that it imports from beside it, by path


class Provenance(Part):
    spec: dict[str, Any]
    seed: int
    method: str  # "mixed" if the scenarios differ in it
    theory: str | None = None  # the approximation behind the exact values, if any
    request: Request = Request()
    versions: dict[str, str]
    processor: str | None = _if_present()
    plugin: PluginRecord | None = _if_present()


class Run(Part):
    seconds: float
    jobs: int
    folder: str | None = None


class Result(Part):
    """Operating characteristics, from `simulate` or `calibrate`."""

    format: int = FORMAT
    command: Literal["simulate", "calibrate"]
    design: str
    name: str
    parameters: dict[str, Any]
    derived: dict[str, Any]
    scenarios: dict[str, ScenarioResult] = Field(min_length=1)
    comparators: dict[str, ComparatorResult] = {}
    constraints: list[Verdict] = []
    error_control: StatedControl | None = _if_present()
    partial_nulls: dict[str, PartialNull] = _if_present({})  # they are among `scenarios`
    regions: dict[str, RegionResult] = _if_present({})
    objective: ObjectiveValue | None = None
    search: SearchResult | None = None
    warnings: list[str] = []
    notes: list[str] = _if_present([])
    rules: list[str] = []
    caveats: list[str] = []
    tables: list[Table] = []
    headline: list[str] = []
    glossary: dict[str, str] = {}
    provenance: Provenance
    run: Run

    @property
    def met(self) -> bool | None:
        """Whether every constraint is met; None after a `simulate` that judged none."""
        if self.command == "simulate" and not self.constraints:
            return None
        return all(verdict.met for verdict in self.constraints)

    @property
    def is_contradicted(self) -> bool:
        """Whether the run shows a type I error above the level that its design has in theory."""
        excess = self.error_control and self.error_control.excess
        return bool(excess and excess.contradicts)

    @property
    def listed(self) -> dict[str, ScenarioResult]:
        """The scenarios that the spec itself lists."""
        return {name: one for name, one in self.scenarios.items() if name not in self.partial_nulls}

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {self.name}; scenarios {', '.join(self.listed)}>"


class Elicitation(Part):
    """Priors fitted to elicited values, from `elicit`."""

    format: int = FORMAT
    command: Literal["elicit"] = "elicit"
    priors: dict[str, Any]
    tables: list[Table]
    notes: list[str]
    warnings: list[str] = []


class ComparedValue(Part):
    what: str
    expected: Any
    found: Any
    agrees: bool


class Verification(Part):
    """Whether a stored result, or the published values, come out again, from `verify`."""

    format: int = FORMAT
    command: Literal["verify"] = "verify"
    agrees: bool
    compared: int
    comparisons: list[ComparedValue]  # of a stored result, only those that differ
    changed_versions: dict[str, tuple[str | None, str | None]] = {}  # then and now
    # `identity` runs the stored command again, and `monte_carlo` only the stored parameters.
    basis: Literal["identity", "monte_carlo"] | None = _if_present()
    corrections: list[str] = _if_present([])  # to its design, since the result's release
