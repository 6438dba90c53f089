"""Tables and figures as plain data. A design says what to show, and `output` decides how."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

Cell = str | int | float | None  # None prints as a dash


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]  # the first cell names its row
    decimals: Sequence[int | None] = ()  # by column; None, or none given, is 4 significant digits
    note: str = ""


class Line(NamedTuple):
    x: ArrayLike
    y: ArrayLike  # NaN leaves a gap
    label: str = ""
    markers: bool = False
    steps: bool = False


class Points(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    texts: Sequence[str] = ()  # one beside each point


class Region(NamedTuple):
    """A filled polygon."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""


class Bars(NamedTuple):
    """One series of a stacked bar chart."""

    categories: Sequence[str]
    heights: ArrayLike
    label: str = ""
    horizontal: bool = False  # for long categories; such bars are not stacked


class Boxes(NamedTuple):
    """Box plots, one above the other."""

    categories: Sequence[str]
    summaries: ArrayLike  # for each: least, lower quartile, median, upper quartile, most
    label: str = ""


class Level(NamedTuple):
    """A horizontal line, such as a cutoff."""

    y: float
    label: str = ""


Mark = Line | Points | Region | Bars | Boxes | Level


@dataclass(frozen=True)
class Figure:
    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    caption: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    log_y: bool = False
    log_x: bool = False


class Stage(NamedTuple):
    """A stretch of a trial, with the arms that are open in it."""

    title: str
    arms: Sequence[str]


class Exit(NamedTuple):
    """A way out of a trial's main path."""

    kind: Literal["positive", "negative", "other"]
    text: str


class Review(NamedTuple):
    """One look, or several that follow the same rules."""

    title: str
    text: str = ""  # when it falls, and what goes on from it
    exits: Sequence[Exit] = ()


@dataclass(frozen=True)
class Diagram:
    """The course of a trial, from top to bottom."""

    steps: Sequence[Stage | Review]
    title: str = "The course of the trial"
    caption: str = ""
