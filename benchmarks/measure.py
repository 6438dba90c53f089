"""What the benchmarks share. Each benchmark module has a TITLE and a `rows()` that yields Rows."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import phase23
from benchmarks.recording import Recording

NOT_MET = 3  # the exit status of a calibration that misses a constraint


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the largest process


class Calibration(NamedTuple):
    usage: Usage
    result: phase23.Result
    recording: Recording


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of `work` in this process, after a call that compiles and warms it."""
    work()
    times = []
    with threadpool_limits(1):  # as in a run; a waiting BLAS thread would count as work
        for _ in range(repeats):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times)


def command_usage(*arguments: object, environment: dict[str, str] | None = None) -> Usage:
    """What one phase23 command costs, start-up included. For CPU time, pass `--jobs 1`."""
    return _usage(["phase23", *arguments], environment)


def _usage(arguments: list[object], environment: dict[str, str] | None) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", *map(str, arguments), "--quiet"]
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, NOT_MET):
        raise subprocess.CalledProcessError(process.returncode, command)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def calibration(example: str, *options: str) -> tuple[Usage, phase23.Result]:
    return recorded_calibration(example, *options)[:2]


@cache
def recorded_calibration(example: str, *options: str) -> Calibration:
    """On one core, with the kernels compiled. Sections that need the same one share it."""
    command_usage("simulate", example, "--trials", 2)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent)}
    with tempfile.TemporaryDirectory() as folder:
        record, out = Path(folder, "record"), Path(folder, "out")
        command = ["calibrate", example, *options, "--jobs", 1, "--out", out]
        usage = _usage(["benchmarks.recording", record, *command], environment)
        recording = pickle.loads(record.read_bytes())
        # The work of recording is left out.
        usage = usage._replace(cpu_seconds=recording.start_up + recording.seconds)
        return Calibration(usage, phase23.load_result(out), recording)


def rpact_seconds(expression: str, repeats: int = 1, needs: str = "rpact") -> float | None:
    """The least CPU time of an R expression with rpact loaded; None where R or rpact is missing.

    `needs` names a package that rpact only suggests, but that the expression cannot do without.
    """
    script = (
        f'for (p in c("rpact", "{needs}")) if (!requireNamespace(p)) quit(status = 9);'
        "suppressMessages(library(rpact));"
        f"cat(min(replicate({repeats}, sum(system.time(suppressWarnings({expression}))[1:2]))))"
    )
    if not shutil.which("Rscript"):
        return None
    run = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    if run.returncode == 9:
        return None
    run.check_returncode()
    return float(run.stdout.split()[-1])
