"""Whether follow-up ends in an event. A column that flags censoring means the opposite."""

import re

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data import values
from phase23.inputs.trial_data.headers import Names, censored
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.protocol.data import Column
from phase23.stats.arrays import Floats

_NOT_CENSORED = re.compile(r"(?<![a-z])(un|non|not)[\W_]?censored", re.IGNORECASE)
_MAYBE_NEGATED = re.compile(r"(un|non|not)(cens|cnsr)")  # in a header without its spacing


def read_events(cells: Cells, time: Column, names: Names, remarks: Remarks) -> Floats:
    event, censoring = names.codes.get(time.event), names.codes.get(censored(time))
    if event is None and censoring is None:
        return as_headed(cells, time, remarks)
    if event is not None and censoring is not None:
        raise InputError(f"Give --code for {time.event} or for {censored(time)}, not for both.")
    if censoring is not None:
        return 1 - values.flags(cells, censored(time), censoring)
    if "cnsr" in header_key(cells.header) and "0" in _codes(cells):
        if values.code(str(event)) == "0":
            return as_headed(cells, time, remarks)
        remarks.warnings.append(
            f"In {cells.header}, 0 means an event by ADaM's convention. It is read as censored "
            f"because of --code {time.event}={event}."
        )
    return values.flags(cells, time.event, event)


def as_headed(cells: Cells, time: Column, remarks: Remarks) -> Floats:
    header, words = header_key(cells.header), cells.labelled()
    if _codes(words) <= values.EVENT_WORDS.keys():
        return values.flags(words, time.event, None, values.EVENT_WORDS)
    if _NOT_CENSORED.search(cells.header) or not re.search("cens|cnsr", header):
        return values.flags(cells, time.event, None, values.YES | values.EVENT_WORDS)
    if _MAYBE_NEGATED.search(header) or not re.search("cnsr|censored", header):
        raise InputError(
            f"{cells.source}: in a column named {cells.header}, 1 may mean censored or an event. "
            f"Pass --code {time.event}=VALUE."
        )
    codes = _codes(cells)
    if "cnsr" in header and all(code.isdecimal() for code in codes):
        if "0" not in codes and len(codes) > 1:
            remarks.warnings.append(
                f"{cells.header} has no 0, so every patient is read as censored. If one of its "
                f"codes means an event, pass --code {time.event}=VALUE."
            )
        # 1, 2, ... are the reasons for censoring.
        events = values.convert(cells, lambda text: values.code(text) == "0", "")
    else:
        events = 1 - values.flags(cells, censored(time), None)
    if header != "cnsr" and not np.isnan(events).all():
        remarks.notes.append(f"In {cells.header}, 1 or yes is read as censored.")
    return events


def _codes(cells: Cells) -> set[str]:
    return {values.code(text) for text in set(cells.texts) if not values.is_missing(text)}
