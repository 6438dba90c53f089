"""Which files phase23 may replace: those that it wrote, and that nobody has changed since.

A result folder lists the checksums of its files. Where the list lacks a file, as in a copy that
left hidden files behind, the file's first line tells who wrote it.
"""

import csv
import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from phase23.errors import InputError
from phase23.output import saved_trials
from phase23.output.documents import OC_COLUMNS

CHECKSUMS = ".phase23-checksums"
SEARCH_COLUMNS = ("step", "objective", "shortfall", "feasible", "chosen")
MARKDOWN_MARK = "<!-- Written by phase23. -->\n"
YAML_MARK = "# Written by phase23 calibrate"
PAGE_MARK = '<!DOCTYPE html>\n<html lang="en" data-generator="phase23"'
_BEGINNINGS = {
    "result.json": r'\{\s*"format": \d+,\s*"command": "(simulate|calibrate)"',
    "analysis.json": r'\{\s*"format": \d+,\s*"command": "analyze"',
    "analysis.html": PAGE_MARK,
    "oc.csv": ",".join(OC_COLUMNS),
    "oc.md": re.escape(MARKDOWN_MARK),
    "calibrated.yaml": YAML_MARK,
    "search.csv": ",".join(SEARCH_COLUMNS),
    saved_trials.INDEX: ",".join(saved_trials.INDEX_COLUMNS),
}


def text_of(content: bytes) -> str:
    """Git, mail and editors on Windows may change line ends and add a byte order mark."""
    return content.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")


def checksum(content: bytes) -> str:
    return hashlib.sha256(text_of(content).encode()).hexdigest()


def content_of(path: Path) -> bytes:
    """Empty for what phase23 never writes: a link, a folder, a device or an unreadable file."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            return path.read_bytes()
    return b""


def refusal(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by phase23, or has been edited since, and will not be replaced. "
        "Move it, or choose another --out."
    )


class OwnFiles:
    """Those of one result folder, by their names within it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checksums: dict[str, str] = {}
        with suppress(ValueError, TypeError, RecursionError):
            self._checksums = dict(json.loads(content_of(folder / CHECKSUMS)))

    def __contains__(self, name: str) -> bool:
        if name in self._checksums:
            return self.is_unchanged(name)
        content = content_of(self._folder / name)
        if name in _BEGINNINGS:
            return bool(re.match(_BEGINNINGS[name], text_of(content)))
        return bool(content) and name in self.trials

    def is_unchanged(self, name: str) -> bool:
        return self._checksums.get(name) == checksum(content_of(self._folder / name))

    def refuse_others(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self._folder / name) and name not in self:
                raise refusal(self._folder / name)

    @cached_property
    def trials(self) -> set[str]:
        """The files that the index of saved trials names."""
        with suppress(csv.Error):
            return saved_trials.named_in(text_of(content_of(self._folder / saved_trials.INDEX)))
        return set()

    def checksums_after(self, changes: Mapping[str, bytes | None]) -> bytes:
        """The new list. None is a file that is removed."""
        kept = {name: one for name, one in self._checksums.items() if name not in changes}
        fresh = {name: checksum(one) for name, one in changes.items() if one is not None}
        return json.dumps(kept | fresh, indent=2).encode()
