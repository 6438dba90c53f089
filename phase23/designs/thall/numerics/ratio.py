"""The statistic R = Pr(δ in the target set | data) / Pr(δ in the null set | data), equation 4.

Toxicity is observed, so the likelihood (1) is a product of two regressions with no parameter in
common, even where toxicity shifts the event time. Hence δT and δY are independent a posteriori.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.thall.geometry import Boundary
from phase23.designs.thall.numerics.contrasts import contrast, contrasts
from phase23.designs.thall.numerics.cubature import Rule
from phase23.designs.thall.numerics.lattice import Marginal, value_at
from phase23.designs.thall.numerics.regression import Prior, Sample
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.compiled import kernel

PENDING = -1  # a toxicity that is not known yet
TARGET, NULL = 0, 1  # the columns of log probabilities

_GAUSS = 0.5 / math.sqrt(3)  # the two Gauss-Legendre points, about the middle of a unit panel
_PANEL = 1.5  # in lattice steps
_MAX_PANELS = 2000


class Model(NamedTuple):
    event: Prior
    toxicity: Prior
    event_rule: Rule
    toxicity_rule: Rule
    shifted: bool  # toxicity is the last term of the event model
    boundary: Boundary


class Data(NamedTuple):
    """What an analysis sees, one item a patient."""

    arms: int  # with the standard
    arm: Ints  # negative for a patient who is left out
    time: Floats
    event: Bools
    toxicity: Ints
    terms: Floats  # by patient: the event model's, then the toxicity model's


@kernel
def sample_of(data: Data, model: Model, timed: bool) -> Sample:
    """The data of the event model if `timed`, and else of the toxicity model."""
    event_terms = data.terms.shape[1] - len(model.toxicity.mean)
    skipped, count = (0, event_terms) if timed else (event_terms, len(model.toxicity.mean))
    shifted = timed and model.shifted
    groups = np.empty(len(data.arm), np.int64)
    starts = np.zeros(2 * data.arms + 1, np.int64)
    for patient in range(len(groups)):
        outcome = int(data.event[patient]) if timed else data.toxicity[patient]
        groups[patient] = 2 * data.arm[patient] + outcome
        pending = data.toxicity[patient] == PENDING and (shifted or not timed)
        if data.arm[patient] < 0 or pending or (timed and data.time[patient] <= 0):
            groups[patient] = -1
        else:
            starts[groups[patient]] += 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    terms = np.empty((count + shifted, starts[-1]))
    log_time = np.empty(starts[-1] if timed else 0)
    for patient in range(len(groups)):
        if groups[patient] < 0:
            continue
        starts[groups[patient]] -= 1
        place = starts[groups[patient]]
        for term in range(count):
            terms[term, place] = data.terms[patient, skipped + term]
        if shifted:
            terms[count, place] = data.toxicity[patient]
        if timed:
            log_time[place] = math.log(data.time[patient])
    return Sample(starts, terms, log_time, timed)


@kernel
def log_probabilities(data: Data, model: Model) -> Floats:
    """Of the target and the null set, by experimental arm. All NaN if a posterior fails."""
    timed, untimed = bool(1), bool(0)  # numba would compile once for each literal
    event = contrasts(sample_of(data, model, timed), model.event, model.event_rule)
    toxicity = contrasts(sample_of(data, model, untimed), model.toxicity, model.toxicity_rule)
    logs = np.empty((data.arms - 1, 2))
    sound = event.sound and toxicity.sound
    for arm in range(1, data.arms if sound else 0):
        later, worse = contrast(event, arm), contrast(toxicity, arm)
        logs[arm - 1, TARGET] = log_target(later, worse, model.boundary)
        logs[arm - 1, NULL] = log_null(later, worse)
        sound &= math.isfinite(logs[arm - 1, TARGET] - logs[arm - 1, NULL])
    if not sound:
        logs.fill(np.nan)
    return logs


@kernel(borrow=True)
def log_null(event: Marginal, toxicity: Marginal) -> float:
    """log Pr(δT ≤ 0 and δY ≥ 0)."""
    return value_at(event, event.log_below, 0.0) + value_at(toxicity, toxicity.log_above, 0.0)


@kernel(borrow=True)
def log_target(event: Marginal, toxicity: Marginal, boundary: Boundary) -> float:
    """log ∫ f(δY) Pr(δT ≥ the line at δY) dδY, up to the last target's δY."""
    corners, line = boundary.corners, boundary.event
    scale = value_at(toxicity, toxicity.log_below, corners[0])
    scale += value_at(event, event.log_above, boundary.lowest)
    total = 1.0  # in units of exp(scale), which follows the largest term
    for piece in range(len(line)):
        rise, run = corners[piece + 1] - corners[piece], line[piece, -1] - line[piece, 0]
        panels = min(int(max(rise / toxicity.step, run / event.step) / _PANEL) + 1, _MAX_PANELS)
        log_weight = math.log(rise / panels / 2)
        for point in range(2 * panels):
            along = (point // 2 + 0.5 + (_GAUSS if point % 2 else -_GAUSS)) / panels
            term = log_weight + value_at(event, event.log_above, _on_line(line, piece, along))
            term += value_at(toxicity, toxicity.log_density, corners[piece] + along * rise)
            if term > scale:
                total, scale = total * math.exp(scale - term) + 1, term
            else:
                total += math.exp(term - scale)
    return min(scale + math.log(total), 0.0)


@kernel(inline=True, borrow=True)
def _on_line(line: Floats, piece: int, along: float) -> float:
    """δT at a share of the way along a piece, short of its end."""
    place = along * (line.shape[1] - 1)
    cell = int(place)
    return line[piece, cell] + (place - cell) * (line[piece, cell + 1] - line[piece, cell])


@kernel
def best_arm(data: Data, logs: Floats) -> tuple[int, float]:
    """The arm with the largest R among those with patients, and its log R.

    After a failed posterior log R is -∞, which passes no cutoff.
    """
    treated = np.zeros(data.arms, np.bool_)
    for arm in data.arm:
        if arm >= 0:
            treated[arm] = True
    best, largest = 1, -np.inf
    for arm in range(1, data.arms):
        log_ratio = logs[arm - 1, TARGET] - logs[arm - 1, NULL]
        if treated[arm] and log_ratio > largest:
            best, largest = arm, log_ratio
    return best, largest
