"""One arm and two looks, of which the first can raise the count of the second."""

import numpy as np
from scipy.special import ndtr

from phase23.stats.arrays import Floats, Ints
from phase23.stats.sequential import REACH
from phase23.trial.testing.conditional_power import PowerByCount
from phase23.trial.theory import one_arm
from phase23.trial.theory.arms import Arms, Confirmed, Raised, Stops

_CELLS = 4000  # of the first Z. The count jumps within a few, which costs about 1e-4.


def stops(arms: Arms, binding_only: bool) -> Stops:
    """Those of the trial as planned, with what each raised count adds to its conditional power."""
    plan, test, planned = arms.plan, arms.plan.tests[0], one_arm.stops(arms, binding_only)
    z, chances = _going_on(arms, binding_only)
    first_weight, second_weight = np.sqrt(test.combination(1).shares)
    needed = (test.bounds[-1] - first_weight * z) / second_weight  # of the second stage's Z

    def second_mean(drift: Floats | float, count: Ints | int) -> Floats:
        return np.asarray(drift * np.sqrt(count / last * arms.counts[1] - arms.counts[0]))

    def power_at(effect: float | None) -> PowerByCount:
        drift = z / np.sqrt(arms.counts[0])
        if effect is not None:
            drift[:] = (test.endpoint.effect_of(effect) - test.endpoint.null_effect) / arms.errors[
                0
            ]
        return lambda count: ndtr(second_mean(drift, count) - needed)

    def true_power(count: Ints | int) -> Floats:
        return ndtr((second_mean(arms.drifts[0], count) - needed) / arms.spread)

    last, place = plan.timings[-1].count, next(one for one in plan.places if one.rule.resizes)
    counts = place.rule.raised_counts(place, power_at)
    gain = np.array([0, chances @ (true_power(np.maximum(counts, last)) - true_power(last))])
    efficacy = planned.efficacy + gain
    return planned._replace(
        efficacy=efficacy,
        futility=planned.futility - gain,
        confirmed=Confirmed.of(arms.sets[:, 0] * efficacy.sum()),
        raised=Raised(counts[counts > 0].astype(float), chances[counts > 0]),
    )


def _going_on(arms: Arms, binding_only: bool) -> tuple[Floats, Floats]:
    """The values of Z with which a trial passes the first look, and their chances."""
    bounds, mean = one_arm.bounds(arms, 0, binding_only), arms.means[0, 0] / arms.spread
    ends = np.clip([bounds.lower[0] - mean, bounds.upper[0] - mean], -REACH, REACH)
    edges = np.linspace(ends.min(initial=ends[1]), ends[1], _CELLS + 1)
    return arms.spread * (mean + (edges[1:] + edges[:-1]) / 2), np.diff(ndtr(edges))
