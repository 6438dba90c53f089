"""Drawing a Figure with matplotlib, so that it reads in greyscale and to the colour-blind."""

import io
import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from phase23.output.cells import printable
from phase23.output.report import diagram, fonts
from phase23.output.report.content import CREATOR, Picture
from phase23.protocol.exhibits import (
    Bars,
    Boxes,
    Diagram,
    Figure,
    Level,
    Line,
    Mark,
    Points,
    Region,
)

CROWD = 60  # points; more are drawn small
DPI, SCREEN_DPI = 200, 110
# Okabe and Ito's colours. Series also differ in dash, marker or hatch.
COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<")
FILLS = ("#9ecae1", "#fdd0a2", "#e0e0e0", "#a1d99b", "#e7c6de", "#fff3b0")
HATCHES = ("", "///", "...", "\\\\\\", "xx", "--", "++")
_NEAR, _FAR = 4, 14  # a text's height above or below its point, in points
_SIDES = [(right, up) for up in (_NEAR, -_NEAR, _FAR, -_FAR) for right in (5, -5)]
_LEADER = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0}  # from a far text to its point
STYLE: Any = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a name such as $x$ is text
}
_METADATA: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(["Creator", "Date", "Format", "Type"]),
    "pdf": {"Creator": CREATOR, "CreationDate": None},
    "png": {"Software": CREATOR},
}


class Canvas(matplotlib.figure.Figure):
    """A matplotlib figure that a notebook shows, whether or not pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=SCREEN_DPI)
        return buffer.getvalue()


def draw(picture: Picture, form: str, titled: bool = True, name: str = "") -> bytes:
    """As svg, pdf or png. `name` keeps an SVG's identifiers apart from those of the others."""
    buffer = io.BytesIO()
    # A browser finds its own fonts for an SVG.
    with _styled(picture, name, warn=form != "svg"):
        _canvas(picture, titled).savefig(buffer, format=form, dpi=DPI, metadata=_METADATA[form])
    return buffer.getvalue()


def inline_svg(picture: Picture, name: str) -> str:
    svg = draw(picture, "svg", titled=False, name=name).decode()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg, count=2)


def canvas_of(picture: Picture) -> Canvas:
    """For the user to show, change or save."""
    with _styled(picture, "", warn=True):
        canvas = _canvas(picture, titled=True)
        canvas.draw_without_rendering()  # ticks are made now, and take the style
    return canvas


@contextmanager
def _styled(picture: Picture, name: str, warn: bool) -> Iterator[None]:
    texts = diagram.texts(picture) if isinstance(picture, Diagram) else _texts(picture)
    style = STYLE | {"svg.hashsalt": name, "font.family": fonts.families_for("".join(texts), warn)}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Attempting to set identical")
        yield


def _texts(figure: Figure) -> Iterator[str]:
    yield from (figure.title, figure.x_label, figure.y_label)
    for mark in figure.marks:
        yield from (mark.label, *getattr(mark, "texts", ()), *getattr(mark, "categories", ()))


def _canvas(picture: Picture, titled: bool) -> Canvas:
    if isinstance(picture, Figure):
        return _chart(picture, titled)
    canvas = Canvas()
    diagram.paint(picture, canvas, titled)
    return canvas


def _chart(figure: Figure, titled: bool) -> Canvas:
    rows = max(map(_rows, figure.marks), default=0)
    labels = [mark.label for mark in figure.marks if mark.label]
    height = (
        0.9 + 0.24 * rows
        if rows
        else max(3, 0.6 + 0.2 * sum(_label(one).count("\n") + 1 for one in labels))
    )
    canvas = Canvas(figsize=(diagram.WIDTH, height + 0.3 * titled), layout="constrained")
    axes = canvas.add_subplot()
    painter = _Painter(axes)
    handles = [(painter.paint(mark), mark.label) for mark in figure.marks]

    axes.set_xlabel(_label(figure.x_label, 70))
    axes.set_ylabel(_label(figure.y_label, 34))
    if titled:
        axes.set_title(_label(figure.title, 60), loc="left", fontsize=10)
    _set_scales(axes, figure)
    if named := {label: handle for handle, label in handles if label}:
        # A leading underscore would hide the entry.
        texts = [re.sub("^_", " _", _label(label)) for label in named]
        canvas.legend(named.values(), texts, loc="outside right upper", handlelength=2.8)
    painter.annotate(canvas)
    return canvas


def _rows(mark: Mark) -> int:
    """The lines of text that its labels need down the left side."""
    if isinstance(mark, Bars) and mark.horizontal:
        return 2 * len(mark.categories)
    return len(mark.categories) if isinstance(mark, Boxes) else 0


def _set_scales(axes: Axes, figure: Figure) -> None:
    for axis, log, extent in (
        (axes.xaxis, figure.log_x, figure.x_range),
        (axes.yaxis, figure.log_y, figure.y_range),
    ):
        name = "x" if axis is axes.xaxis else "y"
        if log:
            axes.set(**{f"{name}scale": "log"})
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        if extent:
            axes.set(**{f"{name}lim": extent})
    along = [np.asarray(mark.x, float) for mark in figure.marks if isinstance(mark, Line | Points)]
    if along and not figure.log_x and all((np.nan_to_num(x) % 1 == 0).all() for x in along):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _label(text: str, width: int = 24) -> str:
    return textwrap.fill(printable(text), width, max_lines=4, placeholder="...")


def _pick(choices: Sequence[Any], number: int) -> Any:
    return choices[number % len(choices)]


