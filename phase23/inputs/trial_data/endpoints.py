"""Finding each column's cells: in a wide file, or in ADaM's rows for each PARAMCD."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import answers, rows, values
from phase23.inputs.trial_data.headers import OF_PARAMETER, Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.patients import Table, all_headers, join, no_such_column
from phase23.inputs.trial_data.sheet import NO_ROW, Cells, Sheet, header_key
from phase23.inputs.trial_data.values import code, is_missing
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
        unread: Collection[str] = (),
    ) -> None:
        """`unread` lists those of our names that are not looked for."""
        self.names, self.remarks = names, remarks
        self._ignored = {*names.ignored, *unread}
        everyone = join(_without_ignored(sheets, names, options), names, remarks)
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
        cells = self._of_parameter(name) if name in self.mapped else self._by_header(name)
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

    def _of_parameter(self, name: str) -> Cells | None:
        view = self._rows_of[name]
        if name in (time.event for time in self.names.times):
            given = self.names.given.get(name)
            return view.first([given] if given else ["CNSR", *self.names.spellings(name)])
        if header := self._parameter_and_header(name)[1]:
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
        for time in self.names.times:
            if time.name in mapped:
                mapped[time.event] = mapped[time.name]
        if not mapped:
            chosen = any(header_key(header) == "paramcd" for header, _ in options.where)
            for sheet in sheets:
                self._check_sole_parameter(_parameters(sheet), chosen)
        return mapped

    def _check_sole_parameter(self, parameters: Cells, chosen: bool) -> None:
        """Rows that are read as they stand, though no endpoint has their PARAMCD for its name."""
        counts = Counter(parameters.texts)
        if not counts:
            return
        first, commonest = next(iter(self.names.columns)), counts.most_common(1)[0][0]
        naming = f"--column {shlex.quote(f'{first}={commonest}')}"
        if len(counts) > 1:
            raise parameters.refuse_at(
                [next(at for at, text in enumerate(parameters.texts) if text != commonest)],
                f"there are several endpoints: {listing(counts)}. Keep one, as with --where "
                f"{shlex.quote(f'PARAMCD={commonest}')}, or name each, as with {naming}.",
            )
        named = [name for name, one in self.names.columns.items() if one.endpoint == name]
        unfound = [
            name
            for name in named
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
        at_visit = table.take(table.at_visit)
        if len(self.patients.tables) == 1:
            at_visit.refuse_repeats()
        elif listed := self.names.listed_in(table.sheet):
            for name in listed:
                self._assign_occurrences(name, at_visit)
        else:
            at_visit.refuse_repeats("If the file lists adverse events, pass --blank NAME=no.")
        return table.at_visit

    def _assign_parameters(self, table: Table) -> Bools:
        """A patient with no row of an endpoint's PARAMCD has empty cells there."""
        parameters = _parameters(table.sheet)
        ids = table.sheet.column(table.id_header) if table.id_header else None
        if ids is None and len(set(parameters.texts)) > 1:
            raise self.lacking(["id"])
        if ids and (empty := set(filter(is_missing, set(ids.texts)))):
            raise ids.refuse(empty, "with several rows for a patient, each needs the id.")
        codes = np.array([code(text) for text in parameters.texts], object)
        used = np.zeros(len(codes), bool)
        for name, parameter in self.mapped.items():
            if not (own := codes == code(parameter)).any():
                continue
            if name in self._rows_of:
                raise InputError(
                    f"{self._rows_of[name].source} and {parameters.source} both have rows with "
                    f"PARAMCD {parameter}. Give one of them."
                )
            used |= own
            its_rows = table.take(own & table.at_visit)
            its_rows.refuse_repeats()
            self._rows_of[name] = self.patients.one_row_each(its_rows)
            if name not in (time.event for time in self.names.times):
                self._check_complete(name, parameter)
                self.remarks.notes.append(
                    f"The rows with PARAMCD {parameter} are read for `{name}`."
                )
        for parameter, count in Counter(np.array(parameters.texts)[~used & table.at_visit]).items():
            self.remarks.left_out[f"PARAMCD {parameter} is no endpoint of the design"] = count
        return used & table.at_visit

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
        cells = values.without_declared(cells, self.names.missing.get(name))
        answer = answers.flags(cells, self.names.coding(name), Remarks())
        worst_first = np.argsort(-np.nan_to_num(answer, nan=0.5), kind="stable")
        _, first = np.unique(table.patients[worst_first], return_index=True)
        telling = np.isin(np.arange(len(answer)), worst_first[first])
        self._rows_of[name] = self.patients.one_row_each(table.take(telling))


def _without_ignored(sheets: Sequence[Sheet], names: Names, options: FileOptions) -> list[Sheet]:
    keys = set(map(header_key, options.ignore))
    named = [*names.given.values(), *options.strata, *(one for one, _ in options.where)]
    headers = set(map(header_key, all_headers(sheets)))
    for header in options.ignore:
        if header_key(header) in map(header_key, named):
            raise InputError(f"--ignore {header}: another option reads this column.")
        ours = names.ours(header)
        if headers.isdisjoint(map(header_key, [header, *(names.spellings(ours) if ours else ())])):
            raise no_such_column(sheets, "--ignore", header)
    for header in options.unlabelled:
        if header_key(header) not in headers:
            raise no_such_column(sheets, "--unlabelled", header)
    return [
        replace(
            sheet,
            headers=[one for one in sheet.headers if header_key(one) not in keys],
            held=[one for one in sheet.held if header_key(one.header) not in keys],
        )
        for sheet in sheets
    ]


def _parameters(sheet: Sheet) -> Cells:
    """`os` and `OS` are one endpoint."""
    parameters = sheet.columns("PARAMCD")[0]
    first: dict[str, str] = {}
    alike = {text: first.setdefault(code(text), text) for text in dict.fromkeys(parameters.texts)}
    if empty := set(filter(is_missing, alike)):
        raise parameters.refuse(empty, "every row needs its endpoint.")
    return replace(parameters, texts=[alike[text] for text in parameters.texts])
