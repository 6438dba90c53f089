"""Numbers and names as they are printed."""

import math
import re
from collections.abc import Mapping
from typing import Any, Self

from phase23.protocol.exhibits import Cell, Table
from phase23.results.result import Estimate

DASH = "-"
NOT_REACHED = "NR"  # of a median
_SHORT = 12  # characters, of words that may stand among numbers
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class Printed(str):
    """A number as it is printed. It keeps its value, so that a spreadsheet can have the number."""

    value: float
    se: float | None
    decimals: int | None

    def __new__(
        cls, text: str, value: float, se: float | None = None, decimals: int | None = None
    ) -> Self:
        printed = super().__new__(cls, text)
        printed.value, printed.se, printed.decimals = value, se, decimals
        return printed


def number(value: float, decimals: int | None = None) -> str:
    """With no `decimals`, four significant digits; never fewer than the whole part has."""
    if not math.isfinite(value):
        return DASH
    if isinstance(value, int) or (decimals is None and abs(value) >= 1e4):
        return f"{value:.0f}"
    if decimals is None:
        return f"{value:.4g}"
    return f"{value:z.{decimals}f}"


def cell(value: Cell, decimals: int | None = None) -> str:
    if value is None:
        return DASH
    return printable(value) if isinstance(value, str) else number(value, decimals)


def printable(text: str) -> str:
    """A name from a spec must not break a line, or send control codes to a terminal.

    Nor may it hold what XML cannot, or turn the text after it around.
    """
    return _UNPRINTABLE.sub(" ", text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.expandtabs().replace("\r\n", "\n").split("\n")))


def cells(table: Table) -> list[list[str]]:
    decimals = [*table.decimals, *[None] * len(table.columns)]
    return [list(map(cell, row, decimals)) for row in table.rows]


def is_numeric(table: Table, column: int) -> bool:
    """Whether a column lines up on the right. Among numbers, a word such as "dropped" may stand."""
    values = [
        row[column] for row in table.rows if column < len(row) and row[column] not in (None, "")
    ]
    texts = [one for one in values if isinstance(one, str) and not isinstance(one, Printed)]
    words = [one for one in texts if not _reads_as_number(one)]
    is_among_numbers = len(texts) < len(values) and all(len(one) <= _SHORT for one in words)
    return column > 0 and (not words or is_among_numbers)


def _reads_as_number(text: str) -> bool:
    """As "0.7 (0.5 to 0.9)" does, and "160 outcomes" does not."""
    starts_so = text.lstrip("<>=-+ ")[:1].isdigit() or text.split(" ")[0] in (DASH, NOT_REACHED)
    return starts_so and not re.search(r"[^\W\d]{4}", text)


def decimals_for(estimates: list[Estimate]) -> int:
    """For a column: enough for the first digit of a typical standard error, within reason."""
    largest = max((abs(one.value) for one in estimates), default=0)
    most = 4 if largest <= 1 else 2 if largest < 100 else 1
    error = max((one.se for one in estimates), default=0)
    if not error:
        are_counts = largest > 1 and all(float(one.value).is_integer() for one in estimates)
        return 0 if are_counts else most
    return min(max(-math.floor(math.log10(error)), most - 1), most + 1 if largest > 1 else most)


def with_error(estimate: Estimate | None, decimals: int) -> Printed | None:
    if estimate is None:
        return None
    text = number(estimate.value, decimals)
    if estimate.se:
        text += f" ({number(visible_error(estimate.se, decimals), decimals)})"
    return Printed(text, estimate.value, estimate.se, decimals)


def visible_error(se: float, decimals: int) -> float:
    """An error that would round to zero is shown as one unit, so as not to look exact."""
    return se and max(se, 10.0**-decimals)


def setting(value: Any) -> str:
    """A parameter or a true value, in the notation of a spec."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {setting(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)
