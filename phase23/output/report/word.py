"""A document as a Word file, with Word's own styles for headings, lists, tables and captions.

Text goes in through python-docx as runs, so nothing that a user wrote becomes a field or markup.
"""

import io
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from phase23.output.cells import printable, printable_lines
from phase23.output.report import plot
from phase23.output.report.content import (
    CREATOR,
    Answer,
    Bullets,
    Code,
    Document,
    Grid,
    Picture,
    Piece,
    grids,
)
from phase23.protocol.exhibits import Table

FONT = "Arial"
PAGE, MARGIN = (210, 297), 20  # A4, in millimetres
TEXT_WIDTH = PAGE[0] - 2 * MARGIN
CHARACTER, CELL_PADDING = 1.45, 2.4  # millimetres in a table
GUTTER = 2  # millimetres more between a column of numbers and one of words
STRETCH = 1.35  # of a narrow table's columns
ROOM = 122  # characters of a table that fit across the page
SHORT_TABLE = 20  # a table with fewer rows stays on one page
LONGEST_PROPERTY = 255  # characters, by the format
AFTER_NUMBER = "TableTextAfterNumber"
ANSWER_STYLES = {True: "Answer Met", False: "Answer Missed", None: "Answer"}
_FILLS = {True: "EAF3F9", False: "FDF0E6", None: "F3F3F3"}
_TABLE_STYLE = f"""
<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="ReportTable">
  <w:name w:val="Report Table"/>
  <w:basedOn w:val="TableNormal"/>
  <w:tblPr>
    <w:tblBorders>
      <w:top w:val="single" w:sz="8" w:color="333333"/>
      <w:bottom w:val="single" w:sz="8" w:color="333333"/>
      <w:insideH w:val="single" w:sz="2" w:color="CCCCCC"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="68" w:type="dxa"/><w:right w:w="68" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:rPr><w:b/></w:rPr>
    <w:tcPr>
      <w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="333333"/></w:tcBorders>
      <w:vAlign w:val="bottom"/>
    </w:tcPr>
  </w:tblStylePr>
</w:style>"""


def word_file(document: Document) -> bytes:
    writer = _Writer(document)
    file, depth = writer.file, 2 if len(document.chapters) > 1 else 1
    file.add_paragraph(printable(document.title), "Title")
    file.add_paragraph(document.kind, "Subtitle")
    for chapter in document.chapters:
        if chapter.title:
            file.add_heading(printable(chapter.title), 1).paragraph_format.page_break_before = True
        for section in chapter.sections:
            file.add_heading(section.title, depth if chapter.title else 1)
            for piece in section.pieces:
                writer.add(piece)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _blank_file(title: str) -> Any:
    file = docx.Document()
    about = file.core_properties
    about.title, about.comments = printable(title)[:LONGEST_PROPERTY], ""
    about.author = about.last_modified_by = CREATOR
    about.created = about.modified = datetime.now(UTC)
    (page,) = file.sections
    page.page_width, page.page_height = map(Mm, PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(MARGIN)
    page.footer.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(page.footer.paragraphs[0], "PAGE", 1)
    _set_styles(file.styles)
    return file


def _set_styles(styles: Any) -> None:
    def style(name: str, size: float, before: float, after: float) -> Any:
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        found, spacing = styles[name], styles[name].paragraph_format
        found.font.size = Pt(size)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
        return found

    for met, name in ANSWER_STYLES.items():
        answer = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        answer.base_style, answer.font.bold = styles["Normal"], True
        shading = _element("w:shd", val="clear", color="auto", fill=_FILLS[met])
        answer.element.get_or_add_pPr().append(shading)
    style("Normal", 10, 6, 6).font.name = FONT
    for name, size in (("Title", 20), ("Subtitle", 11), ("Heading 1", 14), ("Heading 2", 12)):
        heading = style(name, size, 16 * name.startswith("Heading"), 5)
        heading.element.rPr.rFonts.attrib.clear()  # the theme's font would win
        heading.font.name = FONT
    style("Caption", 9, 10, 3).font.color.rgb = RGBColor(0, 0, 0)
    style("Picture", 10, 14, 0)
    style("Note", 8.5, 3, 8)
    style("Code", 8, 6, 6).font.name = "Courier New"
    style("Table Text", 8, 1.5, 1.5)
    style("Table Text After Number", 8, 1.5, 1.5).paragraph_format.left_indent = Mm(GUTTER)
    style("Table Number", 8, 1.5, 1.5).paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    bullets = styles["List Bullet"].element.pPr
    for tight in bullets.findall(qn("w:contextualSpacing")):
        bullets.remove(tight)
    style("List Bullet", 10, 0, 3)
    styles.add_style("Key", WD_STYLE_TYPE.CHARACTER).font.name = "Courier New"
    styles.element.append(parse_xml(_TABLE_STYLE))


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})


