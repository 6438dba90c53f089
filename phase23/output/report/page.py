"""A document as one HTML file that needs no network."""

from functools import partial
from pathlib import Path

import jinja2
from markupsafe import Markup

from phase23.output.cells import printable, printable_lines
from phase23.output.report.content import Document, Picture, grids

PAGE_WIDTH = 114  # characters of a table that fit across a printed page


def html_page(document: Document) -> str:
    return _rendered("report.html", document)


def html_fragment(document: Document) -> str:
    """Its pieces alone, for a notebook, whose own styles then apply."""
    return _rendered("fragment.html", document)


def _rendered(template: str, document: Document) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kind": lambda piece: type(piece).__name__,
        "text": printable,
        "lines": printable_lines,
        "sentence": partial(_sentence, document),
        "grids": partial(grids, room=PAGE_WIDTH),
        "svg": _svg,
    }
    return environment.get_template(template).render(document=document)


def _sentence(document: Document, text: str) -> Markup:
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(part) if key else part for part, key in document.spans(text))


def _svg(picture: Picture, number: int) -> Markup:
    from phase23.output.report import (
        plot,
    )  # matplotlib is slow to load, and a notebook's tables need none

    return Markup(plot.inline_svg(picture, str(number)))
