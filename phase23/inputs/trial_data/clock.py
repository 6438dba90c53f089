"""The trial's clock, whether the file has numbers or dates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data import dates, values
from phase23.inputs.trial_data.sheet import Cells
from phase23.protocol.fields import DAYS_IN, in_time_unit
from phase23.stats.arrays import Floats

# To date, Excel, SAS and R all count days in the first range. Seconds and milliseconds lie beyond.
_SERIAL = ((10_000, 60_000), (1e8, math.inf))
_SAMPLE = 25  # cells that show whether a column holds dates


def holds_dates(cells: Cells) -> bool:
    """By the majority of the first cells that are filled, so that one slip is reported as such."""
    filled = (text for text in cells.texts if not values.is_missing(text))
    first = [text for _, text in zip(range(_SAMPLE), filled, strict=False)]
    return 2 * sum(bool(dates.readings(text)) for text in first) > len(first)


def has_time_of_day(days: Floats) -> bool:
    return bool((days % 1 > 0).any())


class Moment(NamedTuple):
    """The value of an option such as --at."""

    time: float  # on the clock of `entry`
    day: float | None  # its day number, where it is a whole day
    text: str


@dataclass
class Clock:
    """With dates, time 0 is the earliest entry."""

    time_unit: str | None  # the spec's
    marks: Mapping[str, str]  # for decimals, by file
    asked_order: str | None  # of day, month and year
    orders: dict[str, str] = field(default_factory=dict)  # as each file has shown it
    origin: float | None = None  # as a day number
    timed: bool = False  # entry has times of day, so a day as a whole reaches to its end

    @property
    def days_in_unit(self) -> float:
        if self.time_unit is None:
            raise InputError("Dates and units in the data need the spec's time_unit to be set.")
        return DAYS_IN[self.time_unit]

    def time_of(self, days: Floats) -> Floats:
        assert self.origin is not None
        return (days - self.origin) / self.days_in_unit

    def durations(self, cells: Cells, negative: str) -> Floats:
        """In the file's unit."""
        times = values.numbers(cells, self.marks[cells.source])
        if (times < 0).any():
            raise cells.refuse_at(np.flatnonzero(times < 0), negative)
        return times

    def converted(self, times: Floats, unit: str | None) -> Floats:
        if unit is None or unit == self.time_unit:
            return times
        return times * DAYS_IN[unit] / self.days_in_unit

    def may_be_serial_dates(self, cells: Cells) -> bool:
        """Whether the column's numbers may be dates that have lost their format."""
        found = {values.number(text, self.marks[cells.source]) for text in set(cells.texts)} - {
            None
        }
        return bool(found) and any(
            all(low < (one or 0) < high for one in found) for low, high in _SERIAL
        )

    def days(self, cells: Cells) -> Floats:
        """Day numbers. A time of day is their fraction."""
        found = {
            text: dates.readings(text) for text in set(cells.texts) if not values.is_missing(text)
        }
        if bad := {text for text, one in found.items() if not one}:
            if self.may_be_serial_dates(cells):
                raise cells.refuse(bad, "this looks like a serial date. Save it as a date.")
            raise cells.refuse(bad, "expected a date, like the others.")
        order = dates.settle_order(
            found.values(),
            self.asked_order or self.orders.get(cells.source),
            f"{cells.source}, column {cells.header}",
        )
        if any(len(set(one.values())) > 1 or len(one) < 3 for one in found.values()):
            self.orders[cells.source] = order  # the rest of the file is read the same way
        return values.convert(cells, lambda text: found[text][order], "")

    def moment(self, given: object, flag: str) -> Moment:
        """A number, a duration with its unit, or a date."""
        text, day = str(given).strip(), None
        if found := dates.readings(text):
            if self.origin is None:
                raise InputError(
                    f"{flag} {text} is a date, but the file's `entry` holds numbers. If they are "
                    "serial dates, save them as dates."
                )
            shown = set(self.orders.values())
            order = self.asked_order or (shown.pop() if len(shown) == 1 else None)
            number = found[dates.settle_order([found], order if len(found) > 1 else None, flag)]
            day = None if number % 1 else number
            time = (number + (self.timed and day is not None) - self.origin) / self.days_in_unit
        else:
            try:
                time = in_time_unit(text, self.time_unit) if text[-1:].isalpha() else float(text)
            except ValueError:
                raise InputError(
                    f"{flag} {text}: expected a time, such as 12, or a date."
                ) from None
        if not 0 <= time <= values.LARGEST:
            raise InputError(
                f"{flag} {text} lies before the trial's start, or is out of all range."
            )
        return Moment(time, day, text)
