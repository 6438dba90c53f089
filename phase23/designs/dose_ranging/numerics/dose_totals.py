"""What the outcomes and the readings known at a cut say about each dose, for many trials at once.

A reading r has the regression a + b y on the outcome y, with the residual variance s². So (r - a)/b
is an outcome with extra noise, and counts as the fraction b²σ² / (b²σ² + s²) of one.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.dose_ranging.plan import MIN_DF, MIN_PAIRS, Settings
from phase23.stats.arrays import Floats, Ints
from phase23.stats.compiled import kernel
from phase23.stats.ties import TIME_TOLERANCE

# A sum of squared deviations below this share of the sum of squares is only rounding.
_ROUNDING = 1e-12
_OUTCOMES, _WEIGHT, _TOTAL, _COMING = range(4)
INTERCEPT, SLOPE, WEIGHT = range(3)  # of a reading's regression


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
    lines: Floats  # by reading: its regression, with a weight of 0 if it has too few pairs
    sigma: Floats  # 0 if there are too few outcomes to fit the model


def gather(settings: Settings, enrolled: Enrolled, cut: Floats, now: Floats) -> DoseTotals:
    """Of the values that fall due by `cut`. An outcome that was due by `now` is not waited for."""
    trials, readings = len(cut), len(settings.times) - 1
    sums = np.zeros((4, trials, len(settings.precision)))
    lines, sigma = np.zeros((trials, readings, 3)), np.zeros(trials)
    cut, now = (date + TIME_TOLERANCE * np.abs(date) for date in (cut, now))
    _outcomes(*enrolled, settings.times[-1], cut, settings.sigma, sums, sigma)
    if readings:
        _regressions(enrolled.entry, *enrolled[2:], settings.times[-1], cut, sigma, lines)
    _stand_ins(*enrolled, settings.times, cut, now, lines, sums)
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
        elif df >= MIN_DF and scatter > _ROUNDING * squares:
            sigma[trial] = math.sqrt(scatter / df)


@kernel(borrow=True)
def _regressions(
    entry: Floats,
    values: Floats,
    size: int,
    delay: float,
    cut: Floats,
    sigma: Floats,
    lines: Floats,
) -> None:
    """Least squares of each reading on the outcome, over the patients who have both."""
    last = values.shape[1] - 1
    for trial in range(len(cut)):
        for reading in range(last):
            pairs = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
            for patient in range(size):
                x, y = values[trial, last, patient], values[trial, reading, patient]
                if entry[trial, patient] + delay <= cut[trial] and not math.isnan(x + y):
                    pairs, sum_x, sum_y = pairs + 1, sum_x + x, sum_y + y
                    sum_xx, sum_xy, sum_yy = sum_xx + x * x, sum_xy + x * y, sum_yy + y * y
            of_x, of_y = sum_xx - sum_x * sum_x / pairs, sum_yy - sum_y * sum_y / pairs
            varies = of_x > _ROUNDING * sum_xx and of_y > _ROUNDING * sum_yy
            if pairs >= MIN_PAIRS and varies and sigma[trial] > 0:
                slope = (sum_xy - sum_x * sum_y / pairs) / of_x
                residual = abs(of_y - slope * slope * of_x) / (pairs - 2)
                explained = slope * slope * sigma[trial] * sigma[trial]
                lines[trial, reading, INTERCEPT] = (sum_y - slope * sum_x) / pairs
                lines[trial, reading, SLOPE] = slope
                lines[trial, reading, WEIGHT] = explained / (explained + residual)


@kernel(borrow=True)
def _stand_ins(
    entry: Floats,
    dose: Ints,
    values: Floats,
    size: int,
    times: Floats,
    cut: Floats,
    now: Floats,
    lines: Floats,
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
                value = values[trial, reading, patient] - lines[trial, reading, INTERCEPT]
                if start + times[reading] <= cut[trial] and not math.isnan(value):
                    weight = lines[trial, reading, WEIGHT]
                if weight > 0:
                    sums[_WEIGHT, trial, each] += weight
                    sums[_TOTAL, trial, each] += weight * value / lines[trial, reading, SLOPE]
            if start + times[last] > now[trial]:
                sums[_COMING, trial, each] += 1 - weight
