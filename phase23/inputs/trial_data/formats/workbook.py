"""Excel workbooks. A formula gives the value that Excel last saved: nothing is ever run."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from phase23.errors import InputError
from phase23.inputs.text import between_commas, listing, nearest, same_name
from phase23.inputs.trial_data.formats.delimited import title_note, without_gaps
from phase23.inputs.trial_data.sheet import TITLE_LINES, ReadingOptions, Row, Sheet, sheet_of_rows

MAX_MEGABYTES = 100  # of its tables, unpacked: some two million cells
MAX_SHEETS = 200
LAST_ROW = 2**20  # of a worksheet
_BOOK = re.compile(r"xl/workbook\d*\.xml")
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_CALCULATE_ON_LOAD = re.compile(rb"fullCalcOnLoad=.(1|true)")
_STORED_ZERO = (0, time(), timedelta())  # as a number, a date and a duration
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


class _Page(NamedTuple):
    worksheet: Any
    titles: list[list[str]]  # the rows above the header
    headers: list[str]


class _Formulas(NamedTuple):
    present: bool
    due: bool  # the workbook asks Excel to calculate them when it is opened


def read(path: Path, source: str, request: ReadingOptions) -> list[Sheet]:
    formulas, sheets = _inspect(path, source), []
    with _opened(path, formulas=False) as book:
        pages = _choose_pages(book, source, request)
        for page in pages:
            title = page.worksheet.title
            own_source = source if len(pages) == 1 else f"{source}, sheet {title}"
            sheet = _read_page(page, own_source, request)
            if formulas.present:
                _refuse_unsaved_formulas(path, page, sheet, request, formulas.due)
            notes = [f"The sheet {title} is read."] if len(book.worksheets) > 1 else []
            notes += title_note(sum(map(any, page.titles)))
            sheets.append(replace(sheet, notes=notes, title=title))
    return sheets


def check_names(given: str, sheets: Sequence[Sheet]) -> None:
    """Each sheet that --sheet names must have been found in one of the workbooks."""
    titles = [sheet.title for sheet in sheets if sheet.title is not None]
    if not titles:
        raise InputError(f"--sheet {given}: {sheets[0].source} is not a workbook.")
    for name in _names(given, titles):
        if same_name(name, titles) is None:
            raise InputError(f"--sheet {name}: there is no such sheet.")


def _names(given: str, titles: Iterable[str]) -> list[str]:
    return [given] if same_name(given, titles) else between_commas(given)


def _read_page(page: _Page, source: str, request: ReadingOptions) -> Sheet:
    header_line, places = len(page.titles) + 1, request.places(page.headers)
    durations: set[int] = set()  # the places of the columns that are formatted as such

    def watched(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            durations.update(at for at in places if isinstance(cells[at], timedelta))
            yield line, cells

    rows = watched(_rows(page.worksheet, header_line, len(page.headers), source))
    if len(page.headers) == 1:
        rows = without_gaps(rows, header_line, source)
    sheet = sheet_of_rows(source, page.headers, rows, places, request.text)
    columns = zip(places, sheet.held, strict=True)
    return replace(sheet, held=[one.in_days() if at in durations else one for at, one in columns])


def _inspect(path: Path, source: str) -> _Formulas:
    """Refuse what is no workbook or too large, before any parsing."""
    with zipfile.ZipFile(path) as archive:
        parts = [one for one in archive.infolist() if not one.filename.startswith("xl/media/")]
        if not any(_BOOK.fullmatch(part.filename) for part in parts):
            raise InputError(
                f"{source}: the file is a zip archive, but no Excel workbook (xlsx). "
                "Unpack it, or save it as xlsx or CSV."
            )
        megabytes = sum(part.file_size for part in parts) / 2**20
        if megabytes > MAX_MEGABYTES:
            raise InputError(
                f"{source}: the workbook unpacks to {megabytes:,.0f} MB, and the limit is "
                f"{MAX_MEGABYTES} MB. Save the sheet with the patients as CSV."
            )
        present = due = False
        for part in parts:
            with archive.open(part) as file:
                content = file.read(part.file_size)
            # Entities could expand without bound, and Excel writes none.
            if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in content:
                raise ValueError("it declares XML entities")
            if content.count(b"</row>") > LAST_ROW:
                raise InputError(f"{source}: a sheet has more rows than the limit of {LAST_ROW:,}.")
            present |= "worksheets/" in part.filename and bool(_FORMULA.search(content))
            if _BOOK.fullmatch(part.filename):
                due = bool(_CALCULATE_ON_LOAD.search(content))
                if _STRICT in content:
                    raise InputError(
                        f"{source}: the workbook is in Strict Open XML. Save it as an ordinary "
                        "Excel workbook (xlsx), or as CSV."
                    )
    return _Formulas(present, due)


@contextmanager
def _opened(path: Path, formulas: bool) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(
            file, read_only=True, data_only=not formulas, keep_links=False
        )
        with closing(book):
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
            yield book


def _choose_pages(book: Any, source: str, request: ReadingOptions) -> list[_Page]:
    """Those that --sheet names, or else the visible ones whose headers hold the expected names."""
    pages = {page.title: page for page in book.worksheets}
    if request.sheet is None:
        pages = {name: page for name, page in pages.items() if page.sheet_state == "visible"}
    else:
        names = [same_name(name, pages) for name in _names(request.sheet, pages)]
        if not any(names):
            raise InputError(f"--sheet {request.sheet}: {nearest(request.sheet, pages)}")
        pages = {name: pages[name] for name in names if name}
    if len(pages) > MAX_SHEETS:
        raise InputError(f"{source}: there are over {MAX_SHEETS} sheets. Pass --sheet NAME.")
    tops, best = {}, {}
    for name, page in pages.items():
        rows = islice(page.iter_rows(values_only=True), TITLE_LINES)
        tops[name] = [list(map(request.text, row)) for row in rows]
        scores = [
            (request.matches(row), sum(map(bool, row)), -number)
            for number, row in enumerate(tops[name])
            if any(row)
        ]
        if scores:
            best[name] = max(scores)
    if not best:
        raise InputError(f"{source}: the workbook is empty.")
    enough = 0 if request.sheet else min(max(score[0] for score in best.values()), 2)
    chosen = {}
    for name, (matches, _, above) in best.items():
        if matches >= enough:
            *titles, headers = tops[name][: 1 - above]
            while not headers[-1]:
                headers.pop()
            chosen[name] = _Page(pages[name], titles, headers)
    doubtful = len(chosen) > 1 and request.sheet is None
    if doubtful and not request.joinable([page.headers for page in chosen.values()]):
        raise InputError(
            f"{source}: the sheets {listing(chosen)} could each hold the patients. "
            "Pass --sheet NAME, or --sheet NAME,NAME to join several by patient."
        )
    return list(chosen.values())


def _rows(page: Any, header_line: int, width: int, source: str) -> Iterator[Row]:
    rows = page.iter_rows(min_row=header_line + 1, max_col=width, values_only=True)
    for line, cells in enumerate(rows, header_line + 1):
        if line > LAST_ROW:
            raise InputError(f"{source}: the workbook is damaged: it has rows past Excel's last.")
        if cells.count(None) < width and any(str(c).strip() for c in cells if c is not None):
            yield line, cells


def _refuse_unsaved_formulas(
    path: Path, page: _Page, sheet: Sheet, request: ReadingOptions, due: bool
) -> None:
    """A program other than Excel saves a formula with no value, or with 0 until it is opened."""
    area = {"min_row": len(page.titles) + 2, "max_col": len(page.headers)}
    places = request.places(page.headers)
    zeros: dict[int, int] = {}  # by a column's place: its first row with a formula that gives 0
    calculated = set()

    def unsaved(row: int, at: int) -> InputError:
        return InputError(
            f"{sheet.source}, row {row}, column {page.headers[at]}: the formula has no saved "
            "value, and formulas are not run. Open the workbook in Excel and save it."
        )

    with _opened(path, formulas=True) as book:
        formulas = book[page.worksheet.title].iter_rows(**area)
        for saved, written in zip(page.worksheet.iter_rows(**area), formulas, strict=True):
            for at in (at for at in places if written[at].data_type == "f"):
                # A formula that gives empty text is saved with the type of text.
                if saved[at].value is None and saved[at].data_type == "n":
                    raise unsaved(written[at].row, at)
                if saved[at].value in _STORED_ZERO:
                    zeros.setdefault(at, written[at].row)
                else:
                    calculated.add(at)
    for at, row in zeros.items():
        if due and at not in calculated:
            raise unsaved(row, at)
