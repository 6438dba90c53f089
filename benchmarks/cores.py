"""What a second core gains. This is wall time, so it needs a quiet machine."""

import tempfile
from pathlib import Path

from benchmarks.measure import command_usage, duration, two_digits

TITLE = "Two cores"
METHOD = "The wall time of the whole command, which includes starting the workers."

COMMANDS = ["simulate thall_cpt --trials 30000"]


def columns():
    return ["Command", "`--jobs 1`", "`--jobs 2`", "Ratio"]


def rows():
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as name:
            folder, words = Path(name), command.split()
            command_usage(folder, *words[:2], "--trials", 2)  # compiles the kernels
            one, two = (
                command_usage(folder, *words, "--jobs", jobs, "--out", jobs).wall_seconds
                for jobs in (1, 2)
            )
        yield [f"`{command}`", duration(one), duration(two), two_digits(one / two)]
