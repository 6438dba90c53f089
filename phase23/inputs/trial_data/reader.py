"""One trial's data, checked, in the columns that a design asks for."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import rows, units, values
from phase23.inputs.trial_data.arms import Arms
from phase23.inputs.trial_data.clock import Clock, Moment, has_time_of_day, holds_dates
from phase23.inputs.trial_data.cut import Cut
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.follow_up import FollowUp, FollowUpReader, serial_dates
from phase23.inputs.trial_data.formats import read_sheet
from phase23.inputs.trial_data.headers import Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.sheet import Cells, Request, header_key
from phase23.protocol.data import Column, Layout, TrialData
from phase23.stats.arrays import Floats
from phase23.stats.ties import merge_near_ties


class TrialFile:
    """The data of a file, given by its Path, or of a data frame. `remarks` says how it was read."""

    def __init__(
        self, data: object, layout: Layout, time_unit: str | None, options: FileOptions
    ) -> None:
        self._layout, self._options, self._names = layout, options, Names(layout, options)
        mark = values.DECIMALS.get(options.decimal or "")
        request = Request(self._names.keeps, options.encoding, mark or ".", options.sheet)
        sheet = read_sheet(data, request)
        self.remarks = Remarks(notes=list(sheet.notes))
        if sheet.held and not len(sheet.lines):
            raise InputError(f"{sheet.source}: there are no patients under the header.")
        self.rows_read = len(sheet.lines)
        self._finder = Finder(sheet, self._names, options, self.remarks)
        self._found = self._find()

        numeric = [
            self._found[name]
            for name, column in self._names.columns.items()
            if column.kind in ("number", "time") and name in self._found
            if not holds_dates(self._found[name])
        ]
        mark = mark or values.decimal_mark(numeric, sheet.delimiter)
        self.clock = Clock(time_unit, mark, options.date_order)
        self._errors: list[str] = []
        self._entry_gaps: InputError | None = None
        self._arms: Arms | None = None
        self._follow_ups: dict[str, FollowUp] = {}
        self.data = self._read()
        self._check_sense()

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
        if self._entry_gaps:
            raise InputError(f"{flag} needs every patient's entry.\n{self._entry_gaps}")
        if "entry" not in self.data.columns:
            raise InputError(
                f"{flag} needs a column `entry`, and {self.data.source} has none. "
                "--column entry=HEADER names it."
            )
        return self.clock.moment(given, flag)

    def arm_number(self, label: object) -> int:
        number = self._arms and self._arms.number_of(str(label))
        if not number:
            arms = listing(self.data.labels[1:], "or")
            raise InputError(f"--selected {label}: expected an experimental arm: {arms}.")
        return number

    def _find(self) -> dict[str, Cells]:
        finder, names = self._finder, self._names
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
        return found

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

    def _read(self) -> TrialData:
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
            self._entry_gaps = cells.refuse(gaps, "the value is missing.")
            listed = next((one for one in self._layout.columns if one.name == "entry"), None)
            others = (one for name, one in self._found.items() if name not in ("entry", "arm"))
            if (listed and not listed.optional) or any(map(holds_dates, others)):
                raise self._entry_gaps
            if listed and any(text not in gaps for text in cells.texts):
                raise InputError(f"{self._entry_gaps}\n--ignore {cells.header} does without it.")
            # A design with more than one outcome or stage may go by the order of entry.
            names = {column.name for column in self._layout.columns}
            harmless = names <= {"time", "event"} or names == {"value"}
            (self.remarks.notes if harmless else self.remarks.warnings).append(
                f"The column {cells.header} has gaps, and is not used."
            )
            del self._found["entry"]
            return None
        if not holds_dates(cells):
            return None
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
        return found if column.pending else values.complete(cells, found)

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

    def _check_sense(self) -> None:
        """Files whose cells are each in order, but which may not mean what they are read as."""
        columns, entry = self.data.columns, self.data.columns.get("entry")
        self._check_for_serial_dates()
        if self._arms:
            self._arms.check_order(entry, self.remarks)
        # A covariate of that name is required, or else may be empty.
        stage = self._names.columns["stage"] if "stage" in columns else None
        if stage and stage.optional and not stage.pending and "stage" not in self._names.given:
            self._check_stages(columns["stage"], entry)
        for name, follow_up in self._follow_ups.items():
            if follow_up.unit_in_doubt:
                # A test of the times alone goes by their order, which is the same in any unit.
                harmless = columns.keys() <= {name, self._names.columns[name].event}
                (self.remarks.notes if harmless else self.remarks.warnings).append(
                    f"The unit of `{name}` is not in the file, and is taken to be the spec's. "
                    "If AVAL is in another, pass --time-unit."
                )
        for name in sorted(self._found.keys() - self._follow_ups.keys()):
            self._check_for_change_from_baseline(name)

    def _check_for_change_from_baseline(self, name: str) -> None:
        chosen = header_key(self._names.given.get(name, "").rpartition(":")[2]) == "aval"
        if header_key(self._found[name].header) != "aval" or chosen:
            return
        change, parameter = (self._finder.beside(name, one) for one in ("CHG", "PARAMCD"))
        if change and not all(map(values.is_missing, change.texts)):
            prefix = f"{max(parameter.texts)}:" if parameter and name in self._finder.mapped else ""
            self.remarks.warnings.append(
                f"AVAL is read for `{name}`, not the change from baseline. For that, pass "
                f"--column {name}={prefix}CHG."
            )

    def _check_for_serial_dates(self) -> None:
        entry = ["entry"] * (self.clock.origin is None and "entry" in self._found)
        large = {
            name: self._found[name]
            for name in [*entry, *(name for name, one in self._follow_ups.items() if not one.dated)]
            if self.clock.look_serial(self._found[name].texts)
        }
        if "entry" in large and len(large) > 1:
            raise serial_dates(list(large.values())[1])
        for cells in large.values():
            self.remarks.warnings.append(
                f"{cells.header} looks like serial dates, as Excel, SAS and R store them, but is "
                "read as times. If it holds dates, save it as dates."
            )

    def _check_stages(self, stage: Floats, entry: Floats | None) -> None:
        """A trial's stages follow one another. The stages of a disease do not."""
        arm = self.data.arm
        order = np.argsort(arm, kind="stable") if entry is None else np.lexsort((stage, entry, arm))
        if ((np.diff(stage[order]) < 0) & (np.diff(arm[order]) == 0)).any():
            header = self._found["stage"].header
            self.remarks.warnings.append(
                f"The column {header} is read as the stage of the trial, but does not follow the "
                f"order of {'the rows' if entry is None else 'entry'}. If it is another stage, "
                f"such as that of the disease, pass --ignore {header}; if it is the trial's, "
                f"--column stage={header}."
            )
