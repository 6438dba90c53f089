"""Numbers as people type them in a spec, and the ranges that a schema sets for them."""

import math
import operator
import re
from decimal import Decimal

from phase23.inputs.schema import Schema

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_BOUNDS = {
    "minimum": (operator.ge, "at least"),
    "exclusiveMinimum": (operator.gt, "above"),
    "maximum": (operator.le, "at most"),
    "exclusiveMaximum": (operator.lt, "below"),
}


class AmbiguousNumberError(ValueError):
    """The text is a number in some convention, but it is not clear in which."""


def read_number(text: str, whole: bool) -> float | None:
    """0.05, 5e-2, 5% or 10,000; None for what is no finite number."""
    percent = text.endswith("%")
    text = re.sub(r"(?<=\d)[_ '\u202f](?=\d{3})", "", text.lower().removesuffix("%").strip())
    if whole and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text):
        raise AmbiguousNumberError("write a whole number without a point")
    # 17,376 could be either of two numbers, unless it has to be whole.
    if _GROUPED.fullmatch(text) and (whole or re.search(r",.*[,.]|,000$", text)):
        text = text.replace(",", "")
    elif re.fullmatch(r"[-+]?\d*,\d+( *[a-z]+)?", text):
        raise AmbiguousNumberError(
            "this may be a decimal comma. Write decimals with a point, and no other separator"
        )
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    if text.lstrip("+-").isdigit() and not percent:
        return int(text)
    number = float(Decimal(text) / (100 if percent else 1))
    if not math.isfinite(number):
        return None
    return int(number) if whole and number.is_integer() else number


def in_bounds(number: float, schema: Schema) -> bool:
    return all(holds(number, schema[key]) for key, (holds, _) in _BOUNDS.items() if key in schema)


def bounds_of(schema: Schema) -> tuple[float, float]:
    """The ends of the allowed range, whether or not they belong to it."""
    ends = {"exclusiveMinimum": -math.inf, "exclusiveMaximum": math.inf} | schema
    low, high = ends["exclusiveMinimum"], ends["exclusiveMaximum"]
    return ends.get("minimum", low), ends.get("maximum", high)


def describe_number(schema: Schema) -> str:
    kind = "a whole number" if schema.get("type") == "integer" else "a number"
    limits = [f"{words} {schema[key]:,}" for key, (_, words) in _BOUNDS.items() if key in schema]
    return f"{kind} that is {' and '.join(limits)}" if limits else kind
