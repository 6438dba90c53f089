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
# Up to four decimals, with the roundest first.
CUTOFFS = np.concatenate([np.arange(1, 10**digits) / 10**digits for digits in range(1, 5)])


def distinct_rules(spec: PredictiveSpec, ranges: Mapping[str, Range]) -> Sequence[Values]:
    """For a single arm without extensions, if the rules are few enough to try; else none."""
    listed = {"n", "superiority", "alpha", "efficacy", "futility"}
    if spec.trial.standard is None or spec.trial.extraim or not ranges.keys() <= listed:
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
                yield size | final | efficacy | futility


def _cutoffs(statistics: Floats, within: Range) -> list[float]:
    """The roundest cutoff in each gap between the statistics, or else an end of the range."""
    inside = CUTOFFS[(within.low < CUTOFFS) & (within.high > CUTOFFS)]
    cutoffs = np.append(inside, [within.low, within.high])
    gaps = np.searchsorted(np.sort(statistics), cutoffs)
    return cutoffs[np.unique(gaps, return_index=True)[1]].tolist()
