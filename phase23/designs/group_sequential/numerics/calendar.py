"""When a look at a count of outcomes falls, and how many patients have entered by then.

Neither depends on the outcomes. Arrivals are on the clock of `stats.accrual`.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv

from phase23.protocol.design import Distribution
from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats

_CELLS = 400  # of equal probability, into which the time of a look is cut


def look_distributions(
    accrual: Accrual, count: int, most: int, delay: float
) -> tuple[Distribution, Distribution]:
    """The patients and the time of one look, as `ByStage` draws them."""
    clock = _gamma_cells(count) if accrual.poisson else np.array([count - 0.5])
    time = time_to_enrol(accrual, clock) + delay
    expected = np.clip(enrolled_by(accrual, time) - clock, 0, 10 * most + 100)  # to have come since
    times = Distribution(time, np.full(len(time), 1 / len(time)))
    if not (accrual.poisson and delay and count < most):
        return Distribution(
            np.minimum(count + np.floor(expected[:1] + 1e-9), most), np.ones(1)
        ), times
    means, cells = np.unique(expected.round(9), return_counts=True)
    waiting = np.arange(min(most - count, int(means[-1] + 10 * means[-1] ** 0.5) + 30) + 1.0)
    at_least = np.append(1, gammainc(waiting[1:, None], means) @ cells / _CELLS)
    return Distribution(count + waiting, -np.diff(at_least, append=0)), times


@lru_cache(maxsize=1024)
def _gamma_cells(shape: int) -> Floats:
    """The mean within each cell."""
    edges = gammaincinv(shape, np.linspace(0, 1, _CELLS + 1))
    return shape * _CELLS * np.diff(gammainc(shape + 1, edges))
