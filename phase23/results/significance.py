"""Whether two estimates differ by more than Monte Carlo error, when many are compared."""

import math

from scipy.special import ndtri, rel_entr

FALSE_ALARM = 0.001  # the chance that any of a set of sound comparisons fails
LEAST_Z = 4

Rate = tuple[float, float]  # a rate and its trials, which are infinite for an exact value


def critical_z(comparisons: int) -> float:
    """The two-sided Bonferroni limit."""
    return max(-float(ndtri(FALSE_ALARM / (2 * max(comparisons, 1)))), LEAST_Z)


def rate_z(first: Rate, second: Rate, allowed: float = 0) -> float:
    """The root of the likelihood ratio statistic, for a difference of more than `allowed`.

    Unlike a difference over its standard error, it holds for rates near 0 or 1.
    """
    (low, low_trials), (high, high_trials) = sorted([first, second])
    if high - low <= allowed:
        return 0.0
    if math.isinf(low_trials) and math.isinf(high_trials):
        return math.inf
    # The share of the excess that falls to the lower rate, were the difference just `allowed`.
    share = 1 / (1 + low_trials / high_trials)
    nearest = low + share * (high - low - allowed)
    samples = ((low, nearest, low_trials), (high, nearest + allowed, high_trials))
    deviance = sum(
        2 * trials * (rel_entr(seen, rate) + rel_entr(1 - seen, 1 - rate))
        for seen, rate, trials in samples
        if math.isfinite(trials)
    )
    return math.sqrt(max(deviance, 0))
