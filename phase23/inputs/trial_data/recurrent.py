"""A count of events, with each patient's exposure and perhaps the events' times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data import units, values
from phase23.inputs.trial_data.clock import Clock, has_time_of_day, holds_dates
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.options import FileOptions
from phase23.inputs.trial_data.sheet import Cells
from phase23.protocol.data import LIST_SEPARATOR, CountColumns
from phase23.protocol.fields import DAYS_IN
from phase23.stats.arrays import Floats, Ints

_MOST_EVENTS = 10**6
_MOST_EXPOSURE = 1.5  # times the plan's: a late visit does not explain more
_AT_THE_END, _FEW = 0.03, 5  # so near the planned exposure, so few patients could lie by chance
_ROUNDING = 1e-3  # of the planned exposure, by which two times in a file may disagree


def one_event_each(cells: Cells) -> tuple[Cells, Ints]:
    """The items of each patient's list as cells of their own, and whose they are."""
    items = [
        (patient, item.strip())
        for patient, text in enumerate(cells.texts)
        for item in text.split(LIST_SEPARATOR)
        if not values.is_missing(item.strip())
    ]
    owners = np.array([patient for patient, _ in items], np.int64)
    return replace(cells.take(owners), texts=[text for _, text in items]), owners


@dataclass
class CountReader:
    columns: CountColumns
    finder: Finder
    clock: Clock
    options: FileOptions
    entry_days: Floats | None

    def read(self, found: Mapping[str, Cells]) -> dict[str, Floats]:
        count_name, exposure_name, times_name = (one.name for one in self.columns)
        counts, exposures = found[count_name], found[exposure_name]
        count, unit = self._counts(counts), self._unit(exposures)
        exposure = self._exposures(exposures, unit)
        is_declared = np.array(counts.texts) == values.DECLARED_MISSING
        for cells, wrong, reason in (
            (exposures, np.isnan(exposure) & ~np.isnan(count), "a count needs its exposure."),
            (exposures, (exposure == 0) & (count > 0), "events need some exposure."),
            (
                counts,
                np.isnan(count) & (exposure > 0) & ~is_declared,
                "a patient with exposure needs a count: 0 if there was no event. If the count is "
                "not known, leave the exposure empty too.",
            ),
        ):
            if wrong.any():
                raise cells.refuse_at(np.flatnonzero(wrong), reason)
        read = {count_name: count, exposure_name: exposure}
        if times_name in found:
            read[times_name] = self._times(found[times_name], count, exposure, unit)
        return read

    def _counts(self, cells: Cells) -> Floats:
        way_out = f" If it stands for no value, pass --missing {self.columns.events.name}=VALUE."
        count = values.numbers(cells, self.clock.marks[cells.source], way_out)
        if (wrong := (count < 0) | (count % 1 > 0) | (count > _MOST_EVENTS)).any():
            reason = f"expected a whole number of events, from 0 to {_MOST_EVENTS:,}.{way_out}"
            raise cells.refuse_at(np.flatnonzero(wrong), reason)
        return count

    def _unit(self, cells: Cells) -> str | None:
        name, asked = self.columns.exposure.name, self.options.time_unit
        shown = self.finder.stated_units(name, cells, self.clock.time_unit, asked)
        return units.one_unit(shown, asked, cells)

    def _exposures(self, cells: Cells, unit: str | None) -> Floats:
        written = self.clock.durations(cells, "an exposure cannot be negative.")
        exposure, planned = self.clock.converted(written, unit), self.columns.planned
        if (beyond := exposure > _MOST_EXPOSURE * planned).any():
            raise cells.refuse_at(
                np.flatnonzero(beyond),
                f"this is far beyond the spec's `exposure` of {planned:g} "
                f"{self.clock.time_unit or 'units'}. State its unit with --time-unit or in the "
                "header; or give the count and the exposure up to the planned end.",
            )
        if unit is None and (longer := self._likelier_unit(exposure)):
            raise InputError(
                f"{cells.source}: many values of {cells.header} are the spec's `exposure` of "
                f"{planned:g} {self.clock.time_unit}, if they are in {longer}. State their unit "
                "with --time-unit or in the header."
            )
        return exposure

    def _likelier_unit(self, exposure: Floats) -> str | None:
        """A longer one than the spec's, in which many patients have finished."""
        exposure = exposure[exposure > 0]
        for unit, days in DAYS_IN.items() if self.clock.time_unit else ():
            share = self.clock.converted(exposure, unit) / self.columns.planned
            finished = np.count_nonzero(abs(share - 1) < _AT_THE_END)
            is_many = finished >= max(len(share) / 4, _FEW)
            if days > self.clock.days_in_unit and is_many and share.max() <= _MOST_EXPOSURE:
                return unit
        return None

    def _times(self, cells: Cells, count: Floats, exposure: Floats, unit: str | None) -> Floats:
        """By patient, from entry and in order, and then NaN."""
        events, owners = one_event_each(cells)
        listed = np.bincount(owners, minlength=len(count))
        if (wrong := listed > np.nan_to_num(count)).any():
            reason = f"these are more events than `{self.columns.events.name}` counts."
            raise cells.refuse_at(np.flatnonzero(wrong), reason)
        times = self._from_entry(events, owners, unit)
        if (late := times > exposure[owners] + slack(self.columns, self.clock)).any():
            reason = "this event lies after the end of the patient's exposure, counted from entry."
            raise events.refuse_at(np.flatnonzero(late), reason)
        by_patient = np.full((len(count), listed.max()), np.nan)
        by_patient[np.arange(listed.max()) < listed[:, None]] = np.minimum(times, exposure[owners])
        return np.sort(by_patient)

    def _from_entry(self, events: Cells, owners: Ints, unit: str | None) -> Floats:
        early = "this event lies before the patient's entry."
        if not holds_dates(events):
            own = units.stated_unit(events.header) if self.clock.time_unit else None
            return self.clock.converted(self.clock.durations(events, early), own or unit)
        if self.entry_days is None:
            raise InputError(
                f"{events.source}: column {events.header} has dates, so `entry` needs dates too. "
                "--column entry=HEADER names it."
            )
        start, day = self.entry_days[owners], self.clock.days(events)
        if (is_early := np.floor(day) < np.floor(start)).any():
            raise events.refuse_at(np.flatnonzero(is_early), early)
        day = day if has_time_of_day(start) else np.floor(day)
        return np.maximum(day - start, 0) / self.clock.days_in_unit


def slack(columns: CountColumns, clock: Clock) -> float:
    """By how much an exposure's end is in doubt. It is rounded, and may count the day of entry."""
    return _ROUNDING * columns.planned + (1 / clock.days_in_unit if clock.time_unit else 0)
