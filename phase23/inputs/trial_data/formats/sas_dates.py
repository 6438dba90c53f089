"""SAS stores a date as days since 1960, and a date with its time as seconds."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

from phase23.inputs.trial_data.sheet import Cells

_ORIGIN = datetime(1960, 1, 1)
_DATETIME = re.compile(r"DATETIME|DATEAMPM|[EB]8601D[TXZ]|IS8601D[TZ]|NLDATM")
_DATE = re.compile(r"DATE|YYMMDD|DDMMYY|MMDDYY|[EB]8601DA|IS8601DA|NLDATE|WORDDAT|WEEKDAT")
# In ADaM the name alone says so, as in STARTDT and ADTM.
_BY_NAME = re.compile(r"(A|START|RAND|DTH|LSTALV|TRTS|ENRL)(DTM?)")


def with_sas_dates(cells: Cells, display_format: str) -> Cells:
    """The column with its numbers written as dates, if its format or its name says they are."""
    display_format, named = display_format.upper(), _BY_NAME.fullmatch(cells.header.upper())
    if _DATETIME.match(display_format) or (named and named[2] == "DTM"):
        step = timedelta(seconds=1)
    elif _DATE.match(display_format) or named:
        step = timedelta(days=1)
    else:
        return cells
    # Eight digits under an ADaM name are a date already, such as 20240131.
    digits = 11 if step.seconds else 5
    dates = {
        text: (_ORIGIN + float(text.replace(",", ".")) * step).isoformat(" ")
        for text in set(cells.texts)
        if re.fullmatch(rf"-?\d{{1,{digits}}}([.,]\d+)?", text)
    }
    dates = {text: date.removesuffix(" 00:00:00") for text, date in dates.items()}
    return replace(cells, texts=[dates.get(text, text) for text in cells.texts])
