"""Excel workbooks. A formula gives the value that Excel last saved: nothing is ever run."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from phase23.errors import InputError
from phase23.inputs.text import listing, nearest, same_name
from phase23.inputs.trial_data.formats.delimited import title_note, without_gaps
from phase23.inputs.trial_data.sheet import TITLE_LINES, ReadingOptions, Row, Sheet, sheet_of_rows

MAX_MEGABYTES = 100  # of its tables, unpacked: some two million cells
MAX_SHEETS = 200
LAST_ROW = 2**20  # of a worksheet
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def read(path: Path, source: str, request: ReadingOptions) -> Sheet:
    has_formulas = _inspect(path, source)
    with _opened(path, formulas=False) as book:
        page, titles, headers = _choose_page(book, source, request)
        rows = _rows(page, len(titles) + 1, len(headers), source)
        if len(headers) == 1:
            rows = without_gaps(rows, len(titles) + 1, source)
        places = request.places(headers)
        sheet = sheet_of_rows(source, headers, rows, places, request.text)
        notes = [f"The sheet {page.title} is read."] * (len(book.worksheets) > 1)
        if has_formulas:
            _refuse_unsaved_formulas(path, page, len(titles) + 1, sheet, places)
    return replace(sheet, notes=notes + title_note(sum(map(any, titles))))


def _inspect(path: Path, source: str) -> bool:
    """Refuse what is no workbook or too large, before any parsing. Says if it has formulas."""
    with zipfile.ZipFile(path) as archive:
        parts = [one for one in archive.infolist() if not one.filename.startswith("xl/media/")]
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", part.filename) for part in parts):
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
        has_formulas = False
        for part in parts:
            with archive.open(part) as file:
                content = file.read(part.file_size)
            # Entities could expand without bound, and Excel writes none.
            if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in content:
                raise ValueError("it declares XML entities")
            if content.count(b"</row>") > LAST_ROW:
                raise InputError(f"{source}: a sheet has more rows than the limit of {LAST_ROW:,}.")
            has_formulas |= "worksheets/" in part.filename and bool(_FORMULA.search(content))
    return has_formulas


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


def _choose_page(
    book: Any, source: str, request: ReadingOptions
) -> tuple[Any, list[list[str]], list[str]]:
    """The sheet whose header holds the expected names, its title rows, and that header."""
    pages = {page.title: page for page in book.worksheets}
    if request.sheet is not None:
        name = same_name(request.sheet, pages)
        if name is None:
            raise InputError(f"--sheet {request.sheet}: {nearest(request.sheet, pages)}")
        pages = {name: pages[name]}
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
    enough = min(max(score[0] for score in best.values()), 2)
    name, *rivals = [name for name, score in best.items() if score[0] >= enough]
    if rivals:
        raise InputError(
            f"{source}: the sheets {listing([name, *rivals])} could each hold the patients. "
            "Pass --sheet NAME."
        )
    *titles, headers = tops[name][: 1 - best[name][2]]
    while not headers[-1]:
        headers.pop()
    return pages[name], titles, headers


def _rows(page: Any, header_line: int, width: int, source: str) -> Iterator[Row]:
    rows = page.iter_rows(min_row=header_line + 1, max_col=width, values_only=True)
    for line, cells in enumerate(rows, header_line + 1):
        if line > LAST_ROW:
            raise InputError(f"{source}: the workbook is damaged: it has rows past Excel's last.")
        if cells.count(None) < width and any(str(c).strip() for c in cells if c is not None):
            yield line, cells


def _refuse_unsaved_formulas(
    path: Path, page: Any, header_line: int, sheet: Sheet, places: list[int]
) -> None:
    """A program other than Excel may save a formula without its value, which looks like a gap."""
    area = {"min_row": header_line + 1, "max_col": len(sheet.headers)}
    with _opened(path, formulas=True) as book:
        pairs = zip(page.iter_rows(**area), book[page.title].iter_rows(**area), strict=True)
        for saved, written in pairs:
            for at in places:
                # A formula that gives empty text is saved with the type of text.
                empty = saved[at].value is None and saved[at].data_type == "n"
                if empty and written[at].data_type == "f":
                    raise InputError(
                        f"{sheet.source}, row {written[at].row}, column {sheet.headers[at]}: the "
                        "formula has no saved value, and formulas are not run. Open the workbook "
                        "in Excel and save it."
                    )
