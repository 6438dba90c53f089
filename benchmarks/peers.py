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
    return all(
        run_r(f"cat(nzchar(system.file(package = '{one}')))") == ["TRUE"] for one in PACKAGES
    )


def named(package: str) -> str:
    """With its version."""
    (version,) = run_r(f"cat(format(packageVersion('{package}')))")
    return f"{package} {version}"


def timed_in_r(package: str, work: str, warm_up: float, arguments: list[float]) -> Timed:
    """The mean CPU time of a call, and the last one's value.

    `work` is an R function of one argument. It gets `warm_up` first, and then the `arguments`.
    """
    seconds, value = run_r(f"""
        suppressMessages(library({package})); options(warn = -1)
        work <- {work}
        warm <- work({warm_up})
        arguments <- c({", ".join(map(str, arguments))})
        used <- system.time(for (argument in arguments) value <- work(argument))
        cat("", sum(used[1:2]) / length(arguments), format(value, digits = 12))
    """)
    return Timed(float(seconds), float(value))
