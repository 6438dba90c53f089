"""Whose each row is, in one file or in several that are joined by the patients' ids."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing, nearest
from phase23.inputs.trial_data import dates, values
from phase23.inputs.trial_data.headers import OF_RECORD, SITES, Names
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import NO_ROW, Cells, Sheet, header_key
from phase23.inputs.trial_data.values import code, is_missing
from phase23.protocol.data import LIST_SEPARATOR
from phase23.stats.arrays import Bools, Ints


@dataclass(frozen=True)
class Table:
    """The rows of one file or sheet."""

    sheet: Sheet
    id_header: str | None
    patients: Ints  # of each row
    at_visit: Bools  # a row of another visit shows that the patient is enrolled, but no outcome
    is_roster: bool = True

    def take(self, kept: Bools) -> "Table":
        if kept.all():
            return self
        sheet = self.sheet.take(np.flatnonzero(kept))
        return replace(
            self, sheet=sheet, patients=self.patients[kept], at_visit=self.at_visit[kept]
        )

    def refuse_repeats(self, way_out: str = "") -> None:
        _, first, place, counts = np.unique(
            self.patients, return_index=True, return_inverse=True, return_counts=True
        )
        repeats = np.flatnonzero(first[place] != np.arange(len(place)))
        if not len(repeats) or self.id_header is None:
            return
        row, earlier = repeats[0], first[place[repeats[0]]]
        way_out = way_out or (
            "If they are different patients, name their identifier with --column id=HEADER."
        )
        for cells in self.sheet.columns(*OF_RECORD):
            if cells.texts[row] != cells.texts[earlier]:
                wanted = cells.texts[earlier] or cells.texts[row]
                example = shlex.quote(f"{cells.header}={'' if cells.header == 'DTYPE' else wanted}")
                way_out = f"The rows differ in {cells.header}: choose, as with --where {example}."
                break
        raise self.sheet.columns(self.id_header)[0].refuse_at(
            [row],
            f"this patient is in row {self.sheet.lines[earlier]} too. {(counts > 1).sum():,} id(s) "
            f"repeat, and each patient needs one row. {way_out}",
        )


@dataclass(frozen=True)
class Patients:
    """The trial's patients, numbered from 0 as the roster lists them, and all of their rows."""

    tables: Sequence[Table]  # the first is the roster
    ids: Sequence[str]
    lines: Ints  # of each patient's first row in the roster

    @property
    def source(self) -> str:
        return self.tables[0].sheet.source

    @property
    def sheets(self) -> list[Sheet]:
        return [table.sheet for table in self.tables]

    def holding(self, header: str) -> list[Table]:
        return [table for table in self.tables if table.sheet.columns(header)]

    def keep(self, rows: Sequence[Bools]) -> "Patients":
        """These rows of each table, and the patients who still have one."""
        if all(kept.all() for kept in rows):
            return self
        tables = [table.take(kept) for table, kept in zip(self.tables, rows, strict=True)]
        staying = np.unique(np.concatenate([table.patients for table in tables]))
        lines = self.lines.copy()
        listed, first = np.unique(tables[0].patients, return_index=True)
        lines[listed] = tables[0].sheet.lines[first]
        return Patients(
            [replace(one, patients=np.searchsorted(staying, one.patients)) for one in tables],
            [self.ids[patient] for patient in staying.tolist()],
            lines[staying],
        )

    def one_row_each(self, table: Table) -> Sheet:
        """A table without repeats, with an empty row for each patient who is not in it."""
        rows = np.full(len(self.lines), -1)
        rows[table.patients] = np.arange(len(table.patients))
        held = [self._at(cells, rows) for cells in table.sheet.held]
        return replace(table.sheet, held=held, lines=self.lines)

    def all_rows_of_each(self, table: Table) -> Sheet:
        """The same for a table with repeats: each cell lists the texts of the patient's rows."""
        _, first = np.unique(table.patients, return_index=True)
        sheet = self.one_row_each(table.take(np.isin(np.arange(len(table.patients)), first)))
        held = []
        for cells, whole in zip(sheet.held, table.sheet.held, strict=True):
            lists: list[list[str]] = [[] for _ in self.lines]
            for patient, text in zip(table.patients.tolist(), whole.texts, strict=True):
                lists[patient].append(text)
            held.append(replace(cells, texts=list(map(LIST_SEPARATOR.join, lists))))
        return replace(sheet, held=held)

    def column(self, header: str, tables: Iterable[Table] | None = None) -> Cells | None:
        """One cell for each patient. The patient's rows must agree, where they are filled."""
        found = [
            self._by_patient(cells, table.patients)
            for table in (self.tables if tables is None else tables)
            if (cells := table.sheet.column(header))
        ]
        if not found:
            return None
        fullest, *others = sorted(found, key=lambda cells: (cells.lines == NO_ROW).sum())
        for other in others:
            fullest = _merged(fullest, other)
        return fullest

    def named_by(self, flag: str, header: str) -> Cells:
        """The column that an option names."""
        cells = self.column(header)
        if cells is None:
            raise no_such_column(self.sheets, flag, header)
        return cells

    def _by_patient(self, cells: Cells, patients: Ints) -> Cells:
        rows = np.full(len(self.lines), -1)
        rows[patients[::-1]] = np.arange(len(patients))[::-1]
        for row in np.flatnonzero(rows[patients] != np.arange(len(patients))).tolist():
            text, earlier = cells.texts[row], rows[patients[row]]
            if text == cells.texts[earlier] or is_missing(text):
                continue
            if not is_missing(cells.texts[earlier]):
                reason = f"row {cells.lines[earlier]} has {cells.texts[earlier]} for this patient."
                raise cells.refuse_at([row], reason)
            rows[patients[row]] = row
        return self._at(cells, rows)

    def _at(self, cells: Cells, rows: Ints) -> Cells:
        if len(rows) == len(cells.lines) and (rows == np.arange(len(rows))).all():
            return cells
        return replace(cells.take(rows), ids=self.ids)


