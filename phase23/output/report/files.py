"""Writing a report, and its figures' own files, without replacing anything of the user's."""

import io
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from phase23.errors import InputError
from phase23.output.committee import KIND as COMMITTEE_PAGE
from phase23.output.ownership import PAGE_MARK, checksum, content_of, refusal, text_of
from phase23.output.report import page, plot
from phase23.output.report.content import CREATOR, Document
from phase23.results.files import write_atomically

FORMATS = ("html", "docx", "xlsx")
# A user who gives one of these endings expects something that a report cannot be.
_OTHER_ENDINGS = ("pdf", "doc", "xls", "odt", "ods", "rtf", "pptx", "csv", "md", "tex", "json")
_SEAL = re.compile(r' data-checksum="\w+"')


def format_of(path: Path, asked: str | None) -> str:
    """The one asked for, or else that of the file's ending; failing both, HTML."""
    ending = path.suffix.lower().removeprefix(".")
    if asked not in (None, *FORMATS):
        raise InputError(f"--format {asked}: expected html, docx or xlsx.")
    if ending in _OTHER_ENDINGS:
        advice = " For a PDF, print the HTML or Word file." if ending == "pdf" else ""
        raise InputError(f"--out {path}: a report is .html, .docx or .xlsx.{advice}")
    if asked and ending in FORMATS and ending != asked:
        raise InputError(f"--format {asked} does not go with --out {path}.")
    return asked or (ending if ending in FORMATS else "html")


def refuse_foreign_report(path: Path, form: str) -> None:
    is_own = _is_own_page if form == "html" else _is_own_office_file
    if os.path.lexists(path) and not is_own(content_of(path)):
        raise refusal(path)


def _is_own_page(content: bytes) -> bool:
    """A committee's page is the record of a look, which no report replaces."""
    text = text_of(content)
    if not text.startswith(PAGE_MARK) or f": {COMMITTEE_PAGE.lower()}</title>" in text:
        return False
    return _sealed(_SEAL.sub("", text, count=1)) == text or not _SEAL.search(text)


def _sealed(html: str) -> str:
    """With its own checksum, by which an edit shows."""
    return html.replace(PAGE_MARK, f'{PAGE_MARK} data-checksum="{checksum(html.encode())}"', 1)


def _is_own_office_file(content: bytes) -> bool:
    """Word and Excel record who saved a file last, so one that was edited is the user's too."""
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return f"lastModifiedBy>{CREATOR}<".encode() in archive.read("docProps/core.xml")
    return False


def write_report(document: Document, path: Path, form: str, figures: Path | None) -> None:
    files = {path: _rendered(document, form)}
    for number, picture in enumerate(document.pictures(), 1):
        name = re.sub(r"[^a-z0-9]+", "_", picture.title.lower()).strip("_")[:60]
        for ending in ("pdf", "png"):
            if figures:
                target = figures / f"{number:02d}-{name}.{ending}"
                if os.path.lexists(target) and CREATOR.encode() not in content_of(target):
                    raise refusal(target)
                files[target] = plot.draw(picture, ending)
    refuse_foreign_report(path, form)
    try:
        write_atomically(files)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None


def _rendered(document: Document, form: str) -> bytes:
    """Each library is loaded only for its own format."""
    if form == "docx":
        from phase23.output.report.word import word_file

        return word_file(document)
    if form == "xlsx":
        from phase23.output.report.workbook import workbook_file

        return workbook_file(document)
    return _sealed(page.html_page(document)).encode()
