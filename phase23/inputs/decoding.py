"""From a file's bytes to its text."""

import codecs
from pathlib import Path
from typing import NamedTuple

from phase23.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "compressed",
    b"HEADER RECORD*******": "a SAS transport file",
}


class Text(NamedTuple):
    content: str  # with \n for every line end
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

    notes = []
    declared = marked_encoding(raw)
    try:
        content = raw.decode(declared or "utf-8")
    except UnicodeError:
        if declared:
            raise InputError(f"{path}: the file is damaged, or is not {declared} text.") from None
        # Code pages differ only in letters outside ASCII, so numbers and keys are safe.
        content = raw.decode("cp1252", errors="backslashreplace")
        notes.append(f"{path} is not UTF-8, and was read as Windows-1252.")
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file.")
    content = content.lstrip("\ufeff").rstrip("\x1a")
    return Text(content.replace("\r\n", "\n").replace("\r", "\n"), notes)


def marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    # UTF-16 without its mark: the high byte of most characters is zero.
    start = raw[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 and not start[1 - offset :: 2].count(0):
            return name
    return None