def join(sheets: Sequence[Sheet], names: Names, remarks: Remarks) -> Patients:
    ids = _id_columns(sheets, names)
    if ids is None:
        (sheet,) = sheets
        rows = np.arange(len(sheet.lines))
        table = Table(sheet, None, rows, np.ones(len(rows), bool))
        return Patients([table], [""] * len(rows), sheet.lines)

    keys = _patient_keys(sheets, ids, remarks)
    first, *others = sorted(
        range(len(sheets)), key=lambda at: _claim(sheets[at], keys[at], names), reverse=True
    )
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys[first]))}
    tables = []
    for at in (first, *others):
        if strangers := [row for row, key in enumerate(keys[at]) if key not in numbers]:
            reason = f"this patient is not in {sheets[first].source}, which must list them all."
            raise ids[at].refuse_at(strangers, reason)
        patients = np.array([numbers[key] for key in keys[at]], np.int64)
        at_visit = np.ones(len(patients), bool)
        tables.append(Table(sheets[at], ids[at].header, patients, at_visit, at == first))
    _, rows = np.unique(tables[0].patients, return_index=True)
    joined = Patients(tables, ids[first].take(rows).texts, sheets[first].lines[rows])
    if others:
        # An `id` may only number each file's rows, and then another identifier disagrees.
        for header in names.spellings("id"):
            if header_key(ids[first].header) != "usubjid":
                joined.column(header)
        sources = listing(sheet.source for sheet in sheets)
        remarks.notes.append(f"The rows of {sources} are joined by {ids[first].header}.")
    return joined


def no_such_column(sheets: Sequence[Sheet], flag: str, header: str) -> InputError:
    sources = listing((sheet.source for sheet in sheets), "or")
    choices = nearest(header, all_headers(sheets))
    return InputError(f"{flag} {header}: there is no such column in {sources}. {choices}")


