"""Timing a function or a command, and writing the figure."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import phase23

NOT_MET = 3  # the exit status of a calibration that misses a constraint


class Usage(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    megabytes: float  # the peak of the largest process


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def timed_trials(
    spec: "phase23.Spec", scenario: str, trials: int, method: str = "simulation"
) -> tuple[float, "phase23.Result"]:
    """The CPU seconds of a trial, after a call that loads the kernels; and the result."""
    options = {"method": method, "comparators": False, "jobs": 1}
    phase23.simulate(spec, scenario, trials=2, **options)
    start = time.process_time()
    result = phase23.simulate(spec, scenario, trials=trials, **options)
    return (time.process_time() - start) / trials, result


def command_usage(folder: Path, *arguments: object, **environment: str) -> Usage:
    """What a phase23 command costs in `folder`, with its start-up."""
    command = [sys.executable, "-m", "phase23", *map(str, arguments)]
    log = folder / "command.log"
    with log.open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | environment, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, NOT_MET):
        sys.exit(f"{' '.join(command)} failed:\n{log.read_text()}")
    return Usage(usage.ru_utime + usage.ru_stime, seconds, usage.ru_maxrss / 1024)


def two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.2g}")
    if rounded < 1e-3:
        return f"{two_digits(1e6 * rounded)} µs"
    if rounded < 1:
        return f"{two_digits(1e3 * rounded)} ms"
    return f"{two_digits(rounded)} s"
