"""SAS, Stata and SPSS store dates and durations as numbers. A column's format says which it is."""

import re
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from phase23.inputs.trial_data.sheet import Cells, ReadingOptions

Meaning = Callable[[float], datetime | timedelta]
Formats = Mapping[str, Meaning]  # by the pattern of a whole format

_1960 = datetime(1960, 1, 1)
_GREGORIAN = datetime(1582, 10, 14)
# The midnights before which a second was put in.
_LEAP_SECONDS = sorted(
    [datetime(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999)]
    + [datetime(year, 1, 1) for year in (2006, 2009, 2017)]
    + [datetime(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994)]
    + [datetime(year, 7, 1) for year in (1997, 2012, 2015)]
)
_ADAM_NAME = re.compile(r"[A-Z][A-Z0-9]*DT(?P<with_time>M?)")
_TRIAL_YEARS = range(1970, 2100)


def _days(number: float) -> datetime:
    return _1960 + timedelta(days=number)


def _seconds(number: float) -> datetime:
    return _1960 + timedelta(seconds=number)


def _duration(number: float) -> timedelta:
    return timedelta(seconds=number)


def _with_leap_seconds(milliseconds: float) -> datetime:
    moment = _seconds(milliseconds / 1000)
    return moment - timedelta(seconds=bisect_right(_LEAP_SECONDS, moment))


def _week(number: float) -> datetime:
    years, weeks = divmod(int(number), 52)
    return datetime(1960 + years, 1, 1) + timedelta(weeks=weeks)


def _periods(months_in_one: int) -> Meaning:
    def first_day(number: float) -> datetime:
        years, months = divmod(int(number) * months_in_one, 12)
        return datetime(1960 + years, months + 1, 1)

    return first_day


def _sas(*names: str) -> str:
    return rf"({'|'.join(names)})\d*\.?\d*"


SAS: Formats = {
    _sas(
        *("DATETIME", "DATEAMPM", "MDYAMPM", "DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)"),
        *("(B|E|IS)8601(D[NTXZ]|LX)", "NLDATM[A-Z]*", "[A-Z]{3}DFDT", "JDATEYTW?", "JNENGOTW?"),
    ): _seconds,
    _sas(
        *("DATE", "(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?", "YYQZ", "MONYY", "YYMON"),
        *("(WEEK|WORD)DAT[EX]", "(YY)?WEEK[UVW]", "WEEKDAY", "DOWNAME", "DAY", "MONTH", "MONNAME"),
        *("QTRR?", "YEAR", "JULIAN", "JULDAY", "PDJUL[GI]", "(B|E|IS)8601DA", "NLDATE[A-Z]*"),
        *("[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)", "J?NENGO", "MINGUO", "H(EB)?DATE", "JDATE[A-Z]+"),
    ): _days,
    _sas("TIME", "HHMM", "HOUR", "MMSS", "(B|E|IS)8601TM"): _duration,
}
# A week, month, quarter, half or year stands for its first day, as in Stata's own conversions.
STATA: Formats = {
    r"%-?t?d.*": _days,
    r"%-?tc.*": lambda milliseconds: _seconds(milliseconds / 1000),
    r"%-?tC.*": _with_leap_seconds,
    r"%-?tw.*": _week,
    r"%-?tm.*": _periods(1),
    r"%-?tq.*": _periods(3),
    r"%-?th.*": _periods(6),
    r"%-?ty.*": lambda year: datetime(int(year), 1, 1),
}
SPSS: Formats = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*": lambda seconds: (
        _GREGORIAN + timedelta(seconds=seconds)
    ),
    r"[DM]?TIME[\d.]*": _duration,
}


def with_dates(
    cells: Cells, display_format: str, formats: Formats, request: ReadingOptions
) -> Cells:
    """The column with its numbers written as dates, or as days, if that is what they are."""
    if formats is SAS:
        display_format = display_format.upper()
    meanings = (one for pattern, one in formats.items() if re.fullmatch(pattern, display_format))
    if meaning := next(meanings, None):
        found = _converted(cells, meaning)
    elif formats is SAS:
        found = _dates_by_name(cells)
    else:
        return cells
    texts = {text: request.text(value) for text, value in found.items()}
    cells = replace(cells, texts=[texts.get(text, text) for text in cells.texts])
    return cells.in_days() if meaning is _duration else cells


def _dates_by_name(cells: Cells) -> Mapping[str, datetime | timedelta]:
    """In ADaM the name says so, as in STARTDT and ADTM. But PSADT is a doubling time."""
    named = _ADAM_NAME.fullmatch(cells.header.upper())
    if named is None:
        return {}
    found = _converted(cells, _seconds if named["with_time"] else _days)
    years = {moment.year for moment in found.values() if isinstance(moment, datetime)}
    return found if years.issubset(_TRIAL_YEARS) else {}


def _converted(cells: Cells, meaning: Meaning) -> Mapping[str, datetime | timedelta]:
    found = {}
    for text in set(cells.texts):
        try:
            found[text] = meaning(float(text.replace(",", ".")))
        except (ValueError, OverflowError):
            continue  # empty, a label, or beyond the calendar: it stays as it is written
    return found
