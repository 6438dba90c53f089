"""Times that are absurd for the trial: they are in another unit, or are dates without a format."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from phase23.inputs.trial_data.clock import Clock
from phase23.inputs.trial_data.follow_up import FollowUpColumns
from phase23.inputs.trial_data.sheet import Cells
from phase23.inputs.trial_data.units import stated_unit
from phase23.protocol.data import LONGEST_TRIAL, Layout, TrialData
from phase23.protocol.fields import DAYS_IN

LONGEST_LIFE = 125  # years
FAR_FUTURE = 5 * 365  # days from today, beyond which follow-up cannot be real
_MOST = 0.9  # of the patients: a wrong unit stretches all times, not just the longest
_OFF_PLAN = 8  # times the planned median, or that fraction of it: a year has 12 months
_ENOUGH_EVENTS = 10  # on the control, to judge its median by


def questions(
    data: TrialData,
    found: Mapping[str, Cells],
    follow_ups: Mapping[str, FollowUpColumns],
    layout: Layout,
    clock: Clock,
    asked_unit: str | None,
) -> Iterator[str]:
    if clock.origin is None and "entry" in found:
        yield from _numbers_of_entry(data, found["entry"], clock, asked_unit)
    for name, follow_up in follow_ups.items():
        if follow_up.dated or asked_unit:
            continue
        cells, unit = found[name], follow_up.unit or clock.time_unit or "the spec's unit"
        if absurdity := _absurdity(data, follow_up, layout.medians.get(name, ()), clock):
            yield (
                f"{cells.source}: read in {unit}, {cells.header} {absurdity}. Give its unit with "
                "--time-unit; or if it holds dates, save it as dates."
            )
        # A test of the times and events alone goes by their order, which is the same in any unit.
        elif follow_up.unit_in_doubt and len(data.columns) > 2 and clock.time_unit:
            yield f"{cells.source}: the unit of {cells.header} is not stated. Pass --time-unit."


def _absurdity(
    data: TrialData, follow_up: FollowUpColumns, planned: Sequence[float], clock: Clock
) -> str | None:
    long, longest = (_years(one, clock) for one in np.quantile(follow_up.time, [_MOST, 1]))
    if longest > LONGEST_LIFE or (long > LONGEST_TRIAL and not follow_up.unit):
        return f"reaches {longest:,.0f} years"
    if follow_up.unit:
        return None
    if _ends_far_from_now(follow_up):
        return "would end years from now"
    control = data.arm == 0
    events = follow_up.event[control].sum()
    if planned and events >= _ENOUGH_EVENTS:
        median = math.log(2) * follow_up.time[control].sum() / events
        if not min(planned) / _OFF_PLAN < median < max(planned) * _OFF_PLAN:
            return f"gives the control a median of {median:.3g}, not the spec's {planned[0]:.3g}"
    return None


def _numbers_of_entry(
    data: TrialData, cells: Cells, clock: Clock, asked_unit: str | None
) -> Iterator[str]:
    way_out = f"--ignore {cells.header} does without it."
    years = _years(np.ptp(data.columns["entry"]), clock)
    stated = stated_unit(cells.header) or stated_unit(cells.label)
    if clock.may_be_serial_dates(cells):
        yield (
            f"{cells.source}: {cells.header} looks like serial dates, as Excel, SAS and R store "
            f"them. Save it as dates, or as times from the trial's start. {way_out}"
        )
    elif not asked_unit and years > (LONGEST_LIFE if stated else LONGEST_TRIAL):
        yield (
            f"{cells.source}: by {cells.header}, enrolment took {years:,.0f} years. Give its unit "
            f"with --time-unit or in the header, as in entry_days; or save it as dates. {way_out}"
        )


def _years(time: float, clock: Clock) -> float:
    """0 if the spec has no unit to judge by."""
    return time * clock.days_in_unit / DAYS_IN["years"] if clock.time_unit else 0


def _ends_far_from_now(follow_up: FollowUpColumns) -> bool:
    if follow_up.start is None or follow_up.end is None:
        return False
    return follow_up.start.max() <= date.today().toordinal() < follow_up.end.max() - FAR_FUTURE
