"""The base of all spec models, and the kinds of value that recur in them.

The spec reader follows a model's JSON Schema to forgive letter case and ways of writing numbers,
so models hold plain types and ranges. A validator's message says what would do: the reader adds
the file, the line, the key and the value found.
"""

import re
from collections.abc import Callable, Sequence
from functools import wraps
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    WithJsonSchema,
    model_serializer,
)

MAX_ARMS = 50
CONTROL_NAMES = {"control", "ctrl", "placebo", "standard", "standard of care"}
MAX_LOOKS = 200
MAX_PATIENTS = 1_000_000
MAX_TRIALS = 1_000_000_000
LEVELS_FROM = "levelsFrom"  # a keyword of ours in the JSON Schema

TimeUnit = Literal["days", "weeks", "months", "years"]
DAYS_IN: dict[str, float] = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}

Part = TypeVar("Part")
Value = TypeVar("Value")
Numbers = TypeVar("Numbers", bound=Sequence[float])


class Model(BaseModel):
    """A part of a spec. The docstring under a field is its description in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class AsWritten(Model):
    """A result shows these without the defaults that the spec left out."""

    @model_serializer(mode="wrap")
    def _given_keys(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}


def remember_last(function: Callable[[Part], Value]) -> Callable[[Part], Value]:
    """For a function of a part of a spec, which all the candidates of a search share."""
    last: list[tuple[Part, Value]] = []

    @wraps(function)
    def remembering(part: Part) -> Value:
        known = (one for one in last if one[0] is part or one[0] == part)
        entry = next(known, None) or (part, function(part))
        last[:] = [entry]
        return entry[1]

    return remembering


def in_time_unit(value: str, time_unit: str | None) -> float:
    """A duration with its unit, such as `4 months`, as a number."""
    match = re.fullmatch(r"(-?[\d.]+(?:e-?\d+)?) *(day|week|month|year)s?", value.strip().lower())
    if not match:
        raise ValueError("expected a number, alone or with days, weeks, months or years")
    if time_unit is None or time_unit not in DAYS_IN:
        raise ValueError("a duration with a unit needs the spec's time_unit to be set")
    return float(match[1]) * (DAYS_IN[match[2] + "s"] / DAYS_IN[time_unit])


def _converted(value: Any, info: ValidationInfo) -> Any:
    time_unit = (info.context or {}).get("time_unit")
    return in_time_unit(value, time_unit) if isinstance(value, str) else value


def _increasing(values: Numbers) -> Numbers:
    if any(earlier >= later for earlier, later in pairwise(values)):
        raise ValueError("the values must increase")
    return values


def _names_of_arms(names: list[str]) -> list[str]:
    folded = {name.strip().casefold() for name in names}
    if len(folded - {""}) < len(names):
        raise ValueError("each arm needs a name of its own")
    if folded & CONTROL_NAMES:
        raise ValueError("name the experimental arms only, and leave out the control")
    return names


def by_levels_of(path: str) -> WithJsonSchema:
    """For a mapping whose keys are the user's own, which the spec lists under this dotted path.

    The reader takes each of its values as it would take one in the mapping's own place.
    """
    return WithJsonSchema({"type": "object", LEVELS_FROM: path})


_WithUnit = BeforeValidator(_converted)
_NumberOrText = WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]})

Increasing = AfterValidator(_increasing)
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
OpenProbability = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1, le=MAX_PATIENTS)]  # of patients or events
Arms = Annotated[int, Field(ge=1, le=MAX_ARMS)]
ArmNames = Annotated[
    list[str], Field(min_length=1, max_length=MAX_ARMS), AfterValidator(_names_of_arms)
]
Duration = Annotated[float, Field(ge=0), _WithUnit, _NumberOrText]
PositiveDuration = Annotated[float, Field(gt=0), _WithUnit, _NumberOrText]
Arrivals = Literal["poisson", "even"]
