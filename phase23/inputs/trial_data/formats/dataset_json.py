"""CDISC Dataset-JSON 1.0 and 1.1, also with one row a line (NDJSON). It is read as a stream."""

import codecs
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from phase23.errors import InputError
from phase23.inputs.trial_data.formats.stored_dates import SAS, with_dates
from phase23.inputs.trial_data.sheet import ReadingOptions, Row, Sheet, sheet_of_rows

MAX_DEPTH = 20


def read(path: Path, source: str, request: ReadingOptions) -> Sheet:
    import ijson

    with _opened(path) as file:
        parent, rows_path = _locate(ijson.parse(file, multiple_values=True), source)

    def items(where: str) -> Iterator[Any]:
        with _opened(path) as file:
            yield from ijson.items(file, where, multiple_values=True, use_float=True)

    columns = next(items(f"{parent}items" if parent else "columns"))
    records = next(items(f"{parent}records"), None)
    headers = [str(column["name"]) for column in columns]
    rows = items(rows_path)
    if not rows_path:
        next(rows)  # the first line describes the others
    places = request.places(headers)
    sheet = sheet_of_rows(source, headers, _numbered(rows, len(headers)), places, request.text)
    if records not in (None, len(sheet.lines)):
        raise ValueError(f"it states {records} records and holds {len(sheet.lines)}")
    held = [
        with_dates(
            replace(cells, label=str(columns[at].get("label", ""))),
            str(columns[at].get("displayFormat", "")),
            SAS,
            request,
        )
        for at, cells in zip(places, sheet.held, strict=True)
    ]
    return replace(sheet, held=held)


def is_compressed(start: bytes) -> bool:
    """Whether a file's first bytes unpack, by zlib or gzip, to the start of an object."""
    try:
        return zlib.decompressobj(zlib.MAX_WBITS + 32).decompress(start, 20).startswith(b"{")
    except zlib.error:
        return False


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        yield file


def _locate(events: Iterable[tuple[str, str, Any]], source: str) -> tuple[str, str]:
    """The paths of the data set and of its rows. Rows that follow as lines have no path."""
    keys = set()
    for path, event, value in events:
        if path.count(".") > MAX_DEPTH:
            break
        if event == "map_key" and value == "itemData" and "itemGroupData." in path:
            return f"{path}.", f"{path}.itemData.item"
        if event == "map_key" and not path:
            keys.add(value)
        if {"columns", "rows"} <= keys:
            return "", "rows.item"
        if event == "end_map" and not path:
            if "columns" in keys and "data" not in keys:
                return "", ""
            break
    raise InputError(
        f"{source}: the file is JSON, but not CDISC Dataset-JSON, which has `columns` and `rows`. "
        "Save it as CSV."
    )


def _numbered(rows: Iterable[Any], width: int) -> Iterator[Row]:
    for number, cells in enumerate(rows, 1):
        if not isinstance(cells, list) or len(cells) != width:
            raise ValueError(f"row {number} does not have the {width} columns")
        yield number, cells
