"""Timing rpact and gsDesign, with the `Rscript` on the PATH."""

import shutil
import subprocess
import sys
from functools import cache
from typing import NamedTuple

PACKAGES = ("rpact", "gsDesign", "mnormt")  # rpact's Dunnett test needs mnormt


class Timed(NamedTuple):
    seconds: float
    value: float


def run_r(script: str) -> list[str]:
    """The words of the last line that the script prints."""
    run = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"R failed on\n{script}\n{run.stderr}")
    return run.stdout.splitlines()[-1].split()


@cache
def is_installed() -> bool:
    if not shutil.which("Rscript"):
        return False
    return all(run_r(f"cat(nzchar(system.file(package = '{one}')))") == ["TRUE"] for one in PACKAGES)


def named(package: str) -> str:
    """With its version."""
    (version,) = run_r(f"cat(format(packageVersion('{package}')))")
    return f"{package} {version}"


def timed_in_r(package: str, work: str, warm_up: str, calls: str) -> Timed:
    """The mean CPU time of `calls`, and the last one's value.

    `work` is an R function of one argument. It gets `warm_up` first, and then each of `calls`.
    """
    seconds, value = run_r(f"""
        suppressMessages(library({package})); options(warn = -1)
        work <- {work}
        for (round in 1:2) work({warm_up})  # R compiles a function at its second call
        calls <- {calls}
        used <- system.time(for (argument in calls) value <- work(argument))
        cat("", sum(used[1:2]) / length(calls), format(value, digits = 12))
    """)
    return Timed(float(seconds), float(value))
