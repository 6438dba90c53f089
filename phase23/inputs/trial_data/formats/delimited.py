"""A delimited text file. It finds the encoding, the delimiter and the header."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from phase23.errors import InputError
from phase23.inputs.decoding import decode
from phase23.inputs.trial_data.sheet import TITLE_LINES, ReadingOptions, Row, Sheet, sheet_of_rows

DELIMITERS = ",;\t|"
_BLOCK = 2**20  # bytes; a line is never longer
_SAMPLE = 200  # rows that show whether there is a column of row names


def read(path: Path, source: str, request: ReadingOptions) -> Sheet:
    encoding, notes = _encoding(path, source, request.encoding)
    with path.open(encoding=encoding) as file:
        # Windows programs may begin a file with a byte-order mark, and end it with Ctrl-Z.
        lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in file)
        top = list(itertools.islice(lines, TITLE_LINES))
        above, delimiter = _find_header(top, source, request)
        rows = _rows(itertools.chain(top[above:], lines), delimiter, source, above)
        headers = [name.strip() for name in next(rows)[1]]
        sample = list(itertools.islice(rows, _SAMPLE))
        if _has_row_names(headers, sample):
            headers.insert(0, "")
        while len(headers) > 1 and not headers[-1]:
            headers.pop()
        rows = itertools.chain(sample, rows)
        if len(headers) == 1:
            rows = without_gaps(rows, above + 1, source)
        rows = _of_equal_width(rows, len(headers), delimiter, source)
        sheet = sheet_of_rows(source, headers, rows, request.places(headers), str.strip)
    notes += title_note(sum(bool(line.strip(DELIMITERS + " \n")) for line in top[:above]))
    return replace(sheet, delimiter=delimiter, notes=notes)


def title_note(lines: int) -> list[str]:
    return [f"{lines} line(s) above the header were taken for a title."] if lines else []


def without_gaps(rows: Iterable[Row], header_line: int, source: str) -> Iterator[Row]:
    """The rows of a file with one column, where an empty line cannot just be skipped."""
    last = header_line
    for line, cells in rows:
        if line > last + 1:
            raise InputError(
                f"{source}, row {last + 1}: with one column, an empty line may be a patient whose "
                "outcome is pending. Write NA for one, or else delete the line."
            )
        last = line
        yield line, cells


def _encoding(path: Path, source: str, asked: str | None) -> tuple[str, list[str]]:
    way_out = "If it is text in another code page, pass --encoding NAME."
    encoding = asked
    notes: list[str] = []
    if encoding is None:
        _, encoding, notes = decode(_telling_block(path), source, way_out)
    try:
        _check_text(path, source, encoding)
    except UnicodeError:
        raise InputError(
            f"{source}: the file is damaged, or is not {encoding} text. {way_out}"
        ) from None
    return encoding, notes


def _telling_block(path: Path) -> bytes:
    """The first that is not plain ASCII, since a file may be too large to hold."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            if b"\0" in block:
                return block
            if not block.isascii():
                return block + file.readline(_BLOCK)  # so as not to end within a character
    return b""


def _check_text(path: Path, source: str, encoding: str) -> None:
    decoder = codecs.getincrementaldecoder(encoding)()
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            text = decoder.decode(block)
            if "\0" in text:
                raise InputError(f"{source}: this is not a text file, nor of a known format.")
            if len(block) == _BLOCK and "\n" not in text and "\r" not in text:
                raise InputError(f"{source}: a line is longer than the limit of 1 MB.")
    decoder.decode(b"", final=True)


def _find_header(top: list[str], source: str, request: ReadingOptions) -> tuple[int, str]:
    """The line near the top that holds the most of the expected names, and its delimiter."""

    def best(delimiters: str) -> tuple[int, int, int, str]:
        options = [
            (request.matches(cells), len(cells), -number, delimiter)
            for delimiter in delimiters
            for number, line in enumerate(top)
            for cells in [_split(line, delimiter)]
            if any(cells)
        ]
        if not options:
            raise InputError(f"{source}: the file is empty.")
        return max(options, key=lambda option: option[:3])

    matches, width, above, delimiter = best(DELIMITERS)
    # Spaces, as R's write.table has them, come last: they also part the words of a title.
    if width == 1 and (not matches or all(re.match(r'"\w+" \S', line) for line in top[1:])):
        spaced = best(" ")
        if spaced[0] or top[0].startswith('"'):
            return -spaced[2], " "
    return -above, delimiter


def _split(line: str, delimiter: str) -> list[str]:
    text = line[:100_000].rstrip("\n")
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _rows(lines: Iterable[str], delimiter: str, source: str, above: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = above
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows below it without a word.
            if above + reader.line_num > line + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            line = above + reader.line_num
            # With one column, an empty cell is saved as "" to tell it from an empty line.
            if any(map(str.strip, cells)) or cells == [""]:
                yield line, cells
    except csv.Error as error:
        raise InputError(f"{source}, row {line + 1}: {error}.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in later_lines)


def _has_row_names(headers: list[str], sample: list[Row]) -> bool:
    """R's write.table gives its column of row names no header at all."""
    return (
        all(len(row) == len(headers) + 1 for _, row in sample)
        and any(row[-1].strip() for _, row in sample)
        and len({row[0] for _, row in sample}) == len(sample) > 2
    )


def _of_equal_width(rows: Iterable[Row], width: int, delimiter: str, source: str) -> Iterator[Row]:
    for line, row in rows:
        if len(row) == width or (len(row) > width and not "".join(row[width:]).strip()):
            yield line, row
        elif row != [""]:
            decimal = delimiter == "," and len(row) > width
            raise InputError(
                f"{source}, row {line}: there are {len(row)} cells under {width} headers."
                + (
                    " A decimal comma needs quotes, or semicolons between the cells."
                    if decimal
                    else ""
                )
            )
