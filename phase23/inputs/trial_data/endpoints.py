"""Finding each column's cells: in a wide file, or in ADaM's rows for each PARAMCD."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import answers, rows, units, values, visits
from phase23.inputs.trial_data.headers import OF_PARAMETER, Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.patients import Table, all_headers, join
from phase23.inputs.trial_data.sheet import NO_ROW, Cells, Sheet, header_key
from phase23.inputs.trial_data.values import code, is_missing
from phase23.protocol.data import Column
from phase23.stats.arrays import Bools

_OF_PARAMETER = set(map(header_key, OF_PARAMETER))


class Finder:
    """Every column that it gives has one cell for each patient, in the same order."""

    def __init__(
        self,
        sheets: Sequence[Sheet],
        names: Names,
        options: FileOptions,
        remarks: Remarks,
        time_unit: str | None,
        unread: Collection[str] = (),
    ) -> None:
        """`unread` lists those of our names that are not looked for."""
        self.names, self.remarks, self._time_unit = names, remarks, time_unit
        self._ignored = {*names.ignored, *unread}
        everyone = join(rows.without_ignored(sheets, names, options), names, remarks)
        self.patients = rows.select(everyone, options.where, names, remarks)
        self._rows_of: dict[str, Sheet] = {}  # by our name: the row in which each patient has it
        self.mapped = self._mapping(options)  # by our name: its PARAMCD

        # Other endpoints' and visits' rows say nothing, except of a patient who is in no other.
        used = [(table, self._assign_rows(table)) for table in self.patients.tables]
        seen = np.concatenate([table.patients[own] for table, own in used])
        self.patients = self.patients.keep(
            [own | ~np.isin(table.patients, seen) for table, own in used]
        )
        rows.check_flags(
            self.patients, [one.take(own) for one, own in used], options.where, remarks
        )

    def cells(self, name: str) -> Cells | None:
        """The column for one of our names. A note says so where its header is another."""
        column = self.names.columns.get(name)
        skipped = column and column.unless_named == "skip" and name not in self.names.given
        if name in self._ignored or skipped:
            return None
        if name in self.mapped:
            cells = self._of_parameter(name)
        elif column and column.visit and self.names.of_all_visits(name):
            cells = self._of_visit(name)
        else:
            cells = self._by_header(name)
        return cells and values.without_declared(cells, self.names.missing.get(name))

    def beside(self, name: str, *headers: str) -> Cells | None:
        """What ADaM says in the same row as the value of `name`, such as its unit."""
        if name in self._rows_of:
            return self._rows_of[name].first(headers)
        if self.mapped:
            return None
        tables = [table.take(table.at_visit) for table in self.patients.tables]
        own = [one for one in tables if one.sheet.columns(*self.names.spellings(name))]
        found = (self.patients.column(header, own or tables) for header in headers)
        return next(filter(None, found), None)

    def stated_units(
        self, name: str, cells: Cells, time_unit: str | None, asked: str | None
    ) -> dict[str, str | None]:
        """Of a column of times, by each thing in the file that shows it."""
        shown, is_adam = {}, header_key(cells.header) == "aval"
        if time_unit:  # a spec without one can only be in the file's own
            shown = {"its header": units.stated_unit(cells.header)}
            shown["its label"] = units.stated_unit(cells.label)
            if is_adam and (parameter := self.beside(name, "PARAM")):
                shown["PARAM"] = units.stated_unit(next(filter(None, parameter.texts), ""))
        if is_adam and (column := self.beside(name, "AVALU")):
            shown["AVALU"] = units.unit_in_column(column, asked)
        return shown

    def lacking(self, names: list[str]) -> InputError:
        sheets = self.patients.sheets
        wanted = listing(f"'{self.names.given.get(name, name)}'" for name in names)
        headers = listing((header[:40] for header in all_headers(sheets)), most=30)
        message = (
            f"{listing(sheet.source for sheet in sheets)}: there is no column {wanted}. "
            f"The headers are {headers}. --column {names[0]}=HEADER names the one to use."
        )
        if self.mapped:
            message += f" --column {names[0]}=CODE takes it from the rows of a PARAMCD."
        if (column := self.names.columns.get(names[0])) and column.visit:
            message += (
                f" With a row for each visit, named in AVISIT or `visit`, --column "
                f"{column.endpoint}=HEADER names the values."
            )
        for time in [one for one in self.names.times if {one.name, one.event} & {*names}][:1]:
            message += (
                f" For dates of the event and of the last contact, pass --column "
                f"{event_date(time)}=HEADER and --column {last_contact(time)}=HEADER."
            )
        return InputError(message)

    def _by_header(self, name: str) -> Cells | None:
        column, tables = self.names.columns.get(name), self.patients.tables
        is_outcome = column is not None and column.pending
        headers = [
            header
            for header in self.names.spellings(name)
            if self.patients.holding(header)
            if not (self.mapped and header_key(header) in _OF_PARAMETER)
        ]
        if not headers:
            return None
        if is_outcome:
            tables = [table.take(table.at_visit) for table in tables]
        found = filter(None, (self.patients.column(header, tables) for header in headers))
        if name in self._rows_of:
            cells = self._rows_of[name].first(headers)
        elif headers == ["AVAL", "AVALC"]:
            cells = self._number_or_text(name, list(found))
        else:
            cells = next(found)
            if name in ("arm", "entry") and NO_ROW in cells.lines:  # as ADSL's TRT01P, not TRTP
                cells = next((one for one in found if NO_ROW not in one.lines), cells)
        if cells and name not in self.names.given and header_key(cells.header) != header_key(name):
            self.remarks.notes.append(f"The column {cells.header} is read for `{name}`.")
        return cells

    def _of_visit(self, name: str) -> Cells | None:
        """In the visit's rows, or else under the visit's own header."""
        if name in self._rows_of:
            return self._rows_of[name].first(self.names.of_all_visits(name))
        return None if name in self.names.given else self._by_header(name)

    def _of_parameter(self, name: str) -> Cells | None:
        view = self._rows_of[name]
        if name in (time.event for time in self.names.times):
            given = self.names.given.get(name)
            return view.first([given] if given else ["CNSR", *self.names.spellings(name)])
        if header := "BASE" if self._is_base(name) else self._parameter_and_header(name)[1]:
            return view.column(header)
        return self._number_or_text(name, list(filter(None, map(view.column, ["AVAL", "AVALC"]))))

    def _number_or_text(self, name: str, found: list[Cells]) -> Cells | None:
        """Of AVAL and AVALC, the one that has the outcome as the design or --code gives it."""
        column = self.names.columns[name]
        kind = column.kind
        if kind == "category" and column.ordinal:
            known = values.level_codes(column.levels).keys()
            named = (one for one in found[::-1] if answers.codes_in(one) & known)
            found = [*named, *found]
        elif kind in ("category", "binary"):
            fitting = [one for one in found if answers.fits(one, self.names.coding(name))]
            found = [*fitting, *found[::-1]] if kind == "binary" else found[::-1]
        filled = (cells for cells in found if not all(map(is_missing, cells.texts)))
        return next(filled, found[0] if found else None)

    def _mapping(self, options: FileOptions) -> dict[str, str]:
        """By --column, or else by the endpoint's name, which PARAMCD or PARAM may have."""
        sheets = [sheet for sheet in self.patients.sheets if sheet.column("PARAMCD")]
        codes: dict[str, str] = {}
        for sheet in sheets:
            parameters = _parameters(sheet)
            for titles in sheet.columns("PARAM"):
                for title, parameter in set(zip(titles.texts, parameters.texts, strict=True)):
                    codes.setdefault(header_key(re.sub(r"\(.*\)", "", title)), parameter)
            codes |= {header_key(text): text for text in set(parameters.texts)}
        events = {column.event for column in self.names.times}
        mapped = {}
        for name, column in self.names.columns.items():
            parameter, header = self._parameter_and_header(name)
            wanted = header_key(parameter or column.endpoint or name)
            wide = not header and self.patients.holding(parameter or name)
            if wanted in codes and name not in {"entry", *events, *self._ignored} and not wide:
                mapped[name] = codes[wanted]
        scores = {one for name, one in mapped.items() if self.names.columns[name].kind == "number"}
        if len(scores) == 1 and any(sheet.column("BASE") for sheet in sheets):
            mapped |= dict.fromkeys(filter(self._is_base, self.names.columns), *scores)
        for time in self.names.times:
            if time.name in mapped:
                mapped[time.event] = mapped[time.name]
        if not mapped:
            chosen = any(header_key(header) == "paramcd" for header, _ in options.where)
            for sheet in sheets:
                self._check_sole_parameter(_parameters(sheet), chosen)
        return mapped

    def _is_base(self, name: str) -> bool:
        """Whether it is a baseline that stands in ADaM's column for that."""
        header = self.names.given.get(name, name).rpartition(":")[2]
        return self.names.columns[name].visit == 0 and header_key(header) == "base"

    def _check_sole_parameter(self, parameters: Cells, chosen: bool) -> None:
        """Rows that are read as they stand, though no endpoint has their PARAMCD for its name."""
        counts = Counter(parameters.texts)
        if not counts:
            return
        columns, commonest = self.names.columns, counts.most_common(1)[0][0]
        named = {
            one.endpoint: name for name, one in columns.items() if one.visit or one.endpoint == name
        }
        first = next(iter(named or columns))
        naming = f"--column {shlex.quote(f'{first}={commonest}')}"
        if len(counts) > 1:
            raise parameters.refuse_at(
                [next(at for at, text in enumerate(parameters.texts) if text != commonest)],
                f"there are several endpoints: {listing(counts)}. Keep one, as with --where "
                f"{shlex.quote(f'PARAMCD={commonest}')}, or name each, as with {naming}.",
            )
        unfound = [
            endpoint
            for endpoint, name in named.items()
            if name not in self.names.given
            if not self.patients.holding(name)
        ]
        if unfound and not chosen:
            raise InputError(
                f"{parameters.source}: PARAMCD is {commonest}, which is not the name of an "
                f"endpoint in the spec ({listing(named)}). If these are the right rows, say whose, "
                f"as with --column {shlex.quote(f'{unfound[0]}={commonest}')}."
            )

    def _parameter_and_header(self, name: str) -> tuple[str, str]:
        """From --column NAME=CODE, NAME=CODE:HEADER, or NAME=CHG and the like."""
        given = self.names.given.get(name, "")
        if header_key(given) in _OF_PARAMETER:
            return "", given
        parameter, _, header = given.partition(":")
        return (given, "") if self.patients.holding(given) else (parameter, header)

    def _assign_rows(self, table: Table) -> Bools:
        """Give our names their rows in this table, and say which rows are used."""
        if self.mapped and table.sheet.column("PARAMCD"):
            return self._assign_parameters(table)
        if series := [one for one in self.names.series if self._is_by_visit(one, table)]:
            return self._assign_series(series, table)
        at_visit = table.take(table.at_visit)
        if len(self.patients.tables) == 1:
            at_visit.refuse_repeats()
        elif listed := self.names.listed_in(table.sheet):
            for name in listed:
                self._assign_occurrences(name, at_visit)
        else:
            at_visit.refuse_repeats("If the file lists adverse events, pass --blank NAME=no.")
        return table.at_visit

    def _is_by_visit(self, endpoint: str, table: Table) -> bool:
        first = self.names.series[endpoint][0].name
        is_wide = first in self.mapped or self.patients.holding(first)
        has_values = table.sheet.first(self.names.of_all_visits(first))
        return bool(has_values and visits.has_visits(table) and not is_wide)

    def _assign_series(self, endpoints: Sequence[str], table: Table) -> Bools:
        """A baseline that is read from the column of their values has its own rows."""
        if table.id_header is None:
            raise self.lacking(["id"])
        used = np.zeros(len(table.patients), bool)
        for endpoint in endpoints:
            used |= self._assign_visits(endpoint, table, table.at_visit)
            scores = self.cells(self.names.series[endpoint][0].name)
            for name, column in self.names.columns.items():
                given = header_key(self.names.given.get(name, ""))
                if column.visit == 0 and scores and given == header_key(scores.header):
                    self._assign(name, table, visits.baseline_rows(table, np.ones_like(used)))
        return used

    def _assign_visits(self, endpoint: str, table: Table, own: Bools) -> Bools:
        planned, used = self.names.series[endpoint], np.zeros_like(own)
        schedule = visits.Schedule(table, own, planned, self._time_unit, self.names.codes)
        for column in planned:
            its_rows = schedule.rows_of(column)
            if (used & its_rows).any():
                raise InputError(f"--code gives `{column.name}` the rows of an earlier visit.")
            self._assign(column.name, table, its_rows)
            used |= its_rows
        if others := int((own & ~used).sum()):
            self.remarks.left_out[f"not of a planned visit of `{endpoint}`"] = others
        return used

    def _assign(self, name: str, table: Table, own: Bools) -> None:
        its_rows = table.take(own)
        if self.names.columns[name].kind == "times":
            self._rows_of[name] = self.patients.all_rows_of_each(its_rows)
        else:
            its_rows.refuse_repeats()
            self._rows_of[name] = self.patients.one_row_each(its_rows)

    def _assign_parameters(self, table: Table) -> Bools:
        """A patient with no row of an endpoint's PARAMCD has empty cells there."""
        parameters = _parameters(table.sheet)
        ids = table.sheet.column(table.id_header) if table.id_header else None
        if ids is None and len(set(parameters.texts)) > 1:
            raise self.lacking(["id"])
        if ids and (empty := set(filter(is_missing, set(ids.texts)))):
            raise ids.refuse(empty, "with several rows for a patient, each needs the id.")
        codes = np.array([code(text) for text in parameters.texts], object)
        named, used = np.zeros((2, len(codes)), bool)
        for name, parameter in self.mapped.items():
            column, own = self.names.columns[name], codes == code(parameter)
            if not own.any() or (column.visit and column != self.names.series[column.endpoint][0]):
                continue
            if name in self._rows_of:
                raise InputError(
                    f"{self._rows_of[name].source} and {parameters.source} both have rows with "
                    f"PARAMCD {parameter}. Give one of them."
                )
            named |= own
            used |= self._assign_parameter(column, table, own)
            if name not in (time.event for time in self.names.times):
                self._check_complete(name, parameter)
                whose = column.endpoint if column.visit else name
                self.remarks.notes.append(
                    f"The rows with PARAMCD {parameter} are read for `{whose}`."
                )
        for parameter, count in Counter(
            np.array(parameters.texts)[~named & table.at_visit]
        ).items():
            self.remarks.left_out[f"PARAMCD {parameter} is no endpoint of the design"] = count
        return used

    def _assign_parameter(self, column: Column, table: Table, own: Bools) -> Bools:
        """Gives the rows of outcomes among them, to which the analysis flags apply."""
        if column.visit:
            if len({self.mapped.get(one.name) for one in self.names.series[column.endpoint]}) > 1:
                raise InputError(
                    f"Name one PARAMCD for all visits: --column {column.endpoint}=CODE."
                )
            return self._assign_visits(column.endpoint, table, own & table.at_visit)
        if column.visit is None:
            self._assign(column.name, table, own & table.at_visit)
            return own & table.at_visit
        if base := self._is_base(column.name) and table.sheet.column("BASE"):
            self._assign(column.name, table, visits.first_filled(table, own, base))
        else:
            self._assign(column.name, table, visits.baseline_rows(table, own))
        return np.zeros_like(own)

    def _check_complete(self, name: str, parameter: str) -> None:
        column, (parameters,) = self.names.columns[name], self._rows_of[name].columns("PARAMCD")
        if column.kind == "time" and NO_ROW in parameters.lines:
            absent = np.flatnonzero(parameters.lines == NO_ROW)
            raise parameters.refuse_at(absent, f"every patient needs a row with {parameter}.")

    def _assign_occurrences(self, name: str, table: Table) -> None:
        """A patient may have several adverse events, and has the outcome if any of them counts."""
        cells = table.sheet.first(self.names.spellings(name))
        if cells is None or len(self.patients.holding(cells.header)) > 1:
            return
        if self.names.columns[name].kind == "times":
            self._rows_of[name] = self.patients.all_rows_of_each(table)
            return
        cells = values.without_declared(cells, self.names.missing.get(name))
        answer = answers.flags(cells, self.names.coding(name), Remarks())
        worst_first = np.argsort(-np.nan_to_num(answer, nan=0.5), kind="stable")
        _, first = np.unique(table.patients[worst_first], return_index=True)
        telling = np.isin(np.arange(len(answer)), worst_first[first])
        self._rows_of[name] = self.patients.one_row_each(table.take(telling))


def _parameters(sheet: Sheet) -> Cells:
    """`os` and `OS` are one endpoint."""
    parameters = sheet.columns("PARAMCD")[0]
    first: dict[str, str] = {}
    alike = {text: first.setdefault(code(text), text) for text in dict.fromkeys(parameters.texts)}
    if empty := set(filter(is_missing, alike)):
        raise parameters.refuse(empty, "every row needs its endpoint.")
    return replace(parameters, texts=[alike[text] for text in parameters.texts])
