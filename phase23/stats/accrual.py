"""The one accrual model: piecewise constant rates, with Poisson or evenly spaced arrivals.

Arrivals are laid out on a clock that counts expected patients, and `time_to_enrol` turns that
clock into calendar time. Poisson arrivals are exponential steps on it; even ones fall at 0.5, 1.5
and so on. `enrolled_by` and `time_to_enrol` take numbers or arrays, and compile with `kernel`.
"""

from typing import Any, NamedTuple

import numpy as np

from phase23.stats.arrays import Floats


class Accrual(NamedTuple):
    starts: Floats  # when each rate begins, from 0; the last goes on for ever
    rates: Floats  # patients in a unit of time, 0 being a pause; the last is positive
    poisson: bool


def enrolled_by(accrual: Accrual, time: Any) -> Any:
    """The expected number of patients by `time`."""
    starts, rates = accrual.starts, accrual.rates
    count = rates[0] * time
    for piece in range(1, len(rates)):
        count = count + (rates[piece] - rates[piece - 1]) * np.maximum(time - starts[piece], 0.0)
    return count


def time_to_enrol(accrual: Accrual, count: Any) -> Any:
    """The inverse of `enrolled_by`: the first time by which `count` are expected."""
    starts, rates = accrual.starts, accrual.rates
    gap = 1 / rates[0] if rates[0] > 0 else 0.0  # between patients
    time = count * gap
    before = 0.0
    for piece in range(1, len(rates)):
        width = starts[piece] - starts[piece - 1]
        if rates[piece - 1] == 0:
            time = time + width * (count > before)
        before += rates[piece - 1] * width
        next_gap = 1 / rates[piece] if rates[piece] > 0 else 0.0
        time = time + (next_gap - gap) * np.maximum(count - before, 0.0)
        gap = next_gap
    return time


def entry_times(accrual: Accrual, patients: int, trials: int, rng: np.random.Generator) -> Floats:
    """Entry times by trial and patient. More patients leave the earlier ones as they were."""
    if accrual.poisson:
        clock = rng.standard_exponential((patients, trials)).cumsum(axis=0).T
    else:
        clock = np.tile(np.arange(patients) + 0.5, (trials, 1))
    return np.ascontiguousarray(time_to_enrol(accrual, clock))
