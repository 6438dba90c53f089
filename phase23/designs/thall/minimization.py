"""Allocation by minimization (Pocock and Simon, 1975), with the variance as the imbalance.

Giving a patient to arm j raises the summed variance of the counts, over the patient's own levels,
by an amount that grows with j's total at those levels. So the smallest total balances best.
With unequal allocation, each total is divided by its arm's weight, and the coin is that of Han,
Enas and McEntegart (2009): an arm that is not the best has a chance in proportion to its weight.
"""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Ints
from phase23.stats.draws import Stream, uniform


@kernel(inline=True, borrow=True)
def allocate(
    counts: Ints, levels: Ints, arms: Ints, ratio: float, bias: float, stream: Stream
) -> int:
    """Choose one of `arms`, of which the first is the standard, and count the patient.

    `counts` is by level, over all factors, and arm; `levels` has the patient's level of each
    factor. An experimental arm has the weight `ratio`, and the standard 1. The best arm (ties at
    random) has the chance `bias` if its weight is the least, and never less than its share.
    """
    best, least = 0, np.inf
    for place in range(len(arms)):
        total = uniform(stream) + (len(levels) - 1) / 2  # half of this patient, on average
        for factor in range(len(levels)):
            total += counts[levels[factor], arms[place]]
        total *= 1.0 if place else ratio
        if total < least:
            best, least = place, total
    whole = 1 + ratio * (len(arms) - 1)
    unit = min((1 - bias) / (whole - min(ratio, 1.0)), 1 / whole)  # the chance for a weight of 1
    rest = uniform(stream) - 1 + unit * (whole - (ratio if best else 1.0))
    for _ in range(len(arms) - 1):
        if rest <= 0:
            break
        best = (best + 1) % len(arms)
        rest -= unit * (ratio if best else 1.0)
    for factor in range(len(levels)):
        counts[levels[factor], arms[best]] += 1
    return arms[best]