def _placed(note: Annotation, side: tuple[float, float]) -> Bbox:
    right, up = side
    note.set(position=side, ha="left" if right > 0 else "right", va="bottom" if up > 0 else "top")
    return note.get_window_extent()


class _Painter:
    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.drawn: Counter[type] = Counter()
        self.stacked: Any = 0
        self.texts: list[tuple[float, float, str]] = []

    def paint(self, mark: Mark) -> Any:
        """Draw one mark in the next style of its kind, and return its handle for the legend."""
        axes, number = self.axes, self.drawn[type(mark)]
        self.drawn[type(mark)] += 1
        filled = {
            "facecolor": _pick(FILLS, number),
            "hatch": _pick(HATCHES, number),
            "edgecolor": "#555555",
        }
        match mark:
            case Line(x, y, _, markers, steps):
                style = {
                    "color": _pick(COLOURS, number),
                    "linestyle": _pick(DASHES, number),
                    "linewidth": 1.4,
                }
                marker = _pick(MARKERS, number) if markers else ""
                return axes.plot(
                    x,
                    y,
                    marker=marker,
                    markersize=4,
                    drawstyle="steps-post" if steps else "default",
                    **style,
                )[0]
            case Points():
                return self._points(mark, number)
            case Region(x, y):
                return axes.fill(x, y, linewidth=0.5, alpha=0.6, zorder=0.7, **filled)[0]
            case Bars(categories, heights, horizontal=True):
                return self._horizontal_bars(categories, np.asarray(heights, float), filled)
            case Bars(categories, heights):
                return self._bars(categories, np.asarray(heights, float), filled)
            case Boxes(categories, summaries):
                return self._boxes(categories, np.asarray(summaries, float))
            case Level(y):
                return axes.axhline(
                    y, color="#555555", linewidth=0.8, linestyle=_pick(DASHES, number + 1)
                )

    def annotate(self, canvas: matplotlib.figure.Figure) -> None:
        """Put each point's text where it least meets the frame, other texts, points and lines."""
        if not self.texts:
            return
        canvas.draw_without_rendering()
        axes, frame = self.axes, self.axes.get_window_extent()
        taken = [Bbox([axes.transData.transform((x, y))] * 2).padded(4) for x, y, _ in self.texts]
        lines = [line for line in axes.lines if line.get_linestyle() != "None"]
        drawn: list[Any] = [*lines, *axes.patches]
        paths = [one.get_transform().transform_path(one.get_path()) for one in drawn]

        def clashes(note: Annotation, side: tuple[float, float]) -> tuple[int, int]:
            box = _placed(note, side)
            outside = not (frame.contains(*box.min) and frame.contains(*box.max))
            crossed = sum(path.intersects_bbox(box, filled=False) for path in paths)
            return outside + box.count_overlaps(taken), crossed

        for x, y, text in self.texts:
            note = axes.annotate(_label(text), (x, y), (0, 0), textcoords="offset points", size=8)
            note.set_in_layout(False)
            side = min(_SIDES, key=partial(clashes, note))
            taken.append(_placed(note, side))
            if abs(side[1]) > _NEAR:
                axes.annotate("", (x, y), side, textcoords="offset points", arrowprops=_LEADER)

    def _points(self, mark: Points, number: int) -> Any:
        x, y = np.atleast_1d(mark.x), np.atleast_1d(mark.y)
        self.texts += zip(x.tolist(), y.tolist(), mark.texts, strict=False)
        colour, crowd = _pick(COLOURS, number), len(x) > CROWD
        return self.axes.plot(
            x,
            y,
            linestyle="",
            marker=_pick(MARKERS, number),
            markersize=3.5 if crowd else 7 if len(x) > 1 else 11,
            markeredgewidth=0.6 if crowd else 1,
            markeredgecolor=colour if crowd else "white",
            markerfacecolor="none" if crowd and not number else colour,
            zorder=3,
        )[0]

    def _bars(self, categories: Sequence[str], heights: Any, style: dict[str, Any]) -> Any:
        places = np.arange(len(categories))
        bars = self.axes.bar(places, heights, 0.7, bottom=self.stacked, linewidth=0.5, **style)
        self.stacked = self.stacked + heights
        crowded = len(categories) * max(map(len, categories)) > 55
        self.axes.set_xticks(places, [_label(one) for one in categories], rotation=90 * crowded)
        self.axes.xaxis.grid(False)
        return bars

    def _horizontal_bars(
        self, categories: Sequence[str], lengths: Any, style: dict[str, Any]
    ) -> Any:
        places = np.arange(len(categories))
        bars = self.axes.barh(places, lengths, 0.55, linewidth=0.5, **style)
        self.axes.bar_label(bars, fmt="{:.3g}", padding=3)
        self.axes.set_yticks(places, [_label(one, 40) for one in categories])
        self.axes.margins(x=0.12)
        self.axes.set_ylim(len(places) - 0.4, -0.6)
        self.axes.yaxis.grid(False)
        return bars

    def _boxes(self, categories: Sequence[str], summaries: Any) -> Any:
        parts = ("whislo", "q1", "med", "q3", "whishi")
        drawn = self.axes.bxp(
            [dict(zip(parts, row, strict=True)) for row in summaries],
            orientation="horizontal",
            widths=0.55,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": FILLS[0], "linewidth": 0.7},
            medianprops={"color": "black", "linewidth": 1.6},
        )
        names = [textwrap.shorten(printable(one), 44, placeholder="...") for one in categories]
        self.axes.set_yticks(range(1, len(names) + 1), names)
        self.axes.invert_yaxis()
        self.axes.yaxis.grid(False)
        return drawn["boxes"][0]
