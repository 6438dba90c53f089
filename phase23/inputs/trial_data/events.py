"""Whether follow-up ends in an event. A column that flags censoring means the opposite."""

import re

import numpy as np

from phase23.errors import InputError
from phase23.inputs.trial_data import values
from phase23.inputs.trial_data.answers import codes_in, flags, with_blanks
from phase23.inputs.trial_data.headers import Coding
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.stats.arrays import Floats

_WORDS = {"event": 1, "censored": 0, "dead": 1, "death": 1, "died": 1, "alive": 0}
_NOT_CENSORED = re.compile(r"(?<![a-z])(un|non|not)[\W_]?censored", re.IGNORECASE)
_MAYBE_NEGATED = re.compile(r"(un|non|not)(cens|cnsr)")  # in a header without its spacing


def read_events(cells: Cells, coding: Coding, remarks: Remarks) -> Floats:
    is_adam = "cnsr" in header_key(cells.header) and "0" in codes_in(cells)
    if is_adam and coding.no is None and coding.yes is not None:
        if "0" not in map(values.code, coding.yes.split(",")):
            raise InputError(
                f"{cells.source}: in {cells.header}, 0 means an event by ADaM's convention, which "
                f"--code {coding.name}={coding.yes} contradicts. If 0 means censored here, pass "
                f"--code {coding.opposite}=0."
            )
        if values.code(coding.yes) == "0":
            coding = coding._replace(yes=None)
    if coding.yes is None and coding.no is None:
        return with_blanks(as_headed(cells, coding, remarks), cells, coding)
    return flags(cells, coding, remarks)


def as_headed(cells: Cells, coding: Coding, remarks: Remarks) -> Floats:
    """By the header and the words alone, whatever the options say."""
    header, codes = header_key(cells.header), codes_in(cells)
    event, censored = Coding(coding.name, coding.opposite), Coding(coding.opposite, coding.name)
    flags_censoring = re.search("cens|cnsr", header) and not _NOT_CENSORED.search(cells.header)
    if codes <= _WORDS.keys() or not flags_censoring:
        return flags(cells, event, remarks, values.YES | _WORDS)
    if _MAYBE_NEGATED.search(header) or not re.search("cnsr|censored", header):
        raise InputError(
            f"{cells.source}: in a column named {cells.header}, 1 may mean censored or an event. "
            f"Pass --code {event.name}=VALUE."
        )
    if "cnsr" in header and all(code.isdecimal() for code in codes):
        if "0" not in codes and len(codes) > 1:
            raise InputError(
                f"{cells.source}: {cells.header} has no 0, which is ADaM's code for an event. Pass "
                f"--code {event.name}=VALUE, or if all are censored, "
                f"--code {censored.name}={','.join(sorted(codes))}."
            )
        # 1, 2, ... are the reasons for censoring.
        events = values.convert(cells, lambda text: values.code(text) == "0", "")
    else:
        events = 1 - flags(cells, censored, remarks)
    if header != "cnsr" and not np.isnan(events).all():
        remarks.notes.append(f"In {cells.header}, 1 or yes is read as censored.")
    return events
