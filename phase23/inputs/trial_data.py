"""Reading one trial's data file into the columns that a design asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from phase23.errors import InputError
from phase23.inputs import dates, values
from phase23.inputs.arms import read_arms
from phase23.inputs.clock import Clock, holds_dates
from phase23.inputs.sheet import Cells, Sheet, header_key, read_sheet
from phase23.inputs.text import listing, nearest, read_text
from phase23.protocol.data import Column, Layout, TrialData
from phase23.protocol.fields import DAYS_IN
from phase23.stats.arrays import Floats, Ints

MAX_MEGABYTES = 200
SERIAL_DATES = 10_000  # Excel, SAS and R all count more days than this up to any recent date
SLACK = 1e-9  # in comparing sums of times, which rounding can move

# Other headers that are taken without being asked: ADaM's, and the usual ones for an identifier.
SYNONYMS = {
    "arm": ("TRTP", "TRT01P"),
    "time": ("AVAL",),
    "value": ("AVAL",),
    "event": ("CNSR", "censored"),
    "entry": ("STARTDT", "RANDDT"),
    "id": ("USUBJID", "SUBJID", "patient_id", "subject_id", "patient", "subject"),
}


@dataclass(frozen=True)
class FileOptions:
    """What settles the doubts that a file can leave."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the header of each of our names
    codes: Mapping[str, str] = field(default_factory=dict)  # the code for yes, by our name
    control: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    strata: Sequence[str] = ()

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--date-order", self.date_order, dates.ORDERS),
            ("--decimal", self.decimal, values.DECIMALS),
            ("--time-unit", self.time_unit, DAYS_IN),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} {value}: expected {listing(choices, 'or')}.")


