"""The example `enrichment` in its scenario `subgroup_only`, one trial at a time, without phase23.

It gives those values of seamless.json, with the full population stratified by the subgroup.
"""

import sys

import numpy as np
from scipy.special import ndtr, ndtri

TRIALS, DRAWN = 40_000, 700
IS_STRATIFIED = "--unstratified" not in sys.argv
rng = np.random.default_rng(1)


def benefit(entry, time, treated, strata, cut, ratio=1):
    """The log-rank Z against this hazard ratio."""
    score = variance = 0
    for stratum in strata:
        among = stratum & (entry <= cut)
        order = np.argsort(-np.minimum(time, cut - entry)[among])
        arm, event = treated[among][order], (entry + time <= cut)[among][order]
        share = ratio * arm.cumsum() / (ratio * arm.cumsum() + (1 - arm).cumsum())
        score += (share - arm)[event].sum()
        variance += (share * (1 - share))[event].sum()
    return score / np.sqrt(max(variance, 1e-9))


def populations(inside, among):
    return [inside & among, ~inside & among] if IS_STRATIFIED else [among], [inside & among]


def simes(z):
    p = np.sort(ndtr(-z))
    return -ndtri((p * len(p) / np.arange(1, len(p) + 1)).min())


def trial():
    entry, inside = rng.exponential(1 / 30, DRAWN).cumsum(), rng.random(DRAWN) < 0.4
    first_of_block = rng.integers(0, 2, DRAWN // 2)
    treated = np.column_stack([first_of_block, 1 - first_of_block]).ravel()
    noise = rng.standard_normal((2, DRAWN))
    noise[1] = 0.5 * noise[0] + 0.75**0.5 * noise[1]
    early, late = -np.log2(ndtr(-noise))
    pfs = 4 * early / np.where(inside & (treated == 1), 0.6, 1)
    cut = np.sort(entry + pfs)[149]
    first = entry <= cut
    gates = [benefit(entry, pfs, treated, one, cut, 0.8) for one in populations(inside, first)]
    goes_on = np.array(gates) >= 0
    confirmed, end, enrolled, events = np.zeros(2, bool), cut, np.ones(DRAWN, bool), 480
    if not goes_on[0]:
        entry, inside = np.where(first, entry, cut + (entry - cut) / 0.4), inside | ~first
        enrolled, events = np.arange(DRAWN) < 560, 260
    if goes_on.any():
        os = 10 * late / np.where(inside & (treated == 1), 0.65, 1)
        end = np.sort((entry + os)[enrolled & (inside | goes_on[0])])[events - 1]
        one, two = (
            np.array([benefit(entry, os, treated, each, end) for each in populations(inside, who)])
            for who in (first, enrolled & ~first)
        )
        both = 0.45**0.5 * simes(one) + 0.55**0.5 * simes(two[goes_on])
        confirmed = goes_on & (np.minimum(0.45**0.5 * one + 0.55**0.5 * two, both) >= 1.959964)
    return {
        "duration": end,
        "early_stop": not goes_on.any(),
        "efficacy_2": confirmed.any(),
        "futility_1": not goes_on.any(),
        "futility_2": goes_on.any() and not confirmed.any(),
        "patients": (enrolled & (entry <= end)).sum(),
        "reject": confirmed.any(),
        "reject_full": confirmed[0],
        "reject_subgroup": confirmed[1],
        "select_full": goes_on[0],
        "select_subgroup": goes_on[1],
    }


if __name__ == "__main__":
    trials = [trial() for _ in range(TRIALS)]
    for name in trials[0]:
        values = np.array([one[name] for one in trials], float)
        print(f'"{name}": [{values.mean():.5f}, {values.std() / TRIALS**0.5:.5f}]', end=", ")
