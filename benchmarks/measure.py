"""Timing a function or a command, and writing the figure."""

import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits

import phase23


def cpu_seconds(work: Callable[[], object]) -> float:
    with threadpool_limits(1):  # a waiting BLAS thread would count as work
        start = time.process_time()
        work()
        return time.process_time() - start


def seconds_a_trial(spec, scenario: str, trials: int, method: str = "simulation") -> float:
    """After a call that loads the kernels."""
    options = {"method": method, "comparators": False, "jobs": 1}
    phase23.simulate(spec, scenario, trials=2, **options)
    return cpu_seconds(lambda: phase23.simulate(spec, scenario, trials=trials, **options)) / trials


def two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{two_digits(1e6 * seconds)} µs"
    if seconds < 1:
        return f"{two_digits(1e3 * seconds)} ms"
    return f"{two_digits(seconds)} s"
