"""Which rows and columns count: `--where`, `--ignore`, the flags of ADaM, and strata."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data.headers import (
    ANALYSIS_FLAG,
    OF_RECORD,
    POPULATION_FLAG,
    VISITS,
    Names,
)
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.patients import (
    Patients,
    Table,
    all_headers,
    no_such_column,
    numbered,
)
from phase23.inputs.trial_data.sheet import NO_ROW, Cells, Sheet, header_key
from phase23.inputs.trial_data.values import YES, code, is_missing, named_codes
from phase23.stats.arrays import Bools, Ints

Where = Sequence[tuple[str, Sequence[str]]]

_INTENT_TO_TREAT = ("ittfl", "fasfl", "randfl")  # the first that a file has is the one


def select(patients: Patients, where: Where, names: Names, remarks: Remarks) -> Patients:
    """The rows that meet every condition. Each row left out counts under the first it fails."""
    kept = [np.ones(len(table.patients), bool) for table in patients.tables]
    at_visit = [rows.copy() for rows in kept]
    for header, wanted in where:
        holders = patients.holding(header)
        if not holders:
            raise no_such_column(patients.sheets, "--where", header)
        if len(patients.tables) > 1 and _describes_patients(header, holders, names):
            meeting = _patients_meeting(patients, header, wanted)
        else:
            meeting = _rows_meeting(patients.tables, header, wanted)
        shown = holders[0].sheet.columns(header)[0].header
        reason = f"{shown} is not {listing((one or 'empty' for one in wanted), 'or')}"
        # A patient who has not come to the visit is still enrolled, with the outcome pending.
        of_visit = header_key(header) in map(header_key, VISITS) and not names.times
        for own_kept, own_visit, meets in zip(kept, at_visit, meeting, strict=True):
            failing = int((own_kept & own_visit & ~meets).sum())
            remarks.left_out[reason] = remarks.left_out.get(reason, 0) + failing
            if of_visit:
                own_visit &= meets
            else:
                own_kept &= meets
    if not any((rows & visit).any() for rows, visit in zip(kept, at_visit, strict=True)):
        raise InputError(f"{patients.source}: no row meets all the conditions of --where.")
    marked = zip(patients.tables, at_visit, strict=True)
    tables = [replace(table, at_visit=rows) for table, rows in marked]
    return replace(patients, tables=tables).keep(kept)


def _describes_patients(header: str, holders: Sequence[Table], names: Names) -> bool:
    """As the region does. A visit, or the grade of an adverse event, describes only its row."""
    key = header_key(header)
    if key in map(header_key, OF_RECORD) or ANALYSIS_FLAG.fullmatch(key):
        return False
    for table in holders:
        rows = zip(table.patients.tolist(), table.sheet.columns(header)[0].texts, strict=True)
        filled = {(patient, text) for patient, text in rows if not is_missing(text)}
        if len(filled) > len({patient for patient, _ in filled}):
            return False
    of_events = all(names.listed_in(one.sheet) and not one.is_roster for one in holders)
    return bool(POPULATION_FLAG.fullmatch(key)) or not of_events


def _patients_meeting(patients: Patients, header: str, wanted: Sequence[str]) -> list[Bools]:
    cells = patients.named_by("--where", header)
    absent = [at for at in np.flatnonzero(cells.lines == NO_ROW).tolist() if not cells.texts[at]]
    if absent and "" not in wanted:
        raise cells.refuse_at(
            absent[:1],
            "--where cannot tell if this patient counts. If the file lists only those who had an "
            "outcome, say so with --blank NAME=no.",
        )
    (meets,) = _holding_any([cells], wanted)
    return [meets[table.patients] for table in patients.tables]


def _rows_meeting(tables: Sequence[Table], header: str, wanted: Sequence[str]) -> list[Bools]:
    """A file that lacks the column, or makes no use of it, keeps all its rows."""
    columns = {at: cells for at, one in enumerate(tables) if (cells := one.sheet.column(header))}
    columns = {at: cells for at, cells in columns.items() if any(cells.texts)} or columns
    meeting = dict(zip(columns, _holding_any(list(columns.values()), wanted), strict=True))
    return [meeting.get(at, np.ones(len(one.patients), bool)) for at, one in enumerate(tables)]


def _holding_any(columns: Sequence[Cells], wanted: Sequence[str]) -> list[Bools]:
    meeting, found = [], set()
    for cells in columns:
        codes = named_codes(cells, wanted)
        meanings = {text: "" if is_missing(text) else code(text) for text in set(cells.texts)}
        meets = {text: bool({code(text), one} & codes.keys()) for text, one in meanings.items()}
        meeting.append(np.fromiter(map(meets.__getitem__, cells.texts), bool, len(cells.texts)))
        present = {"", *map(code, meanings)}
        found |= {item for key, items in codes.items() if key in present for item in items}
    # A value that no row has may be a slip for one that is left out.
    absent = [one for one in wanted if one not in found]
    if absent and not all(meets.all() for meets in meeting):
        held = dict.fromkeys(text for cells in columns for text in cells.texts if text)
        raise InputError(
            f"--where {columns[0].header}: no row has {listing(absent, 'or')}; it holds "
            f"{listing(held) or 'nothing'}."
        )
    return meeting


def check_flags(patients: Patients, used: Iterable[Table], where: Where, remarks: Remarks) -> None:
    """ADaM keeps rows that are outside the analysis, or that were not observed, and marks them."""
    chosen = [header_key(header) for header, _ in where]
    questions: list[str] = []
    if not any(map(POPULATION_FLAG.fullmatch, chosen)):
        questions += _outside_the_population(patients, remarks)
    for sheet in (table.sheet for table in used):
        flags = [one for one in sheet.held if ANALYSIS_FLAG.fullmatch(header_key(one.header))]
        flags = [cells for cells in flags if any(cells.texts)]
        if flags and all(map(_unflagged, flags)) and not any(map(ANALYSIS_FLAG.fullmatch, chosen)):
            questions.append(_flag_question(flags[0]))
        if "dtype" not in chosen and (derivation := sheet.column("DTYPE")):
            questions += _derived_rows(derivation)
    if questions:
        raise InputError("\n".join(questions))


def _outside_the_population(patients: Patients, remarks: Remarks) -> Iterator[str]:
    flags: dict[str, Cells] = {}
    for cells in (cells for sheet in patients.sheets for cells in sheet.held):
        key = header_key(cells.header)
        if POPULATION_FLAG.fullmatch(key) and (key not in flags or not _unflagged(flags[key])):
            flags[key] = cells
    primary = next((key for key in _INTENT_TO_TREAT if key in flags), None)
    doubtful = [cells for key, cells in flags.items() if primary in (None, key)]
    yield from map(_flag_question, list(filter(_unflagged, doubtful))[:1])
    remarks.notes += [
        f"{_unflagged(cells):,} row(s) whose {cells.header} is not Y are counted. "
        f"--where {cells.header}=Y leaves them out."
        for cells in filter(_unflagged, flags.values())
    ]


def _unflagged(flag: Cells) -> int:
    return sum(rows for text, rows in Counter(flag.texts).items() if not YES.get(code(text)))


def _flag_question(flag: Cells) -> str:
    yes = [text for text in set(flag.texts) if YES.get(code(text))] or ["Y"]
    return (
        f"{flag.source}: in {_unflagged(flag):,} row(s), {flag.header} is not Y. Pass "
        f"{_condition(flag, yes)} to leave them out, or --ignore {flag.header} to count them."
    )


def _derived_rows(derivation: Cells) -> Iterator[str]:
    kinds = Counter(text for text in derivation.texts if not is_missing(text))
    if kinds:
        yield (
            f"{derivation.source}: by {derivation.header}, {kinds.total():,} row(s) were derived "
            f"({listing(kinds)}), not observed. Pass {_condition(derivation, [''])} to leave "
            f"those values out, or {_condition(derivation, ['', *kinds])} to keep them."
        )


def _condition(cells: Cells, kept: Iterable[str]) -> str:
    return "--where " + shlex.quote(f"{cells.header}={','.join(sorted(kept))}")


def strata(columns: Sequence[Cells]) -> Ints:
    levels = []
    for cells in columns:
        if empty := {text for text in set(cells.texts) if is_missing(text)}:
            raise cells.refuse(empty, "every patient needs a stratum.")
        codes = {text: code(text) for text in set(cells.texts)}
        levels.append([codes[text] for text in cells.texts])
    return numbered(levels)


def without_ignored(sheets: Sequence[Sheet], names: Names, options: FileOptions) -> list[Sheet]:
    keys = set(map(header_key, options.ignore))
    named = [*names.given.values(), *options.strata, *(one for one, _ in options.where)]
    headers = set(map(header_key, all_headers(sheets)))
    for header in options.ignore:
        if header_key(header) in map(header_key, named):
            raise InputError(f"--ignore {header}: another option reads this column.")
        ours = names.ours(header)
        if headers.isdisjoint(map(header_key, [header, *(names.spellings(ours) if ours else ())])):
            raise no_such_column(sheets, "--ignore", header)
    for header in options.unlabelled:
        if header_key(header) not in headers:
            raise no_such_column(sheets, "--unlabelled", header)
    return [
        replace(
            sheet,
            headers=[one for one in sheet.headers if header_key(one) not in keys],
            held=[one for one in sheet.held if header_key(one.header) not in keys],
        )
        for sheet in sheets
    ]
