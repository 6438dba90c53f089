"""The data as they stood at an earlier time. A cut at a date includes the whole of that day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data.clock import Clock, Moment
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.follow_up import FollowUpColumns
from phase23.inputs.trial_data.headers import OF_PARAMETER, Names
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.recurrent import slack
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.inputs.trial_data.units import days_to_visit
from phase23.inputs.trial_data.values import is_missing
from phase23.protocol.data import Column, CountColumns, TrialData
from phase23.stats.arrays import Bools, Floats
from phase23.stats.ties import TIME_TOLERANCE, merge_near_ties

_INSTANT = 1e-7  # of a day: less than any clock in a file shows, and more than rounding moves


@dataclass(frozen=True)
class Cut:
    moment: Moment
    clock: Clock
    remarks: Remarks

    def apply(
        self,
        data: TrialData,
        names: Names,
        follow_ups: Mapping[str, FollowUpColumns],
        dated: Mapping[str, Floats],
    ) -> TrialData:
        """`dated` has the time at which each value was taken, where the file gives it."""
        entry, layout = data.columns["entry"], names.columns
        enrolled = self._has_passed(entry)
        if not enrolled.any():
            raise InputError(
                f"--at: no patient had entered by {self.moment.text}; the first `entry` is "
                f"{entry.min():g}."
            )
        columns, effects = dict(data.columns), []
        for name, values in data.columns.items():
            if values.ndim > 1:
                continue
            due = entry + layout[name].delay
            due = np.where(np.isnan(dated[name]), due, dated[name]) if name in dated else due
            unseen = enrolled & ~np.isnan(values) & ~self._has_passed(due)
            if unseen.any():
                columns[name] = np.where(unseen, np.nan, values)
                effects.append(f"{unseen.sum():,} values of `{name}` were still to come")
        for name, follow_up in follow_ups.items():
            time, later = self._follow_up(follow_up, columns[name], entry)
            columns[name] = time
            columns[layout[name].event] = np.where(later, 0, follow_up.event)
            if count := int((later & enrolled).sum()):
                endpoint = "" if name == "time" else f" in `{name}`"
                effects.append(f"{count:,} are censored there{endpoint}")
        for counted in names.counts:
            columns |= self._count(counted, data, enrolled)
            name = counted.exposure.name
            if shortened := int(np.sum(enrolled & (columns[name] < data.columns[name]))):
                effects.append(f"{shortened:,} exposures in `{name}` end there")

        columns = {name: values[enrolled] for name, values in columns.items()}
        columns |= {name: merge_near_ties(columns[name]) for name in follow_ups}
        if late := int((~enrolled).sum()):
            self.remarks.left_out[f"entered after {self.moment.text}"] = late
        if late or effects:
            effects.insert(0, f"{late:,} patient(s) entered later and are left out")
            self.remarks.notes.append(
                f"The data are cut at {self.moment.text}: {'; '.join(effects)}."
            )
        stratum = data.stratum
        return replace(
            data,
            arm=data.arm[enrolled],
            rows=data.rows[enrolled],
            columns=columns,
            at=self.moment.time,
            stratum=None
            if stratum is None
            else np.unique(stratum[enrolled], return_inverse=True)[1],
        )

    def _has_passed(self, times: Floats) -> Bools:
        if self.moment.day is None:
            return times <= self.moment.time * (1 + TIME_TOLERANCE)
        return times < self.clock.time_of(np.array(self.moment.day + 1 - _INSTANT))

    def _count(self, names: CountColumns, data: TrialData, enrolled: Bools) -> dict[str, Floats]:
        """The events and the exposure by the cut."""
        entry, count = data.columns["entry"], data.columns[names.events.name]
        exposure = data.columns[names.exposure.name]
        times = data.columns.get(names.times.name, np.empty((len(entry), 0)))
        is_undated = count > np.count_nonzero(~np.isnan(times), axis=1)
        end = entry + exposure - is_undated * slack(names, self.clock)
        later = enrolled & (exposure > 0) & ~self._has_passed(end)
        for patient in np.flatnonzero(later & is_undated)[:1]:
            raise data.refuse(
                patient,
                names.events.name,
                "--at cuts this patient's exposure short, and so needs the dates of the events. "
                f"Give them in `{names.times.name}`, or analyse a file that was cut then.",
            )
        is_to_come = later[:, None] & ~np.isnan(times) & ~self._has_passed(entry[:, None] + times)
        return {
            names.events.name: count - is_to_come.sum(axis=1),
            names.exposure.name: np.where(later, np.maximum(self.moment.time - entry, 0), exposure),
            names.times.name: np.where(is_to_come, np.nan, times),
        }

    def _follow_up(
        self, found: FollowUpColumns, time: Floats, entry: Floats
    ) -> tuple[Floats, Bools]:
        """The times at the cut, and whose follow-up it ends."""
        day = self.moment.day
        if found.start is None or found.end is None:
            later = ~self._has_passed(entry + time)
            return np.where(later, np.maximum(self.moment.time - entry, 0), time), later

        assert self.clock.origin is not None
        divisor = found.divisor or self.clock.days_in_unit
        if day is None:
            until = self.clock.origin + self.moment.time * self.clock.days_in_unit
            end = found.end if found.dated else found.start + time * divisor - found.first_day
            later = ~self._has_passed(self.clock.time_of(end))
        else:
            until = day + (not found.whole_days)
            later = found.end >= day + 1 - _INSTANT
        elapsed = np.maximum(until - found.start, 0)
        censored = (elapsed + found.first_day) / divisor
        if day is not None and found.whole_days:
            written = _as_written(elapsed, (found.end - found.start)[~later], time[~later])
            censored = np.where(np.abs(written - censored) * divisor < 1, written, censored)
            if found.first_day_assumed and found.event[found.end == day].any():
                raise InputError(
                    "--at: an event came on the day of the cut if AVAL counts the day of entry, as "
                    "is usual in ADaM, and a day later if not. The file has no ADT to show which. "
                    "Pass --first-day 1 or 0."
                )
        return np.where(later, np.minimum(censored, time), time), later


def seen_at(
    column: Column, cells: Cells, entry: Floats, finder: Finder, clock: Clock
) -> Floats | None:
    """When each patient's value became known, if the file has the dates."""
    name, names = column.name, finder.names
    of_parameter = header_key(cells.header) in map(header_key, OF_PARAMETER)
    alone = not names.times and (of_parameter or name == names.sole_outcome)
    if clock.origin is None or not (alone or name in finder.mapped):
        return None
    dates = finder.beside(name, "ADT", "ADTM")
    seen = clock.time_of(clock.days(dates)) if dates else np.full(len(entry), np.nan)
    # A value that is carried forward has an earlier visit's date, but is due at its own.
    if derivation := finder.beside(name, "DTYPE"):
        visits = finder.beside(name, "AVISIT", "VISIT")
        days = np.array(list(map(days_to_visit, visits.texts))) if visits else 0
        due = entry + np.maximum(column.delay, days / clock.days_in_unit)
        derived = [not is_missing(text) for text in derivation.texts]
        seen = np.where(derived, np.fmax(seen, due), seen)
    return seen


def _as_written(elapsed: Floats, days: Floats, time: Floats) -> Floats:
    """The file's own time for each number of days, or NaN if it has none.

    A patient who is cut on day 40 must tie with an event on day 40, however that was rounded.
    """
    distinct, place = np.unique(np.append(days, np.inf), return_inverse=True)
    longest = np.zeros(len(distinct))
    np.maximum.at(longest, place[:-1], time)
    same = np.searchsorted(distinct, elapsed)
    return np.where(distinct[same] == elapsed, longest[same], np.nan)
