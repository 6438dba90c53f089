"""One trial's data, checked, in the columns that a design asks for."""

import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import rows, units, values
from phase23.inputs.trial_data.arms import Arms
from phase23.inputs.trial_data.clock import Clock, Moment, has_time_of_day, holds_dates
from phase23.inputs.trial_data.cut import Cut
from phase23.inputs.trial_data.doubts import check_sense
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.follow_up import FollowUpColumns, FollowUpReader
from phase23.inputs.trial_data.formats import read_sheet
from phase23.inputs.trial_data.headers import Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.sheet import Cells, ReadingOptions, Sheet, header_key
from phase23.inputs.trial_data.worded import without_words
from phase23.protocol.data import Column, Layout, TrialData
from phase23.stats.arrays import Floats
from phase23.stats.ties import merge_near_ties


class TrialFile:
    """The data of a file, given by its Path, or of a data frame. `remarks` says how it was read."""

    data: TrialData
    _entry_error: InputError | None  # why `entry` is set aside

    def __init__(
        self, data: object, layout: Layout, time_unit: str | None, options: FileOptions
    ) -> None:
        self._layout, self._options, self._names = layout, options, Names(layout, options)
        mark = values.DECIMALS.get(options.decimal or "")
        request = ReadingOptions(self._names.keeps, options.encoding, mark or ".", options.sheet)
        sheet = read_sheet(data, request)
        if sheet.held and not len(sheet.lines):
            raise InputError(f"{sheet.source}: there are no patients under the header.")
        self._find_columns(sheet)
        try:
            self._read_columns(time_unit, mark)
        except InputError as error:
            self._read_without_guesses(sheet, time_unit, mark, error)
        self.data = replace(self.data, files=[data] if isinstance(data, Path) else [])
        check_sense(self.data, self._found, self._follow_ups, self._finder, self.clock)
        if self._arms:
            self._arms.check_order(self.data.columns.get("entry"), self.remarks)

    def cut(self, moment: Moment) -> TrialData:
        """The data as they stood then."""
        seen_at = {
            name: self.clock.time_of(self.clock.days(dates))
            for name, cells in self._found.items()
            if self.clock.origin is not None and header_key(cells.header) in ("aval", "avalc")
            if name not in self._follow_ups and self._names.columns[name].pending
            if (dates := self._finder.beside(name, "ADT", "ADTM")) and holds_dates(dates)
        }
        cut = Cut(moment, self.clock, self.remarks)
        return cut.apply(self.data, self._names.columns, self._follow_ups, seen_at)

    def moment(self, given: object, flag: str) -> Moment:
        """An option's time or date, on the clock of `entry`."""
        if self._entry_error:
            raise InputError(f"{flag} needs every patient's entry.\n{self._entry_error}")
        if "entry" not in self.data.columns:
            raise InputError(
                f"{flag} needs a column `entry`, and {self.data.source} has none. "
                "--column entry=HEADER names it."
            )
        return self.clock.moment(given, flag)

    def arm_number(self, label: object, flag: str = "--selected") -> int:
        number = self._arms and self._arms.number_of(str(label))
        if not number:
            arms = listing(self.data.labels[1:], "or")
            raise InputError(f"{flag} {label}: expected an experimental arm: {arms}.")
        return number

    def _read_without_guesses(
        self, sheet: Sheet, time_unit: str | None, mark: str | None, error: InputError
    ) -> None:
        """Leave out the fewest guessed columns that let the file be read, or raise its error."""
        headers = {name: cells.header for name, cells in self._found.items()}
        guesses = [name for name, header in headers.items() if self._names.is_guess(name, header)]
        for unread in (
            some for size in range(len(guesses)) for some in combinations(guesses, size + 1)
        ):
            with suppress(InputError):
                self._find_columns(sheet, unread)
                self._read_columns(time_unit, mark)
                self._entry_error = error if "entry" in unread else self._entry_error
                self.remarks.warnings += [
                    f"The column {headers[name]} cannot be read as `{name}`, and is not used. "
                    f"If it should be, --column {name}={shlex.quote(headers[name])} shows why."
                    for name in unread
                ]
                return
        raise error

    def _find_columns(self, sheet: Sheet, unread: Collection[str] = ()) -> None:
        self.remarks, names = Remarks(notes=list(sheet.notes)), self._names
        self._finder = finder = Finder(sheet, names, self._options, self.remarks, unread)
        found = {name: cells for name in [*names.columns, "arm"] if (cells := finder.cells(name))}
        required = [name for name, column in names.columns.items() if not column.optional]
        for time in names.times:
            if dates := self._dates_in_place_of(time, found):
                found.pop(time.name, None)
                found |= dates
                if time.name not in dates:
                    required = [name for name in required if name not in (time.name, time.event)]
        required += ["arm"] * (self._layout.arms > 1) + [one for one in names.given if one != "id"]
        if lacking := [name for name in dict.fromkeys(required) if name not in found]:
            raise finder.lacking(lacking)
        for name in found.keys() & names.columns.keys():
            found[name] = without_words(found[name], names.columns[name])
        self._found = found

    def _dates_in_place_of(self, time: Column, found: dict[str, Cells]) -> dict[str, Cells]:
        """The dates of the event and of the last contact, or ADaM's one date for either."""
        finder, given = self._finder, self._names.given
        event, contact = event_date(time), last_contact(time)
        if time.name in found and not given.keys() & {event, contact}:
            return {}
        if time.name in given and given.keys() & {event, contact}:
            raise InputError(f"Give --column for {time.name}, or for {event} and {contact}.")
        several = given.get(event, "").split(",")
        if len(several) > 1 and not finder.sheet.column(given[event]):
            columns = (finder.sheet.named_by("--column", header) for header in several)
            dates = {event + "+" * at: finder.by_patient(one) for at, one in enumerate(columns)}
        else:
            dates = {event: cells} if (cells := finder.cells(event)) else {}
        if dates or (time.event in found and holds_dates(found[time.event])):
            last = finder.cells(contact)
            if last is None:
                raise finder.lacking([contact])
            return dates | {contact: last}
        if time.event not in found or time.name in given:
            return {}
        end = finder.beside(time.name, "ADT", "ADTM")
        if end is None or (len(self._names.times) > 1 and time.name not in finder.mapped):
            return {}
        self.remarks.notes.append(f"The column {end.header} is read for `{time.name}`.")
        return {time.name: end}

    @contextmanager
    def _gathering(self, name: str = "") -> Iterator[None]:
        """Every column is read before any error is raised, so that they all come at once."""
        try:
            yield
        except InputError as error:
            self._errors.append(str(error))
            column = self._names.columns.get(name)
            if column and column.optional and name not in ("entry", *self._names.given):
                header = self._found[name].header
                self._errors.append(
                    f"If {header} is not the design's `{name}`, pass --ignore {header}."
                )

    def _read_columns(self, time_unit: str | None, mark: str | None) -> None:
        numeric = [
            self._found[name]
            for name, column in self._names.columns.items()
            if column.kind in ("number", "time") and name in self._found
            if not holds_dates(self._found[name])
        ]
        mark = mark or values.decimal_mark(numeric, self._finder.sheet.delimiter)
        self.clock = Clock(time_unit, mark, self._options.date_order)
        self._errors: list[str] = []
        self._entry_error = None
        self._arms: Arms | None = None
        self._follow_ups: dict[str, FollowUpColumns] = {}
        self.data = self._trial_data()

    def _trial_data(self) -> TrialData:
        found, finder = self._found, self._finder
        entry_days, stratum = self._entry_days(), None
        with self._gathering():
            if "arm" in found:
                self._arms = Arms(found["arm"], self._layout, self._options)
        columns: dict[str, Floats] = {}
        for time in self._names.times:
            if time.optional and time.name not in found and last_contact(time) not in found:
                continue
            reader = FollowUpReader(
                time, finder, self.clock, self._options.time_unit, entry_days, self.remarks
            )
            with self._gathering():
                self._follow_ups[time.name] = one = reader.read(found)
                columns |= {time.name: merge_near_ties(one.time), time.event: one.event}
        timed = {name for time in self._names.times for name in (time.name, time.event)}
        for name, column in self._names.columns.items():
            if name in found and name not in timed:
                with self._gathering(name):
                    if name == "entry" and entry_days is not None:
                        columns[name] = self.clock.time_of(entry_days)
                    else:
                        columns[name] = self._values(column)
        with self._gathering():
            named = [finder.sheet.named_by("--strata", one) for one in self._options.strata]
            stratum = rows.strata(list(map(finder.by_patient, named))) if named else None
        if self._errors:
            raise InputError("\n".join(dict.fromkeys(self._errors)))
        arm = self._arms.numbers if self._arms else np.zeros(len(finder.lines), np.int64)
        labels = self._arms.labels if self._arms else ["all"]
        return TrialData(arm, labels, columns, None, finder.lines, finder.sheet.source, stratum)

    def _entry_days(self) -> Floats | None:
        """Set the clock by the dates of entry. With gaps, they are dropped if not needed."""
        cells = self._found.get("entry")
        if cells is None:
            return None
        if gaps := {text for text in set(cells.texts) if values.is_missing(text)}:
            self._entry_error = cells.refuse(gaps, "the value is missing.")
            listed = next((one for one in self._layout.columns if one.name == "entry"), None)
            others = (one for name, one in self._found.items() if name not in ("entry", "arm"))
            if (listed and not listed.optional) or any(map(holds_dates, others)):
                raise self._entry_error
            if listed and any(text not in gaps for text in cells.texts):
                raise InputError(f"{self._entry_error}\n--ignore {cells.header} does without it.")
            # A design with more than one outcome or stage may go by the order of entry.
            names = {column.name for column in self._layout.columns}
            harmless = names <= {"time", "event"} or names == {"value"}
            self.remarks.add(f"The column {cells.header} has gaps, and is not used.", harmless)
            del self._found["entry"]
            return None
        if not holds_dates(cells):
            return None
        if self._names.columns["entry"].ordinal:
            self.clock.time_unit = self.clock.time_unit or "days"
        # Any column of dates may show the order of day and month for the others.
        for other in filter(holds_dates, self._found.values()) if not self.clock.order else ():
            with suppress(InputError):
                self.clock.days(other)
        days = self.clock.days(cells)
        self.clock.origin, self.clock.timed = float(days.min()), has_time_of_day(days)
        return days

    def _values(self, column: Column) -> Floats:
        cells = self._found[column.name]
        if column.kind == "time":
            found = self.clock.durations(cells, "a time cannot be negative.")
            found = self.clock.converted(found, self._unit_of(cells))
        elif column.kind == "number":
            found = values.numbers(cells, self.clock.mark)
        elif column.kind == "category":
            found = values.categories(cells, column.levels)
        else:
            found = values.flags(cells, column.name, self._names.codes.get(column.name))
        return found if column.pending or column.may_be_unknown else values.complete(cells, found)

    def _unit_of(self, entry: Cells) -> str | None:
        """Numbers in `entry` are in the unit of the follow-up, unless they state their own."""
        if self.clock.time_unit:
            shown = {"its header": units.stated_unit(entry.header)}
            shown["its label"] = units.stated_unit(entry.label)
            if any(shown.values()):
                asked = None if self._follow_ups else self._options.time_unit
                return units.one_unit(shown, asked, entry)
        used = {one.unit for one in self._follow_ups.values()}
        if len(used) > 1:
            raise InputError(
                f"{entry.source}: the endpoints' units differ, so that of {entry.header} is not "
                "clear. State it in the header, as in entry_days."
            )
        unit = used.pop() if used else self._options.time_unit
        if unit not in (None, self._options.time_unit, self.clock.time_unit):
            self.remarks.warnings.append(
                f"{entry.header} is taken to be in {unit}, like the follow-up. If it is not, state "
                "its unit in the header, as in entry_months."
            )
        return unit