class TrialFile:
    """A file's data, checked. `notes` says what was assumed and what was left out."""

    def __init__(
        self, path: Path, layout: Layout, time_unit: str | None, options: FileOptions
    ) -> None:
        self.options = options
        self.columns = {column.name: column for column in layout.columns}
        self.columns.setdefault("entry", Column("entry", "time", optional=True))
        names = [*self.columns, "arm", "id"]
        self._headers = _by_name(options.columns, names, "--column")
        self._codes = _by_name(
            options.codes, [c.name for c in layout.columns if c.kind == "binary"], "--code"
        )

        text, self.notes = read_text(path, MAX_MEGABYTES, options.encoding)
        expected = [header for name in names for header in self._spellings(name)]
        sheet = read_sheet(text, str(path), expected)
        if sheet.skipped:
            self.notes.append(f"{sheet.skipped} line(s) above the header were taken for a title.")
        required = [name for name, column in self.columns.items() if not column.optional]
        found = self._find(sheet, names, required + ["arm"] * (layout.arms > 1))
        if not sheet.rows:
            raise InputError(f"{path}: there are no patients under the header.")

        numeric = [
            found[n] for n, c in self.columns.items() if n in found and c.kind in ("number", "time")
        ]
        numeric = [cells for cells in numeric if not holds_dates(cells)]
        mark = values.DECIMALS.get(options.decimal or "") or values.decimal_mark(
            numeric, sheet.delimiter
        )
        self.clock = Clock(
            time_unit, options.time_unit or self._unit_in(sheet, found), mark, options.date_order
        )
        self.data = self._read(sheet, found, layout.arms)
        if options.strata:
            self.data = replace(self.data, stratum=_strata(sheet, options.strata))
        self._check_sense(sheet, found)

    def cut(self, at: float) -> TrialData:
        """The data as they stood at that time."""
        data = self.data
        if "entry" not in data.columns:
            raise InputError(f"--at needs a column `entry`, and {data.source} has none.")
        enrolled = data.columns["entry"] <= at + SLACK
        if not enrolled.any():
            first = data.columns["entry"].min()
            raise InputError(
                f"--at: no patient had entered by {at:g}; the first `entry` is {first:g}."
            )
        columns = {name: column[enrolled] for name, column in data.columns.items()}
        elapsed = np.maximum(at - columns["entry"], 0)
        for name, column in columns.items():
            column[elapsed + SLACK < self.columns[name].delay] = np.nan
        later = np.zeros(0, bool)
        if "time" in columns and "event" in columns:
            later = columns["time"] > elapsed + SLACK
            columns["time"][later], columns["event"][later] = elapsed[later], 0
        if later.any() or not enrolled.all():
            self.notes.append(
                f"The data are cut at {at:.6g}: {np.count_nonzero(~enrolled)} patient(s) entered "
                f"later and are left out, and {np.count_nonzero(later)} are censored there."
            )
        stratum = data.stratum
        if stratum is not None:
            stratum = np.unique(stratum[enrolled], return_inverse=True)[1]
        return replace(
            data,
            arm=data.arm[enrolled],
            rows=data.rows[enrolled],
            columns=columns,
            at=at,
            stratum=stratum,
        )

    def arm_number(self, label: object) -> int:
        codes = [values.code(one) for one in self.data.labels]
        if values.code(str(label)) not in codes[1:]:
            arms = listing(self.data.labels[1:], "or")
            raise InputError(f"--selected {label}: expected an experimental arm: {arms}.")
        return codes.index(values.code(str(label)))

    def _spellings(self, name: str) -> list[str]:
        return [self._headers[name]] if name in self._headers else [name, *SYNONYMS.get(name, ())]

    def _find(self, sheet: Sheet, names: list[str], required: list[str]) -> dict[str, Cells]:
        found = {
            name: cells
            for name in names
            if (cells := next(filter(None, map(sheet.column, self._spellings(name))), None))
        }
        if lacking := [
            name for name in dict.fromkeys([*required, *self._headers]) if name not in found
        ]:
            wanted = listing(f"'{self._headers.get(name, name)}'" for name in lacking)
            raise InputError(
                f"{sheet.source}: there is no column {wanted}. The headers are "
                f"{listing((header[:40] for header in sheet.headers if header), most=30)}. "
                f"--column {lacking[0]}=HEADER names the one to use."
            )
        for name, cells in found.items():
            if (
                name != "id"
                and name not in self._headers
                and header_key(cells.header) != header_key(name)
            ):
                self.notes.append(f"The column {cells.header} is read for `{name}`.")
        return found

    def _unit_in(self, sheet: Sheet, found: Mapping[str, Cells]) -> str | None:
        """ADaM states the unit of AVAL in AVALU, if at all."""
        if "time" not in found or header_key(found["time"].header) != "aval":
            return None
        cells = sheet.column("AVALU")
        if cells is None:
            self.notes.append(
                "AVAL is taken to be in the spec's time unit. If not, pass --time-unit."
            )
            return None
        units = {text.lower().rstrip("s") + "s" for text in cells.texts}
        if len(units) > 1 or not units <= DAYS_IN.keys():
            raise InputError(
                f"{sheet.source}: AVALU does not give one known unit. Pass --time-unit."
            )
        return units.pop()

    def _read(self, sheet: Sheet, found: Mapping[str, Cells], arms: int) -> TrialData:
        """Every column is read before any error is raised, so that they all come at once."""
        arm, labels = np.zeros(len(sheet.rows), int), ["all"]
        columns: dict[str, Floats] = {}
        errors = []
        for name in sorted(found, key=lambda name: name != "entry"):
            try:
                if name == "arm":
                    arm, labels = read_arms(found[name], arms, self.options.control)
                elif name == "id":
                    _refuse_duplicates(found[name])
                else:
                    columns[name] = self._values(
                        self.columns[name], found[name], columns.get("entry")
                    )
            except InputError as error:
                errors.append(str(error))
        if errors:
            raise InputError("\n".join(errors))
        return TrialData(arm, labels, columns, None, np.array(sheet.lines), sheet.source)

    def _check_sense(self, sheet: Sheet, found: Mapping[str, Cells]) -> None:
        """Files whose cells are each in order, but which cannot mean what they would be read as."""
        columns = self.data.columns
        for name in ("entry", "time"):
            if name not in found or columns[name].min() <= SERIAL_DATES:
                continue
            doubt = f"`{name}` looks like the serial numbers of dates. If so, save them as dates."
            if self.clock.origin is not None:  # the entries are dates, so these surely are
                raise found[name].refuse_at([0], doubt)
            self.notes.append(f"{doubt} For now they are read as times.")
        endpoints = sheet.column("PARAMCD")
        if endpoints and (others := set(endpoints.texts) - {endpoints.texts[0]}):
            raise endpoints.refuse(others, f"keep one endpoint only, such as {endpoints.texts[0]}.")
        censoring = sheet.column("CNSR")
        if censoring and "event" in found and "event" not in {*self._headers, *self._codes}:
            differing = np.flatnonzero(_events(censoring) != columns["event"]).tolist()
            if differing:
                reason = "this contradicts `event`. Pass --column event=HEADER to choose one."
                raise censoring.refuse_at(differing, reason)

    def _values(self, column: Column, cells: Cells, entry: Floats | None) -> Floats:
        if column.name == "entry":
            found = self.clock.entry(cells)
        elif column.kind == "time":
            found = self.clock.follow_up(cells, entry)
        elif column.kind == "number":
            found = values.numbers(cells, self.clock.mark)
        elif column.kind == "category":
            found = values.categories(cells, column.levels)
        elif column.name == "event" and "event" not in self._codes:
            found = _events(cells)
        else:
            found = values.flags(cells, column.name, self._codes.get(column.name))
        if not column.pending and np.isnan(found).any():
            raise cells.refuse_at(np.flatnonzero(np.isnan(found)).tolist(), "the value is missing.")
        return found


