"""What the outcomes and readings known at a cut say about each dose, for many trials at once."""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.dose_ranging.numerics.readings import (
    ROUNDING,
    PairSums,
    Regressions,
    regressions,
)
from phase23.designs.dose_ranging.plan import MIN_DF, Settings
from phase23.stats.arrays import Floats, Ints
from phase23.stats.ties import TIME_TOLERANCE

_OUTCOMES, _WEIGHT, _TOTAL, _COMING = range(4)


class Enrolled(NamedTuple):
    """By trial first. Only the first `size` patients, in order of entry, are read."""

    entry: Floats
    dose: Ints  # 0 is placebo
    values: Floats  # by reading and patient, with the outcome last; NaN if never obtained
    size: int


class DoseTotals(NamedTuple):
    """By trial, and then by dose."""

    outcomes: Floats
    weight: Floats  # the outcomes, and the fractions of one that readings stand in for
    total: Floats  # the weighted sum of their values
    coming: Floats  # the weight that will be added when the pending outcomes are in
    lines: Regressions
    sigma: Floats  # 0 if there are too few outcomes to fit the model


def gather(settings: Settings, enrolled: Enrolled, cut: Floats, now: Floats) -> DoseTotals:
    """Of the values that fall due by `cut`. An outcome that was due by `now` is not waited for."""
    trials, readings, doses = len(cut), len(settings.times) - 1, len(settings.points)
    sums, sigma = np.zeros((4, trials, doses)), np.zeros(trials)
    cut, now = (date + TIME_TOLERANCE * np.abs(date) for date in (cut, now))
    _outcomes(*enrolled, settings.times[-1], cut, settings.sigma, sums, sigma)
    pairs = PairSums(*np.zeros((3, trials, readings, doses)), *np.zeros((3, trials, readings)))
    if readings:
        _sum_pairs(*enrolled, settings.times[-1], cut, *pairs)
    lines = regressions(pairs, sigma)
    _stand_ins(
        *enrolled, settings.times, cut, now, lines.intercept, lines.slope, lines.weight, sums
    )
    return DoseTotals(sums[_OUTCOMES], sums[_WEIGHT], sums[_TOTAL], sums[_COMING], lines, sigma)


@kernel(borrow=True)
def _outcomes(
    entry: Floats,
    dose: Ints,
    values: Floats,
    size: int,
    delay: float,
    cut: Floats,
    known_sigma: float,
    sums: Floats,
    sigma: Floats,
) -> None:
    """Their number and sum by dose, and their standard deviation within doses."""
    last = values.shape[1] - 1
    for trial in range(len(cut)):
        squares = 0.0
        for patient in range(size):
            value = values[trial, last, patient]
            if entry[trial, patient] + delay <= cut[trial] and not math.isnan(value):
                sums[_OUTCOMES, trial, dose[trial, patient]] += 1
                sums[_TOTAL, trial, dose[trial, patient]] += value
                squares += value * value
        scatter, df = squares, 0.0
        for each in range(sums.shape[2]):
            outcomes = sums[_WEIGHT, trial, each] = sums[_OUTCOMES, trial, each]
            if outcomes > 0:
                scatter -= sums[_TOTAL, trial, each] * sums[_TOTAL, trial, each] / outcomes
                df += outcomes - 1
        if df >= MIN_DF and known_sigma > 0:
            sigma[trial] = known_sigma
        elif df >= MIN_DF and scatter > ROUNDING * squares:
            sigma[trial] = math.sqrt(scatter / df)


@kernel(borrow=True)
def _sum_pairs(
    entry: Floats,
    dose: Ints,
    values: Floats,
    size: int,
    delay: float,
    cut: Floats,
    count: Floats,
    sum_x: Floats,
    sum_y: Floats,
    sum_xx: Floats,
    sum_xy: Floats,
    sum_yy: Floats,
) -> None:
    """The fields of `PairSums`."""
    last = values.shape[1] - 1
    for trial in range(len(cut)):
        for reading in range(last):
            xx = xy = yy = 0.0
            for patient in range(size):
                x, y = values[trial, last, patient], values[trial, reading, patient]
                if entry[trial, patient] + delay <= cut[trial] and not math.isnan(x + y):
                    count[trial, reading, dose[trial, patient]] += 1
                    sum_x[trial, reading, dose[trial, patient]] += x
                    sum_y[trial, reading, dose[trial, patient]] += y
                    xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
            sum_xx[trial, reading], sum_xy[trial, reading], sum_yy[trial, reading] = xx, xy, yy


@kernel(borrow=True)
def _stand_ins(
    entry: Floats,
    dose: Ints,
    values: Floats,
    size: int,
    times: Floats,
    cut: Floats,
    now: Floats,
    intercepts: Floats,
    slopes: Floats,
    weights: Floats,
    sums: Floats,
) -> None:
    """For each patient who lacks the outcome, add the latest reading that has a weight."""
    last = len(times) - 1
    for trial in range(len(cut)):
        for patient in range(size):
            start, each = entry[trial, patient], dose[trial, patient]
            if start + times[last] <= cut[trial] and not math.isnan(values[trial, last, patient]):
                continue
            weight, reading = 0.0, last
            while weight == 0 and reading > 0:
                reading -= 1
                value = values[trial, reading, patient] - intercepts[trial, reading]
                if start + times[reading] <= cut[trial] and not math.isnan(value):
                    weight = weights[trial, reading]
                if weight > 0:
                    sums[_WEIGHT, trial, each] += weight
                    sums[_TOTAL, trial, each] += weight * value / slopes[trial, reading]
            if start + times[last] > now[trial]:
                sums[_COMING, trial, each] += 1 - weight
