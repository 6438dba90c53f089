import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measure import Row, command_usage

TITLE = "Reading large files"
ROWS, COLUMNS = 1_000_000, 64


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


def rows():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "adtte.csv")
        write_adam(path)
        options = ("--where", "ITTFL=Y", "--at", "2023-01-01", "--look", 1)
        usage = command_usage("analyze", "group_sequential", path, *options)
        yield Row(
            f"`analyze` with a cut, on {ROWS:,} rows of {COLUMNS} columns "
            f"({path.stat().st_size / 2**20:.0f} MB of CSV): peak memory",
            f"{usage.megabytes:.0f} MB, in {usage.cpu_seconds:.0f} s",
            "under 1,000 MB",
            usage.megabytes < 1000,
        )
