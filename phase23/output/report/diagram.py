"""Drawing the course of a trial: stages and looks down the page, and ways out to the right.

All lengths are in inches, measured from the top left corner.
"""

import re
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from phase23.output.formats import wrapped
from phase23.protocol.exhibits import Diagram, Review, Stage

WIDTH, EDGE = 6.6, 0.03
REVIEW_WIDTH, EXIT_LEFT = 3.2, 3.6
FONT_SIZE, CHARACTER, LINE = 8, 0.064, 0.14  # the last two are a character's width and height
PADDING, GAP, ARROW = 0.07, 0.05, 0.2  # within a box, between two, and between two steps
MOST_ARMS = 7  # side by side; more are abridged
MOST_LINES = 12  # in a box
FILLS = {
    "stage": "#f3f3f3",
    "arm": "#ffffff",
    "review": "#fff8d6",
    "positive": "#dcecf7",
    "negative": "#fde6d2",
    "other": "#e4f3e1",
}


def texts(diagram: Diagram) -> Iterator[str]:
    yield diagram.title
    for step in diagram.steps:
        yield step.title
        if isinstance(step, Stage):
            yield from step.arms
        else:
            yield from (step.text, *(one.text for one in step.exits))


def paint(diagram: Diagram, canvas: Figure, titled: bool) -> None:
    sheet, top = _Sheet(canvas), EDGE
    if titled:
        sheet.write(_lines(diagram.title, WIDTH), WIDTH / 2, top, bold=True)
        top += 2 * LINE
    for index, step in enumerate(diagram.steps):
        if index:
            middle = EDGE + REVIEW_WIDTH / 2
            sheet.arrow((middle, top), (middle, top + ARROW))
            top += ARROW
        top = sheet.stage(step, top) if isinstance(step, Stage) else sheet.review(step, top)
    canvas.set_size_inches(WIDTH, top + EDGE)
    sheet.axes.set(xlim=(0, WIDTH), ylim=(top + EDGE, 0))


def _lines(text: str, width: float) -> list[str]:
    text = re.sub(" ([≥≤<>]) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", text)
    lines = wrapped(text, max(int((width - 2 * PADDING) / CHARACTER), 1)).splitlines()
    return lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 1], "…"]


def _height(lines: Sequence[str]) -> float:
    return len(lines) * LINE + 2 * PADDING


class _Sheet:
    def __init__(self, canvas: Figure) -> None:
        self.axes = canvas.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def stage(self, stage: Stage, top: float) -> float:
        """Draw it from this height down, and return where it ends."""
        arms = list(stage.arms)
        if len(arms) > MOST_ARMS:
            shown = MOST_ARMS - 2
            arms[shown:-1] = [f"{len(arms) - shown - 1} more"]
        whole = WIDTH - 2 * EDGE
        width = (whole - 2 * PADDING + GAP) / len(arms) - GAP
        title, names = _lines(stage.title, whole * 0.9), [_lines(arm, width) for arm in arms]
        below, height = top + _height(title) - GAP / 2, max(map(_height, names))
        self.box(EDGE, top, whole, below + height + PADDING - top, "stage")
        self.write(title, WIDTH / 2, top + PADDING, bold=True)
        for index, lines in enumerate(names):
            left = EDGE + PADDING + index * (width + GAP)
            self.box(left, below, width, height, "arm")
            self.write(lines, left + width / 2, below + (height - len(lines) * LINE) / 2)
        return below + height + PADDING

    def review(self, review: Review, top: float) -> float:
        width = REVIEW_WIDTH if review.exits else WIDTH - 2 * EDGE
        title, text = _lines(review.title, width * 0.9), _lines(review.text, width)
        exit_width = WIDTH - EDGE - EXIT_LEFT
        exits = [(one.kind, _lines(one.text, exit_width)) for one in review.exits]
        stack = sum(_height(lines) + GAP for _, lines in exits) - GAP
        height = max(_height(title + text), stack)
        self.box(EDGE, top, width, height, "review")
        start = top + (height - len(title + text) * LINE) / 2
        self.write(title, EDGE + width / 2, start, bold=True)
        self.write(text, EDGE + width / 2, start + len(title) * LINE)
        at = top + (height - stack) / 2
        for kind, lines in exits:
            middle = at + _height(lines) / 2
            self.arrow((EDGE + width, middle), (EXIT_LEFT, middle))
            self.box(EXIT_LEFT, at, exit_width, _height(lines), kind)
            self.write(lines, EXIT_LEFT + exit_width / 2, at + PADDING)
            at += _height(lines) + GAP
        return top + height

    def box(self, left: float, top: float, width: float, height: float, kind: str) -> None:
        shape = "round,pad=0,rounding_size=0.05"
        box = FancyBboxPatch((left, top), width, height, shape, facecolor=FILLS[kind])
        box.set(edgecolor="#555555", linewidth=0.7)
        self.axes.add_artist(box)

    def write(self, lines: Sequence[str], middle: float, top: float, bold: bool = False) -> None:
        for index, line in enumerate(lines):
            baseline, weight = top + (index + 0.78) * LINE, "bold" if bold else "normal"
            self.axes.text(middle, baseline, line, ha="center", size=FONT_SIZE, weight=weight)

    def arrow(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        arrow = FancyArrowPatch(
            start, end, arrowstyle="-|>", mutation_scale=9, shrinkA=0, shrinkB=0
        )
        arrow.set(color="#333333", linewidth=0.8)
        self.axes.add_artist(arrow)
