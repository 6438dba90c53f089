"""A document's tables as an Excel workbook: a sheet for each, with numbers as numbers."""

import io
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink

from phase23.output.cells import Printed, cell, printable
from phase23.output.report.content import CREATOR, Document
from phase23.protocol.exhibits import Cell, Table

HEADER_ROW = 3  # below a table's title
NARROWEST, WIDEST = 12, 60  # of a column, in characters
LINE, TALLEST = 15, 400  # of a row, in points
PADDING = 3  # characters beside a cell's text
_BOLD = Font(name="Calibri", size=11, bold=True)
_LEFT = Alignment(wrap_text=True, vertical="top", horizontal="left", indent=1)
_RIGHT = Alignment(wrap_text=True, vertical="top", horizontal="right")


class _Column(NamedTuple):
    title: str
    values: Sequence[Cell]
    decimals: Sequence[int | None]


def workbook_file(document: Document) -> bytes:
    book = Workbook()
    book.properties.title = printable(document.title)[:255]
    book.properties.creator = book.properties.lastModifiedBy = CREATOR
    tables = [
        (" ".join(filter(None, [chapter.title, section.title])), piece)
        for chapter in document.chapters
        for section in chapter.sections
        for piece in section.pieces
        if isinstance(piece, Table)
    ]
    listed = [[f"Table {n}", place, table.title] for n, (place, table) in enumerate(tables, 1)]
    contents = book.active
    contents.title = "Contents"
    _write(contents, Table(document.title, ["Sheet", "Section", "Title"], listed))
    for number, (_, table) in enumerate(tables, 1):
        _write(book.create_sheet(f"Table {number}"), table)
        link = contents.cell(HEADER_ROW + number, 1)
        link.hyperlink = Hyperlink(link.coordinate, location=f"'Table {number}'!A1")
        link.style = "Hyperlink"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _write(sheet: Any, table: Table) -> None:
    _put(sheet.cell(1, 1), table.title).font = _BOLD
    widths = [_write_column(sheet, at, column) for at, column in enumerate(_columns(table), 1)]
    if table.note:
        row = HEADER_ROW + len(table.rows) + 2
        note = table.note.replace("; standard errors in brackets", "")
        note = note.replace("A dash stands", "A cell is empty")
        _put(sheet.cell(row, 1), note).alignment = _LEFT
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
        _make_room(sheet, row, note, sum(widths))
    sheet.freeze_panes = sheet.cell(HEADER_ROW + 1, 2).coordinate
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def _write_column(sheet: Any, at: int, column: _Column) -> int:
    """Returns its width."""
    entries = [(column.title, None), *zip(column.values, column.decimals, strict=True)]
    texts = [cell(*entry) for entry in entries]
    longest = max(map(len, [*column.title.split(), *texts[1:]]), default=0)
    width = min(max(longest + PADDING, NARROWEST), WIDEST)
    sheet.column_dimensions[get_column_letter(at)].width = width
    has_numbers = any(isinstance(value, int | float) for value in column.values)
    for row, ((value, decimals), text) in enumerate(zip(entries, texts, strict=True), HEADER_ROW):
        _put(sheet.cell(row, at), value, decimals).alignment = _RIGHT if has_numbers else _LEFT
        _make_room(sheet, row, text, width)
    sheet.cell(HEADER_ROW, at).font = _BOLD
    return width


def _make_room(sheet: Any, row: int, text: str, width: int) -> None:
    """Not every program makes a row as tall as its wrapped text."""
    if (lines := len(textwrap.wrap(text, width - PADDING))) > 1:
        height = max(sheet.row_dimensions[row].height or 0, lines * LINE)
        sheet.row_dimensions[row].height = min(height, TALLEST)


def _columns(table: Table) -> Iterator[_Column]:
    """Standard errors get a column of their own."""
    for at, title in enumerate(table.columns):
        given = [row[at] for row in table.rows]
        usual = table.decimals[at] if at < len(table.decimals) else None
        decimals = [one.decimals if isinstance(one, Printed) else usual for one in given]
        values = [one.value if isinstance(one, Printed) else one for one in given]
        yield _Column(title, values, decimals)
        errors = [one.se if isinstance(one, Printed) else None for one in given]
        if any(errors):
            yield _Column(f"{title}: standard error", errors, decimals)


def _put(target: Any, value: Cell, decimals: int | None = None) -> Any:
    if isinstance(value, str):
        # Excel reads _x0041_ as A, unless its first underscore is written in the same way.
        target.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", printable(value))
        # Neither a formula nor an error code, also once the cell is edited.
        target.data_type, target.quotePrefix = "s", value.startswith(tuple("=+-@#"))
    elif value is not None and math.isfinite(value):
        target.value = value
        if decimals is not None and not isinstance(value, int):
            target.number_format = f"{0:.{decimals}f}"
    return target
