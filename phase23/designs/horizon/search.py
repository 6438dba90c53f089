"""The exhaustive search: branch and bound for Berry's own goal, or else every pair of sizes."""

import math
from collections.abc import Iterator

from phase23.designs.horizon.spec import MAX_ARM, HorizonSpec
from phase23.designs.horizon.utility import Sizes, best_sizes
from phase23.protocol.goal import Goal, Limit, Range

SIZES = ("n1", "n2")
# For goals that branch and bound does not cover, each pair of sizes costs one exact evaluation.
MAX_LISTED = 12_000


def out_of_reach(spec: HorizonSpec, goal: Goal) -> str | None:
    """Why the exhaustive search may miss the optimum of this goal; None if it cannot."""
    if others := [name for name in goal.ranges if name not in SIZES]:
        return f"the exhaustive one moves only n1 and n2, and `{others[0]}` is searched too"
    if _is_listable(spec, goal) or (
        _maximizes_prior_successes(spec, goal) and all(map(_limits_the_size, goal.limits))
    ):
        return None
    return (
        f"for this goal the exhaustive one takes at most {MAX_LISTED:,} pairs of sizes. Narrow "
        "the ranges"
    )


def candidates(spec: HorizonSpec, goal: Goal) -> list[Sizes]:
    """Pairs among which the optimum lies, if any of them meets the limits."""
    if not set(goal.ranges) <= set(SIZES):
        return []
    (first, second), totals = _ranges(spec, goal), _totals(spec, goal)
    if not (first and second and totals):
        return []
    listable = _is_listable(spec, goal)
    if _maximizes_prior_successes(spec, goal) and (
        all(map(_limits_the_size, goal.limits)) or not listable
    ):
        corners = (first[0], second[0]), (first[-1], second[-1])
        best = best_sizes(spec.trial.distributions(), spec.trial.horizon, *corners, totals)
        return [best] if best else []
    pairs = [(n1, n2) for n1, partners in _partners(spec, goal) if listable for n2 in partners]
    return sorted(pairs, key=lambda pair: (sum(pair), pair[1]))


def _limits_the_size(limit: Limit) -> bool:
    """The trial's size is fixed, so its quantiles are its mean."""
    return limit.metric.endswith("patients")


def _totals(spec: HorizonSpec, goal: Goal) -> range:
    """The values of n1 + n2 that the horizon and the limits allow."""
    limits = list(filter(_limits_the_size, goal.limits))
    least = max([0, *(math.ceil(one.value) for one in limits if not one.upper)])
    most = min([spec.trial.horizon, *(math.floor(one.value) for one in limits if one.upper)])
    return range(least, most + 1)


def _ranges(spec: HorizonSpec, goal: Goal) -> list[range]:
    most = min(_totals(spec, goal).stop - 1, MAX_ARM)
    extents = (goal.ranges.get(name, Range(given, given)) for name, given in spec.parameters)
    return [range(math.ceil(low), math.floor(min(high, most)) + 1) for low, high, _ in extents]


def _partners(spec: HorizonSpec, goal: Goal) -> Iterator[tuple[int, range]]:
    """Each n1, with the n2 that may go with it."""
    (first, second), totals = _ranges(spec, goal), _totals(spec, goal)
    for n1 in first:
        yield n1, range(max(second.start, totals.start - n1), min(second.stop, totals.stop - n1))


def _is_listable(spec: HorizonSpec, goal: Goal) -> bool:
    return sum(len(partners) for _, partners in _partners(spec, goal)) <= MAX_LISTED


def _maximizes_prior_successes(spec: HorizonSpec, goal: Goal) -> bool:
    """Whether the goal is the most successes, with the rates drawn from the priors."""
    drawn = {name for name, truth in spec.scenarios.items() if truth.response is None}
    counts_successes = goal.metric in ("successes", "success_rate")
    return goal.maximize and counts_successes and set(goal.weights) <= drawn
