"""Allocation by minimization (Pocock and Simon, 1975), with the variance as the imbalance.

Giving a patient to arm j raises the summed variance of the counts, over the patient's own levels,
by an amount that grows with j's total at those levels. So the smallest total balances best.
"""

import numpy as np

from phase23.stats.arrays import Ints
from phase23.stats.compiled import kernel
from phase23.stats.draws import Stream, uniform


@kernel(inline=True, borrow=True)
def allocate(counts: Ints, levels: Ints, arms: Ints, bias: float, stream: Stream) -> int:
    """Choose one of `arms`, and count the patient.

    `counts` is by level, over all factors, and arm; `levels` has the patient's level of each
    factor. The best arm (ties at random) has the chance `bias`, or an even share if that is
    more. The others share the rest.
    """
    best, least = 0, np.inf
    for place in range(len(arms)):
        total = uniform(stream)
        for factor in range(len(levels)):
            total += counts[levels[factor], arms[place]]
        if total < least:
            best, least = place, total
    bias = max(bias, 1 / len(arms))
    coin = uniform(stream)
    if coin > bias:
        best = (best + 1 + int((coin - bias) / (1 - bias) * (len(arms) - 1))) % len(arms)
    for factor in range(len(levels)):
        counts[levels[factor], arms[best]] += 1
    return arms[best]
