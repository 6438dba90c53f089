"""Many trials, a large file, and a first run."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import command_usage, duration

TITLE = "Large runs"
METHOD = "Whole commands, with `--jobs 1`. Memory is the peak of the process."

ROWS, COLUMNS = 1_000_000, 64


def columns():
    return ["Command", "Time", "Memory"]


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def row(command, note="", **environment):
            options = [] if command.startswith("analyze") else ["--jobs", 1]
            usage = command_usage(folder, *command.split(), *options, **environment)
            return [f"`{command}`{note}", duration(usage.cpu_seconds), f"{usage.megabytes:.0f} MB"]

        command_usage(
            folder, "simulate", "dose_optimization", "--trials", 2
        )  # compiles the kernels
        for trials in (20_000, 200_000):
            yield row(f"simulate dose_optimization --hyp H1 --no-comparators --trials {trials}")
        write_adam(folder / "adtte.csv")
        yield row(
            "analyze group_sequential adtte.csv --where ITTFL=Y --at 2023-01-01 --first-day 1 "
            "--look 1",
            f", on {ROWS:,} rows of {COLUMNS} columns",
        )
        yield row(
            "simulate dose_optimization --trials 2",
            ", with nothing compiled",
            NUMBA_CACHE_DIR=str(folder / "kernels"),
        )


def write_adam(path):
    """Every id and every time differs, which is the most that a column can cost."""
    headers = ["USUBJID", "TRTP", "ITTFL", "STARTDT", "AVAL", "AVALU", "CNSR"]
    others = range(COLUMNS - len(headers))
    days = [date(2020, 1, 1) + timedelta(day) for day in range(1000)]
    fillers = [",".join(str((n * 31 + at * 17) % 997) for at in others) for n in range(997)]
    with path.open("w") as file:
        print(*headers, *(f"X{at}" for at in others), sep=",", file=file)
        file.writelines(
            f"STUDY-01-{n:07},{('Placebo', 'Drug')[n % 2]},Y,{days[n % 997]},"
            f"{1 + n * 7919 % 1_000_003 / 1000:.3f},DAYS,{n % 3},{fillers[n % 997]}\n"
            for n in range(ROWS)
        )
