"""A survival endpoint's times and events, from durations or from dates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data import units, values
from phase23.inputs.trial_data.clock import Clock, has_time_of_day, holds_dates
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.events import as_headed, read_events
from phase23.inputs.trial_data.headers import DEATH_DATE, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.patients import all_headers
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.protocol.data import Column
from phase23.protocol.fields import DAYS_IN
from phase23.stats.arrays import Floats

_OTHER_EVENT = re.compile(
    r"(progress|relapse|recurr|^pd|^prog).*(date|dt)|^date.*(progress|relaps)"
)


@dataclass(frozen=True)
class FollowUpColumns:
    time: Floats  # in the spec's unit
    event: Floats
    # Where `entry` holds dates, the day numbers at which follow-up starts and ends.
    start: Floats | None = None
    end: Floats | None = None
    whole_days: bool = False  # neither has a time of day
    first_day: int = 0  # 1 where a time counts the day of entry too, as ADaM's does
    first_day_assumed: bool = False
    divisor: float | None = None  # the file's days in the spec's unit, if it counts its own way
    dated: bool = False  # the file has the dates in `end`; otherwise they follow from the times
    unit: str | None = None  # of the file's numbers
    unit_in_doubt: bool = False


@dataclass
class FollowUpReader:
    column: Column
    finder: Finder
    clock: Clock
    options: FileOptions
    entry_days: Floats | None
    remarks: Remarks

    def read(self, found: dict[str, Cells]) -> FollowUpColumns:
        name, event = self.column.name, self.column.event
        if event in found and holds_dates(found[event]):
            contact = found.get(name) or found[last_contact(self.column)]
            return self._from_two_dates([found[event]], contact, None)
        if name not in found:
            dates = [one for key, one in found.items() if key.startswith(event_date(self.column))]
            return self._from_two_dates(dates, found[last_contact(self.column)], found.get(event))
        events, errors = np.zeros(len(found[name].texts)), []
        try:
            events = self._events(found[event])
        except InputError as error:
            errors.append(str(error))
        try:
            read = self._from_dates if holds_dates(found[name]) else self._from_durations
            follow_up = read(found[name], events)
        except InputError as error:
            errors.insert(0, str(error))
        if errors:
            raise InputError("\n".join(errors))
        return follow_up

    def _events(self, cells: Cells) -> Floats:
        names = self.finder.names
        coding = names.coding(self.column.event)
        way_out = f"If an empty cell means no, pass --blank {coding.name}=no."
        events = values.complete(cells, read_events(cells, coding, self.remarks), way_out)
        settled = {*names.given, *names.codes, *self.finder.mapped} & {coding.name, coding.opposite}
        for header in () if settled else names.spellings(coding.name):
            if "cnsr" not in header_key(header) or header_key(header) == header_key(cells.header):
                continue
            if other := self.finder.beside(self.column.name, header):
                differing = np.flatnonzero(as_headed(other, coding, Remarks()) != events)
                if len(differing):
                    way_out = f"Pass --column {self.column.event}=HEADER to choose one."
                    raise other.refuse_at(differing, f"this contradicts {cells.header}. {way_out}")
        return events

    def _from_two_dates(
        self, event_dates: list[Cells], contact: Cells, flag: Cells | None
    ) -> FollowUpColumns:
        """The earliest date of an event, or else that of the last contact."""
        first = np.fmin.reduce([self.clock.days(cells) for cells in event_dates])
        events = 1.0 - np.isnan(first)
        if flag and (differing := np.flatnonzero(self._events(flag) != events)).size:
            raise flag.refuse_at(differing, f"this contradicts {event_dates[0].header}.")
        end = np.where(events == 1, first, self.clock.days(contact))
        if np.isnan(end).any():
            reason = f"a patient with no {event_dates[0].header} needs the date of last contact."
            raise contact.refuse_at(np.flatnonzero(np.isnan(end)), reason)
        self._check_for_other_events(event_dates)
        for cells in event_dates:
            self._refuse_before_entry(cells, self.clock.days(cells))
        return self._between(contact, end, events)

    def _check_for_other_events(self, event_dates: list[Cells]) -> None:
        header = event_dates[0].header
        if event_date(self.column) in self.finder.names.given or self.column.name != "time":
            return
        others = [
            one
            for one in all_headers(self.finder.patients.sheets)
            if _OTHER_EVENT.search(header_key(one))
        ]
        if others and header_key(header) in map(header_key, DEATH_DATE):
            raise InputError(
                f"{event_dates[0].source}: the event may be death, or the earlier of it and "
                f"{others[0]}. Pass --column event_date={header} or "
                f"--column event_date={header},{others[0]}."
            )

    def _from_dates(self, cells: Cells, events: Floats) -> FollowUpColumns:
        return self._between(cells, values.complete(cells, self.clock.days(cells)), events)

    def _between(self, cells: Cells, end: Floats, events: Floats) -> FollowUpColumns:
        """Dates are subtracted before the unit changes, so that equal times stay equal."""
        start, end, whole_days = self._refuse_before_entry(cells, end)
        time = (end - start) / self.clock.days_in_unit
        return FollowUpColumns(time, events, start, end, whole_days, dated=True)

    def _refuse_before_entry(self, cells: Cells, end: Floats) -> tuple[Floats, Floats, bool]:
        if self.entry_days is None:
            raise InputError(
                f"{cells.source}: column {cells.header} has dates, so `entry` needs dates too. "
                "--column entry=HEADER names it."
            )
        start, end, whole_days = _alike(self.entry_days, end)
        if (end < start).any():
            reason = "this lies before the patient's entry."
            raise cells.refuse_at(np.flatnonzero(end < start), reason)
        return start, end, whole_days

    def _from_durations(self, cells: Cells, events: Floats) -> FollowUpColumns:
        negative = "a time cannot be negative: it would end before entry."
        written = values.complete(cells, self.clock.durations(cells, negative))
        is_adam = header_key(cells.header) == "aval"
        shown = self.finder.stated_units(
            self.column.name, cells, self.clock.time_unit, self.options.time_unit
        )
        end, count = self._end_dates(cells, written, shown) if is_adam else (None, None)
        unit = units.one_unit(shown, self.options.time_unit, cells)
        time = self.clock.converted(written, unit)
        if unit not in (None, self.clock.time_unit, self.options.time_unit):
            by = next(by for by, one in shown.items() if one)
            self.remarks.notes.append(f"{cells.header} is read in {unit}, by {by}.")
        found = FollowUpColumns(time, events, unit=unit, unit_in_doubt=is_adam and unit is None)
        if self.clock.may_be_serial_dates(cells) and (self.entry_days is not None or not unit):
            raise cells.refuse_at(
                [0],
                "these look like serial dates, as Excel, SAS and R store them. Save the column as "
                "dates, or as the time from entry with its unit in the header, as in time_days.",
            )
        if self.entry_days is None:
            return found
        if end is None or count is None:
            return self._with_implied_dates(found, is_adam)
        start, end, whole_days = _alike(self.entry_days, end)
        divisor = self.clock.days_in_unit * count.divisor / DAYS_IN[count.unit]
        return replace(
            found,
            start=start,
            end=np.where(np.isnan(end), start + np.round(time * divisor) - count.first_day, end),
            whole_days=whole_days,
            first_day=count.first_day,
            divisor=divisor,
            dated=True,
        )

    def _end_dates(
        self, cells: Cells, written: Floats, shown: dict[str, str | None]
    ) -> tuple[Floats | None, units.DayCount | None]:
        """ADT, and how AVAL follows from it. That shows the unit, which is added to `shown`."""
        dates = self.finder.beside(self.column.name, "ADT", "ADTM")
        if dates is None or self.entry_days is None or not holds_dates(dates):
            return None, None
        end = self.clock.days(dates)
        start, whole_end, _ = _alike(self.entry_days, end)
        likely = next(
            filter(None, [*shown.values(), self.options.time_unit, self.clock.time_unit]), None
        )
        count = units.day_count(written, whole_end - start, likely)
        by_day = units.day_count(written, np.floor(end) - np.floor(start), likely)
        if by_day and (count is None or by_day.misfits <= count.misfits):
            end, count = np.floor(end), by_day  # AVAL counts days, whatever the times of day
        mismatch = f"{cells.header} is not the time from entry to {dates.header}"
        if count is None:
            raise InputError(
                f"{cells.source}: {mismatch}, in any unit. If follow-up starts at another date, "
                f"name it with --column entry=HEADER; or pass --ignore {dates.header}."
            )
        if count.misfits:
            raise InputError(
                f"{cells.source}: in {count.misfits:,} row(s), {mismatch}. Pass --ignore "
                f"{dates.header} to go by {cells.header}, or --ignore {cells.header} to go by "
                "the dates."
            )
        if self.options.first_day not in (None, count.first_day):
            raise InputError(
                f"{cells.source}: {dates.header} contradicts --first-day. Leave that out."
            )
        shown[f"the dates of entry and {dates.header}"] = count.unit
        return end, count

    def _with_implied_dates(self, found: FollowUpColumns, is_adam: bool) -> FollowUpColumns:
        assert self.entry_days is not None
        days = found.time * self.clock.days_in_unit
        asked = self.options.first_day
        first_day = int(is_adam and days.min() > 0) if asked is None else asked
        whole_days = not has_time_of_day(self.entry_days)
        if whole_days:
            # A count of days that is written in months or years is seldom exact.
            in_days = (found.unit or self.clock.time_unit) == "days"
            days = np.floor(days.round(6)) if in_days else days.round()
        end = self.entry_days + np.maximum(days - first_day, 0)
        return replace(
            found,
            start=self.entry_days,
            end=end,
            whole_days=whole_days,
            first_day=first_day,
            first_day_assumed=bool(first_day) and asked is None,
        )


def _alike(start: Floats, end: Floats) -> tuple[Floats, Floats, bool]:
    """A time of day counts only where both have one. Also says if they are whole days."""
    if has_time_of_day(start) and has_time_of_day(end):
        return start, end, False
    return np.floor(start), np.floor(end), True
