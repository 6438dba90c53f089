import platform
import re
from pathlib import Path

import joblib

from benchmarks.pages import DOCS, run_sections, sections_of
from phase23.output.formats import markdown_table
from phase23.protocol.exhibits import Table

SECTIONS = sections_of("benchmarks")
PAGE = DOCS / "benchmarks.md"
VERDICTS = {True: "met", False: "MISSED", None: ""}


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.machine()


def opening():
    return f"""\
# Benchmarks

`make bench` writes this page; `make bench ONLY=thall` rewrites one section. Each ratio compares
two times from the same run. Times are CPU times on one core unless a row says otherwise.

Machine: {processor()}, {joblib.cpu_count()} cores, {platform.system()}, Python
{platform.python_version()}."""


def write(name):
    """Rewrites one section of the page, and keeps the others."""
    rows = list(SECTIONS[name].rows())
    cells = [[row.what, row.measured, row.target, VERDICTS[row.met]] for row in rows]
    table = markdown_table(Table("", ["What", "Measured", "Target", "Verdict"], cells))
    print(table, flush=True)
    parts = re.split(r"<!-- (\w+) -->\n", PAGE.read_text(encoding="utf-8"))
    texts = dict(zip(parts[1::2], parts[2::2], strict=True))
    note = getattr(SECTIONS[name], "NOTE", "")
    texts[name] = "\n\n".join(filter(None, [f"## {SECTIONS[name].TITLE}", note, table]))
    kept = [f"<!-- {one} -->\n{texts[one].strip()}" for one in SECTIONS if one in texts]
    PAGE.write_text("\n\n".join([opening(), *kept]) + "\n", encoding="utf-8")
    return [row.what for row in rows if row.met is not None and not row.met]


if __name__ == "__main__":
    run_sections(SECTIONS, write)
