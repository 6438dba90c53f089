import platform
import re
from pathlib import Path

import joblib

from benchmarks.pages import rewrite
from phase23.output.formats import markdown_table
from phase23.protocol.exhibits import Table

VERDICTS = {True: "met", False: "MISSED", None: ""}


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.machine()


def run(module):
    rows = list(module.rows())
    cells = [[row.what, row.measured, row.target, VERDICTS[row.met]] for row in rows]
    table = markdown_table(Table("", ["What", "Measured", "Target", "Verdict"], cells))
    return table, [row.what for row in rows if row.met is not None and not row.met]


if __name__ == "__main__":
    opening = f"""
# Benchmarks

`make bench` writes this page; `make bench ONLY=thall` rewrites one section. Each ratio compares
two times from the same run. Times are CPU times on one core unless a row says otherwise.

Machine: {processor()}, {joblib.cpu_count()} cores, {platform.system()}, Python
{platform.python_version()}.
"""
    rewrite("benchmarks.md", "benchmarks", opening, run)
