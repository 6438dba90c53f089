"""Finding each column's cells: in a wide file, or in ADaM's rows for each PARAMCD."""

import shlex
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import rows
from phase23.inputs.trial_data.headers import OF_PARAMETER, Names, event_date, last_contact
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.sheet import Cells, Sheet, header_key
from phase23.inputs.trial_data.values import code, is_missing
from phase23.stats.arrays import Ints

_OF_PARAMETER = set(map(header_key, OF_PARAMETER))


class Finder:
    """Every column that it gives has one cell for each patient, in the same order."""

    def __init__(
        self,
        sheet: Sheet,
        names: Names,
        options: FileOptions,
        remarks: Remarks,
        unread: Collection[str] = (),
    ) -> None:
        """`unread` lists those of our names that are not looked for."""
        self.names, self.remarks = names, remarks
        self._ignored = {*map(names.ours, options.ignore), *unread}
        self.sheet = rows.select(self._without_ignored(sheet, options), options.where, remarks)
        self.mapped: dict[str, Sheet] = {}  # by our name: the rows of its PARAMCD
        self._patients: Ints | None = None  # of each row, where a patient has several
        self.lines = self.sheet.lines

        ids, parameters = self.cells("id"), self.sheet.column("PARAMCD")
        parameters = parameters and _spelled_alike(parameters)
        mapped = self._mapping(parameters) if parameters else {}
        if parameters and mapped:
            self._spread(parameters, mapped, ids)
        elif ids:
            rows.refuse_repeats(rows.patient_numbers(ids, self.sheet, remarks), ids, self.sheet)
        elif "id" in names.given:
            raise self.lacking(["id"])
        rows.check_population(self.sheet, options.where, remarks)

    def cells(self, name: str) -> Cells | None:
        """The column for one of our names. A note says so where its header is another."""
        if name in self._ignored or self._is_skipped(name):
            return None
        if name in self.mapped:
            return self._of_parameter(name)
        cells = self.sheet.first(self.names.spellings(name))
        if cells is None or (self.mapped and header_key(cells.header) in _OF_PARAMETER):
            return None
        if name not in ("id", *self.names.given) and header_key(cells.header) != header_key(name):
            self.remarks.notes.append(f"The column {cells.header} is read for `{name}`.")
        return self.by_patient(cells)

    def beside(self, name: str, *headers: str) -> Cells | None:
        """What ADaM says in the same row as the value of `name`, such as its unit."""
        if name in self.mapped:
            return self.mapped[name].first(headers)
        return None if self.mapped else self.sheet.first(headers)

    def by_patient(self, cells: Cells) -> Cells:
        """Such a column as the arm must agree among a patient's rows, where it is filled."""
        if self._patients is None:
            return cells
        chosen = [-1] * len(self.lines)
        for row, (patient, text) in enumerate(
            zip(self._patients.tolist(), cells.texts, strict=True)
        ):
            if is_missing(text):
                continue
            if chosen[patient] < 0:
                chosen[patient] = row
            elif text != cells.texts[chosen[patient]]:
                other = chosen[patient]
                raise cells.refuse_at(
                    [row], f"row {cells.lines[other]} has {cells.texts[other]} for this patient."
                )
        found = np.array(chosen)
        return cells.take(found, np.where(found < 0, self.lines, cells.lines[found]))

    def lacking(self, names: list[str]) -> InputError:
        wanted = listing(f"'{self.names.given.get(name, name)}'" for name in names)
        message = (
            f"{self.sheet.source}: there is no column {wanted}. The headers are "
            f"{self.sheet.header_list()}. --column {names[0]}=HEADER names the one to use."
        )
        if self.mapped:
            message += f" --column {names[0]}=CODE takes it from the rows of a PARAMCD."
        for time in [one for one in self.names.times if {one.name, one.event} & {*names}][:1]:
            message += (
                f" For dates of the event and of the last contact, pass --column "
                f"{event_date(time)}=HEADER and --column {last_contact(time)}=HEADER."
            )
        return InputError(message)

    def _is_skipped(self, name: str) -> bool:
        """Whether the column needs --column to be read. A note says so if the file has one."""
        column = self.names.columns.get(name)
        if column is None or column.unless_named != "skip" or name in self.names.given:
            return False
        for cells in self.sheet.columns(name)[:1]:
            self.remarks.notes.append(
                f"The column {cells.header} is not read. If it is the {name} of the trial, pass "
                f"--column {name}={shlex.quote(cells.header)}."
            )
        return True

    def _without_ignored(self, sheet: Sheet, options: FileOptions) -> Sheet:
        keys = set(map(header_key, options.ignore))
        named = [*self.names.given.values(), *options.strata, *(one for one, _ in options.where)]
        for header in options.ignore:
            if header_key(header) in map(header_key, named):
                raise InputError(f"--ignore {header}: another option reads this column.")
            if header_key(header) not in map(header_key, sheet.headers):
                ours = self.names.ours(header)
                if ours is None or not sheet.first(self.names.spellings(ours)):
                    raise sheet.no_such_column("--ignore", header)
        return replace(
            sheet,
            headers=[one for one in sheet.headers if header_key(one) not in keys],
            held=[one for one in sheet.held if header_key(one.header) not in keys],
        )

    def _mapping(self, parameters: Cells) -> dict[str, str]:
        """The PARAMCD of each of our names: by --column, or else by the endpoint's name."""
        counts = Counter(parameters.texts)
        codes = {header_key(text): text for text in counts}
        events = {column.event for column in self.names.times}
        mapped = {}
        for name, column in self.names.columns.items():
            parameter, header = self._parameter_and_header(name)
            wanted = header_key(parameter or column.endpoint or name)
            wide = not header and self.sheet.column(parameter or name)
            if wanted in codes and name not in {"entry", *events, *self._ignored} and not wide:
                mapped[name] = codes[wanted]
        if not mapped and len(counts) > 1:
            first, commonest = next(iter(self.names.columns)), counts.most_common(1)[0][0]
            raise parameters.refuse_at(
                [next(at for at, text in enumerate(parameters.texts) if text != commonest)],
                f"there are several endpoints: {listing(counts)}. Keep one, as with --where "
                f"{shlex.quote(f'PARAMCD={commonest}')}, or name each, as with --column "
                f"{shlex.quote(f'{first}={commonest}')}.",
            )
        named = {column.endpoint for column in self.names.columns.values()} - {""}
        if not mapped and named:
            self.remarks.warnings.append(
                f"PARAMCD is {parameters.texts[0]}, which is not the name of an endpoint in the "
                f"spec ({listing(sorted(named))}). Check that these are the right rows."
            )
        return mapped

    def _parameter_and_header(self, name: str) -> tuple[str, str]:
        """From --column NAME=CODE, NAME=CODE:HEADER, or NAME=CHG and the like."""
        given = self.names.given.get(name, "")
        if header_key(given) in _OF_PARAMETER:
            return "", given
        parameter, _, header = given.partition(":")
        return (given, "") if self.sheet.column(given) else (parameter, header)

    def _spread(self, parameters: Cells, mapped: dict[str, str], ids: Cells | None) -> None:
        """Give each mapped name its PARAMCD's rows. A patient with none has empty cells there."""
        sheet, codes = self.sheet, np.array(parameters.texts, object)
        if ids is None and len(set(parameters.texts)) > 1:
            raise self.lacking(["id"])
        if ids is None:
            ids = replace(parameters, texts=list(map(str, sheet.lines)))
        if empty := {text for text in set(ids.texts) if is_missing(text)}:
            raise ids.refuse(empty, "with several rows for a patient, each needs the id.")
        patients = rows.patient_numbers(ids, sheet, self.remarks)
        _, first = np.unique(patients, return_index=True)
        self.lines, used = sheet.lines[first], np.zeros(len(codes), bool)
        for name, parameter in mapped.items():
            own = np.flatnonzero(codes == parameter)
            rows.refuse_repeats(patients[own], ids.take(own), sheet.take(own))
            place = np.full(len(first), -1)
            place[patients[own]], used[own] = own, True
            column = self.names.columns[name]
            if len(own) < len(first) and not column.pending:
                reason = f"this patient has no row with PARAMCD {parameter}."
                raise ids.refuse_at(first[place < 0], reason)
            view = sheet.take(place, np.where(place < 0, self.lines, sheet.lines[place]))
            self.mapped |= dict.fromkeys([name, *[column.event] * (column.kind == "time")], view)
            self.remarks.notes.append(f"The rows with PARAMCD {parameter} are read for `{name}`.")
        for parameter, count in Counter(codes[~used]).items():
            self.remarks.left_out[f"PARAMCD {parameter} is no endpoint of the design"] = count
        # Other endpoints' rows say nothing, except of a patient who is in no other.
        telling = np.flatnonzero(used | ~np.isin(patients, patients[used]))
        self.sheet, self._patients = sheet.take(telling), patients[telling]

    def _of_parameter(self, name: str) -> Cells | None:
        view, column = self.mapped[name], self.names.columns[name]
        if name in (time.event for time in self.names.times):
            given = self.names.given.get(name)
            return view.first([given] if given else ["CNSR", *self.names.spellings(name)])
        if header := self._parameter_and_header(name)[1]:
            return view.column(header)
        order = ["AVALC", "AVAL"] if column.kind == "category" else ["AVAL", "AVALC"]
        found = list(filter(None, map(view.column, order)))
        filled = (cells for cells in found if not all(map(is_missing, cells.texts)))
        return next(filled, found[0] if found else None)


def _spelled_alike(parameters: Cells) -> Cells:
    """`os` and `OS` are one endpoint."""
    first: dict[str, str] = {}
    alike = {text: first.setdefault(code(text), text) for text in dict.fromkeys(parameters.texts)}
    if empty := set(filter(is_missing, alike)):
        raise parameters.refuse(empty, "every row needs its endpoint.")
    return replace(parameters, texts=[alike[text] for text in parameters.texts])
