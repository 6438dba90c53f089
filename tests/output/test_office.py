"""The report for Word, and its tables for Excel. They are read back with the same libraries."""

import zipfile
from pathlib import Path

import docx
import openpyxl
import pytest

import phase23
from phase23.output.report.content import Bullets, Chapter, Code, Document, Section
from phase23.output.report.files import write_report
from phase23.output.report.page import html_page
from phase23.protocol.exhibits import Table
from tests.output.test_formats import Page
from tests.support import command

NAMES = ["=1+1", "@SUM(A1)", "#N/A", "100", "<w:br/>&amp;", "{ DATE }", "`reject`", "*x*"]


def texts(paragraphs, *styles):
    """With the numbers that fields hold, which python-docx leaves out."""
    found = (one for one in paragraphs if one.style.name in styles)
    return ["".join(one._p.xpath(".//w:t/text()")) for one in found]


def sheets(path):
    """By title, the rows from the header down."""
    book = openpyxl.load_workbook(path)
    return {sheet["A1"].value: list(sheet.iter_rows(min_row=3)) for sheet in book}


@pytest.fixture(scope="module")
def simon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simon")
    result = phase23.simulate("simon_two_stage", trials=500, jobs=1, out=folder)
    for form in ("html", "docx", "xlsx"):
        assert command("report", folder, "--format", form).exit_code == 0
    return result, folder


def test_word_has_the_headings_tables_and_figures_of_the_page(simon):
    page, file = Page(simon[1] / "report.html"), docx.Document(simon[1] / "report.docx")

    def of_page(*tags):
        return [text for tag, text in page.texts if tag in tags and text]

    assert texts(file.paragraphs, "Heading 1") == of_page("h2")
    captions = texts(file.paragraphs, "Caption")
    assert [one for one in captions if one.startswith("Table")] == of_page("caption")
    figures = [one for one in captions if one.startswith("Figure")]
    assert " ".join(figures) == " ".join(of_page("b"))  # with the text after each
    assert len(file.inline_shapes) == page.tags.count("svg") == len(figures)
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    assert list(filter(None, cells)) == of_page("th", "td")


def test_a_header_that_wraps_gets_a_taller_row(simon):
    sheet = openpyxl.load_workbook(simon[1] / "report.xlsx")["Table 1"]
    widest = max(
        len(one.value) / sheet.column_dimensions[one.column_letter].width for one in sheet[3]
    )
    assert widest > 2
    assert sheet.row_dimensions[3].height >= 15 * widest  # a line of 11-point text takes 15


def test_the_workbook_has_numbers_in_full_with_their_errors_apart(simon):
    header, *rows = sheets(simon[1] / "report.xlsx")["All measures of the design"]
    found = {title.value: cell.value for title, cell in zip(header, rows[0], strict=True)}
    power = simon[0].scenarios["H1"].metrics["reject"]
    assert found["Key"] == "reject"
    assert [found["H1"], found["H1: standard error"]] == pytest.approx(
        [power.value, power.se], rel=1e-14
    )


def test_users_text_stays_text(tmp_path):
    names = [*NAMES, "a\x00\x1b\ud800\uffff\u202eb", "_x0041_"]
    pieces = [
        Table(names[-2], names[:2], [[name, 1] for name in names]),
        Bullets(names),
        Code(names[-2]),
    ]
    document = Document(names[-2] * 50, "", [Chapter("", [Section("Names", pieces)])], str(NAMES))
    shown = [*NAMES, "a     b", "_x0041_"]
    for form in ("docx", "xlsx", "html"):
        write_report(document, tmp_path / f"names.{form}", form, None)
    assert "<code>" not in html_page(document)

    file = docx.Document(tmp_path / "names.docx")
    assert texts(file.paragraphs, "List Bullet") == shown
    assert [row.cells[0].text for row in file.tables[0].rows[1:]] == shown
    assert file.element.xpath("//w:fldSimple/@w:instr | //w:instrText") == ["SEQ Table \\* ARABIC"]

    column = [row[0] for row in sheets(tmp_path / "names.xlsx")["a     b"][1:]]
    assert {cell.data_type for cell in column} == {"s"}
    assert [cell.value for cell in column][:-1] == shown[:-1]
    with zipfile.ZipFile(tmp_path / "names.xlsx") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"_x005F_x0041_" in content
    assert b"<f>" not in content


@pytest.mark.parametrize("form", ["docx", "xlsx"])
def test_a_file_that_someone_else_has_saved_is_kept(tmp_path, form):
    document, path = Document("Title", "", [Chapter("", [])]), tmp_path / f"report.{form}"
    write_report(document, path, form, None)
    write_report(document, path, form, None)
    if form == "docx":
        file = docx.Document(path)
        file.core_properties.last_modified_by = "A statistician"
    else:
        file = openpyxl.load_workbook(path)
        file.properties.lastModifiedBy = "A statistician"
    file.save(path)
    edited = path.read_bytes()
    with pytest.raises(phase23.InputError, match="edited since"):
        write_report(document, path, form, None)
    assert path.read_bytes() == edited


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--out", "r.pdf"], "print the HTML"), (["--out", "r.html", "--format", "docx"], "not go")],
)
def test_an_ending_that_would_mislead_is_refused(simon, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    run = command("report", simon[1], *options)
    assert (run.exit_code, cause in run.stderr) == (2, True)
    assert not list(Path().iterdir())
