"""The unit of a column of times. What the file shows outranks --time-unit and the spec."""

import re
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data.sheet import Cells
from phase23.inputs.trial_data.values import is_missing
from phase23.protocol.fields import DAYS_IN
from phase23.stats.arrays import Floats

# The days by which sponsors divide, the commonest first.
DIVISORS = {
    "days": (1,),
    "weeks": (7,),
    "months": (DAYS_IN["months"], 30.44, 30.4, 365 / 12, 30.42, 30.5, 30, 28),
    "years": (DAYS_IN["years"], 365, 365.24),
}
_UNIT = "(day|week|month|year)"
# As in os_days, `Time (days)` and `Survival in days`; but not `Survival at 12 months`.
_STATED = re.compile(rf"[(\[]\s*{_UNIT}s?\s*[)\]]|(?<![\d\W_])[\W_]*{_UNIT}s\W*$")
_ROUNDING = 1e-3  # of a day: single precision keeps no more


class DayCount(NamedTuple):
    """How a time follows from its two dates: (end - start + first_day) / divisor."""

    unit: str
    divisor: float
    first_day: int
    misfits: int  # rows in which it does not


def stated_unit(text: str) -> str | None:
    found = _STATED.search(text.lower())
    return f"{found[1] or found[2]}s" if found else None


def days_to_visit(visit: str) -> float:
    """From entry to a visit such as `Week 24` or `Day 85`. It is 0 if the name does not say."""
    found = re.search(rf"{_UNIT}s?[ _]*(\d+)", visit.lower())
    if found is None:
        return 0
    return int(found[2]) - 1 if found[1] == "day" else int(found[2]) * DAYS_IN[f"{found[1]}s"]


def unit_in_column(cells: Cells, asked: str | None) -> str | None:
    """From AVALU. --time-unit says what a unit of an unknown name is."""
    units = {text.lower().rstrip("s") + "s" for text in set(cells.texts) if not is_missing(text)}
    short = {"ds": "days", "wks": "weeks", "mos": "months", "yrs": "years"}
    units = {short.get(unit, unit) for unit in units}
    if asked and len(units) == 1 and not units <= DAYS_IN.keys():
        return None
    if len(units) > 1 or not units <= DAYS_IN.keys():
        raise InputError(
            f"{cells.source}: {cells.header} does not give one known unit. "
            f"Pass --ignore {cells.header} and --time-unit."
        )
    return units.pop() if units else None


def one_unit(shown: dict[str, str | None], asked: str | None, cells: Cells) -> str | None:
    """`shown` has the unit by each thing in the file that shows it."""
    witnesses = [(by, unit) for by, unit in shown.items() if unit]
    for by, unit in witnesses:
        where = f"{cells.source}: {cells.header} is in {unit} by {by}"
        if asked not in (None, unit):
            raise InputError(f"{where}, which contradicts --time-unit {asked}. Leave that out.")
        if unit != witnesses[0][1]:
            raise InputError(
                f"{where}, but in {witnesses[0][1]} by {witnesses[0][0]}. Correct the file, or "
                "pass --ignore with the column that is wrong."
            )
    return witnesses[0][1] if witnesses else asked


def day_count(times: Floats, days: Floats, likely: str | None) -> DayCount | None:
    """The convention under which the most times, as they are rounded, follow from these days."""
    known = ~np.isnan(times + days)
    times, days = times[known], days[known]
    exact = (places for places in range(7) if np.allclose(times, times.round(places), 0, 1e-9))
    half_digit = 10.0 ** -next(exact, 7) / 2
    fits = []
    for unit in sorted(DIVISORS, key=lambda unit: unit != likely):
        for divisor in DIVISORS[unit]:
            for first_day in (1, 0):
                gaps = np.abs(times * divisor - days - first_day)
                misfits = int((gaps > half_digit * divisor + _ROUNDING).sum())
                fits.append(
                    (misfits, gaps.sum().round(6), DayCount(unit, divisor, first_day, misfits))
                )
    best = min(fits, key=lambda fit: fit[:2])[2]
    return best if 2 * best.misfits < len(times) else None
