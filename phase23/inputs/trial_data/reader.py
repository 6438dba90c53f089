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
from phase23.inputs.trial_data import answers, rows, scale, units, values
from phase23.inputs.trial_data.arms import Arms
from phase23.inputs.trial_data.clock import Clock, Moment, has_time_of_day, holds_dates
from phase23.inputs.trial_data.cut import Cut, seen_at
from phase23.inputs.trial_data.doubts import Doubts
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.follow_up import FollowUpColumns, FollowUpReader
from phase23.inputs.trial_data.formats import read_sheets
from phase23.inputs.trial_data.headers import Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.recurrent import CountReader, one_event_each
from phase23.inputs.trial_data.sheet import Cells, ReadingOptions, header_key
from phase23.inputs.trial_data.worded import without_words
from phase23.protocol.data import Column, Layout, TrialData
from phase23.stats.arrays import Floats
from phase23.stats.ties import merge_near_ties


class TrialFile:
    """The data of files, given by their Paths, or of data frames: one, or a list to be joined.

    `remarks` says how they were read.
    """

    data: TrialData
    _entry_error: InputError | None  # why `entry` is set aside

    def __init__(
        self, data: object, layout: Layout, time_unit: str | None, options: FileOptions
    ) -> None:
        self._layout, self._options, self._names = layout, options, Names(layout, options)
        self._time_unit = time_unit
        given = data if isinstance(data, list) else [data]
        request = ReadingOptions(
            self._names.keeps,
            self._names.joinable,
            options.encoding,
            values.DECIMALS.get(options.decimal or "", "."),
            options.sheet,
            set(map(header_key, options.unlabelled)),
        )
        self._sheets = read_sheets(given, request)
        if not any(len(sheet.lines) or not sheet.held for sheet in self._sheets):
            raise InputError(f"{self._sheets[0].source}: there are no patients under the header.")
        self.sources = [sheet.source for sheet in self._sheets]
        self._find_columns()
        try:
            self._read_columns()
        except InputError as error:
            self._read_without_guesses(error)
        self.data = replace(self.data, files=[one for one in given if isinstance(one, Path)])

        doubts = Doubts(self.data, self._found, layout, self._finder)
        questions = list(dict.fromkeys(doubts.questions()))
        questions += scale.questions(
            self.data, self._found, self._follow_ups, layout, self.clock, options.time_unit
        )
        if questions:
            raise InputError("\n".join(questions))
        if self._arms:
            self._arms.check_order(self.data.columns.get("entry"), self.remarks)
        self.remarks.notes += doubts.notes()

    def cut(self, moment: Moment) -> TrialData:
        """The data as they stood then."""
        entry = self.data.columns["entry"]
        dated = {
            name: times
            for name, column in self._names.columns.items()
            if column.pending and name in self._found
            if (times := seen_at(column, self._found[name], entry, self._finder, self.clock))
            is not None
        }
        cut = Cut(moment, self.clock, self.remarks)
        return cut.apply(self.data, self._names, self._follow_ups, dated)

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

    def _read_without_guesses(self, error: InputError) -> None:
        """Leave out the fewest guessed columns that let the file be read, or raise its error."""
        headers = {name: cells.header for name, cells in self._found.items()}
        guesses = [name for name, header in headers.items() if self._names.is_guess(name, header)]
        for unread in (
            some for size in range(len(guesses)) for some in combinations(guesses, size + 1)
        ):
            try:
                self._find_columns(unread)
                self._read_columns()
            except InputError:
                continue
            if any(map(self._can_matter, unread)):
                break
            self._entry_error = error if "entry" in unread else self._entry_error
            self.remarks.notes += [
                f"The column {headers[name]} cannot be read as `{name}`, and is not used. "
                f"If it should be, --column {name}={shlex.quote(headers[name])} shows why."
                for name in unread
            ]
            return
        else:
            raise error
        if "entry" in unread:
            raise InputError(f"{error}\n--ignore {shlex.quote(headers['entry'])} does without it.")
        raise error

    def _can_matter(self, unread: str) -> bool:
        """Whether the decision may depend on an optional column that is not in the data."""
        if unread == "lost":
            awaited = any(np.isnan(column).any() for column in self.data.columns.values())
            return awaited or bool(self._follow_ups)
        # A design with more than one outcome or stage may go by the order of entry.
        names = {column.name for column in self._layout.columns}
        return not (names <= {"time", "event"} or names == {"value"})

    def _find_columns(self, unread: Collection[str] = ()) -> None:
        notes = [note for sheet in self._sheets for note in sheet.notes]
        self.remarks, names = Remarks(notes), self._names
        self._finder = finder = Finder(
            self._sheets, names, self._options, self.remarks, self._time_unit, unread
        )
        found = {name: cells for name in [*names.columns, "arm"] if (cells := finder.cells(name))}
        required = [name for name, column in names.columns.items() if not column.optional]
        for time in names.times:
            if dates := self._dates_in_place_of(time, found):
                found.pop(time.name, None)
                found |= dates
                if time.name not in dates:
                    required = [name for name in required if name not in (time.name, time.event)]
        if self._layout.arms > 1 and not self._layout.may_lack_arms:
            required.append("arm")
        required += [one for one in names.given if one != "id"]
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
        if len(several) > 1 and not finder.patients.holding(given[event]):
            columns = (finder.patients.named_by("--column", header) for header in several)
            dates = {event + "+" * at: one for at, one in enumerate(columns)}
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

    def _read_columns(self) -> None:
        numeric = [
            self._found[name]
            for name, column in self._names.columns.items()
            if column.kind in ("number", "time", "count") and name in self._found
            if not holds_dates(self._found[name])
        ]
        lists = filter(None, (self._found.get(one.times.name) for one in self._names.counts))
        numeric += [one for one, _ in map(one_event_each, lists) if not holds_dates(one)]
        marks = {
            sheet.source: values.DECIMALS.get(self._options.decimal or "")
            or values.decimal_mark(
                [one for one in numeric if one.source == sheet.source], sheet.delimiter
            )
            for sheet in self._sheets
        }
        self.clock = Clock(self._time_unit, marks, self._options.date_order)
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
                time, finder, self.clock, self._options, entry_days, self.remarks
            )
            with self._gathering():
                self._follow_ups[time.name] = one = reader.read(found)
                columns |= {time.name: merge_near_ties(one.time), time.event: one.event}
        timed = {name for time in self._names.times for name in (time.name, time.event)}
        for count in self._names.counts:
            timed |= {column.name for column in count}
            counter = CountReader(count, finder, self.clock, self._options, entry_days)
            with self._gathering():
                columns |= counter.read(found)
        for name, column in self._names.columns.items():
            if name in found and name not in timed:
                with self._gathering(name):
                    if name == "entry" and entry_days is not None:
                        columns[name] = self.clock.time_of(entry_days)
                    else:
                        columns[name] = self._values(column)
        with self._gathering():
            named = [finder.patients.named_by("--strata", one) for one in self._options.strata]
            stratum = rows.strata(named) if named else None
        if self._errors:
            raise InputError("\n".join(dict.fromkeys(self._errors)))
        arm = self._arms.numbers if self._arms else np.zeros(len(finder.patients.lines), np.int64)
        labels = self._arms.labels if self._arms else ["all"]
        return TrialData(
            arm, labels, columns, None, finder.patients.lines, finder.patients.source, stratum
        )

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
            if any(text not in gaps for text in cells.texts) and self._can_matter("entry"):
                raise InputError(f"{self._entry_error}\n--ignore {cells.header} does without it.")
            self.remarks.notes.append(f"The column {cells.header} has gaps, and is not used.")
            del self._found["entry"]
            return None
        if not holds_dates(cells):
            return None
        if self._names.columns["entry"].ordinal:
            self.clock.time_unit = self.clock.time_unit or "days"
        # Any column of dates may show the order of day and month for the others.
        for other in filter(holds_dates, self._found.values()):
            with suppress(InputError):
                self.clock.days(other)
        days = self.clock.days(cells)
        self.clock.origin, self.clock.timed = float(days.min()), has_time_of_day(days)
        return days

    def _values(self, column: Column) -> Floats:
        cells, may_lack = self._found[column.name], column.pending or column.may_be_unknown
        way_out = f" If it stands for no value, pass --missing {column.name}=VALUE."
        if column.kind == "time":
            found = self.clock.durations(cells, "a time cannot be negative.")
            found = self.clock.converted(found, self._unit_of(cells))
        elif column.kind == "number":
            found = values.numbers(
                cells, self.clock.marks[cells.source], way_out if may_lack else ""
            )
        elif column.kind == "category" and column.ordinal:
            found = values.scale_levels(cells, column.levels, way_out)
        elif column.kind == "category":
            read = values.stratum_levels if column.is_stratum else values.categories
            found = read(cells, column.levels)
        else:
            found = answers.flags(cells, self._names.coding(column.name), self.remarks)
        if may_lack:
            return found
        way_out = f"If an empty cell means no, pass --blank {column.name}=no."
        way_out = way_out if column.kind == "binary" else ""
        if column.visit == 0:
            way_out = f"Fill in each missing baseline as the analysis plan says. {way_out}"
        return values.complete(cells, found, way_out)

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
            raise InputError(
                f"{entry.source}: the follow-up is in {unit}, but {entry.header} does not show its "
                f"unit. If it is the same, pass --time-unit {unit}; if not, state it in the "
                f"header, as in entry_{self.clock.time_unit}."
            )
        return unit