def all_headers(sheets: Iterable[Sheet]) -> list[str]:
    return list(dict.fromkeys(header for sheet in sheets for header in sheet.headers if header))


def numbered(columns: Sequence[Sequence[object]]) -> Ints:
    """Each row's combination of values, from 0 in order of appearance."""
    seen: dict[object, int] = {}
    keys = zip(*columns, strict=True)
    return np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.int64)


def _id_columns(sheets: Sequence[Sheet], names: Names) -> list[Cells] | None:
    """Under a header that all the sheets share, if there is one. A sole sheet needs none."""
    headers = [] if "id" in names.ignored else names.spellings("id")
    shared = [one for one in headers if all(sheet.columns(one) for sheet in sheets)]
    found = []
    for sheet in sheets:
        cells = sheet.first(shared or headers)
        if cells is None and len(sheets) == 1 and "id" not in names.given:
            return None
        if cells is None:
            raise InputError(
                f"{sheet.source}: there is no column '{names.given.get('id', 'id')}' to tell the "
                f"patients by. The headers are {listing(all_headers([sheet]), most=30)}. "
                "--column id=HEADER names the one to use."
            )
        if len(sheets) > 1 and (empty := set(filter(is_missing, set(cells.texts)))):
            raise cells.refuse(empty, "to join the files, each row needs the id.")
        found.append(cells)
    return found


def _patient_keys(
    sheets: Sequence[Sheet], ids: Sequence[Cells], remarks: Remarks
) -> list[Sequence[object]]:
    """What tells the patients apart, in each row of each sheet. An id may be its site's own."""
    keys: list[Sequence[object]]
    if len(sheets) == 1:
        keys = [[row if is_missing(text) else text for row, text in enumerate(ids[0].texts)]]
    else:
        keys = [list(map(code, cells.texts)) for cells in ids]  # one file's 007 is another's 7
    sites = {
        header_key(site.header): site.header
        for sheet, cells, own in zip(sheets, ids, keys, strict=True)
        if header_key(cells.header) != "usubjid"
        for site in sheet.columns(*SITES)
        if len(set(zip(own, site.texts, strict=True))) > len(set(own))
    }
    if not sites:
        return keys
    told = f"Patients are told apart by {listing([*sites.values(), ids[0].header])} together."
    remarks.notes.append(told)
    for at, sheet in enumerate(sheets):
        if lacking := [header for header in sites.values() if not sheet.columns(header)]:
            raise InputError(f"{told} But {sheet.source} has no column {lacking[0]}.")
        places = (map(code, sheet.columns(header)[0].texts) for header in sites.values())
        keys[at] = list(zip(keys[at], *places, strict=True))
    return keys


def _claim(sheet: Sheet, keys: Sequence[object], names: Names) -> tuple[bool, bool, int]:
    """To be the roster: ADSL, or else the sheet that gives the most patients their arms."""
    is_adsl = "adsl" in (sheet.title or PurePath(sheet.source).name).lower()
    return is_adsl, bool(sheet.columns(*names.spellings("arm"))), len(set(keys))


def _merged(cells: Cells, other: Cells) -> Cells:
    """A column that two files have. Each fills the other's gaps."""
    texts = list(cells.texts)
    for at, (text, second) in enumerate(zip(cells.texts, other.texts, strict=True)):
        if is_missing(text):
            texts[at] = second or text
        elif not is_missing(second) and not _is_same(text, second):
            raise other.refuse_at([at], f"{cells.place(at)}, has {text} for this patient.")
    return replace(cells, texts=texts)


def _is_same(text: str, other: str) -> bool:
    """However each file spells its numbers and dates."""

    def meanings(text: str) -> set[object]:
        numbers = {values.number(text, mark) for mark in ".,"} - {None}
        return {code(text), *numbers, *dates.readings(text).values()}

    return text == other or bool(meanings(text) & meanings(other))
