"""Which rows are of a planned visit, in a file that has a row for each patient and visit."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data.headers import VISIT_NAMES, VISIT_NUMBERS
from phase23.inputs.trial_data.patients import Table
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.inputs.trial_data.values import YES, code, is_missing, number
from phase23.protocol.data import Column
from phase23.protocol.fields import DAYS_IN
from phase23.stats.arrays import Bools

_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_UNIT, _NUMBER = r"(?P<unit>days?|d|weeks?|wk|w|months?|mo|m|years?)", r"(?P<number>\d+(\.\d+)?)"
_TIMES = [
    re.compile(rf"(?<![a-z]){_UNIT}[ _]*{_NUMBER}"),
    re.compile(rf"(?<![\d.]){_NUMBER}[ _-]*{_UNIT}(?![a-z])"),
]
_NOTHING_MORE = re.compile(r"(visit|v|arm|[\d\W_])*")  # beside the time, as in `Visit 3 (Week 4)`
_UNPLANNED = re.compile(r"unsch|screen|base|random|run.?in")


def has_visits(table: Table) -> bool:
    return bool(table.sheet.first([*VISIT_NAMES, *VISIT_NUMBERS]))


def baseline_rows(table: Table, rows: Bools) -> Bools:
    """Of these rows, those that ADaM's flag or the visit's name marks; all, if none is marked."""
    flag, label = table.sheet.column("ABLFL"), table.sheet.first(VISIT_NAMES)
    flagged = [bool(YES.get(code(text))) for text in flag.texts] if flag else False
    named = [header_key(text) == "baseline" for text in label.texts] if label else False
    return next((rows & marked for marked in (flagged, named) if (rows & marked).any()), rows)


def first_filled(table: Table, rows: Bools, cells: Cells) -> Bools:
    """Of these rows, one for each value that a patient has in a column such as ADaM's BASE."""
    first: dict[tuple[int, str], int] = {}
    for row in np.flatnonzero(rows).tolist():
        if not is_missing(cells.texts[row]):
            first.setdefault((table.patients[row], code(cells.texts[row])), row)
    return np.isin(np.arange(len(rows)), list(first.values()))


@dataclass(frozen=True)
class Schedule:
    """One endpoint's planned visits, beside the visits that its rows name."""

    table: Table
    rows: Bools  # the endpoint's
    planned: Sequence[Column]
    time_unit: str | None
    codes: Mapping[str, str]  # by our name: the visit's names or numbers, from --code

    def rows_of(self, column: Column) -> Bools:
        if column.name in self.codes:
            return self._coded(column)
        names = {label for label in self._labels if self._is_of(label, column)}
        unclear = [one for one in self._labels - names if self._may_be_of(one, column, names)]
        if unclear:
            raise self._question(column, f"It may be {listing(sorted(unclear), 'or')}.")
        return self.rows & np.isin(self._cells.texts, list(names))

    @cached_property
    def _cells(self) -> Cells:
        sheet = self.table.sheet
        if found := sheet.first([*VISIT_NAMES, *VISIT_NUMBERS]):
            return found
        raise InputError(
            f"{sheet.source}: the rows of `{self.planned[0].endpoint}` need a column that names "
            "their visit, such as AVISIT."
        )

    @cached_property
    def _labels(self) -> set[str]:
        """Of the rows that --code does not account for."""
        free = self.rows.copy()
        for column in (one for one in self.planned if one.name in self.codes):
            free &= ~self._coded(column)
        return {text for text in np.array(self._cells.texts)[free].tolist() if not is_missing(text)}

    def _coded(self, column: Column) -> Bools:
        """A code is looked for among the visits' names, and else among their numbers."""
        found = np.zeros(len(self.rows), bool)
        columns = [self._cells, *self.table.sheet.columns(*VISIT_NUMBERS)]
        for wanted in filter(None, self.codes[column.name].split(",")):
            marks = ([code(text) == code(wanted) for text in cells.texts] for cells in columns)
            if (own := next((one for one in marks if (self.rows & one).any()), None)) is None:
                raise self._question(column, f"No row has {wanted}.")
            found |= self.rows & own
        return found

    def _question(self, column: Column, reason: str) -> InputError:
        return InputError(
            f"{self._cells.source}: {self._cells.header} does not show which rows are of "
            f"`{column.name}`. {reason} Name that visit, or its number, with --code "
            f"{shlex.quote(f'{column.name}=VISIT')}; if no patient has had it yet, pass --code "
            f"{column.name}=."
        )

    # What a label says

    def _is_of(self, label: str, column: Column) -> bool:
        if (plain := number(label, ".")) is not None:
            return self._numbers_are_times and plain == column.visit
        found = _time_in(label)
        return bool(found and _says_no_more(found) and self._is_at(found, column))

    def _may_be_of(self, label: str, column: Column, names: set[str]) -> bool:
        """Beside rows that are clearly of the visit, only a label that has its time is in doubt."""
        if _UNPLANNED.search(label.lower()) or any(self._is_of(label, one) for one in self.planned):
            return False
        found = _time_in(label)
        if names:
            return bool(found and self._is_at(found, column) and not _says_no_more(found))
        earlier = [one for one in self.planned if self._is_seen(one)]
        latest = max((one.visit or 0 for one in earlier), default=0)
        return not (found and self._time(found) < latest < (column.visit or 0))

    def _is_seen(self, column: Column) -> bool:
        return any(self._is_of(label, column) for label in self._labels)

    @cached_property
    def _numbers_are_times(self) -> bool:
        """Unless they may only count the visits."""
        numbers = {number(label, ".") for label in self._labels}
        times = [column.visit or 0 for column in self.planned]
        return numbers >= set(times) and times[-1] > len(numbers) + 1

    def _time(self, found: re.Match[str]) -> float:
        """In the spec's unit, if it has one."""
        unit = _UNITS[found["unit"][0]]
        return float(found["number"]) * DAYS_IN[unit] / DAYS_IN[self.time_unit or unit]

    def _is_at(self, found: re.Match[str], column: Column) -> bool:
        """Four weeks after entry is Day 28, or Day 29 where that of entry is Day 1."""
        gap = self._time(found) - (column.visit or 0)
        if found["unit"][0] == "d" and self.time_unit not in (None, "days"):
            return -0.5 < gap * DAYS_IN[self.time_unit] < 1.5
        return abs(gap) < 1e-6


def _time_in(label: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.search(label.lower()) for pattern in _TIMES)), None)


def _says_no_more(found: re.Match[str]) -> bool:
    return bool(
        _NOTHING_MORE.fullmatch(found.string[: found.start()] + found.string[found.end() :])
    )
