"""The two probabilities as shares of MCMC draws, as in section 4.5 of the paper.

A chain says nothing of a set that it seldom visits, so such an arm is integrated instead.
"""

import numpy as np

from phase23.designs.thall.geometry import TargetLine
from phase23.designs.thall.numerics.adaptive import adaptive
from phase23.designs.thall.numerics.inputs import Data, Regressions, sample_of
from phase23.designs.thall.numerics.metropolis import contrast_draws
from phase23.designs.thall.numerics.regression import find_mode
from phase23.stats.arrays import Floats
from phase23.stats.draws import Stream

LARGEST_ERROR = 0.2  # the relative standard error up to which a chain's share is used
_BATCHES = 10


def reference_probabilities(data: Data, model: Regressions, draws: int, stream: Stream) -> Floats:
    """As `log_probabilities`."""
    shares, errors = chain_shares(data, model, draws, stream)
    logs = np.empty_like(shares)
    for place in range(len(logs)):
        if (errors[place] < LARGEST_ERROR * shares[place]).all():
            logs[place] = np.log(shares[place])
        else:
            logs[place] = adaptive(data, model, place + 1, model.effort)[:2]
    return np.full_like(logs, np.nan) if np.isnan(logs).any() else logs


def chain_shares(
    data: Data, model: Regressions, draws: int, stream: Stream
) -> tuple[Floats, Floats]:
    """By experimental arm and set, with their standard errors from batch means."""
    effects = []
    for timed, prior in ((True, model.event), (False, model.toxicity)):
        sample = sample_of(data, model, timed)
        mode = find_mode(sample, prior)
        if not mode.found:
            return np.zeros((data.arms - 1, 2)), np.ones((data.arms - 1, 2))
        effects.append(contrast_draws(sample, prior, mode, draws, stream))
    shares, errors = np.empty((2, data.arms - 1, 2))
    for place, (event, toxicity) in enumerate(zip(*effects, strict=True)):
        batches = zip(*(np.array_split(one, _BATCHES) for one in (event, toxicity)), strict=True)
        by_batch = [_shares(model.boundary, *batch) for batch in batches]
        shares[place] = _shares(model.boundary, event, toxicity)
        errors[place] = np.std(by_batch, axis=0, ddof=1) / np.sqrt(_BATCHES)
        errors[place, ~np.any(by_batch, axis=0)] = np.inf
    return shares, errors


def _shares(boundary: TargetLine, event: Floats, toxicity: Floats) -> tuple[float, float]:
    """The effects are independent, so every draw of one is paired with every draw of the other."""
    short = np.searchsorted(np.sort(event), boundary.needed(toxicity))
    return float(1 - short.mean() / len(event)), float((event <= 0).mean() * (toxicity >= 0).mean())
