"""Numbers as people type them in a spec, and the ranges that a schema sets for them."""

import math
import operator
import re
from decimal import Decimal
from fractions import Fraction

from phase23.inputs.schema import Schema

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_TERM = r"(\d+(\.\d+)?|\.\d+)"
# Limits beyond these only keep the arithmetic finite. They are named to those who pass them.
_HUGE, _TINY = 1e9, 1e-6
_BOUNDS = {
    "minimum": (operator.ge, "at least"),
    "exclusiveMinimum": (operator.gt, "above"),
    "maximum": (operator.le, "at most"),
    "exclusiveMaximum": (operator.lt, "below"),
}


class AmbiguousNumberError(ValueError):
    """The text is a number in some convention, but it is not clear in which."""


def read_number(text: str, whole: bool, ratio: bool = False) -> float | None:
    """0.05, 5e-2, 5%, 10,000, 2/3 or, for a `ratio`, 2:1. None for what is no finite number."""
    quotient = _quotient(text, ratio) if len(text) <= 100 else None
    if quotient is not None:
        return int(quotient) if whole and quotient.denominator == 1 else float(quotient)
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


def _quotient(text: str, ratio: bool) -> Fraction | None:
    if re.fullmatch(rf"[-+]?{_TERM} */ *{_TERM}", text, re.ASCII):
        above, below = map(Fraction, text.split("/"))
    elif re.fullmatch(rf"{_TERM}( *: *{_TERM})+", text, re.ASCII):
        if not ratio:
            raise AmbiguousNumberError(
                "only an allocation or a ratio is written with a colon. Write a fraction, as in 2/3"
            )
        above, below = _experimental_and_control(list(map(Fraction, text.split(":"))))
    else:
        return None
    return above / below if below else None


def _experimental_and_control(terms: list[Fraction]) -> tuple[Fraction, Fraction]:
    """2:1 has the control last. In 1:1:2 or 2:1:1 it is the one arm that differs."""
    if len(set(terms[:-1])) == 1:
        return terms[0], terms[-1]
    if len(set(terms[1:])) == 1:
        return terms[-1], terms[0]
    raise AmbiguousNumberError("the experimental arms must have equal shares, as in 1:1:2")


def in_bounds(number: float, schema: Schema) -> bool:
    return all(holds(number, schema[key]) for key, (holds, _) in _BOUNDS.items() if key in schema)


def bounds_of(schema: Schema) -> tuple[float, float]:
    """The ends of the allowed range, whether or not they belong to it."""
    ends = {"exclusiveMinimum": -math.inf, "exclusiveMaximum": math.inf} | schema
    low, high = ends["exclusiveMinimum"], ends["exclusiveMaximum"]
    return ends.get("minimum", low), ends.get("maximum", high)


def describe_number(schema: Schema, found: float | None = None) -> str:
    """The numbers that would do, in place of the one found."""
    kind = "a whole number" if schema.get("type") == "integer" else "a number"
    limits = []
    for key, (holds, words) in _BOUNDS.items():
        if key not in schema:
            continue
        limit = schema[key]
        passed = found is not None and not holds(found, limit)
        if 0 < limit <= _TINY and "inimum" in key and not (passed and found and found > 0):
            limits.append("above 0")
        elif abs(limit) < _HUGE or passed:
            limits.append(f"{words} {_written(limit)}")
    return f"{kind} that is {' and '.join(dict.fromkeys(limits))}" if limits else kind


def _written(limit: float) -> str:
    if limit % 1 == 0 and abs(limit) <= _HUGE:
        return f"{int(limit):,}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{limit:g}")
