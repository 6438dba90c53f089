"""From a file's bytes to its text."""

from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from phase23.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "compressed",
    b"HEADER RECORD*******": "a SAS transport file",
}


class Text(NamedTuple):
    content: str  # with \n for every line end
    encoding: str
    notes: list[str]


def read_text(path: Path, megabytes: int) -> Text:
    try:
        with path.open("rb") as file:
            raw = file.read(megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > megabytes * 2**20:
        raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB.")
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"{path}: the file is {kind}. Save it as plain text.")
    return decode(raw, str(path), "Save it as UTF-8.")


def decode(raw: bytes, source: str, way_out: str) -> Text:
    # Specs and tables are mostly punctuation, so none is turned down for being unlike prose.
    found = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1).best()
    text = str(found)
    # Almost any bytes pass for UTF-16, but their lines are then lost.
    if found is None or "\0" in text or (b"\n" in raw and "\n" not in text):
        raise InputError(
            f"{source}: this is not a text file in UTF-8, UTF-16 or Windows-1252. {way_out}"
        )
    notes = []
    if found.encoding == "cp1252" and not raw.isascii():
        notes.append(f"{source} was read as Windows-1252.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return Text(text, found.encoding, notes)
