"""Every arm's two probabilities by a small fixed rule, which is right except in the tails."""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.designs.thall.geometry import TargetLine
from phase23.designs.thall.numerics.contrasts import contrast, contrasts, misfit
from phase23.designs.thall.numerics.inputs import NULL, TARGET, Data, Regressions, sample_of
from phase23.designs.thall.numerics.lattice import Marginal, on_line, value_at
from phase23.stats.arrays import Floats

_GAUSS = 0.5 / math.sqrt(3)  # the two Gauss-Legendre points, about the middle of a unit panel
_PANEL = 1.5  # in lattice steps
_MAX_PANELS = 2000
# The error of a log probability grows with its depth below 0, and with the `misfit` of the nodes.
# These shares of the depth bound its differences from adaptive integration, over tight and vague
# priors and 3 to 450 events. Near the tables' end and far beyond it, a further share is added.
_EVENT_SHARE, _PER_EVENT_MISFIT = 0.012, 0.55
_TOXICITY_SHARE, _PER_TOXICITY_MISFIT = 0.004, 0.15
_NEAR_END, _FAR, _EXTRAPOLATED = 11.0, 20.0, 0.35


@kernel
def screen(data: Data, model: Regressions) -> tuple[Floats, Floats]:
    """Log probabilities by experimental arm and set, all NaN if the rule fails; and bounds on
    their errors.
    """
    event = contrasts(sample_of(data, model, timed=True), model.event, model.event_rule)
    toxicity = contrasts(sample_of(data, model, timed=False), model.toxicity, model.toxicity_rule)
    logs, errors = np.empty((data.arms - 1, 2)), np.empty((data.arms - 1, 2))
    sound = event.sound and toxicity.sound
    event_share = _EVENT_SHARE + _PER_EVENT_MISFIT * misfit(event, model.event_rule)
    toxicity_share = _TOXICITY_SHARE + _PER_TOXICITY_MISFIT * misfit(toxicity, model.toxicity_rule)
    for arm in range(data.arms - 1 if sound else 0):
        later, worse = contrast(event, arm + 1), contrast(toxicity, arm + 1)
        logs[arm, TARGET], target_part = log_target(later, worse, model.boundary)
        null_part = value_at(later, later.log_below, 0.0)
        logs[arm, NULL] = null_part + value_at(worse, worse.log_above, 0.0)
        for column, part in ((TARGET, target_part), (NULL, null_part)):
            rest = logs[arm, column] - part
            errors[arm, column] = _error(part, event_share) + _error(rest, toxicity_share)
        sound &= math.isfinite(logs[arm, TARGET] - logs[arm, NULL])
    if not sound:
        logs.fill(np.nan)
    return logs, errors


@kernel(inline=True)
def _error(log_factor: float, share: float) -> float:
    """Of one regression's factor in a probability."""
    depth = max(-log_factor, 0.0)
    return share * depth + _EXTRAPOLATED * (max(depth - _NEAR_END, 0.0) + max(depth - _FAR, 0.0))


@kernel(borrow=True)
def log_target(event: Marginal, toxicity: Marginal, boundary: TargetLine) -> tuple[float, float]:
    """log ∫ f(δY) Pr(δT ≥ the line at δY) dδY, up to the last target's δY.

    Also returns the log of the event model's factor in the largest term.
    """
    corners, line = boundary.corners, boundary.event
    event_part = value_at(event, event.log_above, boundary.lowest)
    scale = event_part + value_at(toxicity, toxicity.log_below, corners[0])
    total = 1.0  # in units of exp(scale), which follows the largest term
    for piece in range(len(line)):
        rise, run = corners[piece + 1] - corners[piece], line[piece, -1] - line[piece, 0]
        panels = min(int(max(rise / toxicity.step, run / event.step) / _PANEL) + 1, _MAX_PANELS)
        log_weight = math.log(rise / panels / 2)
        for point in range(2 * panels):
            along = (point // 2 + 0.5 + (_GAUSS if point % 2 else -_GAUSS)) / panels
            log_above = value_at(event, event.log_above, on_line(line, piece, along))
            term = log_weight + log_above
            term += value_at(toxicity, toxicity.log_density, corners[piece] + along * rise)
            if term > scale:
                total, scale, event_part = total * math.exp(scale - term) + 1, term, log_above
            else:
                total += math.exp(term - scale)
    return min(scale + math.log(total), 0.0), event_part
