"""The files of SAS, Stata and SPSS, through ReadStat."""

import codecs
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data.formats.stored_dates import SAS, SPSS, STATA, Formats, with_dates
from phase23.inputs.trial_data.sheet import (
    Cells,
    ReadingOptions,
    Sheet,
    Texts,
    check_rows,
    header_key,
)

_CHUNK = 250_000  # rows read at one time
_CARD = 80  # a transport file is made of records of so many bytes


def read_transport(path: Path, source: str, request: ReadingOptions) -> Sheet:
    import pyreadstat

    size, start = path.stat().st_size, _first_row(path, source)
    if start is None or size % _CARD:
        raise ValueError("it is cut short")
    reader, about = _open(partial(pyreadstat.read_xport, path), source, request)
    # Only blanks may follow the last row.
    rows, rest = divmod(size - start, sum(about.variable_storage_width.values()))
    if rest >= _CARD or _last_bytes(path, rest).strip(b" \0"):
        raise ValueError("it is cut short")
    if (stated := _stated_rows(path, start)) > rows:
        raise ValueError(f"it states {stated:,} rows and holds {rows:,}")
    check_rows(rows - _CARD, source)  # the blanks may be as long as some rows
    return _sheet(reader, about, source, request, SAS)


def _stated_rows(path: Path, start: int) -> int:
    """Version 8 has the count in the record before the rows. Version 5 has none."""
    with path.open("rb") as file:
        file.seek(start - _CARD)
        stated = re.search(rb"OBSV8 +HEADER RECORD!{7} *(\d{1,15})", file.read(_CARD))
    return int(stated[1]) if stated else 0


def _first_row(path: Path, source: str) -> int | None:
    """Where the rows of a transport file begin. No second data set may follow them."""
    start, members = None, 0
    with path.open("rb") as file:
        while block := file.read(_CARD * 2**14):
            members += block.count(b"HEADER RECORD*******MEMB")
            if members > 1:
                raise InputError(f"{source} holds several data sets. Export each to its own file.")
            if start is None and (at := block.find(b"HEADER RECORD*******OBS")) >= 0:
                start = file.tell() - len(block) + at + _CARD
    return start


def _last_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - count, 0))
        return file.read()


def read_sas(path: Path, source: str, request: ReadingOptions) -> Sheet:
    import pyreadstat

    read = partial(pyreadstat.read_sas7bdat, path)
    return _sheet(*_open(read, source, request), source, request, SAS)


def read_stata(path: Path, source: str, request: ReadingOptions) -> Sheet:
    import pyreadstat

    with path.open("rb") as file:
        tagged = file.read(1) == b"<"
    if tagged and b"</stata_dta>" not in _last_bytes(path, 20):
        raise ValueError("it is cut short")  # the value labels come last
    read = partial(pyreadstat.read_dta, path)
    return _sheet(*_open(read, source, request), source, request, STATA)


def read_spss(path: Path, source: str, request: ReadingOptions) -> Sheet:
    import pyreadstat

    read = partial(pyreadstat.read_sav, path)
    return _sheet(*_open(read, source, request), source, request, SPSS)


def _open(
    read: Callable[..., Any], source: str, request: ReadingOptions
) -> tuple[Callable[..., Any], Any]:
    """The reader with its settings, and what the file says about itself."""

    encoding = request.encoding and codecs.lookup(request.encoding).name  # as iconv spells it

    def quietly(**settings: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return read(output_format="dict", disable_datetime_conversion=True, **settings)

    def decoding(**settings: Any) -> Any:
        try:
            return quietly(encoding=encoding, **settings)
        except Exception as error:
            # Older files do not state their code page.
            if request.encoding or not re.search("decode|encoding|byte sequence", str(error)):
                raise
            return quietly(encoding="WINDOWS-1252", **settings)

    _, about = decoding(metadataonly=True)
    check_rows(about.number_rows or 0, source)
    for header in about.column_names:
        name, renamed, _ = header.partition("_duplicated")
        if renamed and request.keeps(name):
            raise InputError(f"{source}: several columns are named '{name}'.")
    return decoding, about


def _sheet(
    read: Callable[..., Any], about: Any, source: str, request: ReadingOptions, formats: Formats
) -> Sheet:
    headers = about.column_names
    columns = {headers[at]: Texts() for at in request.places(headers)}
    count, more = 0, bool(columns)
    while more:
        chunk, _ = read(usecols=list(columns), row_offset=count, row_limit=_CHUNK)
        for name, texts in columns.items():
            items = chunk.pop(name)
            if about.readstat_variable_types[name] == "float":  # Stata's 0.1 should read as 0.1
                items = [np.float32(one) if isinstance(one, float) else one for one in items]
            texts.gather(map(request.text, items))
        count += len(items)
        check_rows(count, source)
        more = len(items) == _CHUNK and count != about.number_rows
    if columns and (about.number_rows or 0) > count:
        raise ValueError(f"it states {about.number_rows:,} rows and holds {count:,}")

    lines, held = np.arange(1, count + 1), []
    for name, texts in columns.items():
        label = about.column_names_to_labels.get(name) or ""
        cells = Cells(name, texts.done(), lines, source, label)
        if header_key(name) not in request.unlabelled:
            cells = _labelled(cells, about.variable_value_labels.get(name, {}), request)
        display_format = about.original_variable_types.get(name) or ""
        held.append(with_dates(cells, display_format, formats, request))
    return Sheet(source, headers, held, lines)


def _labelled(cells: Cells, by_code: Mapping[Any, str], request: ReadingOptions) -> Cells:
    """A value label is the value. It may repeat its code, as in `1. Dead` or `1 = Dead`."""
    labels = {}
    for stored, label in by_code.items():
        code = request.text(stored)
        if text := re.sub(rf"^{re.escape(code)} ?[-.:=)] ?(?=[^\W\d])", "", label.strip()):
            labels[code] = text
    texts = [labels.get(text, text) for text in cells.texts]
    return replace(cells, texts=texts, value_labels=labels)
