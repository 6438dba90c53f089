"""The largest of several arms' Z statistics against one control.

The statistics have variance 1 and, through the control that they share, one correlation r:
Z_i = μ_i + √r U + √(1 - r) E_i with independent standard normals. Given U the arms are
independent, so every probability here is one integral over U (Dunnett, 1955).
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri, ndtri_exp

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import LookDensity, density_look, normal_look

# Dunnett's scores are tabulated on this range of Z, and go on as straight lines beyond it.
LOWEST, HIGHEST, STEP = -6.0, 10.0, 1 / 128
_FAR = 1e6


def _normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def _normal_rule(reach: float, step: float) -> tuple[Floats, Floats]:
    """The trapezoid rule for a mean over a standard normal, whose error falls exponentially."""
    nodes = np.arange(-reach, reach + step / 2, step)
    return nodes, step * _normal_density(nodes)


_NODES, _WEIGHTS = _normal_rule(7, 0.25)


class Contest(NamedTuple):
    """The arms at the look that selects among them."""

    means: tuple[float, ...]  # of their Z
    correlation: float

    def winner_density(self, arm: int, z: Floats) -> Floats:
        """The density of this arm's Z where it is the largest. Its mass is the chance of that.

        φ(z - μ_i) E ∏_j Φ(√(1 - r) (z - μ_i) + (μ_i - μ_j) / √(1 - r) - √r U), over the rivals j.
        """
        own, apart = self.means[arm], math.sqrt(1 - self.correlation)
        rivals = self.means[:arm] + self.means[arm + 1 :]
        lead = apart * (z[:, None] - own) - math.sqrt(self.correlation) * _NODES
        beats_all = np.ones_like(lead)
        for rival in sorted(set(rivals)):
            beats_all *= ndtr(lead + (own - rival) / apart) ** rivals.count(rival)
        return _normal_density(z - own) * (beats_all @ _WEIGHTS)

    def winner_look(self, arm: int, information: float, drift: float) -> LookDensity:
        """The first look of the trials that select this arm, which then goes on with `drift`."""
        return density_look(partial(self.winner_density, arm), information, drift, self.means[arm])


def maximum_look(
    arms: int, correlation: float, information: float, drift: float = 0
) -> LookDensity:
    """The first look of the largest Z where all arms have the same drift."""
    if arms == 1:
        return normal_look(information, drift)
    mean = drift * math.sqrt(information)
    contest = Contest((mean,) * arms, correlation)
    return density_look(lambda z: arms * contest.winner_density(0, z), information, drift, mean)


class Dunnett:
    """Dunnett's test of m arms, with its p-value as a score Φ⁻¹(1 - p): standard normal if null.

    1 - p = E Φ((z - √r U) / √(1 - r))^m, where z is the largest of the m statistics.
    """

    def __init__(self, arms: int, correlation: float) -> None:
        self._z = np.arange(LOWEST, HIGHEST + STEP / 2, STEP)
        apart = math.sqrt(1 - correlation)
        nodes, weights = _normal_rule(20, 0.3 * apart)
        log_below = log_ndtr((self._z[:, None] - math.sqrt(correlation) * nodes) / apart)
        rows = [self._z] + [_score(m * log_below, weights) for m in range(2, arms + 1)]
        self.table = np.array(rows)  # of scores, by the number of arms and Z
        self._rises = np.diff(self.table, append=0)
        self._slopes = np.gradient(self.table, STEP, axis=1)

    def score(self, z: Floats, arms: int | Ints) -> Floats:
        inside = z.clip(LOWEST, HIGHEST - STEP)
        place = (inside - LOWEST) * (1 / STEP)
        node = np.floor(place)
        index = node.astype(np.int64) + (arms - 1) * len(self._z)
        return self.table.take(index) + (place - node) * self._rises.take(index) + (z - inside)

    def invert(self, score: Floats, arms: int) -> tuple[Floats, Floats]:
        """The z that has this score, and the slope of the score there."""
        scores = self.table[arms - 1]
        z = np.interp(score, _extended(scores), _extended(self._z))
        return z, np.interp(score, scores, self._slopes[arms - 1], left=1, right=1)


def _extended(values: Floats) -> Floats:
    return np.concatenate([[values[0] - _FAR], values, [values[-1] + _FAR]])


def _score(log_below: Floats, weights: Floats) -> Floats:
    """Φ⁻¹ of the mean over U, from whichever tail keeps its digits."""
    peak = log_below.max(axis=1)
    log_mean = peak + np.log(np.exp(log_below - peak[:, None]) @ weights)
    p_value = -np.expm1(log_below) @ weights
    return np.where(p_value < 0.5, -ndtri(p_value), ndtri_exp(log_mean))


@lru_cache(maxsize=8)
def dunnett(arms: int, correlation: float) -> Dunnett:
    """The tests of up to this many arms."""
    return Dunnett(arms, correlation)


def unequal_dunnett(z: Floats, loadings: Floats, members: Bools) -> Floats:
    """Dunnett's score where the arms differ in size, by set and trial, of each set's largest Z.

    Two arms' Z have the product of their `loadings` as correlation: √(n / (n + n₀)) for each.
    """
    apart = np.sqrt(1 - loadings**2)[..., None]
    nodes, weights = _normal_rule(20, 0.3 * float(apart.min()))
    inside = z.clip(LOWEST, HIGHEST)
    log_below = log_ndtr((inside[:, None, :, None] - loadings[..., None] * nodes) / apart)
    log_all_below = (log_below * members[..., None]).sum(axis=1)
    scores = _score(log_all_below.reshape(-1, len(nodes)), weights).reshape(z.shape)
    return np.where(members.sum(axis=1) > 1, scores + (z - inside), z)


def common_correlation(loadings: Floats, level: float) -> float:
    """That of equal arms whose Dunnett test has the same bound at this level."""
    if np.ptp(loadings) < 1e-9:
        return float(loadings[0] ** 2)
    arms, members = len(loadings), np.ones((1, len(loadings), 1), bool)

    def score(z: float, loadings: Floats) -> float:
        return unequal_dunnett(np.full((1, 1), z), loadings[:, None], members).item()

    target = -float(ndtri(level))
    bound = increasing_root(lambda z: score(z, loadings) - target, target)
    log_odds = increasing_root(
        lambda x: score(bound, np.full(arms, math.sqrt(expit(x)))) - target,
        float(logit(loadings.mean() ** 2)),
        0.05,
        1e-6,
    )
    return float(expit(log_odds))


def scored_winner_look(
    contest: Contest, arm: int, information: float, drift: float, stretch: float = 1
) -> LookDensity:
    """As `winner_look`, for Dunnett's score of the winner's Z in place of that Z.

    Where Z is computed as `stretch` times its true value, this is the score over `stretch`.
    """
    arms = len(contest.means)
    test = dunnett(arms, contest.correlation)

    def density(score: Floats) -> Floats:
        z, slope = test.invert(stretch * score, arms)
        return contest.winner_density(arm, z / stretch) / slope

    # The winner lies above the best mean, but by no more than it does among equals.
    typical = max(contest.means) + test.invert(np.array(0.0), arms)[0] / 2
    center = float(test.score(np.array(stretch * typical), arms)) / stretch
    return density_look(density, information, drift, center)
