"""Every path of a trial whose outcomes are all known at each decision.

Paths that reach the same counts and the same next dose merge, since the rules look at no more.
Where too many remain, the least likely are thinned: a path of probability p below a threshold t is
kept with the chance p / t, and then stands for t. That leaves the results unbiased but not exact.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import NO_DOSE, distinct_rows
from phase23.designs.escalation.plan import EscalationPlan, Policy
from phase23.stats.arrays import Array, Floats, Ints

MAX_PATHS = 200_000  # followed through one cohort
NEGLIGIBLE = 1e-8  # the probability that may be thinned in all, with the results still exact


class DosePaths(NamedTuple):
    treated: Ints  # by path and dose
    toxic: Ints
    dose: Ints  # of the next cohort; the one selected, where the trial has ended
    probability: Floats

    def rows(self, chosen: Array) -> "DosePaths":
        return DosePaths._make(one[chosen] for one in self)

    def merged(self) -> "DosePaths":
        first, kind = distinct_rows(self.treated, self.toxic, self.dose - NO_DOSE)
        probability = np.bincount(kind, self.probability).astype(float)
        return self.rows(first)._replace(probability=probability)


class Progress(NamedTuple):
    running: DosePaths
    ended: tuple[DosePaths, ...]
    thinned: float  # the probability of all the paths that were open to thinning


@dataclass
class _Cached:
    cohorts: int
    progress: Progress  # after so many


def endings(plan: EscalationPlan, rates: tuple[float, ...]) -> DosePaths:
    """How the trial can end."""
    *_, last = plan.cohorts
    running, ended, _ = deque(_up_to_last_cohort(plan, rates), maxlen=1).pop()
    if len(running.dose):
        evidence, probability = _treat(running, rates, last.stop - last.start)
        selected = plan.policy.rule.select(evidence)
        ended += (DosePaths(evidence.treated, evidence.toxic, selected, probability),)
    return DosePaths(*map(np.concatenate, zip(*ended, strict=True)))


def follows_every_path(plan: EscalationPlan, rates: tuple[float, ...]) -> bool:
    return all(step.thinned <= NEGLIGIBLE for step in _up_to_last_cohort(plan, rates))


def _up_to_last_cohort(plan: EscalationPlan, rates: tuple[float, ...]) -> Iterator[Progress]:
    """A search asks for one size after another, so this goes on from the latest step if it can."""
    policy, cohorts = plan.policy, len(plan.cohorts) - 1
    cached = _cached(policy, rates)
    if cached.cohorts > cohorts:
        cached.cohorts, cached.progress = 0, _before_any_cohort(policy)
    yield cached.progress
    while cached.cohorts < cohorts and len(cached.progress.running.dose):
        cached.cohorts, cached.progress = (
            cached.cohorts + 1,
            _advance(policy, rates, cached.progress),
        )
        yield cached.progress


@lru_cache(maxsize=8)
def _cached(policy: Policy, rates: tuple[float, ...]) -> _Cached:
    return _Cached(0, _before_any_cohort(policy))


def _before_any_cohort(policy: Policy) -> Progress:
    nobody = np.zeros((1, policy.doses), np.int64)
    return Progress(DosePaths(nobody, nobody, np.array([policy.start]), np.ones(1)), (), 0.0)


def _advance(policy: Policy, rates: tuple[float, ...], before: Progress) -> Progress:
    evidence, probability = _treat(before.running, rates, policy.cohort)
    dose, ends = policy.advise(evidence)
    chooses = (dose != NO_DOSE) & ends
    over = (dose == NO_DOSE) | chooses
    if chooses.any():
        dose[chooses] = policy.rule.select(evidence.rows(chooses))
    paths = DosePaths(evidence.treated, evidence.toxic, dose, probability)
    running, thinned = _thin(paths.rows(~over).merged(), MAX_PATHS // (policy.cohort + 1))
    return Progress(running, (*before.ended, paths.rows(over)), before.thinned + thinned)


def _treat(
    paths: DosePaths, rates: tuple[float, ...], size: int
) -> tuple[ToxicityEvidence, Floats]:
    """Each path with each possible number of toxicities in one more cohort."""
    counts, rate = np.arange(size + 1), np.array(rates)[:, None]
    chances = comb(size, counts) * rate**counts * (1 - rate) ** (size - counts)
    probability = paths.probability[:, None] * chances[paths.dose]
    path, count = np.nonzero(probability)
    treated, toxic, dose, _ = paths.rows(path)
    rows = np.arange(len(path))
    treated[rows, dose] += size
    toxic[rows, dose] += count
    return ToxicityEvidence.of_counts(treated, toxic, dose, count / size), probability[path, count]


def _thin(paths: DosePaths, most: int) -> tuple[DosePaths, float]:
    """Fearnhead and Clifford's resampling, at even steps. Also the probability that it touched."""
    if len(paths.dose) <= most:
        return paths, 0.0
    order = np.argsort(-paths.probability, kind="stable")
    ranked = paths.probability[order]
    # With the first k kept whole, the others' probability is shared among the places left.
    thresholds = ranked[::-1].cumsum()[::-1][:most] / np.arange(most, 0, -1)
    whole = int(np.argmax(ranked[:most] <= thresholds))
    others, threshold = np.sort(order[whole:]), thresholds[whole]
    marks = threshold * (np.arange(most - whole) + 0.5)
    drawn = others[np.searchsorted(paths.probability[others].cumsum(), marks)]
    kept = paths.rows(np.concatenate([order[:whole], drawn]))
    kept.probability[whole:] = threshold
    return kept, float(threshold * (most - whole))