def _add_field(paragraph: Paragraph, instruction: str, value: int) -> None:
    """Word keeps such a number up to date, and can refer to it."""
    field = _element("w:fldSimple", instr=instruction)
    field.append(paragraph.add_run(str(value))._r)
    paragraph._p.append(field)


def _styles(grid: Grid) -> list[str]:
    """Of each column. Words that start where numbers end would read as one cell with them."""
    return [
        "TableNumber" if numeric else AFTER_NUMBER if follows_number else "TableText"
        for follows_number, numeric in pairwise([False, *grid.numeric])
    ]


def _widths(grid: Grid) -> list[float]:
    """In millimetres. Each column gets what it needs, and what is left goes where cells wrap."""
    spare = [CELL_PADDING + GUTTER * (style == AFTER_NUMBER) for style in _styles(grid)]
    least, most = (
        [CHARACTER * n + more for n, more in zip(each, spare, strict=True)]
        for each in (grid.least, grid.most)
    )
    if sum(least) >= TEXT_WIDTH:
        return [width * TEXT_WIDTH / sum(least) for width in least]
    if sum(most) <= TEXT_WIDTH:
        return [width * min(TEXT_WIDTH / sum(most), STRETCH) for width in most]
    share = (TEXT_WIDTH - sum(least)) / (sum(most) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, most, strict=True)]


class _Writer:
    def __init__(self, document: Document) -> None:
        self.document, self.file = document, _blank_file(document.title)
        self.numbers: Counter[str] = Counter()

    def add(self, piece: Piece) -> None:
        match piece:
            case str():
                self._sentence(piece, "Normal")
            case Answer(text, met):
                self._sentence(text, ANSWER_STYLES[met])
            case Bullets(items):
                for item in items:
                    self._sentence(item, "List Bullet")
            case Code(text):
                self.file.add_paragraph(printable_lines(text).rstrip(), "Code")
            case Table():
                self._table(piece)
            case _:
                self._picture(piece)

    def _sentence(self, text: str, style: str) -> None:
        paragraph = self.file.add_paragraph(style=style)
        paragraph.paragraph_format.keep_with_next = text.endswith(":") or None
        for part, is_key in self.document.spans(text):
            paragraph.add_run(part, "Key" if is_key else None)

    def _caption(self, kind: str, title: str) -> Paragraph:
        self.numbers[kind] += 1
        caption = self.file.add_paragraph(f"{kind} ", "Caption")
        _add_field(caption, f"SEQ {kind} \\* ARABIC", self.numbers[kind])
        caption.add_run(f". {printable(title)}")
        return caption

    def _picture(self, picture: Picture) -> None:
        paragraph = self.file.add_paragraph(style="Picture")
        paragraph.paragraph_format.keep_with_next = True
        image = io.BytesIO(plot.draw(picture, "png", titled=False))
        shape = paragraph.add_run().add_picture(image)
        tallest = Mm(PAGE[1] - 2 * MARGIN - 25)  # with room for the caption
        if shape.height > tallest:
            shape.width, shape.height = shape.width * tallest // shape.height, tallest
        shape._inline.attrib.update({"distL": "0", "distR": "0"})  # else LibreOffice indents it
        shape._inline.docPr.set("descr", printable(picture.title))
        caption = self._caption("Figure", f"{picture.title}.")
        caption.paragraph_format.keep_together = True
        for part, _ in self.document.spans(f" {picture.caption}".rstrip()):
            caption.add_run(part).bold = False

    def _table(self, table: Table) -> None:
        self._caption("Table", table.title).paragraph_format.keep_with_next = True
        parts = list(grids(table, ROOM))
        for number, grid in enumerate(parts, 1):
            if number > 1:  # without a paragraph between them, Word would join two tables
                self._sentence(f"Table {self.numbers['Table']}, continued:", "Note")
            self._grid(grid, has_note=bool(table.note) and number == len(parts))
        if table.note:
            self._sentence(table.note, "Note")

    def _grid(self, grid: Grid, has_note: bool) -> None:
        table = self.file.add_table(0, len(grid.header), "Report Table")
        table.autofit = False
        for column, width in zip(table.columns, _widths(grid), strict=True):
            column.width = Mm(width)
        styles = _styles(grid)
        for index, texts in enumerate([grid.header, *grid.rows]):
            row = table.add_row()
            marks = ["w:cantSplit", *(["w:tblHeader"] if index == 0 else [])]
            row._tr.get_or_add_trPr().extend(map(_element, marks))
            stays = has_note if index == len(grid.rows) else len(grid.rows) < SHORT_TABLE
            _fill(row, texts, styles, keep_with_next=stays or index == 0)


def _fill(row: Any, texts: Sequence[str], styles: Sequence[str], keep_with_next: bool) -> None:
    for cell, text, style in zip(row.cells, texts, styles, strict=True):
        (paragraph,) = cell.paragraphs
        paragraph._p.style = style  # by its identifier: a look-up by name is slow
        paragraph.add_run(text)
        if keep_with_next:
            paragraph.paragraph_format.keep_with_next = True
