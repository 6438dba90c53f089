"""Entry and follow-up on the trial's clock, whether the file has numbers or dates."""

from dataclasses import dataclass

import numpy as np

from phase23.errors import InputError
from phase23.inputs import dates, values
from phase23.inputs.sheet import Cells
from phase23.protocol.fields import DAYS_IN, in_time_unit
from phase23.stats.arrays import Floats


def holds_dates(cells: Cells) -> bool:
    """By the majority of the first cells, so that one slip is reported as such."""
    first = [text for text in cells.texts[:25] if not values.is_missing(text)]
    return 2 * sum(bool(dates.readings(text)) for text in first) > len(first)


@dataclass
class Clock:
    """With dates, time 0 is the earliest entry."""

    time_unit: str | None  # the spec's
    file_unit: str | None  # of the numbers in the file, if another
    mark: str  # for decimals
    order: str | None  # of day, month and year
    origin: float | None = None  # as a day number

    def entry(self, cells: Cells) -> Floats:
        if not holds_dates(cells):
            return self._durations(cells, "an entry time cannot be negative.")
        days = self._days(cells)
        self.origin = float(np.nanmin(days))
        return (days - self.origin) / self._days_in_unit()

    def follow_up(self, cells: Cells, entry: Floats | None) -> Floats:
        """A time since entry, or the date of the event or of the last contact."""
        if not holds_dates(cells):
            return self._durations(cells, "a time cannot be negative: it would end before entry.")
        if entry is None or self.origin is None:
            raise InputError(
                f"{cells.source}: column {cells.header} has dates, so `entry` needs dates too."
            )
        time = (self._days(cells) - self.origin) / self._days_in_unit() - entry
        if (time < 0).any():
            raise cells.refuse_at(
                np.flatnonzero(time < 0).tolist(), "this lies before the patient's entry."
            )
        return time

    def moment(self, given: object, flag: str) -> float:
        """The value of an option such as --at: a number, a duration with its unit, or a date."""
        text = str(given).strip()
        if found := dates.readings(text):
            if self.origin is None:
                raise InputError(f"{flag} {text} is a date, but the file's `entry` holds no dates.")
            day = found[dates.settle_order([found], None if len(found) == 1 else self.order, flag)]
            time = (day - self.origin) / self._days_in_unit()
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
        return time

    def _durations(self, cells: Cells, negative: str) -> Floats:
        times = values.numbers(cells, self.mark)
        if (times < 0).any():
            raise cells.refuse_at(np.flatnonzero(times < 0).tolist(), negative)
        return times * (DAYS_IN[self.file_unit] / self._days_in_unit()) if self.file_unit else times

    def _days(self, cells: Cells) -> Floats:
        found = {
            text: dates.readings(text) for text in set(cells.texts) if not values.is_missing(text)
        }
        if bad := {text for text, one in found.items() if not one}:
            raise cells.refuse(bad, "expected a date, like the others.")
        order = dates.settle_order(
            found.values(), self.order, f"{cells.source}, column {cells.header}"
        )
        if any(len(set(one.values())) > 1 or len(one) < 3 for one in found.values()):
            self.order = order  # the file has shown it, and options are read the same way
        return values.convert(cells, lambda text: found[text][order], "")

    def _days_in_unit(self) -> float:
        if self.time_unit is None:
            raise InputError("Dates and units in the data need the spec's time_unit to be set.")
        return DAYS_IN[self.time_unit]
