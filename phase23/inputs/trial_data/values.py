"""Cells as numbers and categories. A missing value is NaN."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from phase23.inputs.text import between_commas, listing
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.stats.arrays import Floats

DECIMALS = {"point": ".", "comma": ","}
LARGEST = 1e12

DECLARED_MISSING = "(missing)"  # takes the place of the codes that --missing names
_MISSING = {DECLARED_MISSING, "", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"}
YES = {"1": 1, "0": 0, "yes": 1, "no": 0, "y": 1, "n": 0, "true": 1, "false": 0, "t": 1, "f": 0}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_PLAIN = re.compile(r"\d{1,12}(\.\d+)?", re.ASCII)
_TO_ASCII = str.maketrans("０１２３４５６７８９．，－\u2212", "0123456789.,--")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{separator} '\xa0\u202f]\d{{3}})+(?!\d)")
    for mark, separator in ((".", ","), (",", "."))
}
# Either a decimal with three places or a whole number of thousands.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def code(text: str) -> str:
    """A label or code, whatever its case and spacing, and whether or not it is written as 1.0."""
    text = unicodedata.normalize("NFKC", text)
    whole = re.fullmatch(r"(-?)0*(\d{1,15})([.,]0+)?", text, re.ASCII)
    return whole[1] + whole[2] if whole else " ".join(text.casefold().split())


def named_codes(cells: Cells, items: Sequence[str]) -> dict[str, Sequence[str]]:
    """The `code` of each value that an option lists, and the items that name it."""
    present = set(map(code, set(cells.texts)))
    for whole in (",".join(items), ", ".join(items)):  # one value with a comma in it
        if code(whole) in present and not code(whole).isdecimal():
            return {code(whole): items}
    labels = {code(stored): code(label) for stored, label in cells.value_labels.items()}
    named: dict[str, Sequence[str]] = {}
    for item in items:
        key = code(item) if code(item) in labels.values() else labels.get(code(item), code(item))
        named[key] = [*named.get(key, ()), item]
    return named


def without_declared(cells: Cells, missing: str | None) -> Cells:
    """With the codes that --missing lists made missing."""
    if not missing:
        return cells
    codes = named_codes(cells, between_commas(missing))
    marked = {text: DECLARED_MISSING for text in set(cells.texts) if code(text) in codes}
    return replace(cells, texts=[marked.get(text, text) for text in cells.texts])


def convert(cells: Cells, read: Callable[[str], float | None], reason: str) -> Floats:
    """Each distinct text is read once. `read` gives None for one that will not do."""
    table = {
        text: math.nan if is_missing(text) else read(text) for text in dict.fromkeys(cells.texts)
    }
    if bad := {text for text, value in table.items() if value is None}:
        raise cells.refuse(bad, reason)
    return np.array([table[text] for text in cells.texts], float)


def complete(cells: Cells, found: Floats, way_out: str = "") -> Floats:
    if np.isnan(found).any():
        reason = f"the value is missing. {way_out}".strip()
        raise cells.refuse_at(np.flatnonzero(np.isnan(found)), reason)
    return found


def decimal_mark(columns: Iterable[Cells], delimiter: str) -> str:
    """The mark that the file's numbers show. It stops where they leave a doubt."""
    clear: set[str] = set()
    unclear: dict[str, tuple[Cells, str]] = {}
    for cells in columns:
        for text in dict.fromkeys(cells.texts):
            mark = "," if text.rfind(",") > text.rfind(".") else "."
            if _EITHER.fullmatch(text):
                unclear.setdefault(text[-4], (cells, text))
            elif mark in text and number(text, mark) is not None:
                clear.add(mark)
    marks = clear | set(unclear)
    # Semicolons go with decimal commas, so there a lone 1.234 may well be a thousand and more.
    if "," not in marks and (clear or delimiter != ";"):
        return "."
    if marks == {","} and (clear or delimiter == ";"):
        return ","
    for mark, (cells, text) in unclear.items():
        if mark not in clear:
            reason = f"'{mark}' may mark decimals or thousands. Pass --decimal comma or point."
            raise cells.refuse({text}, reason)
    return "," if delimiter == ";" else "."  # the cells with the other mark are then refused


def number(text: str, mark: str) -> float | None:
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    separator = "." if mark == "," else ","
    text = text.translate(_TO_ASCII)
    if grouped := _GROUPED[mark].match(text):
        text = re.sub(r"[^-+\d]", "", grouped[0]) + text[grouped.end() :]
    if separator in text or not _NUMBER.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text) if abs(float(text)) <= LARGEST else None


def numbers(cells: Cells, mark: str, way_out: str = "") -> Floats:
    kind = " with a decimal comma, like the others" if mark == "," else ""
    reason = f"expected a number{kind}.{way_out}{_without_labels(cells)}"
    return convert(cells, lambda text: number(text, mark), reason)


def _without_labels(cells: Cells) -> str:
    if not cells.value_labels:
        return ""
    return f" To read the codes in place of their labels, pass --unlabelled {cells.header}."


def categories(cells: Cells, levels: Sequence[str]) -> Floats:
    """By name; or by number from 0, where a 0 shows that the numbers do not start from 1."""
    table: dict[str, int] = {}
    codes = {code(text) for text in set(cells.texts)}
    if "0" in codes:
        table |= {str(index): index for index in range(len(levels))}
    if len(levels) == 2:
        table |= {word: value for word, value in YES.items() if word.isalpha()}
    table |= {header_key(level): index for index, level in enumerate(levels)}

    def read(text: str) -> int | None:
        if text in levels:
            return levels.index(text)
        return None if text.startswith("-") else table.get(header_key(code(text)))

    return convert(cells, read, f"expected {listing(levels, 'or')}.{_without_labels(cells)}")


def stratum_levels(cells: Cells, levels: Sequence[str]) -> Floats:
    """By name alone, since HER2+ is not HER2-. And NA may be North America."""
    table = {code(level): index for index, level in enumerate(levels)}
    reason = (
        f"expected {listing(levels, 'or')}. To stratify by the file's own values, name their "
        f"columns with --strata.{_without_labels(cells)}"
    )
    convert(cells, lambda text: table.get(code(text)), reason)
    found = {text: table.get(code(text), math.nan) for text in set(cells.texts)}
    return np.array([found[text] for text in cells.texts], float)


def level_codes(levels: Sequence[str]) -> dict[str, int]:
    """Of a scale: its names; and where none of those is a number, 1, 2 and so on too."""
    table = {code(level): index for index, level in enumerate(levels)}
    if all(number(name, ".") is None for name in table):
        table |= {str(index + 1): index for index in range(len(levels))}
    return table


def scale_levels(cells: Cells, levels: Sequence[str], way_out: str) -> Floats:
    """Numbers from 0 are never taken for those from 1, since a 0 may as well stand for no value."""
    table = level_codes(levels)
    expected = listing(levels, "or", most=12)
    if len(table) > len(levels):
        expected += f"; or their numbers, from 1 to {len(levels)}"
    reason = (
        f"expected {expected}. If the file names the levels otherwise, list them so under the "
        f"spec's `levels`.{way_out}{_without_labels(cells)}"
    )
    return convert(cells, lambda text: table.get(code(text)), reason)
