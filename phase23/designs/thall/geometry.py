"""Pairs θ of probabilities, effects δ, and the target set in both domains (sections 2.3, 3)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr, ndtri

from phase23.designs.thall.spec import Trial
from phase23.stats.arrays import Bools, Floats

_POINTS = 257  # along each piece of the target line
_BISECTIONS = 50
_ROUNDING = 1e-9  # by which a pair on the line may fall short of it


class TargetLine(NamedTuple):
    """The target line in δ. Along each piece, δT is tabulated at even steps of δY."""

    corners: Floats  # δY of each target
    event: Floats  # by piece and step
    lowest: float  # δT of the first target, from which the set runs straight down

    def needed(self, toxicity: Floats) -> Floats:
        """The least δT in the target set at each δY. It is infinite past the last target."""
        corners = self.corners
        steps = np.linspace(corners[:-1], corners[1:], self.event.shape[1], axis=1)
        along = np.append(corners[0], steps), np.append(self.lowest, self.event)
        return np.interp(toxicity, *along, right=np.inf)


class Geometry(NamedTuple):
    """Arrays of pairs have the event's item and the toxicity's on their last axis."""

    standard: Floats
    targets: Floats  # averaged over toxicity, where two sets were elicited
    sigma: float
    shift: float  # of the log event time by a toxicity
    weight: float  # of toxicity in averages: the paper's θY*

    def location(self, event_free: ArrayLike) -> Floats:
        """The mean of log(T / horizon) without toxicity that gives this Pr(event-free).

        It solves (1 - weight) Φ(m / σ) + weight Φ((m + shift) / σ) = θT.
        """
        plain = self.sigma * ndtri(event_free)
        low, high = plain - max(self.shift, 0), plain - min(self.shift, 0)
        for _ in range(_BISECTIONS if self.shift else 0):
            middle = (low + high) / 2
            without, with_ = ndtr(middle / self.sigma), ndtr((middle + self.shift) / self.sigma)
            short = without + self.weight * (with_ - without) < event_free
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2

    def effects(self, pairs: ArrayLike) -> Floats:
        """δ for each θ. With no shift, δT = σ (Φ⁻¹(θT) - Φ⁻¹(the standard's θT))."""
        theta = np.asarray(pairs, dtype=float)
        event = self.location(theta[..., 0]) - self.location(self.standard[0])
        return np.stack([event, logit(theta[..., 1]) - logit(self.standard[1])], axis=-1)

    def line(self) -> Floats:
        """θ along the target line, by piece and step. It is straight between the targets."""
        log_odds = logit(self.targets[:, 1])
        toxicity = expit(np.linspace(log_odds[:-1], log_odds[1:], _POINTS, axis=1))
        event_free = np.interp(toxicity, self.targets[:, 1], self.targets[:, 0])
        return np.stack([event_free, toxicity], axis=-1)

    def boundary(self) -> TargetLine:
        event, toxicity = self.effects(self.targets).T
        along = np.ascontiguousarray(self.effects(self.line())[..., 0])
        return TargetLine(toxicity.copy(), along, float(event[0]))

    def contains(self, pairs: ArrayLike) -> Bools:
        """Whether each θ is at least as desirable as some pair on the target line."""
        event_free, toxicity = np.asarray(pairs, dtype=float).T
        needed = np.interp(toxicity, self.targets[:, 1], self.targets[:, 0])
        return (toxicity <= self.targets[-1, 1] + _ROUNDING) & (event_free >= needed - _ROUNDING)


def geometry_of(trial: Trial) -> Geometry:
    goal, priors = trial.goal, trial.priors
    weight = goal.standard[1] if goal.toxicity_weight is None else goal.toxicity_weight
    targets = np.array(goal.targets)
    if goal.targets_with_toxicity is not None:
        targets += weight * (np.array(goal.targets_with_toxicity) - targets)
    return Geometry(
        standard=np.array(goal.standard),
        targets=targets,
        sigma=goal.sigma or math.exp(priors.log_sigma.mean),
        shift=priors.toxicity_shift.mean if priors.toxicity_shift else 0.0,
        weight=weight,
    )
