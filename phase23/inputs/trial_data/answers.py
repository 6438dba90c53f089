"""Cells as yes or no: by their words, or by the codes that the user names."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import between_commas, listing, misspelling_of
from phase23.inputs.trial_data.headers import Coding
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import Cells
from phase23.inputs.trial_data.values import (
    DECLARED_MISSING,
    YES,
    code,
    convert,
    is_missing,
    named_codes,
)
from phase23.stats.arrays import Floats

# The responses of RECIST 1.1. Whichever of them count, the others do not.
_RECIST = {
    "complete response": "cr",
    "partial response": "pr",
    "stable disease": "sd",
    "progressive disease": "pd",
    "not evaluable": "ne",
    "no evidence of disease": "ned",
    "non-cr/non-pd": "non-cr/non-pd",
}
_UNKNOWN_WORD = re.compile(r"\?+|unk(nown)?|missing|pending|too early|nd|not (yet|done|\w+(ed|n))")
_UNKNOWN_NUMBER = re.compile(r"9+")


def flags(cells: Cells, coding: Coding, remarks: Remarks, words: Mapping[str, int] = YES) -> Floats:
    """1 for yes and 0 for no."""
    if coding.yes is None and coding.no is None:
        found = _by_words(cells, coding, words)
    else:
        found = _by_codes(cells, coding, remarks)
    return with_blanks(found, cells, coding)


def with_blanks(found: Floats, cells: Cells, coding: Coding) -> Floats:
    """Where there are empty cells, an NA beside them means something else, and stays missing."""
    if coding.blank is None:
        return found
    rows = zip(cells.texts, cells.lines, strict=True)
    has_empty_cells = any(line and not text for text, line in rows)
    blanks = {""} if has_empty_cells else set(filter(is_missing, cells.texts)) - {DECLARED_MISSING}
    return np.where([text in blanks for text in cells.texts], coding.blank, found)


def fits(cells: Cells, coding: Coding) -> bool:
    """Whether the codes, or else the words for yes and no, are meant for this column."""
    present = set(map(_key, codes_in(cells)))
    if given := coding.yes or coding.no:
        return not present.isdisjoint(_named(cells, given))
    return bool(present) and present <= YES.keys()


def codes_in(cells: Cells) -> set[str]:
    return {code(text) for text in set(cells.texts) if not is_missing(text)}


def _by_words(cells: Cells, coding: Coding, words: Mapping[str, int]) -> Floats:
    codes = codes_in(cells)
    unknown = (codes - words.keys()) or _labels_against_codes(cells, words)
    counts = Counter(code(text) in unknown for text in cells.texts if not is_missing(text))
    if unknown and (len(codes) <= 2 or counts[True] > counts[False]):
        raise cells.refuse_at(
            [next(at for at, text in enumerate(cells.texts) if code(text) in unknown)],
            f"the column is coded {'/'.join(sorted(codes))[:60]}, which does not show what "
            f"counts as {coding.name}. Pass --code {coding.name}=VALUE, or several between commas.",
        )
    return convert(
        cells,
        lambda text: None if code(text) in unknown else words[code(text)],
        "expected 0 or 1, yes or no, TRUE or FALSE. "
        f"For other codes, pass --code {coding.name}=A,B.",
    )


def _labels_against_codes(cells: Cells, words: Mapping[str, int]) -> set[str]:
    """If only 1 has a label, and that is `Censored`, then a bare 0 cannot be read as no."""
    labels = {code(label): stored for stored, label in cells.value_labels.items()}
    present = codes_in(cells)
    if present <= labels.keys():
        return set()
    return {one for one in present & labels.keys() if words[one] != YES.get(labels[one])}


def _by_codes(cells: Cells, coding: Coding, remarks: Remarks) -> Floats:
    yes, no = _named(cells, coding.yes), _named(cells, coding.no)
    if both := yes & no:
        raise InputError(f"--code gives {listing(both)} for {coding.name} and {coding.opposite}.")
    keys = {text: _key(text) for text in dict.fromkeys(cells.texts) if not is_missing(text)}
    counts = Counter(keys[text] for text in cells.texts if text in keys)
    rest = [key for key, _ in counts.most_common() if key not in yes | no]
    unnamed = coding.opposite if coding.no is None else coding.name
    if coding.yes is not None and coding.no is not None:
        doubtful, way_out = set(rest), "Add it to one --code"
    else:
        doubtful = _doubtful(rest, yes | no, counts.keys())
        way_out = f"List the other side too, with --code {unnamed}=A,B"
    if doubtful:
        raise cells.refuse(
            {text for text, key in keys.items() if key in doubtful},
            f"it is not clear if this counts as {coding.name}. {way_out}; or if it stands for "
            f"no value, pass --missing {coding.name}=VALUE.",
        )
    other = int(coding.yes is None)
    if len(rest) > 1:
        others = listing(text for text, key in keys.items() if key in rest)
        remarks.notes.append(f"In {cells.header}, {others} are read as {unnamed}.")
    table = dict.fromkeys(yes, 1) | dict.fromkeys(no, 0)
    return convert(cells, lambda text: table.get(keys[text], other), "")


def _doubtful(rest: list[str], named: set[str], present: Collection[str]) -> set[str]:
    """Of the codes that are not named, the commonest first: those that may not be the opposite."""
    recist = set(_RECIST.values())
    if unknown := set(filter(_UNKNOWN_WORD.fullmatch, rest)):
        return unknown
    if len(rest) <= 1:
        return set()
    if named <= recist:
        return set(rest) - recist
    absent = named.difference(present)
    if len(named) == 1 or absent == named or not all(map(str.isdecimal, absent)):
        return set(rest[1:])
    if all(map(str.isdecimal, named)):
        return {one for one in rest if not one.isdecimal() or _UNKNOWN_NUMBER.fullmatch(one)}
    # A slip is in the letters or the punctuation: `Grade 2` is none for `Grade 3`.
    alike = {one: misspelling_of(one, named) for one in rest[1:]}
    return {one for one, near in alike.items() if near and _digits(one) == _digits(near)}


def _digits(text: str) -> str:
    return re.sub(r"\D", "", text)


def _named(cells: Cells, given: str | None) -> set[str]:
    return set(map(_key, named_codes(cells, between_commas(given)))) if given else set()


def _key(text: str) -> str:
    return _RECIST.get(code(text), code(text))
