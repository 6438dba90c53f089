"""A file's columns as text, whatever its format. Only the columns that are asked for are held."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from phase23.errors import InputError
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Ints

MAX_ROWS = MAX_PATIENTS
NO_ROW = 0
TITLE_LINES = 50  # above the header, at most
MAX_ROWS_SHOWN = 8
_BATCH = 200  # rows that are held whole at one time
_SAS_ZERO = 1e-70  # pandas reads a 0 in a SAS transport file as 5.4e-79

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


def header_key(name: str) -> str:
    """`Stage III`, `stage_iii` and R's `Stage.III` are one name."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Cells:
    """One column, able to say where each cell stands."""

    header: str
    texts: Sequence[str]
    lines: Ints
    source: str
    label: str = ""  # the column's description, where the format has one
    # Stata's and SPSS's, by code. `texts` has the labels, and an option may give either.
    value_labels: Mapping[str, str] = field(default_factory=dict)
    ids: Sequence[str] = ()  # name the patients who have no row here, and whose line is NO_ROW

    def refuse(self, bad: Collection[str], reason: str) -> InputError:
        """An error for the rows that hold any of these texts."""
        return self.refuse_at([at for at, text in enumerate(self.texts) if text in bad], reason)

    def refuse_at(self, indices: Sequence[int] | Ints, reason: str) -> InputError:
        messages = [
            f"{self.place(at)}, column {self.header}: {reason} "
            f"Found: {' '.join(self.texts[at][:60].split()) or 'nothing'}"
            for at in indices[:MAX_ROWS_SHOWN]
        ]
        if (more := len(indices) - MAX_ROWS_SHOWN) > 0:
            messages.append(f"{self.source}, column {self.header}: {more:,} more rows like these.")
        return InputError("\n".join(messages))

    def place(self, at: int) -> str:
        if self.lines[at] == NO_ROW:
            return f"{self.source} has no row for patient {self.ids[at]}"
        return f"{self.source}, row {self.lines[at]}"

    def in_days(self) -> "Cells":
        """Marked as durations that were stored as such, and that `texts` has in days."""
        return replace(self, label="(days)")

    def take(self, rows: Ints) -> "Cells":
        """These rows. Row -1 is an empty cell."""
        texts = list(map([*self.texts, ""].__getitem__, rows.tolist()))
        return replace(self, texts=texts, lines=np.append(self.lines, NO_ROW)[rows])


@dataclass(frozen=True)
class Sheet:
    source: str
    headers: Sequence[str]  # of all the file's columns
    held: Sequence[Cells]
    lines: Ints
    delimiter: str = ""
    notes: Sequence[str] = ()
    title: str | None = None  # in its workbook

    def columns(self, *names: str) -> list[Cells]:
        """All that have one of these headers."""
        keys = map(header_key, names)
        return [cells for key in keys for cells in self.held if header_key(cells.header) == key]

    def column(self, name: str) -> Cells | None:
        found = self.columns(name)
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are named '{name}'.")
        return found[0] if found else None

    def first(self, names: Iterable[str]) -> Cells | None:
        return next(filter(None, map(self.column, names)), None)

    def take(self, rows: Ints) -> "Sheet":
        return replace(self, held=[cells.take(rows) for cells in self.held], lines=self.lines[rows])


@dataclass(frozen=True)
class ReadingOptions:
    """What a format's reader needs to know."""

    keeps: Callable[[str], bool]  # whether a header's column is needed
    joinable: Callable[[Sequence[Sequence[str]]], bool]  # whether sheets so headed are one trial
    encoding: str | None = None
    mark: str = "."  # for decimals, in the text of a stored number
    sheet: str | None = None  # one name, or several between commas
    unlabelled: Collection[str] = ()  # the keys of the headers whose codes are wanted

    def matches(self, cells: Iterable[str]) -> int:
        """How like the header a row is."""
        return len({header_key(cell) for cell in cells if self.keeps(cell)})

    def places(self, headers: Sequence[str]) -> list[int]:
        return [at for at, header in enumerate(headers) if self.keeps(header)]

    def text(self, value: Any) -> str:
        """A stored value, as a text file would have it."""
        if isinstance(value, str):
            return value.strip()
        if isinstance(value, timedelta):
            value = value / timedelta(days=1)
        if isinstance(value, float | np.floating | Decimal):
            return self._number(value)
        if isinstance(value, datetime):
            moment = value.replace(tzinfo=None)
            # pandas's NaT is a datetime that differs from itself.
            if moment != moment:
                return ""
            moment = datetime.combine(moment.date(), moment.time())  # without pandas's nanoseconds
            return moment.date().isoformat() if moment.time() == time() else moment.isoformat(" ")
        if isinstance(value, bytes):
            return value.decode(self.encoding or "utf-8", "backslashreplace").strip()
        return "" if value is None else str(value)

    def _number(self, value: Any) -> str:
        if math.isnan(value):
            return ""
        if abs(value) < _SAS_ZERO:
            return "0"
        return str(value).removesuffix(".0").replace(".", self.mark)


class Texts(list[str]):
    """A column as it is gathered. Equal cells share one string."""

    def __init__(self) -> None:
        self._seen: dict[str, str] = {}

    def gather(self, texts: Iterable[str]) -> None:
        found = list(texts)
        self.extend(map(self._seen.setdefault, found, found))

    def done(self) -> "Texts":
        self._seen.clear()
        return self


def check_rows(count: int, source: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{source}: there are more rows than the limit of {MAX_ROWS:,}.")


def sheet_of_rows(
    source: str,
    headers: Sequence[str],
    rows: Iterable[Row],
    places: Sequence[int],
    text: Callable[[Any], str],
) -> Sheet:
    """The columns at `places`, from rows that come one at a time."""
    columns, numbers, remaining = [Texts() for _ in places], [], iter(rows)
    while batch := list(islice(remaining, _BATCH)):
        numbers += [number for number, _ in batch]
        check_rows(len(numbers), source)
        for at, column in zip(places, columns, strict=True):
            column.gather(text(cells[at]) for _, cells in batch)
    lines = np.array(numbers, np.int64)
    held = [
        Cells(headers[at], column.done(), lines, source)
        for at, column in zip(places, columns, strict=True)
    ]
    return Sheet(source, headers, held, lines)
