"""A two-arm adaptive trial with a stratified comparison, written out apart from phase23."""

import numpy as np
from scipy.special import expit, logit, ndtr


def plain_rejections(response, trend, trials, rng, period=20):
    """Whether each trial succeeds. It is tests/data/allocation/drift.yaml, with spaced looks."""
    score, variance, clock = np.zeros((3, trials))
    chance = np.full(trials, 0.5)
    treated, share = np.zeros(trials), np.full(trials, 0.5)
    for _ in range(300 // period):
        entry = clock[:, None] + rng.exponential(1 / 10, (trials, period)).cumsum(axis=1)
        on_arm = rng.random((trials, period)) < share[:, None]
        log_odds = logit(np.where(on_arm, response, 0.3)) + trend * entry
        responds = rng.random((trials, period)) < expit(log_odds)
        own, wins = on_arm.sum(axis=1), responds.sum(axis=1)
        score += (responds & on_arm).sum(axis=1) - own * wins / period
        variance += own * (period - own) * wins * (period - wins) / (period**2 * (period - 1))
        chance = ndtr(score / np.sqrt(np.maximum(variance, 1e-12)))
        clock, treated = entry[:, -1], treated + own
        share = np.where(treated >= 10, chance / (chance + 0.5), 0.5)
    return chance >= 0.975
