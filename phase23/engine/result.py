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


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator(
        "parameters", "derived", "tables", "statistics", "errors", "cutoffs", "priors",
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


class ComparatorResult(Part):
    derived: dict[str, Any]
    scenarios: dict[str, ScenarioResult]


class Verdict(Part):
    """One limit in one scenario. `value` is None if no trial had the outcome."""

    metric: str
    scenario: str
    min: float | None = Field(default=None, exclude_if=lambda limit: limit is None)
    max: float | None = Field(default=None, exclude_if=lambda limit: limit is None)
    value: float | None
    bound: float | None  # one-sided, at `confidence`; the value itself where that is None
    confidence: float | None
    met: bool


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
    shortfall: float  # summed over the limits and their margins; 0 is feasible
    chosen: bool = False


class SearchResult(Part):
    values: dict[str, int | float]  # by searched name
    evaluated: int  # candidates
    trials: int  # simulated for the search, apart from the confirmations
    attempts: list[Attempt]
    candidates: list[Candidate] = Field(default=[], exclude=True, repr=False)


class Request(Part):
    """The options that bear on the numbers, beside those that the spec holds."""

    hyp: list[str] = []
    method: Method | None = None
    check: bool = False
    comparators: bool = True
    precision: float | None = None


class Provenance(Part):
    spec: dict[str, Any]
    seed: int
    method: str  # "mixed" if the scenarios differ in it
    theory: str | None = None  # the approximation behind the exact values, if any
    request: Request = Request()
    versions: dict[str, str]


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
    objective: ObjectiveValue | None = None
    search: SearchResult | None = None
    warnings: list[str] = []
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

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {self.name}; scenarios {', '.join(self.scenarios)}>"


class Elicitation(Part):
    """Priors fitted to elicited values, from `elicit`."""

    format: int = FORMAT
    command: Literal["elicit"] = "elicit"
    priors: dict[str, Any]
    tables: list[Table]
    notes: list[str]


class Comparison(Part):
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
    comparisons: list[Comparison]  # of a stored result, only those that differ
    changed_versions: dict[str, tuple[str | None, str | None]] = {}  # then and now
