"""A document is a list of headings, paragraphs and tables. Each format writes it in its own way."""

import csv
import hashlib
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from phase23.output.cells import cells, is_numeric, printable
from phase23.protocol.exhibits import Table

WIDTH = 80
LATEX_WIDTH = 70  # characters that fit across an article in small type
LATEX_ROWS = 40  # that fit on its page; a tabular cannot break
_GAP = 2


class Heading(NamedTuple):
    text: str


Block = Heading | str | Table


def text_document(blocks: Sequence[Block]) -> str:
    return _document(
        blocks,
        lambda text: f"{wrapped(text)}\n{'=' * min(_width(text), WIDTH)}",
        wrapped,
        text_table,
    )


def markdown_document(blocks: Sequence[Block]) -> str:
    return _document(blocks, lambda text: f"# {markdown_text(text)}", markdown_text, markdown_table)


def latex_document(blocks: Sequence[Block]) -> str:
    """A fragment to \\input. It needs no package."""
    return _document(
        blocks, lambda text: f"\\section*{{{latex_text(text)}}}", latex_text, latex_table
    )


def _document(
    blocks: Sequence[Block],
    heading: Callable[[str], str],
    paragraph: Callable[[str], str],
    table: Callable[[Table], str],
) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text):
                parts.append(heading(text))
            case Table():
                parts.append(table(block))
            case _:
                parts.append(paragraph(block))
    return "\n\n".join(parts) + "\n"


def wrapped(text: str, width: int = WIDTH) -> str:
    text = printable(text)
    if text.isascii():
        return textwrap.fill(text, width, break_on_hyphens=False)
    import wcwidth  # slow to load, and seldom needed

    return "\n".join(wcwidth.wrap(text, max(width, 2), break_on_hyphens=False))


def _width(text: str) -> int:
    """In a terminal, where a Chinese character takes two places and an accent none."""
    if text.isascii():
        return len(text)
    import wcwidth

    return wcwidth.width(printable(text))


def _padded(text: str, width: int, on_left: bool) -> str:
    padding = " " * (width - _width(text))
    return padding + text if on_left else text + padding


def column_groups(widths: Sequence[int], room: int) -> list[list[int]]:
    """Columns in runs that fit the room, each led by the first column, which names the rows."""
    groups = [[0]]
    for column in range(1, len(widths)):
        if (
            len(groups[-1]) > 1
            and sum(widths[at] + _GAP for at in groups[-1]) + widths[column] > room
        ):
            groups.append([0])
        groups[-1].append(column)
    return groups


def text_table(table: Table) -> str:
    """Words wrap and wide tables go on below, so that no number is ever cut."""
    rows, headers = cells(table), [printable(name) for name in table.columns]
    numeric = [is_numeric(table, column) for column in range(len(headers))]
    widths = _text_widths(headers, rows, numeric)
    parts = []
    for group in column_groups(widths, WIDTH):
        rule = ["-" * width for width in widths]
        lines = [
            line for row in [headers, rule, *rows] for line in _lines(row, group, widths, numeric)
        ]
        parts.append("\n".join(lines))
    return "\n".join(filter(None, [wrapped(table.title), "\n\n".join(parts), wrapped(table.note)]))


def _text_widths(headers: list[str], rows: list[list[str]], numeric: list[bool]) -> list[int]:
    def fits(widths: list[int]) -> bool:
        return sum(widths) + _GAP * (len(widths) - 1) <= WIDTH

    content = [
        max((_width(row[column]) for row in rows), default=1) for column in range(len(headers))
    ]
    whole = [max(width, _width(header)) for width, header in zip(content, headers, strict=True)]
    if fits(whole):
        return whole
    words = [max(map(_width, header.split()), default=1) for header in headers]
    for most in (60, 50, 40, 32):
        widths = [
            max(width if is_number else min(width, most), min(word, most))
            for width, word, is_number in zip(content, words, numeric, strict=True)
        ]
        if fits(widths):
            break
    return widths


def _lines(row: list[str], group: list[int], widths: list[int], numeric: list[bool]) -> list[str]:
    columns = {at: wrapped(row[at], widths[at]).split("\n") for at in group}
    return [
        (" " * _GAP)
        .join(
            _padded([*lines, *[""] * (depth + 1)][depth], widths[at], numeric[at])
            for at, lines in columns.items()
        )
        .rstrip()
        for depth in range(max(map(len, columns.values())))
    ]


def markdown_text(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;")
    # An underscore inside a word, as in early_stop, is no markup.
    return re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])|^[#>]", r"\\\g<0>", text)


def markdown_table(table: Table) -> str:
    rule = ["---:" if is_numeric(table, at) else "---" for at in range(len(table.columns))]
    header, *rows = [list(map(markdown_text, row)) for row in [table.columns, *cells(table)]]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])
    title = f"**{markdown_text(table.title)}**" if table.title else ""
    return "\n\n".join(filter(None, [title, grid, markdown_text(table.note)]))


_GREEK = "alpha beta gamma delta epsilon zeta eta theta lambda mu pi rho sigma phi Delta Phi"
_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a row's \\ they would be its arguments
    | {char: f"$\\{name}$" for char, name in zip("αβγδεζηθλμπρσφΔΦ", _GREEK.split(), strict=True)}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"≤": r"$\le$", "≥": r"$\ge$", "−": "-"}
)


def latex_text(text: str) -> str:
    return printable(text).translate(_LATEX)


def latex_table(table: Table) -> str:
    rows = [[printable(name) for name in table.columns], *cells(table)]
    lengths = [max(len(row[column]) for row in rows) for column in range(len(table.columns))]
    widths = [min(length, 36) for length in lengths]
    lines = [f"\\noindent\\textbf{{{latex_text(table.title)}}}\\par\\nopagebreak"]
    for group in column_groups(widths, LATEX_WIDTH):
        layout = "".join(
            "p{16em}" if lengths[at] > widths[at] else "r" if is_numeric(table, at) else "l"
            for at in group
        )
        header, *body = [" & ".join(latex_text(row[at]) for at in group) + r" \\" for row in rows]
        for first in range(0, max(len(body), 1), LATEX_ROWS):
            lines += [f"\\noindent{{\\small\\begin{{tabular}}{{{layout}}}", r"\hline", header]
            lines += [r"\hline", *body[first : first + LATEX_ROWS], r"\hline"]
            lines.append(r"\end{tabular}}\par\smallskip")
    note = [f"\\noindent{{\\small {latex_text(table.note)}}}\\par"] if table.note else []
    return "\n".join([*lines, *note, r"\medskip"])


def file_name(name: str) -> str:
    """A name from a spec as a safe file name. A hash keeps apart those that had to change."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return name if name and safe == name else f"{safe or 'x'}-{digest[:6]}"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_inert(value) for value in row] for row in [header, *rows])
    return buffer.getvalue()


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"[=+\-@\t\r]", value) else value
