"""A delimited text file as named columns of text. It finds the delimiter and the header."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from phase23.errors import InputError
from phase23.protocol.fields import MAX_PATIENTS

DELIMITERS = ",;\t|"
TITLE_LINES = 50  # above the header, at most
MOST_ROWS_SHOWN = 8

# The line on which a row ends, and its cells. The garbage collector need not scan tuples of text.
Row = tuple[int, tuple[str, ...]]


def header_key(name: str) -> str:
    """`Stage III`, `stage_iii` and R's `Stage.III` are one name."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Cells:
    """One column, able to say where each cell stands."""

    header: str
    texts: Sequence[str]
    lines: Sequence[int]
    source: str

    def refuse(self, bad: Collection[str], reason: str) -> InputError:
        """An error for the rows that hold any of these texts."""
        return self.refuse_at([at for at, text in enumerate(self.texts) if text in bad], reason)

    def refuse_at(self, indices: Sequence[int], reason: str) -> InputError:
        messages = [
            f"{self.source}, row {self.lines[at]}, column {self.header}: {reason} "
            f"Found: {' '.join(self.texts[at][:60].split()) or 'nothing'}"
            for at in indices[:MOST_ROWS_SHOWN]
        ]
        if (more := len(indices) - MOST_ROWS_SHOWN) > 0:
            messages.append(f"{self.source}, column {self.header}: {more:,} more rows like these.")
        return InputError("\n".join(messages))


@dataclass(frozen=True)
class Sheet:
    source: str
    delimiter: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    skipped: int  # lines with text above the header

    def column(self, name: str) -> Cells | None:
        found = [at for at, one in enumerate(self.headers) if header_key(one) == header_key(name)]
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are named '{name}'.")
        if not found:
            return None
        texts = [row[found[0]].strip() for row in self.rows]
        return Cells(self.headers[found[0]], texts, self.lines, self.source)


def read_sheet(text: str, source: str, expected: Collection[str]) -> Sheet:
    """The header is the line near the top that holds the most of the expected names."""
    keys = {header_key(name) for name in expected}
    top = "\n".join(text.split("\n", TITLE_LINES)[:TITLE_LINES])
    options = [
        (len(keys.intersection(map(header_key, cells))), len(cells), -number, delimiter)
        for delimiter in DELIMITERS
        for number, line in enumerate(top.split("\n"))
        for cells in [_split(line, delimiter)]
        if any(cells)
    ]
    if not options:
        raise InputError(f"{source}: the file is empty.")
    _, _, above, delimiter = max(options, key=lambda option: option[:3])
    *titles, body = text.split("\n", -above)
    rows = _rows(body, delimiter, source, first=len(titles))
    (_, first_row), data = next(rows), list(itertools.islice(rows, MAX_PATIENTS + 1))
    if len(data) > MAX_PATIENTS:
        raise InputError(f"{source}: there are more rows than the limit of {MAX_PATIENTS:,}.")
    headers = [name.strip() for name in first_row]
    if _has_row_names(headers, data):
        headers.insert(0, "")
    while len(headers) > 1 and not headers[-1]:
        headers.pop()
    if len(headers) == 1:
        _refuse_gaps([(len(titles) + 1, ()), *data], source)
    else:
        data = [(line, row) for line, row in data if row != ("",)]
    _check_widths(headers, data, delimiter, source)
    skipped = sum(bool(line.strip(DELIMITERS + " ")) for line in titles)
    return Sheet(
        source, delimiter, headers, [row for _, row in data], [n for n, _ in data], skipped
    )


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _rows(body: str, delimiter: str, source: str, first: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    lines, line = body.split("\n"), first
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows below it without a word.
            if first + reader.line_num > line + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            line = first + reader.line_num
            # With one column, an empty cell is saved as "" to tell it from an empty line.
            if "".join(cells).strip() or (cells == [""] and lines[reader.line_num - 1] == '""'):
                yield line, tuple(cells)
    except csv.Error as error:
        raise InputError(f"{source}, row {line + 1}: {error}.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in later_lines)


def _has_row_names(headers: list[str], data: list[Row]) -> bool:
    """R's write.table gives its column of row names no header at all."""
    return (
        all(len(row) == len(headers) + 1 for _, row in data)
        and any(row[-1].strip() for _, row in data)
        and len({row[0] for _, row in data}) == len(data) > 2
    )


def _refuse_gaps(data: list[Row], source: str) -> None:
    for (line, _), (later, _) in itertools.pairwise(data):
        if later > line + 1:
            raise InputError(
                f"{source}, row {line + 1}: with one column, an empty line may be a patient whose "
                "outcome is pending. Write NA for one, or else delete the line."
            )


def _check_widths(headers: list[str], data: list[Row], delimiter: str, source: str) -> None:
    for line, row in data:
        if len(row) < len(headers) or "".join(row[len(headers) :]).strip():
            decimal = delimiter == "," and len(row) > len(headers)
            raise InputError(
                f"{source}, row {line}: there are {len(row)} cells under {len(headers)} headers."
                + " A decimal comma needs quotes, or semicolons between the cells." * decimal
            )
