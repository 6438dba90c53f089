"""From sections to the HTML file, and to the figures' own files."""

import re
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from phase23.engine.files import write_atomically
from phase23.errors import InputError
from phase23.output.cells import cells, is_numeric
from phase23.output.folder import OWN_PAGE, refuse_foreign_file
from phase23.output.formats import column_groups
from phase23.output.report import plot
from phase23.output.report.sections import Section, comparison_section, study_sections
from phase23.output.report.study import Study
from phase23.protocol.exhibits import Figure, Table

PAGE_WIDTH = 120  # characters of a table that fit across a printed page
WRAPPED_WIDTH = 22  # what a column of words can shrink to


def write_report(studies: Sequence[Study], path: Path, figures: Path | None) -> None:
    if len(studies) > len(string.ascii_uppercase):
        raise InputError(f"A report compares at most {len(string.ascii_uppercase)} results.")
    refuse_foreign_file(path, OWN_PAGE)
    chapters: list[tuple[str, list[Section]]] = [("", study_sections(studies[0]))]
    title = studies[0].result.name
    if len(studies) > 1:
        labels = string.ascii_uppercase[: len(studies)]
        chapters = [("", [comparison_section(studies, labels)])]
        chapters += [
            (f"{label}. {one.result.name}", study_sections(one))
            for label, one in zip(labels, studies, strict=True)
        ]
        title = f"A comparison of {len(studies)} results"

    files = {path: html_page(title, chapters, "Simulation report").encode(errors="replace")}
    pieces = (piece for _, sections in chapters for section in sections for piece in section.pieces)
    for number, figure in enumerate((one for one in pieces if isinstance(one, Figure)), 1):
        for form in ("pdf", "png") if figures else ():
            assert figures is not None
            target = figures / f"{number:02d}-{_slug(figure.title)}.{form}"
            refuse_foreign_file(target, f"(?s).*{plot.CREATOR}", whole=True)
            files[target] = plot.draw(figure, form, str(number))
    try:
        write_atomically(files)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None


def _slug(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")[:60]


def html_page(title: str, chapters: Sequence[tuple[str, list[Section]]], kind: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda piece: type(piece).__name__
    environment.filters["code"] = _with_code
    environment.filters["grids"] = _grids
    environment.filters["svg"] = lambda figure, number: Markup(plot.inline_svg(figure, str(number)))
    return environment.get_template("report.html").render(title=title, chapters=chapters, kind=kind)


def _with_code(text: str) -> Markup:
    """Sentences mark keys and metrics with backticks."""
    return Markup(re.sub(r"`([\w .=-]+)`", r"<code>\1</code>", str(escape(text))))


def _grids(table: Table) -> list[dict[str, Any]]:
    """The table in as many parts as it takes to fit the page."""
    rows = cells(table)
    numeric = [is_numeric(table, at) for at in range(len(table.columns))]
    widths = []
    for at, header in enumerate(table.columns):
        content = max((len(row[at]) for row in rows), default=1)
        word = min(max(map(len, header.split()), default=1), WRAPPED_WIDTH)
        widths.append(max(content if numeric[at] else min(content, WRAPPED_WIDTH), word) + 1)
    return [
        {
            "header": [(table.columns[at], numeric[at]) for at in group],
            "rows": [[(row[at], numeric[at]) for at in group] for row in rows],
        }
        for group in column_groups(widths, PAGE_WIDTH)
    ]