def _events(cells: Cells) -> Floats:
    """A column that flags censoring means the opposite of one that flags events."""
    header = header_key(cells.header)
    if header == "cnsr" and all(values.code(text).isdecimal() for text in set(cells.texts)):
        return np.array(
            [values.code(text) == "0" for text in cells.texts], float
        )  # 1, 2, ... are reasons
    if header in ("cnsr", "censored"):
        return 1 - values.flags(cells, "censored", None)
    if header.startswith("cens"):
        raise InputError(
            f"{cells.source}: in a column named {cells.header}, 1 may mean censored or an event. "
            "Pass --code event=VALUE."
        )
    return values.flags(cells, "event", None)


def _strata(sheet: Sheet, headers: Sequence[str]) -> Ints:
    levels = []
    for header in headers:
        cells = sheet.column(header)
        if cells is None:
            raise InputError(f"--strata {header}: no such column. {nearest(header, sheet.headers)}")
        if empty := {text for text in set(cells.texts) if values.is_missing(text)}:
            raise cells.refuse(empty, "every patient needs a stratum.")
        levels.append([values.code(text) for text in cells.texts])
    return np.unique(np.array(levels).T, axis=0, return_inverse=True)[1].ravel()


def _refuse_duplicates(cells: Cells) -> None:
    first: dict[str, int] = {}
    for index, text in enumerate(cells.texts):
        if not values.is_missing(text) and first.setdefault(text, index) != index:
            reason = f"this patient is in row {cells.lines[first[text]]} too; each needs one row."
            raise cells.refuse_at([index], reason)


def _by_name(given: Mapping[str, str], names: list[str], flag: str) -> dict[str, str]:
    known = {header_key(name): name for name in names}
    for name in given:
        if header_key(name) not in known:
            raise InputError(
                f"{flag} {name}=...: this design has no such column. {nearest(name, names)}"
            )
    return {known[header_key(name)]: str(value) for name, value in given.items()}
