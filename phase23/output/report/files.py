"""Writing a report, and its figures' own files, without replacing anything of the user's."""

import logging
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from phase23.engine.files import write_atomically
from phase23.errors import InputError
from phase23.output.folder import OWN_PAGE, refuse_foreign_file
from phase23.output.report import page, plot
from phase23.output.report.content import CREATOR, Document

FORMATS = ("html", "docx", "xlsx")
# A user who gives one of these endings expects something that a report cannot be.
_OTHER_ENDINGS = ("pdf", "doc", "xls", "odt", "ods", "rtf", "pptx", "csv", "md", "tex", "json")

log = logging.getLogger("phase23")


def format_of(path: Path, asked: str | None) -> str:
    """The one asked for, or else that of the file's ending; failing both, HTML."""
    ending = path.suffix.lower().removeprefix(".")
    if asked not in (None, *FORMATS):
        raise InputError(f"--format {asked}: expected html, docx or xlsx.")
    if asked and ending in FORMATS and ending != asked:
        raise InputError(f"--format {asked} does not go with --out {path}.")
    form = asked or (ending if ending in FORMATS else "html")
    if ending in _OTHER_ENDINGS:
        advice = " For a PDF, print the HTML or Word file." * (ending == "pdf")
        log.warning(
            "%s is written as %s, whatever its name: a report is .html, .docx or .xlsx.%s",
            path,
            form,
            advice,
        )
    return form


def refuse_foreign_report(path: Path, form: str) -> None:
    """Word and Excel record who saved a file last, so one that was edited is the user's too."""
    if form == "html" or not os.path.lexists(path):
        refuse_foreign_file(path, OWN_PAGE)
        return
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if f"lastModifiedBy>{CREATOR}<".encode() in archive.read("docProps/core.xml"):
            return
    raise InputError(
        f"{path} was not written by phase23, or has been edited since, and will not be replaced. "
        "Choose another --out."
    )


def write_report(document: Document, path: Path, form: str, figures: Path | None) -> None:
    files = {path: _rendered(document, form)}
    for number, picture in enumerate(document.pictures(), 1):
        name = re.sub(r"[^a-z0-9]+", "_", picture.title.lower()).strip("_")[:60]
        for ending in ("pdf", "png"):
            if figures:
                target = figures / f"{number:02d}-{name}.{ending}"
                refuse_foreign_file(target, f"(?s).*{CREATOR}", whole=True)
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
    return page.html_page(document).encode()
