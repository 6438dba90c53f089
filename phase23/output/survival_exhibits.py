"""Kaplan-Meier curves and hazards by period, of one trial's data."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phase23.protocol.data import Column, TrialData
from phase23.protocol.exhibits import Cell, Figure, Level, Line, Table
from phase23.stats.arrays import Bools, Floats
from phase23.stats.kaplan_meier import kaplan_meier, period_borders

MOST_STEPS = 1000  # of a curve; a page can show no more


class _Arm(NamedTuple):
    label: str
    time: Floats
    event: Bools


def survival_exhibits(
    data: TrialData, column: Column, unit: str | None, starts: Sequence[float] | None = None
) -> Iterator[Figure | Table]:
    """`starts` are the periods of a design's own table of hazards, which needs no second."""
    time, event = data.columns[column.name], data.columns[column.event] == 1
    arms = [
        _Arm(_name(arm, label), time[own], event[own])
        for arm, label in enumerate(data.labels)
        if (own := data.arm == arm).any()
    ]
    end = float(time.max())
    if not end:
        return
    of = f": {column.endpoint}" if column.endpoint else ""
    axis = f"Time since entry ({unit})" if unit else "Time since entry"
    yield Figure(
        f"Kaplan-Meier curves{of}",
        axis,
        "Share without an event",
        [*map(_curve, arms), Level(0.5)],
        "Each curve ends at its arm's longest follow-up.",
        x_range=(0, 1.02 * end),
        y_range=(0, 1.02),
    )
    yield _at_risk(arms, end, of)
    if event.any():
        borders = starts or period_borders(time[event], len(arms))
        inner = [one for one in borders if 0 < one < end]
        figure, table = _hazards(arms, [0, *inner, end], of, axis, unit)
        yield from [figure] if starts else [figure, table]


def _name(arm: int, label: str) -> str:
    """A bare number would say little in a legend."""
    return label if label != str(arm) else f"Arm {arm}" if arm else "Control"


def _curve(arm: _Arm) -> Line:
    curve = kaplan_meier(arm.time, arm.event)
    steps = len(curve.time)
    shown = np.linspace(0, steps - 1, min(steps, MOST_STEPS)).round().astype(int)
    survival = [1, *curve.survival[shown]]
    times = [0, *curve.time[shown], arm.time.max()]
    return Line(times, [*survival, survival[-1]], arm.label, steps=True)


def _at_risk(arms: list[_Arm], end: float, of: str) -> Table:
    power = 10.0 ** math.floor(math.log10(end / 8))
    step = next(power * factor for factor in (1, 2, 5, 10) if end / (power * factor) <= 8)
    times = [float(f"{step * number:.6g}") for number in range(int(end / step) + 1)]
    rows: list[list[Cell]] = [
        [arm.label, *(int((arm.time >= time).sum()) for time in times)] for arm in arms
    ]
    return Table(f"Patients at risk{of}", ["Time", *(f"{time:g}" for time in times)], rows)


def _hazards(
    arms: list[_Arm], borders: list[float], of: str, axis: str, unit: str | None
) -> Iterator[Figure | Table]:
    periods = list(pairwise(borders))
    rows: list[list[Cell]] = []
    lines, highest = [], 0.0
    for arm in arms:
        # An event on a border belongs to the period that it ends.
        period = np.searchsorted(borders[1:-1], arm.time[arm.event])
        events = np.bincount(period, minlength=len(periods))
        exposure = np.array([(arm.time.clip(start, stop) - start).sum() for start, stop in periods])
        hazard = events / np.where(exposure > 0, exposure, np.nan)
        highest = max(highest, np.nan_to_num(hazard).max())
        lines.append(Line(np.ravel(periods), np.repeat(hazard, 2), arm.label))
        cells = [
            f"{rate:.3g} ({count})" if time else None
            for rate, count, time in zip(hazard, events, exposure, strict=True)
        ]
        rows.append([arm.label, *cells])
    per = f"patient-{unit[:-1]}" if unit else "unit of time at risk"
    yield Figure(
        f"Hazards by period{of}",
        axis,
        f"Events per {per}",
        lines,
        "Where hazards are proportional, the lines keep the same ratio.",
        x_range=(0, 1.02 * borders[-1]),
        y_range=(0, 1.1 * highest or 1),
    )
    names = [f"{start:.3g} to {stop:.4g}" for start, stop in periods]
    note = f"Events per {per}, with their number in brackets. Each period has about as many."
    yield Table(f"Hazards and events{of}", ["Arm", *names], rows, note=note)
