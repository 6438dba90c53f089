"""A report's content, which the HTML page, the Word document and the workbook all render."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from phase23.output.cells import cells, is_numeric, printable
from phase23.output.formats import column_groups
from phase23.protocol.exhibits import Diagram, Figure, Table

CREATOR = "phase23"  # as its files name it
WRAPPED_WIDTH = 22  # the characters to which a column of words can shrink
LONGEST_WORD = 32  # that is never broken
BOLD = 1.12  # the width of a header's characters, against the others'
KEY = r"`([\w .=-]+)`"  # sentences mark keys with backticks


class Answer(NamedTuple):
    text: str
    met: bool | None


class Bullets(NamedTuple):
    items: Sequence[str]


class Code(NamedTuple):
    text: str


Picture = Figure | Diagram
Piece = str | Table | Picture | Answer | Bullets | Code


class Section(NamedTuple):
    title: str
    pieces: Sequence[Piece]


class Chapter(NamedTuple):
    title: str  # empty for the first
    sections: Sequence[Section]


class Document(NamedTuple):
    """Renderers number its tables, and its pictures, from 1 in the order in which they come."""

    title: str
    kind: str
    chapters: Sequence[Chapter]
    users_text: str = ""  # backticks that occur in it are the user's own, and mark nothing

    def pieces(self) -> Iterator[Piece]:
        for chapter in self.chapters:
            for section in chapter.sections:
                yield from section.pieces

    def pictures(self) -> list[Picture]:
        return [piece for piece in self.pieces() if isinstance(piece, Picture)]

    def spans(self, text: str) -> Iterator[tuple[str, bool]]:
        """The parts of a sentence, and whether each is a key."""
        for index, part in enumerate(re.split(KEY, printable(text))):
            is_key = bool(index % 2)
            if is_key and f"`{part}`" in self.users_text:
                yield f"`{part}`", False
            elif part:
                yield part, is_key


def sections_of(parts: Mapping[str, Iterable[Piece | None]]) -> list[Section]:
    """By title. What is empty is left out."""
    sections = (Section(title, [one for one in pieces if one]) for title, pieces in parts.items())
    return [section for section in sections if section.pieces]


class Grid(NamedTuple):
    """As many of a table's columns as fit across a page."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    least: list[int]  # the characters that each column needs
    most: list[int]  # and those with which none of its cells would wrap


def _longest_word(texts: Iterable[str]) -> int:
    return max((len(word) for text in texts for word in text.split()), default=1)


def _even_groups(widths: Sequence[int], room: int) -> list[list[int]]:
    """As few as fit, and of like width: a last group of one column would look lost."""
    fewest = len(column_groups(widths, room))
    splits = (column_groups(widths, narrower) for narrower in range(room // 2, room + 1))
    return next(groups for groups in splits if len(groups) == fewest)


def grids(table: Table, room: int) -> Iterator[Grid]:
    """`room` is the page's width in characters."""
    header, rows = list(map(printable, table.columns)), cells(table)
    numeric = [is_numeric(table, at) for at in range(len(header))]
    least, most = [], []
    for at, title in enumerate(header):
        content = max((len(row[at]) for row in rows), default=1)
        word = min(_longest_word([title]) * BOLD, LONGEST_WORD)
        word = round(max(word, min(_longest_word(row[at] for row in rows), LONGEST_WORD)))
        least.append(max(content if numeric[at] else min(content, WRAPPED_WIDTH), word) + 1)
        most.append(max(content + 1, least[-1], min(len(title) + 1, WRAPPED_WIDTH)))
    for group in _even_groups(least, room):
        yield Grid(
            [header[at] for at in group],
            [[row[at] for at in group] for row in rows],
            [numeric[at] for at in group],
            [least[at] for at in group],
            [most[at] for at in group],
        )
