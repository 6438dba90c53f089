"""Every distinct rule within a search's ranges.

A statistic of counts takes few values, and all cutoffs between two of them make the same rule. The
operating characteristics jump from rule to rule, which can hide the best from a general search.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product

import numpy as np

from phase23.designs.predictive.enumeration import Enumeration
from phase23.designs.predictive.monitor import Monitor, p_value
from phase23.designs.predictive.spec import PredictiveSpec
from phase23.protocol.goal import Range
from phase23.stats.arrays import Floats
from phase23.stats.response import every_sample, superiority
from phase23.trial.binary import TIE, look_problems

Values = dict[str, float]

MAX_LISTED = 12_000
SEARCHABLE = {"n", "superiority", "alpha", "efficacy", "futility"}
# Statistics that differ by less than TIE count as equal, so no cutoff needs more decimals.
MAX_DECIMALS = 9
_FEW_DECIMALS = 4
_SLACK = 1e-12  # so that 0.29 × 100 is not taken for 28


def is_listable(spec: PredictiveSpec) -> bool:
    """Only a single arm without extensions has few enough rules."""
    return spec.trial.standard is not None and spec.trial.extraim is None


def out_of_reach(spec: PredictiveSpec, ranges: Mapping[str, Range]) -> str | None:
    """Why the rules of a listable design are not listed; None if they are."""
    if others := [name for name in ranges if name not in SEARCHABLE]:
        return f"the exhaustive one moves only n and the cutoffs, and `{others[0]}` is searched too"
    if next(islice(_rules(spec, ranges), MAX_LISTED, None), None) is not None:
        return f"the ranges hold more than {MAX_LISTED:,} distinct rules. Narrow them"
    return None


def distinct_rules(spec: PredictiveSpec, ranges: Mapping[str, Range]) -> Sequence[Values]:
    """All of them if they are few enough to try, and else none."""
    if not is_listable(spec) or not ranges.keys() <= SEARCHABLE:
        return []
    rules = list(islice(_rules(spec, ranges), MAX_LISTED + 1))
    return rules if len(rules) <= MAX_LISTED else []


def _rules(spec: PredictiveSpec, ranges: Mapping[str, Range]) -> Iterator[Values]:
    def monitor(values: Values) -> Monitor:
        parameters = spec.parameters.model_copy(update=values)
        return Monitor(spec.model_copy(update={"parameters": parameters}))

    def choices(name: str, statistics: Floats) -> list[Values]:
        return (
            [{name: each} for each in _cutoffs(statistics, ranges[name])]
            if name in ranges
            else [{}]
        )

    low, high, _ = ranges.get("n", Range(spec.parameters.n, spec.parameters.n))
    for n in range(math.ceil(low), math.floor(high) + 1):
        if any(look_problems(spec.trial.looks, n)):
            continue
        size: Values = {"n": n} if "n" in ranges else {}
        samples = [every_sample(0), every_sample(n)]
        if "alpha" in ranges:
            finals = choices("alpha", p_value(spec.trial.standard, samples)[0] - TIE)
        else:
            finals = choices("superiority", superiority(monitor(size).priors, samples)[0] + TIE)
        for final in finals:
            looks = Enumeration(monitor(size | final)).looks
            seen = np.concatenate([[], *(look.probability[0] + TIE for look in looks)])
            for efficacy, futility in product(choices("efficacy", seen), choices("futility", seen)):
                yield size | final | _in_order(efficacy | futility, spec, ranges)


def _in_order(stops: Values, spec: PredictiveSpec, ranges: Mapping[str, Range]) -> Values:
    """`futility` may not lie above `efficacy`, as the roundest cutoffs of one gap may do."""
    efficacy = stops.get("efficacy", spec.parameters.efficacy or 1)
    futility = stops.get("futility", spec.parameters.futility or 0)
    common = max(efficacy, ranges["futility"].low if "futility" in stops else futility)
    highest = ranges["efficacy"].high if "efficacy" in stops else efficacy
    return dict.fromkeys(stops, common) if futility > efficacy and common <= highest else stops


def _cutoffs(statistics: Floats, within: Range) -> list[float]:
    """The roundest cutoff in each gap between the statistics, or else an end of the range."""
    statistics = np.sort(statistics)
    starts = np.append(within.low, statistics)
    # By decimals: the first value above the start of each gap.
    scales = 10.0 ** np.arange(1, MAX_DECIMALS + 1)[:, None]
    rounded = ((np.floor(starts * scales + _SLACK) + 1) / scales).ravel()
    inside = rounded[(within.low < rounded) & (rounded < within.high)]
    cutoffs = np.append(inside, [within.low, within.high])
    # An end of the range comes before a value of many decimals.
    cutoffs = cutoffs[np.argsort(cutoffs != cutoffs.round(_FEW_DECIMALS), kind="stable")]
    gaps = np.searchsorted(statistics, cutoffs)
    return cutoffs[np.unique(gaps, return_index=True)[1]].tolist()
