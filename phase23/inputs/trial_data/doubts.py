"""Columns whose cells are each in order, but which may not mean what they are read as."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from phase23.inputs.trial_data import values
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.sheet import NO_ROW, Cells, header_key
from phase23.inputs.trial_data.values import code, is_missing
from phase23.protocol.data import MISSING_CODES, Column, Layout, TrialData

_FAR = 3  # times the range of the other values
_ENOUGH = 10  # values, to show their range


@dataclass(frozen=True)
class Doubts:
    data: TrialData
    found: Mapping[str, Cells]
    layout: Layout
    finder: Finder

    def questions(self) -> Iterator[str]:
        names = self.finder.names
        if "arm" in self.found:
            yield from self._rival_arms()
        stage = names.columns.get("stage")
        # A covariate of that name is required, or else may be empty.
        if stage and stage.optional and not stage.pending and "stage" not in names.given:
            yield from (
                self._stages_out_of_order() if "stage" in self.found else self._stage_unread()
            )
        if names.order_matters and "entry" in self.found and "entry" not in names.given:
            yield from self._start_of_something_else()
        for name, column in names.columns.items():
            if name in self.found and column.kind == "binary" and not column.optional:
                yield from self._yes_or_blank(column)
            if name in self.found and column.kind == "number":
                yield from self._change_from_baseline(name)
            if name in self.found and column.kind in ("number", "count"):
                yield from self._code_for_missing(name)

    def notes(self) -> Iterator[str]:
        names = self.finder.names
        if "lost" in self.found and names.is_guess("lost", self.found["lost"].header):
            header = shlex.quote(self.found["lost"].header)
            if marked := int((self.data.columns["lost"] == 1).sum()):
                yield (
                    f"By the column {header}, {marked:,} patient(s) have left the trial, and no "
                    f"outcome of theirs is awaited. If it means something else, pass "
                    f"--ignore {header}."
                )
        for name, column in names.columns.items():
            if column.unless_named == "skip" and name not in self.found:
                for table in self.finder.patients.holding(name)[:1]:
                    header = shlex.quote(table.sheet.columns(name)[0].header)
                    yield (
                        f"The column {header} is not read. If it is the {name} of the trial, pass "
                        f"--column {name}={header}."
                    )

    def _rival_arms(self) -> Iterator[str]:
        """TRTP and TRT01P may word the arms differently, but must group the patients alike."""
        arm, patients = self.found["arm"], self.finder.patients
        for other in filter(None, map(patients.column, self.finder.names.spellings("arm"))):
            both = set(zip(arm.texts, other.texts, strict=True))
            pairs = {(code(ours), code(theirs)) for ours, theirs in both if not is_missing(theirs)}
            labels = {ours for ours, _ in pairs}
            crossed = any(ours != theirs and theirs in labels for ours, theirs in pairs)
            if crossed or len(pairs) > len({theirs for _, theirs in pairs}):
                yield (
                    f"{other.source}: {other.header} gives some patients another arm than "
                    f"{arm.header} does. Pass --column arm=HEADER to choose."
                )

    def _stages_out_of_order(self) -> Iterator[str]:
        """A trial's stages follow one another. The stages of a disease do not."""
        data, cells = self.data, self.found["stage"]
        arm, stage, entry = data.arm, data.columns["stage"], data.columns.get("entry")
        order = np.argsort(arm, kind="stable") if entry is None else np.lexsort((stage, entry, arm))
        if ((np.diff(stage[order]) < 0) & (np.diff(arm[order]) == 0)).any():
            header = shlex.quote(cells.header)
            yield (
                f"{cells.source}: the column {header} does not follow the order of "
                f"{'the rows' if entry is None else 'entry'}. If it is the stage of the trial, "
                f"pass --column stage={header}; if it is another, such as that of the disease, "
                f"--ignore {header}."
            )

    def _stage_unread(self) -> Iterator[str]:
        """A column that looks like the trial's stages, and divides them unlike the plan."""
        cells, planned = self.finder.patients.column("stage"), self.layout.first_stage
        if cells is None or planned is None:
            return
        entry = self.data.columns.get("entry", np.zeros(len(cells.texts)))
        stages = [code(cells.texts[at]) for at in np.argsort(entry, kind="stable")]
        first = stages.count("1")
        in_order = stages == ["1"] * first + ["2"] * (len(stages) - first)
        if first and in_order and first != min(planned, len(stages)):
            header = shlex.quote(cells.header)
            yield (
                f"{cells.source}: by the column {header}, stage 1 has {first} patients, where "
                f"{planned} are planned. If it is the stage of the trial, pass --column "
                f"stage={header}; if it is that of the disease, --ignore {header}."
            )

    def _start_of_something_else(self) -> Iterator[str]:
        cells = self.found["entry"]
        if (
            header_key(cells.header) == "startdate"
            and (np.diff(self.data.columns["entry"]) < 0).any()
        ):
            header = shlex.quote(cells.header)
            yield (
                f"{cells.source}: the column {header} is not in the order of the rows. If it is "
                f"the date of entry, pass --column entry={header}; if it is the start of something "
                f"else, --ignore {header}."
            )

    def _yes_or_blank(self, column: Column) -> Iterator[str]:
        """Where nobody has a no, the blanks may be the noes."""
        cells, answers = self.found[column.name], self.data.columns[column.name]
        lost = self.data.columns.get("lost", np.zeros(len(answers))) == 1
        declared = np.array(cells.texts) == values.DECLARED_MISSING
        blank, yes = np.isnan(answers) & ~lost & ~declared, answers == 1
        if (
            column.name in self.finder.names.blanks
            or 0 in answers
            or not (blank.any() and yes.any())
        ):
            return
        entry = self.data.columns.get("entry")
        order = np.arange(len(answers)) if entry is None else entry
        latest = order[blank].min() >= order[yes].max()
        overdue = entry is not None and 0 < column.delay < entry.max() - entry[blank].min()
        as_documented = code(cells.texts[int(yes.argmax())]) == "1" and NO_ROW not in cells.lines
        if not (column.pending and as_documented and latest and not overdue):
            meaning = "pending" if column.pending else "unknown"
            yield (
                f"{cells.source}: {cells.header} says yes for {yes.sum():,} patient(s), no for "
                f"none, and nothing for {blank.sum():,}. If an empty cell or no row means no, pass "
                f"--blank {column.name}=no; if not, --blank {column.name}={meaning}."
            )

    def _change_from_baseline(self, name: str) -> Iterator[str]:
        finder, cells = self.finder, self.found[name]
        chosen = header_key(finder.names.given.get(name, "").rpartition(":")[2]) == "aval"
        column = finder.names.columns[name]
        if header_key(cells.header) != "aval" or chosen or column.visit == 0:
            return
        change = finder.beside(name, "CHG")
        if change and not all(map(is_missing, change.texts)):
            prefix = f"{finder.mapped[name]}:" if name in finder.mapped else ""
            name = column.endpoint if column.visit else name
            yield (
                f"{cells.source}: `{name}` may be AVAL, or its change from baseline. Pass "
                f"--column {name}={prefix}AVAL or --column {name}={prefix}CHG."
            )

    def _code_for_missing(self, name: str) -> Iterator[str]:
        found, cells = self.data.columns[name], self.found[name]
        suspect = np.isin(found, MISSING_CODES)
        others = found[~suspect & ~np.isnan(found)]
        if name in self.finder.names.missing or len(others) < _ENOUGH:
            return
        reach = _FAR * np.ptp(others)
        far = suspect & ((found < others.min() - reach) | (found > others.max() + reach))
        if reach and far.any():
            codes = ",".join(f"{one:g}" for one in np.unique(found[far]))
            yield (
                f"{cells.source}: in {cells.header}, {codes} lies far from the other values. If it "
                f"stands for no value, pass --missing {name}={codes}; if it is one, "
                f"--missing {name}=."
            )
